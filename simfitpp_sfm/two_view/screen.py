"""The first look at a pair: its best rank-2 matrix, and whether that is worth more work."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import epipolar, fit
from ..kernels.base import samples_needed
from ..kernels.search import FEWEST_SAMPLES
from ..options import Options
from ..scene import Array, MatchedPair
from . import degenerate
from .estimators import fit_matrix
from .rays import Views
from .verdict import Stillness

TOP_UP = 2.0  # in thresholds; see `weak_pairs.py`
_CLEAR_MOTION = 3.0  # in thresholds


class Case(NamedTuple):
    """One pair on its way to a verdict."""

    pair: MatchedPair
    views: Views
    threshold_px: float
    plane_threshold_px: float
    options: Options
    watermark_test: bool = True
    stillness: Stillness = Stillness.NONE


class Screen(NamedTuple):
    """The best rank-2 matrix between rays, and the plane that dominates its inliers. Errors are squared pixels."""

    matrix: Array
    errors: Array
    plane: Array
    plane_errors: Array
    log_false_alarms: float


def screen_pair(case: Case) -> tuple[Case, Screen]:
    """Motionless matches fit every pure translation, so they may choose the matrix only if the camera stood still."""
    still, number = degenerate.motionless(case.views.pixels, case.plane_threshold_px)
    if number >= case.options.min_inliers:
        case, others = case._replace(stillness=Stillness.UNOPPOSED), case.views.take(np.flatnonzero(~still))
        moving = _fit_rank_two(case, others)
        if not objection(case, moving.errors, moving.log_false_alarms):
            inliers = moving.errors < case.threshold_px**2
            fitting = epipolar.squared_errors(case.views.rays, moving.matrix)[still] < case.threshold_px**2
            apart = fitting.mean() < 0.5  # else they are distant points of the scene
            opposed = apart and _moves_clearly(case, others.pixels[inliers])
            if np.count_nonzero(inliers) > number or degenerate.is_overlay(case.pair, case.views.pixels[still]):
                case = case._replace(views=case.views.without(still)) if apart else case
                case = case._replace(stillness=Stillness.OVERRULED) if opposed else case
                return case, _examine(case, case.views, moving.matrix)
            case = case._replace(stillness=Stillness.CONTESTED) if opposed else case
    found = _fit_rank_two(case, case.views)
    if np.count_nonzero(found.errors < case.threshold_px**2) < number / 2:  # exact copies give samples with no solution
        shift = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1.0, 0]])
        found = _examine(case, case.views, case.views.lens2.matrix.T @ shift @ case.views.lens1.matrix)
    return case, found


def _moves_clearly(case: Case, pixels: Array) -> bool:
    """Unlike the tail of the motionless matches' noise, which some matrix fits too."""
    slow = degenerate.motionless(pixels, _CLEAR_MOTION * case.plane_threshold_px)[1]
    return len(pixels) - slow >= case.options.min_inliers


def _examine(case: Case, views: Views, matrix: Array | None) -> Screen:
    matrix = np.full((3, 3), np.nan) if matrix is None else matrix
    return Screen(
        *fit.examine(views.rays, views.pixels, matrix, case.threshold_px, case.plane_threshold_px, case.pair.seed)
    )


def _fit_rank_two(case: Case, views: Views) -> Screen:
    estimator, samples, seed = case.options.chosen_estimator, case.options.max_iterations, case.pair.seed
    if len(views.pixels) < case.options.min_inliers:
        nothing, far = np.full((3, 3), np.nan), np.full(len(views.pixels), np.inf)
        return Screen(nothing, far, nothing, far, math.inf)
    if estimator != "fast" and not views.wide:
        return _examine(case, views, fit_matrix(estimator, views, case.threshold_px, samples, seed, rank_two=True))
    # Stop once even the weakest acceptable model would have come up.
    samples = int(min(samples, samples_needed(0.8 * case.options.min_inliers / len(views.pixels), 7) + FEWEST_SAMPLES))
    return Screen(*fit.screen(views.rays, views.pixels, case.threshold_px, case.plane_threshold_px, samples, seed))


def enough(case: Case, errors: Array) -> bool:
    return bool(np.count_nonzero(errors < (TOP_UP * case.threshold_px) ** 2) >= case.options.min_inliers)


def objection(case: Case, errors: Array, log_false_alarms: float) -> str | None:
    """Why a model cannot be accepted: too little support, or no more than chance would give at the threshold."""
    if not enough(case, errors):
        return "few_inliers"
    return "chance" if log_false_alarms >= 0 and case.options.chance_test else None
