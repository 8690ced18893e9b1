"""SIMFIT and SIMFIT++ as published (Edstedt, 2025, Algorithms 1 and 2), with a fresh RANSAC in every round."""

import math
from dataclasses import replace

import numpy as np

from ..geometry.rays import Views, lacks_focal, view
from ..kernels.geometry import epipolar
from ..kernels.geometry.epipolar import LOSS_SCALE
from ..kernels.threshold.noise_scale import median_sigma
from ..options import Options
from ..scene import Array, MatchedPair
from ..two_view.estimators import fit_matrix
from .estimate import Bounds, Estimate, conclude

_MOST_SHIFTS = 10  # a limit on the work; the model shift ends sooner once the inliers stop growing


def _fit(views: Views, indices: Array, threshold_px: float, options: Options, rng: np.random.Generator) -> Array:
    """NaN where the estimator finds nothing, which leaves no residual below any threshold."""
    seed = int(rng.integers(2**31 - 1))
    matrix = fit_matrix(options.chosen_estimator, views.take(indices), threshold_px, options.learning_iterations, seed)
    return np.full((3, 3), np.nan) if matrix is None else matrix


def simfitpp(pair: MatchedPair, start_px: float, bounds: Bounds, options: Options) -> Estimate:
    """Fit on one part of the matches, measure on the rest, and average the rounds that land within the bounds."""
    if lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return Estimate()
    views, rng = view(pair), np.random.default_rng(pair.seed)
    threshold, rounds, kept, squared = start_px, [], 0, np.empty(0)
    for _ in range(options.rounds):
        train, validation = np.split(
            rng.permutation(len(pair.pixels)), [int(len(pair.pixels) * options.train_fraction)]
        )
        squared = epipolar.squared_errors(views.rays, _fit(views, train, threshold, options, rng))[validation]
        rounds.append(options.sigmas * median_sigma(squared, threshold, corrected=True))
        if bounds.low <= rounds[-1] <= bounds.high:
            kept += 1
            change = (rounds[-1] - threshold) / kept  # the first estimate replaces the guess outright
            threshold += change
            if abs(change) < options.ftol:
                break
    return conclude(threshold if kept else None, rounds, squared, bounds)


def simfit(pair: MatchedPair, start_px: float, bounds: Bounds, options: Options) -> Estimate:
    """Fit and measure on the same, shrinking inlier set, with the plain median."""
    if lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return Estimate()
    views, rng = view(pair), np.random.default_rng(pair.seed)
    threshold, rounds, inliers = start_px, [], np.arange(len(pair.pixels))
    matrix, squared = np.full((3, 3), np.nan), np.empty(0)
    for _ in range(options.rounds):
        fitted = _fit(views, inliers, threshold, options, rng)
        errors = epipolar.squared_errors(views.rays, fitted)
        rounds.append(options.sigmas * median_sigma(errors[inliers], threshold, corrected=False))
        if not rounds[-1] > 0:
            break
        matrix, inliers = fitted, inliers[errors[inliers] <= threshold**2]
        change, threshold, squared = rounds[-1] - threshold, rounds[-1], errors[inliers]
        if abs(change) < options.ftol:
            break
    if not len(squared):
        return Estimate(None, tuple(rounds))
    if options.model_shift:
        squared = _model_shift(views, matrix, threshold)
        threshold = options.sigmas * median_sigma(squared, math.inf, corrected=False)
        rounds.append(threshold)
    return replace(conclude(threshold, rounds, squared, bounds), gross_share=None)  # it measures inliers alone


def _model_shift(views: Views, matrix: Array, threshold_px: float) -> Array:
    """Let matches that earlier rounds dropped back in: refit and reselect from all until the set stops growing."""
    errors = epipolar.squared_errors(views.rays, matrix)
    for _ in range(_MOST_SHIFTS):
        matrix = epipolar.refine(views.rays, matrix, LOSS_SCALE * threshold_px, threshold_px, 5)
        shifted = epipolar.squared_errors(views.rays, matrix)
        if np.count_nonzero(shifted < threshold_px**2) <= np.count_nonzero(errors < threshold_px**2):
            break
        errors = shifted
    return errors[errors < threshold_px**2]
