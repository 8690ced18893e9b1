"""Homographies: the two-degree-of-freedom Sampson residual, and a search among the epipolar inliers."""

import math
from typing import Any

import numpy as np

from .base import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    column,
    combine,
    cross,
    dot,
    draw,
    from_flat,
    inline,
    kernel,
    load,
    samples_needed,
    select,
    store,
    transpose,
    unit,
)
from .epipolar import total_support
from .leastsq import BLOCK, accumulate, forbid, put_row, step


@inline
def _whitened(rays: Array, h: Mat, i: Any) -> tuple[Vec, Vec, Vec]:
    """H ray1, and two vectors whose products with it are the match's residuals: independent, and in pixels."""
    ray2, by_x, by_y = column(rays, 9, i), column(rays, 12, i), column(rays, 15, i)
    moved = apply(h, column(rays, 0, i))
    scale = 1 / dot(cross(by_x, by_y), moved)
    u, v = combine(scale, cross(by_y, ray2), 0.0, ray2), combine(scale, cross(ray2, by_x), 0.0, ray2)
    # (u, v) . moved is the transfer error in image 2. Noise in image 1 reaches it through the local warp A,
    # so its covariance is I + A A'.
    along_x, along_y = apply(h, column(rays, 3, i)), apply(h, column(rays, 6, i))
    a, b, c, d = dot(u, along_x), dot(u, along_y), dot(v, along_x), dot(v, along_y)
    uu, uv, vv = 1 + a * a + b * b, a * c + b * d, 1 + c * c + d * d
    second = 1 / math.sqrt(vv - uv * uv / uu)
    return moved, combine(1 / math.sqrt(uu), u, 0.0, u), combine(second, v, -second * uv / uu, u)


@kernel
def _errors(rays: Array, h: Mat) -> Array:
    out = np.empty(rays.shape[1])
    for i in range(len(out)):
        moved, first, second = _whitened(rays, h, i)
        out[i] = dot(first, moved) ** 2 + dot(second, moved) ** 2
    return out


@kernel
def squared_errors(rays: Array, matrix: Array) -> Array:
    """Squared Sampson distances to a homography in pixels, (N,): chi-squared with two degrees of freedom."""
    return _errors(rays, load(matrix))


@kernel
def improve(rays: Array, h: Mat, cutoff: float) -> Mat:
    """One Gauss-Newton step on the matches within `cutoff`."""
    normal, block, errors, used = np.zeros((10, 10)), np.empty(10 * BLOCK), _errors(rays, h), 0
    for i in range(len(errors)):
        if errors[i] < cutoff**2:
            moved, first, second = _whitened(rays, h, i)
            ray1 = column(rays, 0, i)
            for direction in (first, second):
                for row in range(3):
                    put_row(block, 3 * row, used, combine(direction[row], ray1, 0.0, ray1))
                block[9 * BLOCK + used] = dot(direction, moved)
                used += 1
        if used == BLOCK or i == len(errors) - 1:
            accumulate(normal, block, used)
            used = 0
    forbid(normal, h)
    return step(normal, h, 1e-9)


@inline
def _four_point(rays: Array, sample: Array) -> Mat:
    """Map the projective basis that four rays form in image 1 onto the one they form in image 2."""
    basis1 = column(rays, 0, sample[0]), column(rays, 0, sample[1]), column(rays, 0, sample[2])
    basis2 = column(rays, 9, sample[0]), column(rays, 9, sample[1]), column(rays, 9, sample[2])
    dual = cofactors(basis1)
    weights1, weights2 = apply(dual, column(rays, 0, sample[3])), apply(cofactors(basis2), column(rays, 9, sample[3]))
    scaled = transpose(
        (
            combine(weights2[0] / weights1[0], dual[0], 0.0, dual[0]),
            combine(weights2[1] / weights1[1], dual[1], 0.0, dual[0]),
            combine(weights2[2] / weights1[2], dual[2], 0.0, dual[0]),
        )
    )
    rows = transpose(basis2)
    return unit((apply(scaled, rows[0]), apply(scaled, rows[1]), apply(scaled, rows[2])))


@kernel
def dominant_plane(rays: Array, inliers: Array, threshold: float, state: Array) -> Array:
    """The homography (3, 3) that most of `inliers` follow; NaN if none comes near half of them."""
    pool = inliers.copy()
    draw(state, pool, len(pool), min(len(pool), 64))
    few = select(rays, pool[:64])
    n = few.shape[1]
    pool, best, best_score, tried = np.arange(n), from_flat(np.full(9, np.nan)), 0.0, 0
    while n >= 4 and tried < max(8, samples_needed(max(best_score / n, 0.6), 4)):
        tried += 1
        draw(state, pool, n, 4)
        h = _four_point(few, pool)
        score = total_support(_errors(few, h), 3 * threshold)  # four noisy points give only a rough plane
        if score > best_score:
            best, best_score = h, score
    if best_score < 0.35 * n:
        return np.full((3, 3), np.nan)
    every = select(rays, inliers)
    for widening in (4.0, 2.5, 1.5, 1.5):
        best = improve(every, best, widening * threshold)
    return store(best)
