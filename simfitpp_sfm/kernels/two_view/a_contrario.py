"""The a contrario test: how often would matches that lie where these do give this much support by chance?

A model is meaningful if its number of false alarms is below one, as in ORSA (Moisan and Stival, 2004). Unlike there,
the probability that a wrong match fits is measured, by pairing the pair's own points wrongly.
"""

import math

from ..algebra import Array, Mat, apply, column, dot, transpose
from ..arrays import ascending, filled, repeated, under
from ..compiling import inline, kernel

_TRIALS = 2048  # re-pairings for each null model
ROUGH_TRIALS = 256  # where most matches are inliers, a rough probability decides the same
_WIDENING = 3.0  # hits are counted in a band this much wider and scaled back, which steadies a small probability
_CELLS = 8  # per image side, for the local null model
_CLEAR_INLIERS = 30.0  # with more inliers than this, and than half of the matches, the rough trials suffice


@inline
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def log_false_alarms(matches: int, inliers: int, probability: float, sample_size: int, solutions: int) -> float:
    """Log10 of the expected number of minimal samples whose model reaches `inliers` by chance (as in ORSA)."""
    n, k = matches - sample_size, inliers - sample_size
    if k <= 0 or k <= n * probability:
        return math.inf
    first_term = _log_choose(n, k) + k * math.log(probability) + (n - k) * math.log1p(-probability)
    ratio = (n - k) * probability / ((k + 1) * (1 - probability))  # the binomial tail is below this geometric series
    tests = math.log(solutions) + _log_choose(matches, sample_size)
    return (tests + first_term - math.log1p(-ratio)) / math.log(10)


@kernel
def _by_cell(pixels: Array) -> Array:
    """The matches in an order that keeps together those that share a coarse cell in both images."""
    keys = filled(len(pixels), 0.0)
    for axis in range(4):
        low, high = math.inf, -math.inf
        for i in range(len(pixels)):
            low, high = min(low, pixels[i, axis]), max(high, pixels[i, axis])
        for i in range(len(pixels)):
            keys[i] = keys[i] * _CELLS + math.floor(_CELLS * (pixels[i, axis] - low) / (high - low + 1))
    for i in range(len(pixels)):
        keys[i] += i * 0.6180339887 % 1  # within a cell, an order unrelated to position
    return ascending(keys)


@inline
def _fits(rays: Array, m: Mat, i: int, j: int, threshold: float) -> bool:
    """Whether the point of match i in image 1 and that of match j in image 2 are within a Sampson distance."""
    ray2 = column(rays, 9, j)
    line1, line2 = apply(transpose(m), ray2), apply(m, column(rays, 0, i))
    dx1, dy1 = dot(line1, column(rays, 3, i)), dot(line1, column(rays, 6, i))
    dx2, dy2 = dot(line2, column(rays, 12, j)), dot(line2, column(rays, 15, j))
    return bool(dot(ray2, line2) ** 2 < threshold**2 * (dx1 * dx1 + dy1 * dy1 + dx2 * dx2 + dy2 * dy2))


@kernel
def chance_of_fit(rays: Array, pixels: Array, m: Mat, threshold: float, most_trials: int) -> float:
    """The probability that a wrongly paired match fits the matrix, from re-pairing this pair's own points.

    Partners are swapped across the whole image, and again among neighbours, where clusters that merely correspond
    as wholes would show. The higher rate counts.
    """
    order, n = _by_cell(pixels), len(pixels)
    rate = 0.0
    for local in (False, True):
        shifts = min(2 if local else n - 1, most_trials // n + 1)
        hits = trials = 0
        for attempt in range(shifts):
            shift = 1 + attempt if local else 1 + (2 * attempt + 1) * (n - 1) // (2 * shifts)
            for place in range(0, n, n // most_trials + 1):
                i, j = order[place], order[place + shift - (n if place + shift >= n else 0)]
                if not (_same_place(pixels, i, j, 0) or _same_place(pixels, i, j, 2)):
                    trials += 1
                    hits += _fits(rays, m, i, j, _WIDENING * threshold)
        found = (hits + (not local)) / max(trials, 1)  # with a pseudo-count, so that the rate is never zero
        # The rate within the threshold is that of the wide band, scaled down. But where the wide band catches most
        # re-pairings, the narrow one catches more than its share: the cube leads from the one case to the other.
        rate = max(rate, found / _WIDENING + found**3 * (1 - 1 / _WIDENING))
    return min(rate, 0.999)


@kernel
def false_alarms(rays: Array, pixels: Array, m: Mat, errors: Array, threshold: float, freedom: int) -> float:
    """`log_false_alarms` of an epipolar model with 7 (F), 5 (E) or 0 (a known pose) degrees of freedom."""
    solutions = 3 if freedom == 7 else 10 if freedom == 5 else 1
    inliers = distinct(pixels, under(errors, threshold**2))
    trials = ROUGH_TRIALS if inliers > max(_CLEAR_INLIERS, len(pixels) / 2) else _TRIALS
    probability = chance_of_fit(rays, pixels, m, threshold, trials)
    return log_false_alarms(len(pixels), inliers, probability, freedom, solutions)


@inline
def _same_place(pixels: Array, i: int, j: int, side: int) -> bool:
    return bool(pixels[i, side] == pixels[j, side] and pixels[i, side + 1] == pixels[j, side + 1])


@kernel
def _first_at_each_place(pixels: Array, indices: Array, side: int, other_side: int) -> Array:
    """Of matches that share their place on both of these sides (0 or 2, and maybe the same), the first."""
    size = 1 << int(math.log2(3 * len(indices) + 1) + 1)
    table, first, found = repeated(size, -1), repeated(len(indices), 0), 0  # open addressing
    for i in indices:
        slot = int(abs(pixels[i, side] * 7919.37 + pixels[i, other_side + 1] * 104729.71)) & size - 1
        while table[slot] >= 0 and not (
            _same_place(pixels, i, table[slot], side) and _same_place(pixels, i, table[slot], other_side)
        ):
            slot = slot + 1 & size - 1
        first[found] = i
        found += table[slot] < 0
        table[slot] = i
    return first[:found]


@kernel
def distinct(pixels: Array, indices: Array) -> int:
    """How many of these matches are separate evidence: those that share a place in either image count once."""
    return min(len(_first_at_each_place(pixels, indices, 0, 0)), len(_first_at_each_place(pixels, indices, 2, 2)))


@inline
def without_repeats(pixels: Array, indices: Array) -> Array:
    """SIFT describes a point once for each orientation. Such a match is not held out if its twin was fitted."""
    return _first_at_each_place(pixels, indices, 0, 2)
