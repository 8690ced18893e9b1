"""The default method's inner loops: SIMFIT++ rounds that start from one model instead of a RANSAC each."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import chance, epipolar
from ..kernels.base import Array, generator, kernel, load, long_kernel, select, shuffled, store, under
from ..kernels.search import search
from .scale import median_sigma

FREEDOM = 7  # of the rank-2 matrix that is fitted
FEWEST_INLIERS = 40  # half of them must fit seven parameters, and the other half give a usable median
LEAST_SHARE = 0.3  # look-alikes and patches of chance matches seldom explain this much of a pair
MOST_RING = 0.25  # matches between one and two thresholds, per inlier: 0.01 for Gaussian noise, 1 for chance
ABOVE_CHANCE = 4  # the share of inliers over the share of wrongly paired matches that fit
SLOW = 3.0  # thresholds; a match that moves less barely moves
SEARCH_MATCHES = 256  # a first model needs few, since a pair that can teach has many inliers


class RoundSettings(NamedTuple):
    """The options of SIMFIT++, in a form that kernels take."""

    sigmas: float
    train_fraction: float
    ftol: float
    low: float
    high: float


@kernel
def settle(
    rays: Array, matrix: Array, threshold: float, sigmas: float, lowest: float, refit: bool
) -> tuple[Array, float]:
    """Alternate refining and measuring on all matches until the threshold stands still, whatever it started at."""
    for _ in range(12):
        if refit:
            matrix = store(epipolar.polish(rays, load(matrix), threshold, 2 * threshold, 2, essential=False))
        squared = epipolar.squared_errors(rays, matrix)
        measured = sigmas * median_sigma(squared, threshold, corrected=True)
        if refit:  # the fit has absorbed some of the noise, and left alone a small pair would spiral down
            measured *= math.sqrt(1 + FREEDOM / max(len(under(squared, threshold**2)) - FREEDOM, FREEDOM))
        if not measured > lowest:
            return matrix, lowest if measured >= 0 else math.nan
        change, threshold = abs(measured / threshold - 1), measured
        if change < 0.03:
            break
    return matrix, threshold


@kernel
def held_out_rounds(
    rays: Array, matrix: Array, threshold: float, settings: RoundSettings, rounds: int, correct: bool, seed: int
) -> tuple[float, Array, Array]:
    """The bounded running mean (NaN if no round counts), each round's estimate, and the last squared residuals."""
    sigmas, train_fraction, ftol, low, high = settings
    state, split = generator(seed), int(rays.shape[1] * train_fraction)
    estimates, done, kept, squared, inflation = np.empty(rounds), 0, 0, np.empty(0), 1.0
    while done < rounds:
        order = shuffled(state, rays.shape[1])
        train = select(rays, order[:split])
        fitted = store(epipolar.polish(train, load(matrix), 2 * threshold, 1.5 * threshold, 3, essential=False))
        squared = epipolar.squared_errors(select(rays, order[split:]), fitted)
        if correct:
            # A held-out residual also carries the error of the model, fitted to n inliers with p parameters.
            # For least squares its variance is sigma^2 (1 + p / (n - p - 1)).
            inliers = len(under(epipolar.squared_errors(train, fitted), threshold**2))
            inflation = math.sqrt(1 + FREEDOM / max(inliers - FREEDOM - 1, FREEDOM))
        estimate = sigmas * median_sigma(squared, threshold * inflation, corrected=True) / inflation
        estimates[done], done = estimate, done + 1
        if low <= estimate <= high:
            kept += 1
            change = (estimate - threshold) / kept
            threshold += change
            if kept > 1 and abs(change) < ftol:
                break
    return threshold if kept else math.nan, estimates[:done], squared / inflation**2


@kernel
def overlaps_clearly(
    rays: Array, pixels: Array, matrix: Array, threshold: float, scene_threshold: float, must_move: bool = True
) -> bool:
    """Whether the inliers at the pair's own threshold are many, stand out from their surroundings, and move.

    A false pair explains many matches too, once its threshold has run away upwards. So the share must stand well
    above chance, and hold within twice the scene's threshold.
    """
    errors, inliers, ring, slow = epipolar.squared_errors(rays, matrix), 0, 0, 0
    for i in range(len(errors)):
        moved = (pixels[i, 0] - pixels[i, 2]) ** 2 + (pixels[i, 1] - pixels[i, 3]) ** 2
        inliers += errors[i] < threshold**2
        ring += threshold**2 <= errors[i] < 4 * threshold**2
        slow += must_move and errors[i] < threshold**2 and moved < (SLOW * threshold) ** 2
    return (
        inliers >= max(FEWEST_INLIERS, ring / MOST_RING, 2 * slow)
        and len(under(errors, min(threshold, 2 * scene_threshold) ** 2)) >= LEAST_SHARE * len(errors)
        and inliers
        >= ABOVE_CHANCE * chance.chance_of_fit(rays, pixels, matrix, threshold, chance.ROUGH_TRIALS) * len(errors)
    )


@kernel
def search_subset(matches: int) -> Array:
    chosen = np.arange(min(matches, SEARCH_MATCHES))
    for k in range(len(chosen)):
        chosen[k] = k * matches // len(chosen)
    return chosen


@long_kernel
def measure(
    rays: Array,
    pixels: Array,
    matrix: Array,
    start: float,
    scene_threshold: float,
    settings: RoundSettings,
    rounds: int,
    correct: bool,
    samples: int,
    seed: int,
    must_move: bool = True,
) -> tuple[float, Array, Array]:
    """As `held_out_rounds`, for a pair that overlaps clearly.

    A NaN matrix is first searched for, with `samples` samples. Zero rounds mean that it is known, not fitted.
    """
    if math.isnan(matrix[0, 0]):
        chosen = search_subset(len(pixels))
        few = np.empty((len(chosen), 4))
        for k in range(len(chosen)):
            for axis in range(4):
                few[k, axis] = pixels[chosen[k], axis]
        matrix = search(select(rays, chosen), few, start, samples, seed)
    matrix, threshold = settle(rays, matrix, start, settings.sigmas, settings.low / 2, refit=rounds > 0)
    if not overlaps_clearly(rays, pixels, matrix, threshold, scene_threshold, must_move):
        return math.nan, np.empty(0), np.empty(0)
    if rounds == 0:
        return threshold, np.full(1, threshold), epipolar.squared_errors(rays, matrix)
    return held_out_rounds(rays, matrix, threshold, settings, rounds, correct, seed)
