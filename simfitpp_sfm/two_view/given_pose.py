"""Poses that are given, and may be slightly off, as those from tracking often are."""

import math

import numpy as np

from ..kernels.algebra import Array, dot, put_flat
from ..kernels.arrays import count_under, scaled, under
from ..kernels.compiling import kernel
from ..kernels.geometry import epipolar, homography, relative_pose
from ..kernels.geometry.relative_pose import Pose, essential, has_baseline, load_pose
from ..kernels.geometry.rotations import fit_rotation

# A Sampson distance that the triangulator's limit, 4 px in each image, still admits. Matches beyond it spoil tracks.
REACH_PX = 4 * math.sqrt(2)
FEWEST_TO_ADJUST = 15  # inliers; the mappers ignore a pair with fewer
FREE_GAIN = 5  # inliers that a pose's five parameters gain on any data
LEAST_GAIN = 1.05  # beyond those, the inliers must grow by this factor for a given pose to be replaced


@kernel
def errors_under(rays: Array, given: Pose, threshold: float, homography_factor: float) -> Array:
    """Squared errors, on the epipolar scale. If the cameras share their centre, the rotation is a homography."""
    if has_baseline(given):
        return relative_pose.errors_under(rays, given, threshold)
    return scaled(homography.errors_under(rays, given[0]), homography_factor**-2)


@kernel
def squared_errors(rays: Array, cam2_from_cam1: Array, threshold: float, homography_factor: float) -> Array:
    return errors_under(rays, load_pose(cam2_from_cam1), threshold, homography_factor)


@kernel
def adjust(
    rays: Array, given: Pose, errors: Array, threshold: float, homography_factor: float
) -> tuple[Pose, Array, bool]:
    """A pose close by that explains clearly more, its squared errors and True; or else the given ones and False.

    A wider threshold would admit wrong matches too. This keeps the threshold and moves it to where the matches are.
    """
    distances = epipolar.errors_under(rays, essential(given)) if has_baseline(given) else errors
    reach = max(REACH_PX, threshold) ** 2
    near = under(distances, reach)
    to_beat = max(LEAST_GAIN * count_under(errors, threshold**2) + FREE_GAIN, FEWEST_TO_ADJUST - 1.0)
    if len(near) <= to_beat:
        return given, errors, False
    if has_baseline(given):
        start = np.empty((1, 9))
        put_flat(start[0], essential(given))
        adjusted = relative_pose.best_poses(rays, start, near, threshold)[0]
    else:
        adjusted = fit_rotation(rays, near), given[1]
    others = errors_under(rays, adjusted, threshold, homography_factor)
    for i in range(len(others)):
        others[i] = others[i] if distances[i] < reach else math.inf
    reversed_baseline = dot(adjusted[1], given[1]) < 0  # the same epipolar lines, but no small error
    if reversed_baseline or count_under(others, threshold**2) <= to_beat:
        return given, errors, False
    return adjusted, others, True
