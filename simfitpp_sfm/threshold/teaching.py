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
from .measure import FEWEST_INLIERS, RoundSettings, measure, search_subset

MOST_MATCHES = 2048  # the estimate is then within 3%; pairs differ by more
_TO_SEARCH = np.full((3, 3), np.nan)


def teach(pair: MatchedPair, start_px: float, bounds: Bounds, options: Options, *, start_is_guess: bool) -> Estimate:
    """SIMFIT++ for a pair that clearly overlaps, and an empty estimate for any other."""
    if len(pair.pixels) < FEWEST_INLIERS or lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return Estimate()
    if len(pair.pixels) > MOST_MATCHES:
        pair = replace(pair, pixels=pair.pixels[:: math.ceil(len(pair.pixels) / MOST_MATCHES)])
    views = view(pair)
    # Duplicate frames and overlays repeat their keypoints almost exactly, so their residuals are not the scene's.
    still, number = degenerate.motionless(views.pixels, max(start_px, pair.camera1.side / 2000))
    views = views.take(np.flatnonzero(~still)) if number else views
    if len(views.pixels) < FEWEST_INLIERS:
        return Estimate()
    matrix = _first_model(pair, views, start_px, options)
    if matrix is None:
        return Estimate()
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
    )
    return conclude(None if math.isnan(mean) else mean, each.tolist(), squared, bounds)


def _first_model(pair: MatchedPair, views: Views, threshold_px: float, options: Options) -> Array | None:
    if pair.cam2_from_cam1 is not None:
        return essential_of(with_unit_baseline(pair.cam2_from_cam1))
    if options.chosen_estimator == "fast":
        return _TO_SEARCH  # `measure` does it, which saves handing over the GIL twice
    views = views.take(search_subset(len(views.pixels)))
    return fit_matrix(options.chosen_estimator, views, threshold_px, options.learning_iterations, pair.seed)
