"""Homographies: their Sampson error, and a four-point RANSAC among the epipolar inliers.

Both follow Hartley and Zisserman, "Multiple View Geometry in Computer Vision", chapter 4.
"""

from typing import Any

import numpy as np

from ..algebra import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    column,
    combine,
    cross,
    dot,
    load,
    times,
    transpose,
    unit,
    unknown,
)
from ..arrays import counting, draw, samples_needed, select, some
from ..compiling import inline, kernel
from ..jit.lanes import WIDTH, fused, if_below, lanes, root, write
from ..least_squares import add_equations, forbid, no_sums, normal_of, step
from .epipolar import side_at, total_support

_SEARCH_MATCHES = 64  # enough to tell hypotheses apart; the winner is refined on all
_FEWEST_SAMPLES = 8.0  # noise leaves many samples of inliers too rough to start from
_SOUGHT_SHARE = 0.6  # of the inliers; a pair is not planar with fewer on the plane, so the search need not find it
_ROUGH_THRESHOLDS = 3  # four noisy points give only a rough homography, so it is scored this widely
_LEAST_SCORE = 0.35  # for each match; a rough homography with less is not refined


@inline
def _whitened(h: Mat, first: Mat, second: Mat) -> tuple[Vec, Vec, Any, Any]:
    """Two vectors whose products with H ray1 are the matches' residuals, independent and in pixels; and those."""
    ray2, by_x, by_y = second
    moved = apply(h, first[0])
    scale = 1 / dot(cross(by_x, by_y), moved)
    u, v = times(scale, cross(by_y, ray2)), times(scale, cross(ray2, by_x))
    # (u, v) . moved is the transfer error in image 2. Noise in image 1 reaches it through the local warp A,
    # so its covariance is I + A A'.
    along_x, along_y = apply(h, first[1]), apply(h, first[2])
    a, b, c, d = dot(u, along_x), dot(u, along_y), dot(v, along_x), dot(v, along_y)
    uu, uv, vv = fused(a, a, fused(b, b, 1.0)), fused(a, c, b * d), fused(c, c, fused(d, d, 1.0))
    across = 1 / root(uu * (uu * vv - uv * uv))
    u, v = times(1 / root(uu), u), combine(across * uu, v, 0.0 - across * uv, u)
    return u, v, dot(u, moved), dot(v, moved)


@kernel
def errors_under(rays: Array, h: Mat) -> Array:
    """Squared Sampson distances to a homography in pixels, (N,): chi-squared with two degrees of freedom."""
    n = rays.shape[1]
    out = np.empty(n)
    for start in range(0, n, WIDTH):
        _, _, first, second = _whitened(h, side_at(rays, 0, start, n), side_at(rays, 9, start, n))
        write(out, start, n - start, fused(first, first, second * second))
    return out


@kernel
def squared_errors(rays: Array, matrix: Array) -> Array:
    return errors_under(rays, load(matrix))


@kernel
def improve(rays: Array, h: Mat, cutoff: float) -> Mat:
    """One Gauss-Newton step on the matches within `cutoff`."""
    sums, n, limit = no_sums(), rays.shape[1], cutoff * cutoff
    for start in range(0, n, WIDTH):
        first = side_at(rays, 0, start, n)
        u, v, along_u, along_v = _whitened(h, first, side_at(rays, 9, start, n))
        squared = fused(along_u, along_u, along_v * along_v)
        for left, residual in ((u, along_u), (v, along_v)):  # cleared, since a weight of zero would leave NaN
            x, y = if_below(squared, limit, left[0], 0.0), if_below(squared, limit, left[1], 0.0)
            left = x, y, if_below(squared, limit, left[2], 0.0)
            sums = add_equations(sums, left, first[0], if_below(squared, limit, residual, 0.0), lanes(1.0))
    normal = normal_of(sums)
    forbid(normal, h)
    return step(normal, h, 1e-9)


@inline
def _four_point(rays: Array, sample: Array) -> Mat:
    """Map the projective basis that four rays form in image 1 onto the one they form in image 2."""
    basis1 = column(rays, 0, sample[0]), column(rays, 0, sample[1]), column(rays, 0, sample[2])
    basis2 = column(rays, 9, sample[0]), column(rays, 9, sample[1]), column(rays, 9, sample[2])
    dual = cofactors(basis1)
    weights1, weights2 = apply(dual, column(rays, 0, sample[3])), apply(cofactors(basis2), column(rays, 9, sample[3]))
    x, y, z = weights2[0] / weights1[0], weights2[1] / weights1[1], weights2[2] / weights1[2]
    scaled, rows = transpose((times(x, dual[0]), times(y, dual[1]), times(z, dual[2]))), transpose(basis2)
    return unit((apply(scaled, rows[0]), apply(scaled, rows[1]), apply(scaled, rows[2])))


@kernel
def dominant_homography(rays: Array, inliers: Array, threshold: float, state: Array) -> Mat:
    """The homography that most of `inliers` follow; NaN if none comes near half of them."""
    few = select(rays, some(state, inliers, _SEARCH_MATCHES))
    n = few.shape[1]
    pool, best, best_score, tried = counting(n), unknown(), 0.0, 0
    while n >= 4 and tried < max(_FEWEST_SAMPLES, samples_needed(max(best_score / n, _SOUGHT_SHARE), 4)):
        tried += 1
        draw(state, pool, n, 4)
        h = _four_point(few, pool)
        score = total_support(errors_under(few, h), _ROUGH_THRESHOLDS * threshold)
        if score > best_score:
            best, best_score = h, score
    if n < 4 or best_score < _LEAST_SCORE * n:
        return unknown()
    every = select(rays, inliers)
    for widening in (4.0, 2.5, 1.5, 1.5):
        best = improve(every, best, widening * threshold)
    return best
