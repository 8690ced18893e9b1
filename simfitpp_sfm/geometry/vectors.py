"""Arithmetic on arrays of vectors."""

import numpy as np

from ..scene import Array


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def distance(a: Array, b: Array) -> Array:
    """Between unit vectors this is the angle in radians, for small angles."""
    return np.sqrt(dot(a - b, a - b))


def turn_between(a: Array, b: Array) -> Array:
    """The angle between rotation matrices, in radians."""
    return np.arccos(np.clip(((a * b).sum(axis=(-2, -1)) - 1) / 2, -1, 1))
