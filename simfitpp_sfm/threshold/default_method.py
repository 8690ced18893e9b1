"""The default method on a batch of pairs: SIMFIT++, in which only a pair that clearly overlaps gives an estimate."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.poses import essential_of
from ..geometry.rays import view
from ..kernels.threshold.held_out import (
    FEWEST_INLIERS,
    SEARCH_MATCHES,
    SIDE_PER_STATIONARY,
    Measurements,
    measure_batch,
    moving_matches,
)
from ..kernels.two_view.degeneracy import motions
from ..options import Options
from ..scene import Array, MatchedPair
from ..two_view.batch import PairBatch, lack_focal_length
from ..two_view.estimators import fit_matrix
from ..two_view.records import Problems
from .estimate import Bounds, Estimate, conclude

MOST_MATCHES = 2048  # the estimate is then within 3%; pairs differ by more


class Measured(NamedTuple):
    estimates: Array  # (P, rounds)
    errors: Array  # (M,) squared residuals; NaN for the matches that have none


def estimate_default(
    batch: PairBatch, starts_px: Array, bounds_px: Array, options: Options, *, start_is_guess: bool, must_move: bool
) -> list[Estimate]:
    """SIMFIT++ for each pair that clearly overlaps, and an empty estimate for any other. `bounds_px` is (P, 2).

    `must_move=False` is for a scene that has little else than duplicate frames.
    """
    problems, jobs = batch.problems(starts_px, options), new_jobs(batch.size, MOST_MATCHES, options.rounds)
    problems.max_iterations, (jobs.low, jobs.high) = options.learning_iterations, bounds_px.T
    jobs.train_fraction, jobs.ftol = options.train_fraction, options.ftol
    jobs.corrects, jobs.must_move = options.small_pair_correction, must_move
    jobs.scene_threshold = math.inf if start_is_guess else starts_px
    jobs.most_matches[lack_focal_length(problems)] = 0
    if batch.poses is not None:
        jobs.matrix = essential_of(problems.pose)
        problems.searches = jobs.refits = np.isnan(problems.pose[:, 0, 0])
    by_another = problems.searches & ~lack_focal_length(problems) & (options.chosen_estimator != "fast")
    for index in np.flatnonzero(by_another).tolist():
        problems.searches[index] = False
        jobs.matrix[index] = _first_model(batch.pair(index), float(starts_px[index]), options, must_move=must_move)
    found = measure(batch, problems, jobs)
    outcomes = zip(jobs.threshold.tolist(), jobs.rounds_done.tolist(), jobs.slow.tolist(), strict=True)
    estimates = []
    for index, (mean, rounds, slow) in enumerate(outcomes):
        if not rounds:
            estimates.append(Estimate(slow=slow))
            continue
        errors = found.errors[batch.starts[index] : batch.starts[index + 1]]
        each, bounds = found.estimates[index, :rounds].tolist(), Bounds(*bounds_px[index].tolist())
        estimates.append(conclude(None if math.isnan(mean) else mean, each, errors[~np.isnan(errors)], bounds))
    return estimates


def new_jobs(number: int, most_matches: int, rounds: int) -> Measurements:
    jobs = Measurements.zeros(number)
    jobs.most_matches, jobs.rounds, jobs.threshold = most_matches, rounds, np.nan
    jobs.refits = jobs.must_move = True
    return jobs


def measure(batch: PairBatch, problems: Problems, jobs: Measurements) -> Measured:
    found = Measured(np.empty((batch.size, jobs.rounds[0])), np.full(len(batch.pixels), np.nan))
    measure_batch(problems.array, *batch.kernel_input(), jobs.array, *found)
    return found


def _first_model(pair: MatchedPair, threshold_px: float, options: Options, *, must_move: bool) -> Array | float:
    """Find the first model with an estimator other than the built-in one. NaN stands for none."""
    views = view(pair)
    chosen = moving_matches(
        motions(views.pixels), max(threshold_px, pair.camera1.side / SIDE_PER_STATIONARY), must_move
    )
    if len(chosen) < FEWEST_INLIERS:
        return math.nan
    few = min(len(chosen), SEARCH_MATCHES)
    views = views.take(chosen[np.arange(few) * len(chosen) // few])
    found = fit_matrix(options.chosen_estimator, views, threshold_px, options.learning_iterations, pair.seed)
    return math.nan if found is None else found
