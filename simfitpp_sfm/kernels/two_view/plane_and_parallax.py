"""Plane and parallax: the epipole from matches off a dominant plane, and whether those matches are real.

Recovering F from a homography and two more matches is the remedy of DEGENSAC (Chum, Werner and Matas, 2005).
"""

import math

from ..algebra import Array, Mat, apply, column, cross, cross_times, unknown
from ..arrays import at_least, count_under, counting, draw, samples_needed, select, some
from ..compiling import kernel
from ..geometry import epipolar
from .a_contrario import log_false_alarms

OFF_PLANE = 1.5  # in homography thresholds: noise alone goes this far once in 30,000 matches
DOMINANT_SHARE = 0.6  # of the epipolar inliers; a plane with fewer of them does not dominate the pair
_SEARCH_MATCHES, _MOST_SAMPLES = 512, 300.0  # these bound the work of the search for the epipole
_MOST_LOG_FALSE_ALARMS = -2  # parallax is real if chance would give it in no more than one pair of a hundred
_EXACT_RATIO = 100  # errors this many times below the threshold mean data without noise, whose ratio says nothing
_NEAR_THRESHOLDS = 4  # homography thresholds; an epipolar inlier within them counts as missing the plane narrowly


@kernel
def epipolar_from_parallax(rays: Array, h: Mat, off_plane: Array, threshold: float, state: Array) -> Mat:
    """The matrix [e]x H that most matches in `off_plane` follow. Two of them fix the epipole e."""
    few = select(rays, some(state, off_plane, _SEARCH_MATCHES))
    n = few.shape[1]
    pool, best, best_score, tried = counting(n), unknown(), 0.0, 0
    while tried < min(samples_needed(best_score / n, 2), min(n * n / 2, _MOST_SAMPLES)):
        tried += 1
        draw(state, pool, n, 2)
        line1 = cross(apply(h, column(few, 0, pool[0])), column(few, 9, pool[0]))
        line2 = cross(apply(h, column(few, 0, pool[1])), column(few, 9, pool[1]))
        m = cross_times(cross(line1, line2), h)
        score = epipolar.support(few, m, threshold, 0, n)
        if score > best_score:
            best, best_score = m, score
    return best


@kernel
def parallax_false_alarms(errors: Array, homography_errors: Array, off_plane: Array, threshold: float) -> float:
    """Log10 of how often chance would line up this many off-plane matches with one epipole.

    A match at distance d from the plane, displaced in a random direction, stays within the threshold t of its
    epipolar line with probability (2 / pi) asin(t / d).
    """
    aligned, expected = 0, 0.0
    for i in off_plane:
        aligned += errors[i] < threshold**2
        expected += 2 / math.pi * math.asin(min(1.0, threshold / math.sqrt(homography_errors[i])))
    return log_false_alarms(len(off_plane), aligned, expected / max(len(off_plane), 1), 2, 1)


@kernel
def is_planar(
    errors: Array, homography_errors: Array, threshold: float, homography_threshold: float, fewest: int
) -> bool:
    """Whether a homography explains all that the epipolar model does, bar chance.

    Radial distortion also moves matches a little off a plane, and F moves its epipole to absorb that. So only matches
    beyond OFF_PLANE count as parallax here.
    """
    on_plane = count_under(homography_errors, (OFF_PLANE * homography_threshold) ** 2)
    if on_plane < fewest or on_plane < DOMINANT_SHARE * count_under(errors, threshold**2):
        return False
    off_plane = at_least(homography_errors, (OFF_PLANE * homography_threshold) ** 2)
    return parallax_false_alarms(errors, homography_errors, off_plane, threshold) > _MOST_LOG_FALSE_ALARMS


@kernel
def shows_depth(
    errors: Array, homography_errors: Array, threshold: float, homography_threshold: float, alpha: float
) -> bool:
    """Whether the epipolar inliers near a plane depart from it by three deviations more than noise would.

    Depth moves matches along their epipolar lines. On a true plane their residuals along and across are the same
    noise, so the log of the ratio has a deviation of 2 / sqrt(n), and under 1 - alpha of them miss the plane.
    """
    along = across = 0.0
    n = misses = 0
    for i in range(len(errors)):
        if homography_errors[i] < (OFF_PLANE * homography_threshold) ** 2:
            along, across, n = along + homography_errors[i] - errors[i], across + errors[i], n + 1
        narrowly = homography_threshold**2 < homography_errors[i] < _NEAR_THRESHOLDS**2 * homography_threshold**2
        misses += errors[i] < threshold**2 and narrowly
    exact = n * (homography_threshold / _EXACT_RATIO) ** 2
    expected = (1 - alpha) * n
    return along > across * math.exp(6 / math.sqrt(n)) + exact or misses > expected + 3 * math.sqrt(expected)
