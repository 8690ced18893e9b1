"""Sampson errors of an epipolar matrix, their MSAC score, and the matrix's robust refinement.

The Sampson error (Sampson, 1982) is the first-order distance of a match from the model. MSAC is from Torr and
Zisserman (2000).
"""

import math
from typing import Any

import numpy as np

from ..algebra import (
    Array,
    Mat,
    apply,
    cofactors,
    combine,
    cross,
    cross_times,
    direction,
    dot,
    inner,
    load,
    mix,
    null_vector,
    outer,
    plus,
    store,
    transpose,
    unit,
)
from ..compiling import inline, kernel
from ..jit.lanes import WIDTH, fused, if_below, lanes, product, read, total, write
from ..least_squares import add_equations, columns, forbid, no_sums, normal_of, step

# Real residuals have heavier tails than a Gaussian, so refinement uses a Cauchy loss at the noise level (a threshold
# is 2.6 sigma) over a band wide enough that its edge holds no inlier back. Both are in thresholds.
LOSS_SCALE = 0.4
LOSS_CUTOFF = 4.0
_PRODUCTS = 8 * WIDTH  # matches to a logarithm. Each factor is bounded by the cutoff
_SETTLED = 1e-4  # of the squared cutoff; refinement ends once a step gains less


@inline
def side_at(rays: Array, row: int, start: int, stop: int) -> Mat:
    """The rays in one image of the next matches, and their derivatives by x and y."""
    return columns(rays, row, start, stop), columns(rays, row + 3, start, stop), columns(rays, row + 6, start, stop)


@inline
def _terms(m: Mat, first: Mat, second: Mat) -> tuple[Any, tuple[Any, ...], Any]:
    """ray2' M ray1, its derivatives by x1, y1, x2 and y2, and the sum of their squares."""
    line1, line2 = apply(transpose(m), second[0]), apply(m, first[0])
    dx1, dy1, dx2, dy2 = dot(line1, first[1]), dot(line1, first[2]), dot(line2, second[1]), dot(line2, second[2])
    return dot(second[0], line2), (dx1, dy1, dx2, dy2), fused(dx1, dx1, fused(dy1, dy1, fused(dx2, dx2, dy2 * dy2)))


@inline
def errors_at(rays: Array, m: Mat, start: int, stop: int) -> Any:
    """The squared Sampson errors of the next matches, as lanes. Past `stop` they are NaN."""
    error, _, steepness = _terms(m, side_at(rays, 0, start, stop), side_at(rays, 9, start, stop))
    return error * error / steepness


@kernel
def squared_errors(rays: Array, matrix: Array) -> Array:
    """Squared Sampson distances in pixels, (N,). NaN where the matrix is degenerate; NaN is below no threshold."""
    return errors_under(rays, load(matrix))


@kernel
def errors_under(rays: Array, m: Mat) -> Array:
    n = rays.shape[1]
    out = np.empty(n)
    for start in range(0, n, WIDTH):
        write(out, start, n - start, errors_at(rays, m, start, n))
    return out


@kernel
def support(rays: Array, m: Mat, threshold: float, start: int, stop: int) -> float:
    """Score of matches start to stop: 1 for an exact fit, falling to 0 at the threshold (MSAC's cost, negated)."""
    gains, limit = lanes(0.0), threshold * threshold
    for at in range(start, stop, WIDTH):
        squared = errors_at(rays, m, at, stop)
        gains = gains + if_below(squared, limit, limit - squared, 0.0)
    return float(total(gains) / limit)


@kernel
def total_support(errors: Array, threshold: float) -> float:
    """The MSAC score of `support`, from squared errors."""
    gains, limit = lanes(0.0), threshold * threshold
    for at in range(0, len(errors), WIDTH):
        squared = read(errors, at, len(errors) - at)
        gains = gains + if_below(squared, limit, limit - squared, 0.0)
    return float(total(gains) / limit - -len(errors) % WIDTH)


@kernel
def normal_equations(rays: Array, m: Mat, scale: float, cutoff: float) -> Array:
    """Normal equations (10, 10) of the Sampson errors below `cutoff`, under a Cauchy loss of the given scale."""
    sums, n, per_scale = no_sums(), rays.shape[1], 1 / (scale * scale)
    for start in range(0, n, WIDTH):
        first, second = side_at(rays, 0, start, n), side_at(rays, 9, start, n)
        error, (dx1, dy1, dx2, dy2), steepness = _terms(m, first, second)
        pull = error / (-1e-30 - steepness)
        weight = if_below(
            error * error, cutoff * cutoff * steepness, 1 / fused(error * error, per_scale, steepness), 0.0
        )
        # The Sampson error's derivative is the outer product of the rays once corrected onto the model.
        ray1 = plus(first[0], pull, combine(dx1, first[1], dy1, first[2]))
        ray2 = plus(second[0], pull, combine(dx2, second[1], dy2, second[2]))
        sums = add_equations(sums, ray2, ray1, error, weight)
    return normal_of(sums)


@kernel
def loss(rays: Array, m: Mat, scale: float, cutoff: float) -> float:
    """The Cauchy loss of the Sampson errors, flat beyond `cutoff`."""
    n, per_scale, limit = rays.shape[1], 1 / (scale * scale), cutoff * cutoff
    found = -(-n % WIDTH) * math.log(1 + limit * per_scale)  # the lanes past the end
    for block in range(0, n, _PRODUCTS):
        factors = lanes(1.0)
        for start in range(block, min(block + _PRODUCTS, n), WIDTH):
            squared = errors_at(rays, m, start, n)
            factors = factors * fused(if_below(squared, limit, squared, limit), per_scale, 1.0)
        found += math.log(product(factors))
    return found


@kernel
def to_rank_two(m: Mat) -> Mat:
    """Newton steps to determinant zero, for a matrix that is near it."""
    for _ in range(3):
        slope = cofactors(m)
        m = mix(1.0, m, -dot(m[0], slope[0]) / inner(slope, slope), slope)
    return m


@kernel
def nearest_essential(m: Mat) -> Mat:
    """The nearest essential matrix to one of rank 2.

    Crossing it with both epipoles swaps its singular values, so the sum of the two has equal ones.
    """
    swapped = cross_times(null_vector(transpose(m)), transpose(cross_times(null_vector(m), transpose(m))))
    return unit(mix(1.0, m, math.copysign(1.0, inner(m, swapped)), swapped))


@kernel
def constrain(normal: Array, m: Mat, essential: bool) -> None:
    """Forbid changing a matrix's scale and rank, and for an essential one parting its singular values."""
    forbid(normal, m)
    forbid(normal, cofactors(m))
    if not essential:
        return
    t = null_vector(transpose(m))
    u1 = direction(cross(t, (1.0, 0.0, 0.0) if abs(t[0]) < 0.7 else (0.0, 1.0, 0.0)))
    u2 = cross(t, u1)
    v1, v2 = apply(transpose(m), u1), apply(transpose(m), u2)
    forbid(normal, mix(1.0, outer(u1, v1), -1.0, outer(u2, v2)))
    forbid(normal, mix(1.0, outer(u1, v2), 1.0, outer(u2, v1)))


@kernel
def polish(rays: Array, m: Mat, scale: float, cutoff: float, iterations: int, essential: bool) -> Mat:
    """Levenberg-Marquardt over matrices of rank 2, or over essential ones."""
    m = unit(m)
    current, damping = loss(rays, m, scale, cutoff), 1e-6 * scale * scale
    for _ in range(iterations):
        normal = normal_equations(rays, m, scale, cutoff)
        constrain(normal, m, essential)
        moved = to_rank_two(step(normal, m, damping))
        moved = nearest_essential(moved) if essential else moved
        moved_loss = loss(rays, moved, scale, cutoff)
        if not moved_loss < current + 1e-9:
            damping = 100 * max(damping, scale * scale)
            continue
        gain, m, current, damping = current - moved_loss, moved, moved_loss, damping / 10
        if gain * scale * scale < _SETTLED * cutoff * cutoff:
            break
    return m


@kernel
def finish(rays: Array, m: Mat, threshold: float, iterations: int, essential: bool) -> Mat:
    """`polish` under the loss that the final models have."""
    return polish(rays, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold, iterations, essential)


@kernel
def final_loss(rays: Array, m: Mat, threshold: float) -> float:
    return loss(rays, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold)


@kernel
def refine(rays: Array, matrix: Array, scale: float, cutoff: float, iterations: int) -> Array:
    return store(polish(rays, load(matrix), scale, cutoff, iterations, False))
