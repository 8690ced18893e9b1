"""What the positions of a pair's matches say: where they leave missing correspondences, and how far the camera went.

A `place` is a keypoint's position as two bytes, in `PLACES` steps across its image's width and height.
`places` (K, 2) has one for each node, and matches come as in `blocks`.
"""

import math

import numpy as np

from ..algebra import Array, Vec
from ..arrays import filled
from ..compiling import inline, kernel, long_kernel
from ..geometry.union_find import nodes_of

GRID = 10  # cells a side: fine enough to part an object from its background, coarse enough for several keypoints each
PLACES = 250
_PER_CELL = PLACES // GRID
ALONE = 0.8  # of an edge's keypoints in one image


@inline
def _cell(x: float, y: float) -> int:
    return np.uint32(y) // np.uint32(_PER_CELL) * np.uint32(GRID) + np.uint32(x) // np.uint32(_PER_CELL)  # type: ignore[return-value]


@long_kernel
def put_places(keypoints: Array, size: tuple[int, int], places: Array) -> None:
    for i in range(len(keypoints)):
        x, y = keypoints[i, 0] * PLACES / size[0], keypoints[i, 1] * PLACES / size[1]
        places[i, 0], places[i, 1] = min(x, PLACES - 1.0) if x > 0 else 0.0, min(y, PLACES - 1.0) if y > 0 else 0.0


@long_kernel
def survey_used(places: Array, uses: Array, offsets: Array, good: Array, good_starts: Array, counts: Array) -> None:
    """Write the places of each image's keypoints that are used into `good`, and their `cell_counts`."""
    found = 0
    for image in range(len(counts)):
        for node in range(offsets[image], offsets[image + 1]):
            if uses[node]:
                good[found, 0], good[found, 1] = places[node, 0], places[node, 1]
                counts[image, _cell(places[node, 0], places[node, 1])] += 1
                found += 1
        good_starts[image + 1] = found


@kernel
def cell_counts(places: Array) -> Array:
    """(GRID * GRID,) how many of the places (N, 2) each cell holds, row by row."""
    counts = filled(GRID * GRID, 0.0)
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
def missing_share(source: Array, target: Array, good: Array, target_counts: Array) -> float:
    """One minus the cells with a match over the number expected, were the matches spread like the good keypoints.

    `source` and `target` (M, 2) are the matches' places, `good` (G, 2) those of the source image's keypoints that
    match anywhere, and `target_counts` the other image's `cell_counts` of such. The rate is that of the cells with a
    match, so a pair that is weak all over (wide baseline, other light) has no missing correspondences.
    """
    to_x, to_y = fit_affine(source, target, 0), fit_affine(source, target, 1)
    matched, offered = cell_counts(source), filled(GRID * GRID, 0.0)
    for i in range(len(good)):
        x = to_x[0] * good[i, 0] + to_x[1] * good[i, 1] + to_x[2] + 0.5
        y = to_y[0] * good[i, 0] + to_y[1] * good[i, 1] + to_y[2] + 0.5
        if 0 <= x < PLACES and 0 <= y < PLACES and target_counts[_cell(x, y)] > 1:
            offered[_cell(good[i, 0], good[i, 1])] += 1
    hit = chances = expected = 0.0
    for cell in range(GRID * GRID):
        if matched[cell]:
            offered[cell] = max(offered[cell], matched[cell])
            hit, chances = hit + 1, chances + offered[cell]
    for cell in range(GRID * GRID):
        expected += 1 - math.exp(-offered[cell] * len(source) / chances) if offered[cell] else 0.0
    return max(1 - hit / expected, 0.0)


@long_kernel
def rate_edges(
    matches: Array,
    starts: Array,
    offsets: Array,
    endpoints: Array,
    places: Array,
    uses: Array,
    good: Array,
    good_starts: Array,
    counts: Array,
    ratings: Array,
) -> None:
    """`ratings` (P, 4): an edge's missing correspondences, its distinctiveness, and whether it is alone, by image.

    Distinctiveness is the expected number of inliers whose two keypoints, each picking one of its uses, both pick this
    edge. It is alone in an image if hardly any third view shares its keypoints.
    """
    for p in range(len(endpoints)):
        n, a, b = starts[p + 1] - starts[p], endpoints[p, 0], endpoints[p, 1]
        in_a, in_b = np.empty((n, 2), np.uint8), np.empty((n, 2), np.uint8)
        distinct, lone_a, lone_b = 0.0, 0, 0
        for k in range(n):
            first, second = nodes_of(matches, starts[p] + k, offsets, p)
            in_a[k, 0] = places[first, 0]
            in_a[k, 1] = places[first, 1]
            in_b[k, 0] = places[second, 0]
            in_b[k, 1] = places[second, 1]
            distinct += 1 / (max(float(uses[first]), 1.0) * max(float(uses[second]), 1.0))
            lone_a, lone_b = lone_a + (uses[first] <= 1), lone_b + (uses[second] <= 1)
        # Occlusion leaves a hole in one image, a look-alike in both.
        missing = missing_share(in_a, in_b, good[good_starts[a] : good_starts[a + 1]], counts[b])
        if missing > 0:
            missing = min(missing, missing_share(in_b, in_a, good[good_starts[b] : good_starts[b + 1]], counts[a]))
        ratings[p, 0] = missing
        ratings[p, 1] = distinct
        ratings[p, 2] = lone_a > ALONE * n
        ratings[p, 3] = lone_b > ALONE * n
