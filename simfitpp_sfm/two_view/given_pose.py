"""Poses that are given, and may be slightly off, as those from tracking often are."""

import math

import numpy as np

from ..kernels import epipolar, homography, pose
from ..scene import Array
from .rotation import fit_rotation

# A Sampson distance that the triangulator's limit, 4 px in each image, still admits. Matches beyond it spoil tracks.
REACH_PX = 4 * math.sqrt(2)
FEWEST_TO_ADJUST = 15
FREE_GAIN = 5  # inliers that a pose's five parameters gain on any data
LEAST_GAIN = 1.05


def squared_errors(rays: Array, cam2_from_cam1: Array, threshold_px: float, plane_factor: float) -> Array:
    """On the epipolar scale. With one centre, as in a rig, the rotation is a homography."""
    if cam2_from_cam1[:, 3].any():
        return pose.squared_errors(rays, cam2_from_cam1, threshold_px)
    return homography.squared_errors(rays, np.ascontiguousarray(cam2_from_cam1[:, :3])) / plane_factor**2


def adjust(rays: Array, given: Array, threshold_px: float, plane_factor: float) -> tuple[Array, Array] | None:
    """A pose close by that explains clearly more, with its squared errors; None if the given one will do.

    A wider threshold would admit wrong matches too. This keeps the threshold and moves it to where the matches are.
    """
    errors = squared_errors(rays, given, threshold_px, plane_factor)
    distances = epipolar.squared_errors(rays, pose.essential_of(given)) if given[:, 3].any() else errors
    near = distances < max(REACH_PX, threshold_px) ** 2
    to_beat = max(LEAST_GAIN * np.count_nonzero(errors < threshold_px**2) + FREE_GAIN, FEWEST_TO_ADJUST - 1)
    if np.count_nonzero(near) <= to_beat:
        return None
    if given[:, 3].any():
        adjusted = pose.best_poses(rays, pose.essential_of(given)[None], near, threshold_px)[0]
    else:
        adjusted = np.column_stack([fit_rotation(rays[:, near]), np.zeros(3)])
    errors = np.where(near, squared_errors(rays, adjusted, threshold_px, plane_factor), np.inf)
    reversed_baseline = adjusted[:, 3] @ given[:, 3] < 0  # the same epipolar lines, but no small error
    return None if reversed_baseline or np.count_nonzero(errors < threshold_px**2) <= to_beat else (adjusted, errors)
