"""The default method on one pair: only a pair that clearly overlaps may teach the threshold."""

import math
from dataclasses import replace

import numpy as np

from ..geometry import overlay
from ..geometry.cameras import Views, lacks_focal, view
from ..geometry.essential import known_pose
from ..geometry.estimators import fit_matrix
from ..geometry.kernels import chance, epipolar
from ..options import Options
from ..scene import Array, Pair
from .estimate import Bounds, Estimate, conclude
from .measure import census, held_out_rounds, settle

FEWEST_INLIERS = 40  # half of them must fit seven parameters, and the other half give a usable median
LEAST_SHARE = 0.3  # look-alikes and patches of chance matches seldom explain this much of a pair
MOST_RING = 0.25  # matches between one and two thresholds, per inlier: 0.01 for Gaussian noise, 1 for chance
ABOVE_CHANCE = 4
MOST_MATCHES = 2048  # the estimate is then within 3%; pairs differ by more


def teach(pair: Pair, start_px: float, bounds: Bounds, options: Options, start_is_guess: bool = True) -> Estimate:
    """SIMFIT++ for a pair that clearly overlaps, and an empty estimate for any other."""
    if len(pair.pixels) < FEWEST_INLIERS or lacks_focal(pair.camera1) or lacks_focal(pair.camera2):
        return Estimate()
    views = view(replace(pair, pixels=pair.pixels[:: len(pair.pixels) // (MOST_MATCHES + 1) + 1]))
    # Duplicate frames and overlays repeat their keypoints almost exactly, so their residuals are not the scene's.
    still, number = overlay.motionless(views.pixels, max(start_px, pair.camera1.side / 2000))
    views = views.take(np.flatnonzero(~still)) if number else views
    if len(views.pixels) < FEWEST_INLIERS:
        return Estimate()
    matrix = _first_model(pair, views, start_px, options)
    if matrix is None:
        return Estimate()
    refit = pair.cam2_from_cam1 is None
    matrix, threshold = settle(views.rays, matrix, start_px, options.sigmas, bounds[0] / 2, refit)
    inliers, ring, slow = census(views.rays, views.pixels, matrix, threshold)
    if inliers < max(FEWEST_INLIERS, LEAST_SHARE * len(views.pixels), ring / MOST_RING, 2 * slow):
        return Estimate()
    # A false pair explains many matches too, once its threshold has run away upwards. So the share must stand well
    # above chance, and hold near the scene's threshold as soon as that is known.
    if inliers < ABOVE_CHANCE * chance.chance_of_fit(views.rays, views.pixels, matrix, threshold) * len(views.pixels):
        return Estimate()
    if not start_is_guess and threshold > 2 * start_px:
        if census(views.rays, views.pixels, matrix, 2 * start_px)[0] < LEAST_SHARE * len(views.pixels):
            return Estimate()
    if not refit:  # nothing was fitted, so nothing need be held out
        squared = epipolar.squared_errors(views.rays, matrix)
        return conclude(threshold, [threshold], squared, bounds)
    settings = options.sigmas, options.train_fraction, options.ftol, *bounds
    mean, rounds, squared = held_out_rounds(
        views.rays, matrix, threshold, settings, options.rounds, options.small_pair_correction, pair.seed
    )
    return conclude(None if math.isnan(mean) else mean, rounds.tolist(), squared, bounds)


def _first_model(pair: Pair, views: Views, threshold_px: float, options: Options) -> Array | None:
    if pair.cam2_from_cam1 is not None:
        return known_pose(pair.cam2_from_cam1).essential
    return fit_matrix(options.chosen_estimator, views, threshold_px, options.learning_iterations, pair.seed)
