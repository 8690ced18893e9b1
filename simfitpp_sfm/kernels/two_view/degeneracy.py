"""Matches that say nothing about the cameras' motion: watermarks, a car's bonnet, points on one line."""

import math

import numpy as np

from ..algebra import Array
from ..arrays import ranked_value, under
from ..compiling import kernel
from ..geometry.unprojection import HEIGHT_PX, WIDTH_PX

_BORDER = 0.1  # of the diagonal; this and the share are COLMAP's definition of a watermark
_SHARE = 0.7  # of the inliers must lie in the border and move by one shift
_MOST_COVER = 0.25  # of the area that two shifted images share; the scene fills it, a watermark does not
_COMPACT_CELLS = 12  # of the frame's 64; points in no more cells than this cover a small part of it
_MOST_OFF_LINE = 0.15  # the share of inliers that may lie off the line in a collinear pair


@kernel
def motions(pixels: Array) -> Array:
    """Each match's squared Sampson distance to the identity homography."""
    squared = np.empty(len(pixels))
    for i in range(len(pixels)):
        squared[i] = ((pixels[i, 0] - pixels[i, 2]) ** 2 + (pixels[i, 1] - pixels[i, 3]) ** 2) / 2
    return squared


@kernel
def _in_border(pixels: Array, chosen: Array, cameras: Array) -> bool:
    in_both = 0
    for i in chosen:
        sides = 0
        for side in range(2):
            x = pixels[i, 2 * side]
            y = pixels[i, 2 * side + 1]
            width = cameras[side, WIDTH_PX]
            height = cameras[side, HEIGHT_PX]
            sides += min(min(x, width - x), min(y, height - y)) < _BORDER * math.sqrt(width * width + height * height)
        in_both += sides == 2
    return in_both >= _SHARE * len(chosen)


@kernel
def is_compact(points: Array, chosen: Array, width: float, height: float) -> bool:
    """Whether these rows of points, which have x and y first, cover a small part of the frame."""
    covered = cells = 0  # a bit for each of 8 x 8
    for i in chosen:
        x, y = min(max(8 * points[i, 0] / width, 0.0), 7.0), min(max(8 * points[i, 1] / height, 0.0), 7.0)
        cell = 1 << 8 * int(y) + int(x)
        covered, cells = covered | cell, cells + (covered & cell == 0)
    return cells <= _COMPACT_CELLS


@kernel
def is_overlay(pixels: Array, stationary: Array, cameras: Array) -> bool:
    """Whether these stationary matches hug the border or cover a small part of the frame, unlike a still camera's."""
    return is_compact(pixels, stationary, cameras[0, WIDTH_PX], cameras[0, HEIGHT_PX]) or _in_border(
        pixels, stationary, cameras
    )


@kernel
def _quantile(pixels: Array, chosen: Array, axis: int, shift: bool, share: float) -> float:
    """A quantile of a coordinate in image 1, or of its `shift` to image 2."""
    values = np.empty(len(chosen))
    for k in range(len(chosen)):
        values[k] = pixels[chosen[k], axis + 2] - pixels[chosen[k], axis] if shift else pixels[chosen[k], axis]
    return ranked_value(values, int(share * len(chosen)))


@kernel
def is_watermark(pixels: Array, inliers: Array, cameras: Array, homography_threshold: float) -> bool:
    """Whether these inliers lie in the border of both images and move by one shift.

    A long shift leaves the images nothing but border in common, so then that is no sign if the inliers fill it.
    """
    if not len(inliers) or not _in_border(pixels, inliers, cameras):
        return False
    shift = _quantile(pixels, inliers, 0, True, 0.5), _quantile(pixels, inliers, 1, True, 0.5)
    shifted, found = np.empty(len(inliers), np.int64), 0
    for i in inliers:
        stray = (pixels[i, 2] - pixels[i, 0] - shift[0]) ** 2 + (pixels[i, 3] - pixels[i, 1] - shift[1]) ** 2
        shifted[found] = i
        found += stray <= 2 * homography_threshold**2
    if found < _SHARE * len(inliers):
        return False
    long_shift, shared_area, covered = False, 1.0, 1.0
    for axis in range(2):
        own = cameras[0, WIDTH_PX + axis]
        shared = min(own, cameras[1, WIDTH_PX + axis] - shift[axis]) - max(0.0, -shift[axis])
        long_shift, shared_area = long_shift or 2 * shared < own, shared_area * shared
        low = _quantile(pixels, shifted[:found], axis, False, 0.25)
        high = _quantile(pixels, shifted[:found], axis, False, 0.75)
        covered *= 2 * (high - low)  # the side, if they are evenly spread
    return not (long_shift and covered > _MOST_COVER * shared_area)


@kernel
def is_collinear(pixels: Array, errors: Array, threshold: float) -> bool:
    """Whether nearly all inliers lie on one line in either image. Any number of them then fixes no geometry."""
    inliers = under(errors, threshold**2)
    n = len(inliers)
    for side in range(0, 4, 2):
        for attempt in range(min(8, n // 2)):
            first = attempt * n // 16
            x, y = pixels[inliers[first], side], pixels[inliers[first], side + 1]
            dx, dy = pixels[inliers[first + n // 2], side] - x, pixels[inliers[first + n // 2], side + 1] - y
            limit, off_line = 2 * threshold * math.hypot(dx, dy), 0
            for i in inliers:
                off_line += not abs((pixels[i, side] - x) * dy - (pixels[i, side + 1] - y) * dx) < limit
                if off_line > _MOST_OFF_LINE * n:
                    break
            if off_line <= _MOST_OFF_LINE * n:
                return True
    return False
