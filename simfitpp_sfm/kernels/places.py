"""What the rough positions of a pair's matches say: where they leave holes, and how far the camera went.

A `place` is a keypoint's position as two bytes, in `PLACES` steps across its image's width and height.
"""

import math

import numpy as np

from .base import Array, Vec, apply, direction, dot, inline, kernel, load

GRID = 10  # cells a side: fine enough to part an object from its background, coarse enough for several keypoints each
PLACES = 250
_PER_CELL = PLACES // GRID


@inline
def _cell(x: float, y: float) -> int:
    return int(y) // _PER_CELL * GRID + int(x) // _PER_CELL


@kernel
def cell_counts(places: Array) -> Array:
    """(GRID * GRID,) how many of the places (N, 2) each cell holds, row by row."""
    counts = np.zeros(GRID * GRID)
    for i in range(len(places)):
        counts[_cell(places[i, 0], places[i, 1])] += 1
    return counts


@kernel
def fit_affine(source: Array, target: Array, axis: int) -> Vec:
    """One row of the least-squares affine map: crude, but it need only say roughly where two images overlap."""
    n = len(source)
    sum_x = sum_y = sum_t = xx = xy = yy = xt = yt = 0.0
    for i in range(n):
        x, y, t = float(source[i, 0]), float(source[i, 1]), float(target[i, axis])
        sum_x, sum_y, sum_t = sum_x + x, sum_y + y, sum_t + t
        xx, xy, yy, xt, yt = xx + x * x, xy + x * y, yy + y * y, xt + x * t, yt + y * t
    xx, xy, yy = xx - sum_x * sum_x / n + 1e-3, xy - sum_x * sum_y / n, yy - sum_y * sum_y / n + 1e-3
    xt, yt = xt - sum_x * sum_t / n, yt - sum_y * sum_t / n
    by_x, by_y = (yy * xt - xy * yt) / (xx * yy - xy * xy), (xx * yt - xy * xt) / (xx * yy - xy * xy)
    return by_x, by_y, (sum_t - by_x * sum_x - by_y * sum_y) / n


@kernel
def hole_share(source: Array, target: Array, good: Array, target_counts: Array) -> float:
    """One minus the cells with a match over the number expected, were the matches spread like the good keypoints.

    `source` and `target` (M, 2) are the matches' places, `good` (G, 2) those of the source image's keypoints that
    match anywhere, and `target_counts` the other image's `cell_counts` of such. The rate is that of the cells with a
    match, so a pair that is weak all over (wide baseline, other light) has no holes.
    """
    to_x, to_y = fit_affine(source, target, 0), fit_affine(source, target, 1)
    matched, offered = cell_counts(source), np.zeros(GRID * GRID)
    for i in range(len(good)):
        x = to_x[0] * good[i, 0] + to_x[1] * good[i, 1] + to_x[2] + 0.5
        y = to_y[0] * good[i, 0] + to_y[1] * good[i, 1] + to_y[2] + 0.5
        if 0 <= x < PLACES and 0 <= y < PLACES and target_counts[_cell(x, y)] > 1:
            offered[_cell(good[i, 0], good[i, 1])] += 1
    filled = chances = expected = 0.0
    for cell in range(GRID * GRID):
        if matched[cell]:
            offered[cell] = max(offered[cell], matched[cell])
            filled, chances = filled + 1, chances + offered[cell]
    for cell in range(GRID * GRID):
        expected += 1 - math.exp(-offered[cell] * len(source) / chances)
    return max(1 - filled / expected, 0.0)


@inline
def _ray(places: Array, keypoint: int, spread: tuple[float, float]) -> Vec:
    x, y = places[keypoint, 0] + 0.5 - PLACES / 2, places[keypoint, 1] + 0.5 - PLACES / 2
    return direction((x * spread[0], y * spread[1], 1.0))


@kernel
def move_and_turn(
    inliers: Array,
    places1: Array,
    spread1: tuple[float, float],
    places2: Array,
    spread2: tuple[float, float],
    pose: Array,
) -> tuple[float, float]:
    """The mean parallax of a pair's inliers and the angle of its pose (3, 4), in radians.

    A spread is the width and the height of one place on the plane z = 1.
    """
    rotation, total = load(pose), 0.0
    for i in range(len(inliers)):
        turned = apply(rotation, _ray(places1, inliers[i, 0], spread1))
        total += math.sqrt(max(2 - 2 * dot(turned, _ray(places2, inliers[i, 1], spread2)), 0.0))
    cosine = (pose[0, 0] + pose[1, 1] + pose[2, 2] - 1) / 2
    return total / len(inliers), math.acos(min(max(cosine, -1.0), 1.0))
