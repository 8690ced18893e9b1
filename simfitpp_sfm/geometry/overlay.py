"""Matches that do not belong to the scene: watermarks, time stamps, a car's bonnet."""

import math

import numpy as np

from ..scene import Array, Pair
from .kernels.base import kernel

_BORDER = 0.1  # of the diagonal; this and the share are COLMAP's definition of a watermark
_SHARE = 0.7


@kernel
def motionless(pixels: Array, plane_threshold: float) -> tuple[Array, int]:
    """Which matches fit the identity homography, and how many."""
    still, total = np.empty(len(pixels), np.bool_), 0
    for i in range(len(pixels)):
        still[i] = (pixels[i, 0] - pixels[i, 2]) ** 2 + (pixels[i, 1] - pixels[i, 3]) ** 2 < 2 * plane_threshold**2
        total += still[i]
    return still, total


def _in_border(pair: Pair, pixels: Array) -> bool:
    in_both = np.ones(len(pixels), bool)
    for points, camera in ((pixels[:, :2], pair.camera1), (pixels[:, 2:], pair.camera2)):
        margin = np.minimum(points, (camera.width, camera.height) - points).min(axis=1)
        in_both &= margin < _BORDER * math.hypot(camera.width, camera.height)
    return bool(in_both.mean() >= _SHARE)


def is_overlay(pair: Pair, pixels: Array) -> bool:
    """Whether motionless matches hug the border or cover a small part of the frame, unlike a still camera's."""
    cells = (pixels[:, :2] * (8 / pair.camera1.width, 8 / pair.camera1.height)).astype(int) @ (1, 8)
    return len(np.unique(cells)) <= 12 or _in_border(pair, pixels)


def is_watermark(pair: Pair, pixels: Array, plane_threshold_px: float) -> bool:
    """Whether these inliers lie in the border of both images and move by one shift."""
    shifts = pixels[:, 2:] - pixels[:, :2]
    strays = ((shifts - np.sort(shifts, axis=0)[len(shifts) // 2]) ** 2).sum(axis=1) > 2 * plane_threshold_px**2
    return np.count_nonzero(strays) <= (1 - _SHARE) * len(pixels) and _in_border(pair, pixels)
