"""The default method on one pair: only a pair that clearly overlaps may teach the threshold."""

import math
from dataclasses import replace

import numpy as np

from ..kernels.pose import essential_of
from ..options import Options
from ..scene import Array, MatchedPair
from ..two_view import degenerate
from ..two_view.essential import with_unit_baseline
from ..two_view.estimators import fit_matrix
from ..two_view.rays import Views, lacks_focal, view
from .estimate import Bounds, Estimate, conclude
from .measure import FEWEST_INLIERS, LEAST_SHARE, SLOW, RoundSettings, measure, search_subset

MOST_MATCHES = 2048  # the estimate is then within 3%; pairs differ by more
FEW_STILL = 0.02  # of the matches: leaving out so few cannot bias a median
_TO_SEARCH = np.full((3, 3), np.nan)


def teach(
    pair: MatchedPair,
    start_px: float,
    bounds: Bounds,
    options: Options,
    *,
    start_is_guess: bool,
    must_move: bool = True,
) -> Estimate:
    """SIMFIT++ for a pair that clearly overlaps, and an empty estimate for any other.

    Duplicate frames and overlays repeat their keypoints almost exactly, so their residuals are not the scene's.
    `must_move=False` is for a scene that has little else.
    """
    if len(pair.pixels) < FEWEST_INLIERS or lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return Estimate()
    if len(pair.pixels) > MOST_MATCHES:
        pair = replace(pair, pixels=pair.pixels[:: math.ceil(len(pair.pixels) / MOST_MATCHES)])
    every, still_px = view(pair), max(start_px, pair.camera1.side / 2000)
    views = without_motionless(every, still_px) if must_move else every
    matrix = _first_model(pair, views, start_px, options) if len(views.pixels) >= FEWEST_INLIERS else None
    if matrix is None:
        return Estimate(slow=_barely_moves(pair, every.pixels, still_px))
    mean, each, squared = measure(
        views.rays,
        views.pixels,
        matrix,
        start_px,
        scene_threshold=math.inf if start_is_guess else start_px,
        settings=RoundSettings(options.sigmas, options.train_fraction, options.ftol, bounds.low, bounds.high),
        rounds=options.rounds if pair.cam2_from_cam1 is None else 0,
        correct=options.small_pair_correction,
        samples=options.learning_iterations,
        seed=pair.seed,
        must_move=must_move,
    )
    if not len(each):
        return Estimate(slow=_barely_moves(pair, every.pixels, still_px))
    return conclude(None if math.isnan(mean) else mean, each.tolist(), squared, bounds)


def without_motionless(views: Views, still_px: float) -> Views:
    """A cut through the midst of slow matches would select them by their noise, so they all stay or all go."""
    still, number = degenerate.motionless(views.pixels, still_px)
    if number > FEW_STILL * len(still):
        still, slow = degenerate.motionless(views.pixels, SLOW * still_px)
        if slow > 2 * number:  # they do not stand out: they are the slow end of the scene's motion
            return views
    return views.take(np.flatnonzero(~still)) if number else views


def _barely_moves(pair: MatchedPair, pixels: Array, still_px: float) -> bool:
    slow, number = degenerate.motionless(pixels, SLOW * still_px)
    return number >= max(FEWEST_INLIERS, LEAST_SHARE * len(pixels)) and not degenerate.is_overlay(pair, pixels[slow])


def _first_model(pair: MatchedPair, views: Views, threshold_px: float, options: Options) -> Array | None:
    if pair.cam2_from_cam1 is not None:
        return essential_of(with_unit_baseline(pair.cam2_from_cam1))
    if options.chosen_estimator == "fast":
        return _TO_SEARCH  # `measure` does it, which saves handing over the GIL twice
    views = views.take(search_subset(len(views.pixels)))
    return fit_matrix(options.chosen_estimator, views, threshold_px, options.learning_iterations, pair.seed)
