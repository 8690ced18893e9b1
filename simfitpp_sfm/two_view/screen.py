"""The first look at a pair: its best rank-2 matrix, and whether that is worth more work. `case` is a CASE record."""

import math
from typing import Any, NamedTuple

from ..kernels.algebra import Array, Mat, load, unknown
from ..kernels.arrays import at_least, count_under, filled, samples_needed, select, select_pixels, under
from ..kernels.compiling import inline, kernel
from ..kernels.geometry import epipolar
from ..kernels.geometry.unprojection import between_rays
from ..kernels.two_view import a_contrario, degeneracy, local_optimisation
from ..kernels.two_view.ransac import FEWEST_SAMPLES, best_hypothesis
from .records import ACCEPTED, CHANCE, FEW_INLIERS, OF_ALL, OF_MOVING, Stillness

TOP_UP = 2.0  # in thresholds; see `weak_pairs.py`
_CLEAR_MOTION = 3.0  # in thresholds
_SHIFT = (0.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0)  # an F that all motionless matches fit


class Screen(NamedTuple):
    """The best rank-2 matrix between rays, and the plane that dominates its inliers. Errors are squared pixels."""

    matrix: Mat
    errors: Array
    plane: Mat
    plane_errors: Array
    log_false_alarms: float


@kernel
def screen_pair(case: Any, rays: Array, pixels: Array, supplied: Array, facts: Any) -> Screen:
    """Motionless matches fit every pure translation, so they may choose the matrix only if the camera stood still.

    Where they are left out, their rays become zero.
    """
    motions, limit = degeneracy.motions(pixels), case.threshold**2
    still = under(motions, case.plane_threshold**2)
    if len(still) >= case.min_inliers:
        facts.stillness = Stillness.UNOPPOSED.value
        others = at_least(motions, case.plane_threshold**2)
        moving = _fit_rank_two(case, select(rays, others), select_pixels(pixels, others), load(supplied[OF_MOVING]))
        if objection(case, moving.errors, moving.log_false_alarms) == ACCEPTED:
            inliers = under(moving.errors, limit)
            # Unless they are apart, they are distant points of the scene.
            apart = 2 * count_under(epipolar.errors_under(select(rays, still), moving.matrix), limit) < len(still)
            opposed = apart and _moves_clearly(case, motions, others, inliers)
            if len(inliers) > len(still) or degeneracy.is_overlay(pixels, still, case.cameras):
                if apart:
                    _leave_out(rays, still)
                facts.stillness = Stillness.OVERRULED.value if opposed else Stillness.UNOPPOSED.value
                return examine(case, rays, pixels, moving.matrix)
            facts.stillness = Stillness.CONTESTED.value if opposed else Stillness.UNOPPOSED.value
    found = _fit_rank_two(case, rays, pixels, load(supplied[OF_ALL]))
    if 2 * count_under(found.errors, limit) < len(still):  # exact copies give samples with no solution
        return examine(case, rays, pixels, between_rays(case.cameras, _SHIFT))
    return found


@inline
def _leave_out(rays: Array, chosen: Array) -> None:
    for row in range(18):
        for i in chosen:
            rays[row, i] = 0.0


@inline
def _moves_clearly(case: Any, motions: Array, others: Array, inliers: Array) -> bool:
    """Unlike the tail of the motionless matches' noise, which some matrix fits too."""
    fast = 0
    for k in inliers:
        fast += motions[others[k]] >= (_CLEAR_MOTION * case.plane_threshold) ** 2
    return bool(fast >= case.min_inliers)


@kernel
def examine(case: Any, rays: Array, pixels: Array, m: Mat) -> Screen:
    errors = epipolar.errors_under(rays, m)
    plane, plane_errors = local_optimisation.find_plane(rays, errors, case.threshold, case.plane_threshold, case.seed)
    return Screen(m, errors, plane, plane_errors, a_contrario.false_alarms(rays, pixels, m, errors, case.threshold, 7))


@kernel
def _fit_rank_two(case: Any, rays: Array, pixels: Array, m: Mat) -> Screen:
    """`m` is what another estimator has found."""
    if len(pixels) < case.min_inliers:
        far = filled(len(pixels), math.inf)
        return Screen(unknown(), far, unknown(), far, math.inf)
    if case.searches:
        # Stop once even the weakest acceptable model would have come up.
        enough = samples_needed(0.8 * case.min_inliers / len(pixels), 7) + FEWEST_SAMPLES
        m = best_hypothesis(rays, pixels, case.threshold, int(min(float(case.max_iterations), enough)), case.seed)
        if math.isfinite(m[0][0]):
            m = local_optimisation.improve(rays, m, case.threshold, case.plane_threshold, case.seed + 1)
    return examine(case, rays, pixels, m)


@kernel
def enough(case: Any, errors: Array) -> bool:
    return bool(count_under(errors, (TOP_UP * case.threshold) ** 2) >= case.min_inliers)


@kernel
def objection(case: Any, errors: Array, log_false_alarms: float) -> int:
    """Why a model cannot be accepted: too little support, or no more than chance would give at the threshold."""
    if not enough(case, errors):
        return FEW_INLIERS
    return CHANCE if log_false_alarms >= 0 and case.chance_test else ACCEPTED
