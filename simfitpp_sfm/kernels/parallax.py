"""Plane and parallax: the epipole from matches off a dominant plane, and whether those matches are real."""

import math

import numpy as np

from . import epipolar
from .base import Array, apply, column, cross, cross_times, draw, kernel, load, samples_needed, select, store, under
from .chance import log_false_alarms

OFF_PLANE = 1.5  # in homography thresholds: noise alone goes this far once in 30,000 matches


@kernel
def beyond(plane_errors: Array, distance: float) -> Array:
    """Indices of the matches farther than `distance` from the plane; none where there is no plane."""
    indices, found = np.empty(len(plane_errors), np.int64), 0
    for i in range(len(plane_errors)):
        indices[found] = i
        found += plane_errors[i] > distance**2
    return indices[:found]


@kernel
def through_plane(rays: Array, homography: Array, off_plane: Array, threshold: float, state: Array) -> Array:
    """The matrix [e]x H (3, 3) that most matches in `off_plane` follow. Two of them fix the epipole e."""
    pool = off_plane.copy()
    draw(state, pool, len(pool), min(len(pool), 512))
    few, h = select(rays, pool[:512]), load(homography)
    n = few.shape[1]
    pool, best, best_score, tried = np.arange(n), h, 0.0, 0
    while tried < min(samples_needed(best_score / n, 2), n * n / 2, 300):
        tried += 1
        draw(state, pool, n, 2)
        line1 = cross(apply(h, column(few, 0, pool[0])), column(few, 9, pool[0]))
        line2 = cross(apply(h, column(few, 0, pool[1])), column(few, 9, pool[1]))
        m = cross_times(cross(line1, line2), h)
        score = epipolar.support(few, m, threshold, 0, n)
        if score > best_score:
            best, best_score = m, score
    return store(best) if best_score > 0 else np.full((3, 3), np.nan)


@kernel
def parallax_false_alarms(errors: Array, plane_errors: Array, off_plane: Array, threshold: float) -> float:
    """Log10 of how often chance would line up this many off-plane matches with one epipole.

    A match at distance d from the plane, displaced in a random direction, stays within the threshold t of its
    epipolar line with probability (2 / pi) asin(t / d).
    """
    aligned, expected = 0, 0.0
    for i in off_plane:
        aligned += errors[i] < threshold**2
        expected += 2 / math.pi * math.asin(min(1.0, threshold / math.sqrt(plane_errors[i])))
    return log_false_alarms(len(off_plane), aligned, expected / max(len(off_plane), 1), 2, 1)


@kernel
def is_planar(errors: Array, plane_errors: Array, threshold: float, plane_threshold: float, fewest: int) -> bool:
    """Whether a homography explains all that the epipolar model does, bar chance.

    Lens distortion also moves matches a little off a plane, and F bends its epipole to absorb that. So only matches
    beyond OFF_PLANE count as parallax here.
    """
    if len(under(plane_errors, (OFF_PLANE * plane_threshold) ** 2)) < max(
        fewest, 0.6 * len(under(errors, threshold**2))
    ):
        return False
    return (
        parallax_false_alarms(errors, plane_errors, beyond(plane_errors, OFF_PLANE * plane_threshold), threshold) > -2
    )


@kernel
def shows_depth(errors: Array, plane_errors: Array, threshold: float, plane_threshold: float, alpha: float) -> bool:
    """Whether the epipolar inliers near a plane depart from it by three deviations more than noise would.

    Depth moves matches along their epipolar lines. On a true plane their residuals along and across are the same
    noise, so the log of the ratio has a deviation of 2 / sqrt(n), and under 1 - alpha of them miss the plane.
    """
    along = across = 0.0
    n = misses = 0
    for i in range(len(errors)):
        if plane_errors[i] < (OFF_PLANE * plane_threshold) ** 2:
            along, across, n = along + plane_errors[i] - errors[i], across + errors[i], n + 1
        misses += errors[i] < threshold**2 and plane_threshold**2 < plane_errors[i] < 16 * plane_threshold**2
    exact = n * (plane_threshold / 100) ** 2  # noise-free data has no meaningful ratio
    expected = (1 - alpha) * n
    return along > across * math.exp(6 / math.sqrt(n)) + exact or misses > expected + 3 * math.sqrt(expected)
