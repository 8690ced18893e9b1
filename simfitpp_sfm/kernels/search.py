"""The hypothesis search: guided seven-point RANSAC with early rejection and local optimisation."""

import math

import numpy as np

from . import seven_point
from .base import (
    Array,
    Mat,
    ascending,
    draw,
    from_flat,
    generator,
    inline,
    kernel,
    long_kernel,
    samples_needed,
    select,
    shuffled,
    store,
)
from .epipolar import polish, squared_error, support

MOST_MATCHES = 2048  # a random subset this large fixes an inlier share to about 1%; more only costs time
FEWEST_SAMPLES = 16  # even with few outliers, noise leaves many clean samples too rough to start from


@kernel
def rank_by_coherence(pixels: Array, chosen: Array) -> Array:
    """Positions in `chosen`, best first. A match is good if its neighbours in image 1 are its neighbours in image 2."""
    n = len(chosen)
    others = min(n, 512)
    points = np.empty((4, n), np.float32)
    for side in (0, 2):
        x = y = squares = 0.0
        for i in chosen:
            x, y = x + pixels[i, side] / n, y + pixels[i, side + 1] / n
            squares += (pixels[i, side] ** 2 + pixels[i, side + 1] ** 2) / n
        # Were the points spread evenly, this radius would take in about 12 of the others.
        radius = math.sqrt(max(squares - x * x - y * y, 1e-6) * 24 / others)
        for i in range(n):
            points[side, i] = (pixels[chosen[i], side] - x) / radius
            points[side + 1, i] = (pixels[chosen[i], side + 1] - y) / radius
    badness, one = np.empty(n), np.float32(1)
    for i in range(n):
        in_first = in_second = in_both = 0
        for j in range(others):
            near1 = (points[0, i] - points[0, j]) ** 2 + (points[1, i] - points[1, j]) ** 2 < one
            near2 = (points[2, i] - points[2, j]) ** 2 + (points[3, i] - points[3, j]) ** 2 < one
            in_first, in_second, in_both = in_first + near1, in_second + near2, in_both + (near1 & near2)
        itself = i < others
        expected = (in_first - itself) * (in_second - itself) / others
        badness[i] = (expected + itself - in_both) / math.sqrt(in_first + in_second + 1)
    return ascending(badness)


@inline
def _support_unless_hopeless(rays: Array, m: Mat, threshold: float, to_beat: float) -> float:
    """Score in growing blocks, and give up once the score trails the best by over two standard deviations."""
    n = rays.shape[1]
    total, start, stop = 0.0, 0, min(64, n)
    while start < n:
        total += support(rays, m, threshold, start, stop)
        expected = to_beat * stop / n
        if total < expected - 2 * math.sqrt(expected):
            return 0.0
        start, stop = stop, min(2 * stop, n)
    return total


@inline
def _samples_for(rays: Array, m: Mat, threshold: float, ranked: Array) -> float:
    """Samples needed to find a model as good as `m`. Most come from the better half, so its inlier share counts."""
    inliers = in_better_half = 0
    for place in range(len(ranked)):
        fits = squared_error(rays, m, ranked[place], ranked[place]) < threshold**2
        inliers += fits
        in_better_half += fits and 2 * place < len(ranked)
    return samples_needed(max(inliers, 2 * in_better_half - 7) / len(ranked), 7)


@long_kernel
def search(rays: Array, pixels: Array, threshold: float, most_samples: int, seed: int) -> Array:
    """The best epipolar matrix (3, 3) found; all NaN if there is none. Needs at least eight matches."""
    state = generator(seed)
    chosen = shuffled(state, rays.shape[1])[:MOST_MATCHES]  # in random order, so that any block is a fair sample
    rays, n = select(rays, chosen), len(chosen)
    ranked = rank_by_coherence(pixels, chosen)
    pools = ranked.copy(), ranked.copy(), ranked.copy(), ranked.copy()
    work, solutions = np.empty((9, 12)), np.empty((3, 9))
    best, best_score, best_raw_score = from_flat(np.full(9, np.nan)), 0.0, 0.0
    sample, needed = 0, float(most_samples)
    while sample < min(most_samples, max(needed, FEWEST_SAMPLES)):
        # Pools of all matches, the better half, quarter and eighth take turns, so a poor ranking costs a factor 4.
        turn, sample = sample & 3, sample + 1
        draw(state, pools[turn], min(n, max(n >> turn, 14)), 7)
        for k in range(seven_point.solve(rays, pools[turn], work, solutions)):
            m = from_flat(solutions[k])
            raw_score = _support_unless_hopeless(rays, m, threshold, best_raw_score)
            if raw_score > max(best_raw_score, 7.1):
                best_raw_score = raw_score
                m = polish(rays, m, threshold, 4 * threshold, 3, essential=False)
                m = polish(rays, m, threshold, 1.5 * threshold, 3, essential=False)
                score = support(rays, m, threshold, 0, n)
                if score < raw_score:
                    m, score = from_flat(solutions[k]), raw_score
                if score > best_score:
                    best, best_score = m, score
                    needed = _samples_for(rays, m, threshold, ranked)
    return store(best)
