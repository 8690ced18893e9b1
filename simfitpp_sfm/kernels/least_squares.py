"""Gauss-Newton steps on the nine entries of a 3x3 matrix M, for residuals of the form left' M right.

The normal equations of such residuals are sums of Kronecker products, which have 36 different entries and not 45.
"""

import math
from typing import Any

import numpy as np

from .algebra import Array, Mat, Vec, from_flat, inner, mix, plus, times, unit
from .compiling import inline, kernel
from .jit.lanes import WIDTH, fused, lanes, read, total, write

Sums = tuple[Mat, Mat, Mat, Mat, Mat, Any]  # four blocks of products, the gradient, and the squared residuals
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # the place of a product of two coordinates among the six


@inline
def columns(rays: Array, row: int, start: int, stop: int) -> Vec:
    """Three rows of the next matches, as lanes. Past `stop` they are zero."""
    n = rays.shape[1]
    at, number = row * n + start, min(stop - start, WIDTH)
    return read(rays, at, number), read(rays, at + n, number), read(rays, at + 2 * n, number)


@inline
def no_sums() -> Sums:
    zero = lanes(0.0)
    block = (zero, zero, zero), (zero, zero, zero), (zero, zero, zero)
    return block, block, block, block, block, zero


@inline
def _squares(weighted: Vec, v: Vec) -> tuple[Vec, Vec]:
    return times(weighted[0], v), (weighted[1] * v[1], weighted[1] * v[2], weighted[2] * v[2])


@inline
def _add_outer(m: Mat, a: Vec, b: Vec) -> Mat:
    return plus(m[0], a[0], b), plus(m[1], a[1], b), plus(m[2], a[2], b)


@inline
def add_equations(sums: Sums, left: Vec, right: Vec, residual: Any, weight: Any) -> Sums:
    weighted = times(weight, left)
    (left1, left2), (right1, right2) = _squares(weighted, left), _squares(right, right)
    return (
        _add_outer(sums[0], left1, right1),
        _add_outer(sums[1], left1, right2),
        _add_outer(sums[2], left2, right1),
        _add_outer(sums[3], left2, right2),
        _add_outer(sums[4], weighted, times(residual, right)),
        fused(weight * residual, residual, sums[5]),
    )


@inline
def _put_totals(out: Array, row: int, column: int, m: Mat) -> None:
    out[row, column], out[row, column + 1], out[row, column + 2] = total(m[0][0]), total(m[0][1]), total(m[0][2])
    row += 1
    out[row, column], out[row, column + 1], out[row, column + 2] = total(m[1][0]), total(m[1][1]), total(m[1][2])
    row += 1
    out[row, column], out[row, column + 1], out[row, column + 2] = total(m[2][0]), total(m[2][1]), total(m[2][2])


@inline
def normal_of(sums: Sums) -> Array:
    """(10, 10): the nine entries, then the residual."""
    both = np.empty((16, 10))
    _put_totals(both, 10, 0, sums[0])
    _put_totals(both, 10, 3, sums[1])
    _put_totals(both, 13, 0, sums[2])
    _put_totals(both, 13, 3, sums[3])
    _put_totals(both, 10, 6, sums[4])
    both[9, 9] = total(sums[5])
    return _expanded(both)


@kernel
def _expanded(both: Array) -> Array:
    for a in range(3):
        for b in range(3):
            both[9, 3 * a + b] = both[3 * a + b, 9] = both[10 + a, 6 + b]
            for c in range(3):
                for d in range(3):
                    both[3 * a + b, 3 * c + d] = both[10 + _SQUARE[a, c], _SQUARE[b, d]]
    return both[:10]


@kernel
def forbid(normal: Array, direction: Mat) -> None:
    """Keep the step from moving along a direction, by a stiff penalty."""
    stiffness = 0.0
    for a in range(9):
        stiffness += normal[a, a]
    stiffness /= inner(direction, direction)
    flat = direction[0] + direction[1] + direction[2]
    for a in range(9):
        for b in range(9):
            normal[a, b] += stiffness * flat[a] * flat[b]


@kernel
def step(normal: Array, matrix: Mat, damping: float) -> Mat:
    """Solve the normal equations by elimination, in place; return the moved matrix at unit norm (NaN if singular)."""
    for b in range(9):  # row by row; the residual's column comes along
        pivot = normal[b, b] + damping
        inverse = normal[b, b] = 1 / pivot if pivot > 0 else math.nan
        upper = read(normal, 10 * b + 2, WIDTH)
        for a in range(b + 1, 9):
            factor = -normal[b, a] * inverse
            if a == 1:
                normal[1, 1] += factor * normal[0, 1]
            write(normal, 10 * a + 2, WIDTH, fused(factor, upper, read(normal, 10 * a + 2, WIDTH)))
    change = normal[9]
    for a in range(8, -1, -1):
        rest = normal[a, 9]
        for k in range(a + 1, 9):
            rest -= normal[a, k] * change[k]
        change[a] = rest * normal[a, a]
    return unit(mix(1.0, matrix, -1.0, from_flat(change)))
