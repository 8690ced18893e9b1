"""A camera that only turns: the rotation between two sets of rays, and whether a homography is anything more."""

import math

from ..algebra import Array, Mat, cofactors, column, dot, inner, mix, outer, unit
from ..compiling import kernel
from . import homography

# Chi-squared's 99.9% quantile for the five parameters that a homography has beyond a rotation.
CHANCE_GAIN = 20.5


@kernel
def nearest_rotation(m: Mat) -> Mat:
    """For a matrix of positive determinant. Its cofactors have the same singular vectors, and the values reversed."""
    for _ in range(40):
        m, other = unit(m), unit(cofactors(m))
        m, settled = mix(math.sqrt(0.75), m, math.sqrt(0.75), other), inner(m, other) > 1 - 1e-15
        if settled:
            break
    return m


@kernel
def fit_rotation(rays: Array, chosen: Array) -> Mat:
    """The rotation that best takes these rays of image 1 onto those of image 2 (Kabsch, 1976)."""
    total = outer((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for i in chosen:
        first, second = column(rays, 0, i), column(rays, 9, i)
        total = mix(1.0, total, 1 / math.sqrt(dot(first, first) * dot(second, second)), outer(second, first))
    return nearest_rotation(total)


@kernel
def explains_homography(rays: Array, rotation: Mat, homography_errors: Array, on_plane: Array, sigma: float) -> bool:
    """Whether the homography fits these matches no better than a rotation and noise let it.

    The baseline that a homography decomposes into cannot decide this: the smaller the overlap, the more is noise.
    """
    errors, gain = homography.errors_under(rays, rotation), 0.0
    for i in on_plane:
        gain += errors[i] - homography_errors[i]
    return gain < CHANCE_GAIN * sigma * sigma
