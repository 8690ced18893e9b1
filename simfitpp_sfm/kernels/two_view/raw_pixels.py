"""A matrix between undistorted rays, as the nearest one that also fits the raw pixels, which COLMAP's F and H are for.

Fitted to the raw pixels afresh, F would spend its freedom on the distortion. Near a plane that leaves nothing of the
pose, which is what the global mapper and the calibrator read from it.
"""

import math

import numpy as np

from ..algebra import Array, Mat, mix, unit
from ..compiling import inline, kernel
from ..geometry import epipolar, homography
from ..least_squares import step

_FAR_PX = 1e4  # as the scale and cutoff of a loss, this makes it least squares
_LEAST_DAMPING = 1e-8  # of the sum of the curvatures
_NEAR_BEST = 2.0  # where no matrix fits within the threshold: times the least sum of squares


@inline
def _damped(normal: Array, m: Mat, damping: float) -> tuple[Mat, float]:
    """The matrix after one step, and the sum of squares that the normal equations expect there."""
    work = np.empty((10, 10))
    for a in range(10):
        for b in range(10):
            work[a, b] = normal[a, b]
    epipolar.constrain(work, m, False)
    moved = step(work, m, damping)
    change, squares = mix(1.0, moved, -1.0, m), normal[9, 9]
    for a in range(9):
        slope = 2 * normal[9, a]
        for b in range(9):
            slope += normal[a, b] * change[b // 3][b % 3]
        squares += slope * change[a // 3][a % 3]
    return moved, squares


@kernel
def epipolar_for_raw(rays: Array, m: Mat, threshold: float) -> Mat:
    """The most damped step after which the inliers `rays` lie within the threshold, as a root mean square."""
    m, enough = unit(m), threshold**2 * rays.shape[1]
    normal = epipolar.normal_equations(rays, m, _FAR_PX, _FAR_PX)
    if not normal[9, 9] > enough:
        return m
    total = 0.0
    for a in range(9):
        total += normal[a, a]
    enough, damping = max(enough, _NEAR_BEST * _damped(normal, m, _LEAST_DAMPING * total)[1]), total
    while damping > _LEAST_DAMPING * total:
        moved, squares = _damped(normal, m, damping)
        if squares <= enough:
            return epipolar.to_rank_two(moved)
        damping /= 2
    return m


@kernel
def homography_for_raw(rays: Array, h: Mat, threshold: float) -> Mat:
    """A homography has no freedom to spare, so it is simply refitted where it does not fit."""
    excess = 0.0
    for squared in homography.errors_under(rays, h):
        excess += squared - threshold**2
    if not excess > 0:
        return h
    refitted = homography.improve(rays, homography.improve(rays, unit(h), _FAR_PX), _FAR_PX)
    return refitted if math.isfinite(refitted[0][0]) else h
