"""The first look at a pair: its best rank-2 matrix, and whether that is worth more work."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import epipolar, fit
from ..kernels.base import samples_needed
from ..kernels.search import FEWEST_SAMPLES
from ..options import Options
from ..scene import Array, Pair
from . import degenerate
from .estimators import fit_matrix
from .rays import Views

TOP_UP = 2.0  # in thresholds; see `weak_pairs.py`


class Job(NamedTuple):
    """One pair on its way to a verdict. Thresholds are in pixels."""

    pair: Pair
    views: Views
    threshold: float
    plane_threshold: float
    options: Options


class Screen(NamedTuple):
    """The best rank-2 matrix between rays, and the plane that dominates its inliers. Errors are squared pixels."""

    matrix: Array
    errors: Array
    plane: Array
    plane_errors: Array
    log_false_alarms: float


def screen_pair(job: Job) -> tuple[Job, Screen]:
    """Motionless matches fit every pure translation, so they may choose the matrix only if the camera stood still."""
    still, number = degenerate.motionless(job.views.pixels, job.plane_threshold)
    if number >= job.options.min_inliers:
        moving = _fit_rank_two(job, job.views.take(np.flatnonzero(~still)))
        outnumbered = np.count_nonzero(moving.errors < job.threshold**2) > number
        if not objection(job, moving.errors, moving.log_false_alarms) and (
            outnumbered or degenerate.is_overlay(job.pair, job.views.pixels[still])
        ):
            fitting = epipolar.squared_errors(job.views.rays, moving.matrix)[still] < job.threshold**2
            if fitting.mean() < 0.5:  # else they are distant points of the scene
                job = job._replace(views=job.views.without(still))
            return job, _examine(job, job.views, moving.matrix)
    found = _fit_rank_two(job, job.views)
    if np.count_nonzero(found.errors < job.threshold**2) < number / 2:  # exact copies give samples with no solution
        shift = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1.0, 0]])
        found = _examine(job, job.views, job.views.lens2.matrix.T @ shift @ job.views.lens1.matrix)
    return job, found


def _examine(job: Job, views: Views, matrix: Array | None) -> Screen:
    matrix = np.full((3, 3), np.nan) if matrix is None else matrix
    return Screen(*fit.examine(views.rays, views.pixels, matrix, job.threshold, job.plane_threshold, job.pair.seed))


def _fit_rank_two(job: Job, views: Views) -> Screen:
    estimator, samples, seed = job.options.chosen_estimator, job.options.max_iterations, job.pair.seed
    if len(views.pixels) < job.options.min_inliers:
        nothing, far = np.full((3, 3), np.nan), np.full(len(views.pixels), np.inf)
        return Screen(nothing, far, nothing, far, math.inf)
    if estimator != "fast" and not views.wide:
        return _examine(job, views, fit_matrix(estimator, views, job.threshold, samples, seed, rank_two=True))
    # Stop once even the weakest acceptable model would have come up.
    samples = int(min(samples, samples_needed(0.8 * job.options.min_inliers / len(views.pixels), 7) + FEWEST_SAMPLES))
    return Screen(*fit.screen(views.rays, views.pixels, job.threshold, job.plane_threshold, samples, seed))


def enough(job: Job, errors: Array) -> bool:
    return bool(np.count_nonzero(errors < (TOP_UP * job.threshold) ** 2) >= job.options.min_inliers)


def objection(job: Job, errors: Array, log_false_alarms: float) -> str | None:
    """Why a model cannot be accepted: too little support, or no more than chance would give at the threshold."""
    if not enough(job, errors):
        return "few_inliers"
    return "chance" if log_false_alarms >= 0 and job.options.chance_test else None
