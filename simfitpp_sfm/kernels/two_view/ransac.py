"""Seven-point RANSAC (Fischler and Bolles, 1981) with MSAC's score, guided sampling and early rejection.

Each new best hypothesis is refined, as in LO-RANSAC (Chum, Matas and Kittler, 2003). Samples favour the matches that
rank best, which is the idea of PROSAC (Chum and Matas, 2005).
"""

import math

import numpy as np

from ..algebra import Array, Mat, from_flat, store, unknown
from ..arrays import ascending, counting, draw, generator, samples_needed, select, some
from ..compiling import inline, kernel, long_kernel
from ..geometry.epipolar import errors_under, polish, support
from . import seven_point

MOST_MATCHES = 2048  # a random subset this large fixes an inlier share to about 1%; more only costs time
FEWEST_SAMPLES = 16  # even with few outliers, noise leaves many clean samples too rough to start from
UNGUIDED = 48  # samples that take about as long as ranking the matches
_MOST_NEIGHBOURS = 512  # that a match is compared with in ranking; their counts must fit into ten bits
_FIRST_BLOCK = 64  # matches that are scored before a hypothesis can first be abandoned
_SMALLEST_POOL = 14  # matches to draw from: twice a sample
_LEAST_SCORE = 7.1  # a hypothesis scores seven on its own sample, and must fit something more


@kernel
def rank_by_coherence(pixels: Array, chosen: Array) -> Array:
    """Positions in `chosen`, best first. A match is good if its neighbours in image 1 are its neighbours in image 2."""
    n = len(chosen)
    others = min(n, _MOST_NEIGHBOURS)
    points = np.empty((4, n), np.float32)
    for side in range(0, 4, 2):
        x = y = squares = 0.0
        for i in range(n):
            at_x, at_y = pixels[chosen[i], side], pixels[chosen[i], side + 1]
            x, y, squares = x + at_x, y + at_y, squares + at_x * at_x + at_y * at_y
        x, y = x / n, y / n
        # Were the points spread evenly, this radius would take in about 12 of the others.
        radius = math.sqrt(max(squares / n - x * x - y * y, 1e-6) * 24 / others)
        for i in range(n):
            points[side, i] = (pixels[chosen[i], side] - x) / radius
            points[side + 1, i] = (pixels[chosen[i], side + 1] - y) / radius
    badness, one = np.empty(n), np.float32(1)
    for i in range(n):
        counts = np.int32(0)  # three of ten bits each, so that sixteen neighbours are counted at once
        for j in range(others):
            x1, y1 = points[0, i] - points[0, j], points[1, i] - points[1, j]
            x2, y2 = points[2, i] - points[2, j], points[3, i] - points[3, j]
            near1, near2 = x1 * x1 + y1 * y1 < one, x2 * x2 + y2 * y2 < one
            counts = np.int32(counts + np.int32(near1) + (np.int32(near2) << 10) + (np.int32(near1 & near2) << 20))
        in_first, in_second, in_both, itself = counts & 1023, counts >> 10 & 1023, counts >> 20, int(i < others)
        expected = (in_first - itself) * (in_second - itself) / others
        badness[i] = (expected + itself - in_both) / math.sqrt(in_first + in_second + 1)
    return ascending(badness)


@inline
def _support_unless_hopeless(rays: Array, m: Mat, threshold: float, to_beat: float) -> float:
    """Score in growing blocks, and give up once the score trails the best by over two standard deviations."""
    n = rays.shape[1]
    total, start, stop = 0.0, 0, min(_FIRST_BLOCK, n)
    while start < n:
        total += support(rays, m, threshold, start, stop)
        expected = to_beat * stop / n
        if total < expected - 2 * math.sqrt(expected):
            return 0.0
        start, stop = stop, min(2 * stop, n)
    return total


@kernel
def _samples_for(rays: Array, m: Mat, threshold: float, ranked: Array) -> float:
    """Samples needed to find a model as good as `m`. Most come from the better half, so its inlier share counts."""
    errors, inliers, in_better_half = errors_under(rays, m), 0, 0
    for place in range(len(ranked)):
        fits = errors[ranked[place]] < threshold * threshold
        inliers += fits
        in_better_half += fits and 2 * place < len(ranked)
    return samples_needed(max(inliers, 2 * in_better_half - 7) / len(ranked), 7)


@inline
def _set_pools(pools: Array, ranked: Array) -> None:
    for pool in range(4):
        for place in range(len(ranked)):
            pools[pool, place] = ranked[place]


@kernel
def best_hypothesis(rays: Array, pixels: Array, threshold: float, most_samples: int, seed: int) -> Mat:
    """The best epipolar matrix found; all NaN if there is none. Needs at least eight matches."""
    state = generator(seed)
    chosen = some(state, counting(rays.shape[1]), MOST_MATCHES)  # in random order, so that any block is a fair sample
    rays, n = select(rays, chosen), len(chosen)
    ranked, guided, pools = counting(n), False, np.empty((4, n), np.int64)
    _set_pools(pools, ranked)
    work, solutions = np.empty((9, 16)), np.empty((3, 9))
    best, best_score, best_raw_score = unknown(), 0.0, 0.0
    sample, needed = 0, float(most_samples)
    while sample < min(float(most_samples), max(needed, float(FEWEST_SAMPLES))):
        if not guided and sample >= FEWEST_SAMPLES // 2 and needed > UNGUIDED:
            ranked, guided = rank_by_coherence(pixels, chosen), True
            _set_pools(pools, ranked)
            needed = min(needed, sample + _samples_for(rays, best, threshold, ranked))
        # Pools of all matches, the better half, quarter and eighth take turns, so a poor ranking costs a factor 4.
        pool, sample = sample & 3 if guided else 0, sample + 1
        draw(state, pools[pool], min(n, max(n >> pool, _SMALLEST_POOL)), 7)
        for k in range(seven_point.solve(rays, pools[pool], work, solutions)):
            m = from_flat(solutions[k])
            raw_score = _support_unless_hopeless(rays, m, threshold, best_raw_score)
            if raw_score > max(best_raw_score, _LEAST_SCORE):
                best_raw_score = raw_score
                m = polish(rays, m, threshold, 4 * threshold, 3, False)
                m = polish(rays, m, threshold, 1.5 * threshold, 3, False)
                score = support(rays, m, threshold, 0, n)
                if score < raw_score:
                    m, score = from_flat(solutions[k]), raw_score
                if score > best_score:
                    best, best_score = m, score
                    needed = _samples_for(rays, m, threshold, ranked)
    return best


@long_kernel
def search(rays: Array, pixels: Array, threshold: float, most_samples: int, seed: int) -> Array:
    return store(best_hypothesis(rays, pixels, threshold, most_samples, seed))
