"""Local optimisation: refine a RANSAC hypothesis into the final epipolar matrix, and find its dominant homography.

As in LO-RANSAC (Chum, Matas and Kittler, 2003), it draws new samples from the inliers and refines them.
"""

import math

import numpy as np

from ..algebra import Array, Mat, from_flat
from ..arrays import at_least, counting, draw, generator, select, some, under
from ..compiling import kernel
from ..geometry import homography
from ..geometry.epipolar import LOSS_CUTOFF, errors_under, final_loss, finish, support
from . import plane_and_parallax, seven_point

RESTARTS = 6  # at most, which bounds the work
SAME_MINIMUM = 3  # restarts that must come back to it before the rest are spared
_SAME_LOSS = 2.0  # on the scale of chi-squared
_RESTART_MATCHES = 192  # enough to refine a restart; it is then judged on all
_FEWEST_TO_RESTART = 10  # fewer matches give hardly any different samples of seven


@kernel
def _restart(rays: Array, m: Mat, threshold: float, state: Array) -> Mat:
    """Refine from fresh samples of the matches near the model: with little parallax the loss has many minima."""
    near = under(errors_under(rays, m), (LOSS_CUTOFF * threshold) ** 2)
    if len(near) < _FEWEST_TO_RESTART:
        return m
    few = select(rays, some(state, near, _RESTART_MATCHES))
    pool, work, solutions = counting(few.shape[1]), np.empty((9, 16)), np.empty((3, 9))
    least, returns = final_loss(rays, m, threshold), 0
    for _ in range(RESTARTS):
        start, best_score = m, 0.0
        for _ in range(4):
            draw(state, pool, len(pool), 7)
            for k in range(seven_point.solve(few, pool, work, solutions)):
                score = support(few, from_flat(solutions[k]), 2 * threshold, 0, len(pool))
                if score > best_score:
                    start, best_score = from_flat(solutions[k]), score
        other = finish(few, start, threshold, 5, False)
        loss = final_loss(rays, other, threshold)
        returns += (
            loss > least - _SAME_LOSS and final_loss(few, other, threshold) < final_loss(few, m, threshold) + _SAME_LOSS
        )
        if loss < least:
            m, least = other, loss
        if returns == SAME_MINIMUM:
            break
    return m


@kernel
def find_homography(
    rays: Array, errors: Array, threshold: float, homography_threshold: float, seed: int
) -> tuple[Mat, Array]:
    """The homography that dominates the epipolar inliers, and every match's squared distance to it."""
    h = homography.dominant_homography(
        rays, under(errors, threshold * threshold), homography_threshold, generator(seed)
    )
    return h, homography.errors_under(rays, h)


@kernel
def improve(rays: Array, m: Mat, threshold: float, homography_threshold: float, seed: int) -> Mat:
    """Refine a hypothesis. One drawn from a dominant plane fits it whatever its epipole, so look off the plane too."""
    state = generator(seed)
    m = finish(rays, m, threshold, 3, False)
    h, homography_errors = find_homography(rays, errors_under(rays, m), threshold, homography_threshold, seed)
    off_plane = at_least(homography_errors, (2 * homography_threshold) ** 2)
    if len(off_plane) > 2:
        start = plane_and_parallax.epipolar_from_parallax(rays, h, off_plane, 1.5 * threshold, state)
        if math.isfinite(start[0][0]):
            other = finish(rays, start, threshold, 6, False)
            m = other if final_loss(rays, other, threshold) < final_loss(rays, m, threshold) else m
    return finish(rays, _restart(rays, m, threshold, state), threshold, 20, False)
