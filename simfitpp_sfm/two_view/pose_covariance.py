"""How well a pair's inliers determine its pose."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.algebra import Array, Mat, apply, column, cross, cross_times, direction, dot, load, put_flat
from ..kernels.arrays import median
from ..kernels.compiling import inline, kernel
from ..kernels.geometry import epipolar
from ..kernels.geometry.homography_decomposition import eigenvalues
from ..kernels.geometry.relative_pose import essential, load_pose
from ..kernels.two_view.seven_point import eliminate

_FAR_PX = 1e4  # as the scale and cutoff of the loss, this makes it least squares
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class PoseDeviation(NamedTuple):
    """Standard deviations in degrees, each along its worst axis."""

    rotation_deg: float
    direction_deg: float  # of the baseline
    parallax_deg: float  # the median. A rotation that is off by more can reverse the baseline


@kernel
def pose_deviation(rays: Array, cam2_from_cam1: Array, sigma_px: float) -> PoseDeviation:
    """Propagate the noise to the pose, to first order. The pose must have a unit baseline."""
    (rotation, baseline), slopes = load_pose(cam2_from_cam1), np.empty((5, 9))
    sideways = direction(cross(baseline, _AXES[0] if abs(baseline[0]) < 0.7 else _AXES[1]))
    for axis in range(3):
        put_flat(slopes[axis], cross_times(baseline, cross_times(_AXES[axis], rotation)))
    put_flat(slopes[3], cross_times(sideways, rotation))
    put_flat(slopes[4], cross_times(cross(baseline, sideways), rotation))
    normal = epipolar.normal_equations(rays, essential((rotation, baseline)), _FAR_PX, _FAR_PX)
    covariance, cosines = _covariance(normal, slopes, sigma_px), np.empty(rays.shape[1])
    for i in range(len(cosines)):
        cosines[i] = dot(direction(apply(rotation, column(rays, 0, i))), direction(column(rays, 9, i)))
    swing = (covariance[3, 3], covariance[3, 4], 0.0), (covariance[4, 3], covariance[4, 4], 0.0), (0.0, 0.0, 0.0)
    parallax = math.acos(min(median(cosines), 1.0))
    return PoseDeviation(_worst_deg(load(covariance)), _worst_deg(swing), math.degrees(parallax))


@inline
def _covariance(normal: Array, slopes: Array, sigma_px: float) -> Array:
    """The pose's covariance is the top left (5, 5) of the result. A prior keeps every deviation below 180 degrees."""
    work = np.empty((5, 16))
    for a in range(5):
        for b in range(16):
            work[a, b] = 1 / math.pi**2 if b == a else 1.0 * (b == 5 + a)
        for b in range(5):
            for entry in range(81):
                work[a, b] += slopes[a, entry // 9] * normal[entry // 9, entry % 9] * slopes[b, entry % 9] / sigma_px**2
    for pivot in range(5):
        eliminate(work, 5, pivot, pivot)
    return work[:, 5:]


@kernel
def _worst_deg(covariance: Mat) -> float:
    return math.degrees(math.sqrt(eigenvalues(covariance)[0]))
