"""Sampson residuals of an epipolar matrix, and its robust refinement."""

import math
from typing import Any

import numpy as np

from .base import (
    Array,
    Mat,
    apply,
    cofactors,
    column,
    combine,
    cross,
    cross_times,
    direction,
    dot,
    fused,
    inline,
    inner,
    kernel,
    load,
    mix,
    null_vector,
    outer,
    pasted,
    span,
    store,
    transpose,
    unit,
)
from .leastsq import BLOCK, accumulate, forbid, put_row, step

# Real residuals have heavier tails than a Gaussian, so refinement uses a Cauchy loss at the noise level (a threshold
# is 2.6 sigma) over a band wide enough that its edge holds no inlier back. Both are in thresholds.
LOSS_SCALE = 0.4
LOSS_CUTOFF = 4.0
_WHOLE = 2.0**30  # scores are summed as integers, in this unit


@inline
def _terms(rays: Array, m: Mat, i: Any, j: Any) -> tuple[float, float, float, float, float]:
    """ray2' M ray1 for ray1 of match i and ray2 of match j, and its derivatives by x1, y1, x2 and y2."""
    ray2 = column(rays, 9, j)
    line1, line2 = apply(transpose(m), ray2), apply(m, column(rays, 0, i))
    dx1, dy1 = dot(line1, column(rays, 3, i)), dot(line1, column(rays, 6, i))
    return dot(ray2, line2), dx1, dy1, dot(line2, column(rays, 12, j)), dot(line2, column(rays, 15, j))


@inline
def squared_error(rays: Array, m: Mat, i: Any, j: Any) -> float:
    error, dx1, dy1, dx2, dy2 = _terms(rays, m, i, j)
    return error * error / fused(dx1, dx1, fused(dy1, dy1, fused(dx2, dx2, dy2 * dy2)))


@kernel
def squared_errors(rays: Array, matrix: Array) -> Array:
    """Squared Sampson distances in pixels, (N,). NaN where the matrix is degenerate; NaN is below no threshold."""
    m, out = load(matrix), np.empty(rays.shape[1])
    for i in range(len(out)):
        out[i] = squared_error(rays, m, i, i)
    return out


@kernel
def support(rays: Array, m: Mat, threshold: float, start: int, stop: int) -> float:
    """Score of matches start to stop: 1 for an exact fit, falling to 0 at the threshold (MSAC's cost, negated)."""
    total, scale = 0, _WHOLE / threshold**2
    for i in span(start, stop):
        gain = _WHOLE - squared_error(rays, m, i, i) * scale
        total += np.int32(gain if gain > 0 else 0.0)  # type: ignore[assignment]
    return total / _WHOLE


@kernel
def total_support(errors: Array, threshold: float) -> float:
    """The same score, from squared errors."""
    total = 0.0
    for squared in errors:
        total += 1 - squared / threshold**2 if squared < threshold**2 else 0.0
    return total


@kernel
def normal_equations(rays: Array, m: Mat, scale: float, cutoff: float) -> Array:
    """Normal equations (10, 10) of the Sampson errors below `cutoff`, under a Cauchy loss of the given scale."""
    normal, block = np.zeros((10, 10)), np.empty(10 * BLOCK)
    per_scale = 1 / scale**2
    for start in range(0, rays.shape[1], BLOCK):
        used = min(BLOCK, rays.shape[1] - start)
        for k in range(used):
            i = np.uint64(start + k)
            error, dx1, dy1, dx2, dy2 = _terms(rays, m, i, i)
            inverse = 1 / (dx1 * dx1 + dy1 * dy1 + dx2 * dx2 + dy2 * dy2 + 1e-30)
            squared = error * error * inverse
            weight = math.sqrt(inverse / (1 + squared * per_scale)) if squared < cutoff**2 else 0.0
            # The Sampson error's derivative is the outer product of the rays once corrected onto the model.
            pull = -error * inverse
            ray1 = combine(1.0, column(rays, 0, i), pull, combine(dx1, column(rays, 3, i), dy1, column(rays, 6, i)))
            ray2 = combine(1.0, column(rays, 9, i), pull, combine(dx2, column(rays, 12, i), dy2, column(rays, 15, i)))
            put_row(block, 0, k, combine(weight * ray2[0], ray1, 0.0, ray1))
            put_row(block, 3, k, combine(weight * ray2[1], ray1, 0.0, ray1))
            put_row(block, 6, k, combine(weight * ray2[2], ray1, 0.0, ray1))
            block[9 * BLOCK + k] = weight * error
        accumulate(normal, block, used)
    return normal


@kernel
def loss(rays: Array, m: Mat, scale: float, cutoff: float) -> float:
    """The Cauchy loss of the Sampson errors, flat beyond `cutoff`."""
    total, per_scale, factors = 0.0, 1 / scale**2, np.empty(64)
    for start in range(0, rays.shape[1], 64):
        used = min(64, rays.shape[1] - start)
        for k in range(used):
            squared = squared_error(rays, m, np.uint64(start + k), np.uint64(start + k))
            factors[k] = 1 + (squared if squared < cutoff**2 else cutoff**2) * per_scale
        product = 1.0  # one logarithm for 64 matches; each factor is bounded by the cutoff
        for k in range(used):
            product *= factors[k]
        total += math.log(product)
    return total


@inline
def to_rank_two(m: Mat) -> Mat:
    """Newton steps to determinant zero, for a matrix that is near it."""
    for _ in range(3):
        slope = cofactors(m)
        m = mix(1.0, m, -dot(m[0], slope[0]) / inner(slope, slope), slope)
    return m


@kernel
def nearest_essential(m: Mat) -> Mat:
    """For a matrix of rank 2. Crossing it with both epipoles swaps its singular values, so the sum has equal ones."""
    swapped = cross_times(null_vector(transpose(m)), transpose(cross_times(null_vector(m), transpose(m))))
    return unit(mix(1.0, m, math.copysign(1.0, inner(m, swapped)), swapped))


@inline
def _stay_essential(normal: Array, m: Mat) -> None:
    """Forbid the two directions that pull the singular values of an essential matrix apart."""
    t = null_vector(transpose(m))
    u1 = direction(cross(t, (1.0, 0.0, 0.0) if abs(t[0]) < 0.7 else (0.0, 1.0, 0.0)))
    u2 = cross(t, u1)
    v1, v2 = apply(transpose(m), u1), apply(transpose(m), u2)
    forbid(normal, mix(1.0, outer(u1, v1), -1.0, outer(u2, v2)))
    forbid(normal, mix(1.0, outer(u1, v2), 1.0, outer(u2, v1)))


@pasted
def polish(rays: Array, m: Mat, scale: float, cutoff: float, iterations: int, essential: bool) -> Mat:
    """Levenberg-Marquardt over matrices of rank 2, or over essential ones."""
    return _polish(rays, m, scale, cutoff, int(iterations), bool(essential))  # else each literal compiles its own copy


@kernel
def _polish(rays: Array, m: Mat, scale: float, cutoff: float, iterations: int, essential: bool) -> Mat:
    m = unit(m)
    current, damping = loss(rays, m, scale, cutoff), 1e-6 * scale**2
    for _ in range(iterations):
        normal = normal_equations(rays, m, scale, cutoff)
        forbid(normal, m)
        forbid(normal, cofactors(m))
        if essential:
            _stay_essential(normal, m)
        moved = to_rank_two(step(normal, m, damping))
        moved = nearest_essential(moved) if essential else moved
        moved_loss = loss(rays, moved, scale, cutoff)
        if not moved_loss < current + 1e-9:
            damping = max(100 * damping, 100 * scale**2)
            continue
        gain, m, current, damping = current - moved_loss, moved, moved_loss, damping / 10
        if gain * scale**2 < 1e-4 * cutoff**2:
            break
    return m


@kernel
def refine(rays: Array, matrix: Array, scale: float, cutoff: float, iterations: int) -> Array:
    return store(polish(rays, load(matrix), scale, cutoff, iterations, essential=False))
