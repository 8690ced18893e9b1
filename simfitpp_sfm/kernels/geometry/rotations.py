"""Rotations: the angle between two, the nearest one to a matrix, and the best one between rays (Kabsch, 1976)."""

import math

import numpy as np

from ..algebra import Array, Mat, cofactors, column, dot, inner, load, mix, outer, put, unit
from ..compiling import inline, kernel
from . import homography

# Chi-squared's 99.9% quantile for the five parameters that a homography has beyond a rotation.
CHANCE_GAIN = 20.5


@inline
def rotation_angle(first: Mat, second: Mat) -> float:
    """Between two rotations, in radians."""
    return math.acos(min(max((inner(first, second) - 1) / 2, -1.0), 1.0))


@kernel
def nearest_rotation(m: Mat) -> Mat:
    """The nearest rotation to a matrix of rank 2, or of positive determinant.

    Its cofactors have the same singular vectors, so averaging the two evens out the singular values.
    """
    for _ in range(40):
        m, other = unit(m), unit(cofactors(m))
        m, settled = mix(math.sqrt(0.75), m, math.sqrt(0.75), other), inner(m, other) > 1 - 1e-15
        if settled:
            break
    return m


@kernel
def fit_rotation(rays: Array, chosen: Array) -> Mat:
    """The rotation that best takes these rays of image 1 onto those of image 2."""
    total = outer((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for i in chosen:
        first, second = column(rays, 0, i), column(rays, 9, i)
        total = mix(1.0, total, 1 / math.sqrt(dot(first, first) * dot(second, second)), outer(second, first))
    return nearest_rotation(total)


@kernel
def rotation_angles(first: Array, second: Array) -> Array:
    """`rotation_angle` for arrays (N, 3, 3)."""
    angles = np.empty(len(first))
    for i in range(len(first)):
        angles[i] = rotation_angle(load(first[i]), load(second[i]))
    return angles


@kernel
def nearest_rotations(matrices: Array) -> Array:
    """`nearest_rotation` for an array (N, 3, 3)."""
    out = np.empty((len(matrices), 3, 3))
    for i in range(len(matrices)):
        put(out[i], nearest_rotation(load(matrices[i])))
    return out


@kernel
def explains_homography(rays: Array, rotation: Mat, homography_errors: Array, on_plane: Array, sigma: float) -> bool:
    """Whether the homography fits these matches no better than a rotation and noise let it.

    The baseline that a homography decomposes into cannot decide this: the smaller the overlap, the more is noise.
    """
    errors, gain = homography.errors_under(rays, rotation), 0.0
    for i in on_plane:
        gain += errors[i] - homography_errors[i]
    return gain < CHANCE_GAIN * sigma * sigma
