"""Arithmetic on arrays of rays."""

import numpy as np

from ...scene import Array


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def distance(a: Array, b: Array) -> Array:
    """Between unit vectors this is the angle in radians, for small angles."""
    return np.sqrt(dot(a - b, a - b))


def correct(rays: Array, lenses: Array) -> Array:
    """Unit rays (N, 3) under a correction (2,) or (N, 2): the log of a factor on the focal length, and distortion."""
    corrected = rays.astype(float)
    if lenses.any():
        corrected[:, :2] *= (np.exp(-lenses[..., 0]) * (1 + lenses[..., 1] * off_axis(rays)))[:, None]
    return unit(corrected)


def off_axis(rays: Array) -> Array:
    """The squared sine of each unit ray's angle with the axis, which distortion grows with."""
    return 1 - rays[:, 2] ** 2
