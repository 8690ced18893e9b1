"""Matches that say nothing about the cameras' motion: watermarks, a car's bonnet, points on one line."""

import math

import numpy as np

from ..kernels.base import kernel, under
from ..scene import Array, Camera, MatchedPair

_BORDER = 0.1  # of the diagonal; this and the share are COLMAP's definition of a watermark
_SHARE = 0.7
_MOST_COVER = 0.25  # of the area that two shifted images share; the scene fills it, a watermark does not


@kernel
def motionless(pixels: Array, plane_threshold: float) -> tuple[Array, int]:
    """Which matches fit the identity homography, and how many."""
    still, total = np.empty(len(pixels), np.bool_), 0
    for i in range(len(pixels)):
        still[i] = (pixels[i, 0] - pixels[i, 2]) ** 2 + (pixels[i, 1] - pixels[i, 3]) ** 2 < 2 * plane_threshold**2
        total += still[i]
    return still, total


def _in_border(pair: MatchedPair, pixels: Array) -> bool:
    in_both = np.ones(len(pixels), bool)
    for points, camera in ((pixels[:, :2], pair.camera1), (pixels[:, 2:], pair.camera2)):
        margin = np.minimum(points, (camera.width, camera.height) - points).min(axis=1)
        in_both &= margin < _BORDER * math.hypot(camera.width, camera.height)
    return bool(in_both.mean() >= _SHARE)


def is_compact(points: Array, camera: Camera) -> bool:
    """Whether points (N, 2) cover a small part of the frame."""
    cells = (points * (8 / camera.width, 8 / camera.height)).astype(int) @ (1, 8)
    return len(np.unique(cells)) <= 12


def is_overlay(pair: MatchedPair, pixels: Array) -> bool:
    """Whether motionless matches hug the border or cover a small part of the frame, unlike a still camera's."""
    return is_compact(pixels[:, :2], pair.camera1) or _in_border(pair, pixels)


def is_watermark(pair: MatchedPair, pixels: Array, plane_threshold_px: float) -> bool:
    """Whether these inliers lie in the border of both images and move by one shift.

    A long shift leaves the images nothing but border in common, so then that is no sign if the inliers fill it.
    """
    shifts = pixels[:, 2:] - pixels[:, :2]
    shift = np.sort(shifts, axis=0)[len(shifts) // 2]
    strays = ((shifts - shift) ** 2).sum(axis=1) > 2 * plane_threshold_px**2
    if np.count_nonzero(strays) > (1 - _SHARE) * len(pixels) or not _in_border(pair, pixels):
        return False
    shared = np.minimum(pair.camera1.size, pair.camera2.size - shift) - np.maximum(0, -shift)
    covered = 2 * np.subtract(*np.percentile(pixels[~strays, :2], (75, 25), axis=0))  # the sides, if evenly spread
    long_shift = (2 * shared < pair.camera1.size).any()
    return not (long_shift and covered.prod() > _MOST_COVER * shared.prod())


@kernel
def is_collinear(pixels: Array, errors: Array, threshold: float) -> bool:
    """Whether nearly all inliers lie on one line in either image. Any number of them then fixes no geometry."""
    inliers = under(errors, threshold**2)
    n = len(inliers)
    for side in (0, 2):
        for attempt in range(min(8, n // 2)):
            first = attempt * n // 16
            x, y = pixels[inliers[first], side], pixels[inliers[first], side + 1]
            dx, dy = pixels[inliers[first + n // 2], side] - x, pixels[inliers[first + n // 2], side + 1] - y
            limit, off_line = 2 * threshold * math.hypot(dx, dy), 0
            for i in inliers:
                off_line += not abs((pixels[i, side] - x) * dy - (pixels[i, side + 1] - y) * dx) < limit
            if off_line <= 0.15 * n:
                return True
    return False
