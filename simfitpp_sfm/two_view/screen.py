"""The first look at a pair: its best rank-2 matrix, and whether that passes the a contrario test.

`problem` is a row of `Problems`.
"""

import math
from typing import Any, NamedTuple

from ..kernels.algebra import Array, Mat, load, unknown
from ..kernels.arrays import at_least, count_under, filled, samples_needed, select, select_pixels, under
from ..kernels.compiling import inline, kernel
from ..kernels.geometry import epipolar
from ..kernels.geometry.unprojection import between_rays
from ..kernels.two_view import a_contrario, degeneracy, local_optimisation
from ..kernels.two_view.ransac import FEWEST_SAMPLES, best_hypothesis
from .records import ACCEPTED, CHANCE, FEW_INLIERS, OF_ALL, OF_MOVING, Stationary

# A pair just short of `min_inliers` may count matches within this many thresholds; see `view_graph/weak_pairs.py`.
TOP_UP = 2.0
_CLEAR_MOTION = 3.0  # homography thresholds, which the noise of stationary matches does not reach
_SHIFT = (0.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0)  # an F that all stationary matches fit
_WEAKEST_SHARE = 0.8  # The search need not find a model with a smaller share of `min_inliers` within the threshold.


class Screen(NamedTuple):
    """The best rank-2 matrix between rays, and the homography that dominates its inliers. Errors are squared pixels."""

    matrix: Mat
    errors: Array
    h: Mat
    homography_errors: Array
    log_false_alarms: float


@kernel
def screen_pair(problem: Any, rays: Array, pixels: Array, supplied: Array, record: Any) -> Screen:
    """Stationary matches fit every pure translation, so they may choose the matrix only if the camera stood still.

    Where they are left out, their rays become zero.
    """
    motions, limit = degeneracy.motions(pixels), problem.threshold**2
    stationary = under(motions, problem.homography_threshold**2)
    if len(stationary) >= problem.min_inliers:
        record.stationary = Stationary.UNOPPOSED.value
        others = at_least(motions, problem.homography_threshold**2)
        moving = _fit_rank_two(problem, select(rays, others), select_pixels(pixels, others), load(supplied[OF_MOVING]))
        if objection(problem, moving.errors, moving.log_false_alarms) == ACCEPTED:
            inliers = under(moving.errors, limit)
            # Stationary matches that also fit the moving matches' model are just distant points of the scene.
            apart = 2 * count_under(epipolar.errors_under(select(rays, stationary), moving.matrix), limit) < len(
                stationary
            )
            opposed = apart and _moves_clearly(problem, motions, others, inliers)
            if len(inliers) > len(stationary) or degeneracy.is_overlay(pixels, stationary, problem.cameras):
                if apart:
                    _leave_out(rays, stationary)
                record.stationary = Stationary.OVERRULED.value if opposed else Stationary.UNOPPOSED.value
                return examine(problem, rays, pixels, moving.matrix)
            record.stationary = Stationary.CONTESTED.value if opposed else Stationary.UNOPPOSED.value
    found = _fit_rank_two(problem, rays, pixels, load(supplied[OF_ALL]))
    if 2 * count_under(found.errors, limit) < len(stationary):  # exact copies give samples with no solution
        return examine(problem, rays, pixels, between_rays(problem.cameras, _SHIFT))
    return found


@inline
def _leave_out(rays: Array, chosen: Array) -> None:
    for row in range(len(rays)):
        for i in chosen:
            rays[row, i] = 0.0


@inline
def _moves_clearly(problem: Any, motions: Array, others: Array, inliers: Array) -> bool:
    """Whether enough inliers move by more than the stationary matches' noise, which some matrix would fit too."""
    fast = 0
    for k in inliers:
        fast += motions[others[k]] >= (_CLEAR_MOTION * problem.homography_threshold) ** 2
    return bool(fast >= problem.min_inliers)


@kernel
def examine(problem: Any, rays: Array, pixels: Array, m: Mat) -> Screen:
    errors = epipolar.errors_under(rays, m)
    h, homography_errors = local_optimisation.find_homography(
        rays, errors, problem.threshold, problem.homography_threshold, problem.seed
    )
    return Screen(
        m, errors, h, homography_errors, a_contrario.false_alarms(rays, pixels, m, errors, problem.threshold, 7)
    )


@kernel
def _fit_rank_two(problem: Any, rays: Array, pixels: Array, m: Mat) -> Screen:
    """Search for the best matrix of rank 2. If the problem asks for no search, `m` is another estimator's."""
    if len(pixels) < problem.min_inliers:
        far = filled(len(pixels), math.inf)
        return Screen(unknown(), far, unknown(), far, math.inf)
    if problem.searches:
        # Stop once even the weakest acceptable model would have come up.
        num_samples = samples_needed(_WEAKEST_SHARE * problem.min_inliers / len(pixels), 7) + FEWEST_SAMPLES
        m = best_hypothesis(
            rays, pixels, problem.threshold, int(min(float(problem.max_iterations), num_samples)), problem.seed
        )
        if math.isfinite(m[0][0]):
            m = local_optimisation.improve(rays, m, problem.threshold, problem.homography_threshold, problem.seed + 1)
    return examine(problem, rays, pixels, m)


@kernel
def has_min_support(problem: Any, errors: Array) -> bool:
    return bool(count_under(errors, (TOP_UP * problem.threshold) ** 2) >= problem.min_inliers)


@kernel
def objection(problem: Any, errors: Array, log_false_alarms: float) -> int:
    """Why a model cannot be accepted: too little support, or no more than chance would give at the threshold."""
    if not has_min_support(problem, errors):
        return FEW_INLIERS
    return CHANCE if log_false_alarms >= 0 and problem.chance_test else ACCEPTED
