"""The small algebra that kernels share. Vectors and matrices are tuples, which stay in registers.

Their entries may be numbers or `lanes`.
"""

import math
from typing import Any

import numpy as np

from .compiling import inline, kernel
from .jit.lanes import fused

Array = np.ndarray[Any, np.dtype[Any]]
Vec = tuple[Any, Any, Any]
Mat = tuple[Vec, Vec, Vec]


@inline
def dot(a: Vec, b: Vec) -> Any:
    return fused(a[0], b[0], fused(a[1], b[1], a[2] * b[2]))


@inline
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def combine(s: float, a: Vec, t: float, b: Vec) -> Vec:
    return fused(s, a[0], t * b[0]), fused(s, a[1], t * b[1]), fused(s, a[2], t * b[2])


@inline
def times(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@inline
def plus(a: Vec, t: float, b: Vec) -> Vec:
    return fused(t, b[0], a[0]), fused(t, b[1], a[1]), fused(t, b[2], a[2])


@inline
def apply(m: Mat, v: Vec) -> Vec:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inline
def transpose(m: Mat) -> Mat:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def cofactors(m: Mat) -> Mat:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@inline
def inner(a: Mat, b: Mat) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@inline
def mix(s: float, a: Mat, t: float, b: Mat) -> Mat:
    return combine(s, a[0], t, b[0]), combine(s, a[1], t, b[1]), combine(s, a[2], t, b[2])


@inline
def unit(m: Mat) -> Mat:
    return mix(1 / math.sqrt(inner(m, m)), m, 0.0, m)


@inline
def outer(a: Vec, b: Vec) -> Mat:
    return times(a[0], b), times(a[1], b), times(a[2], b)


@inline
def direction(v: Vec) -> Vec:
    return times(1 / math.sqrt(dot(v, v)), v)


@inline
def null_vector(m: Mat) -> Vec:
    """The unit vector v with M v = 0, for a matrix of rank 2."""
    rows = cofactors(m)
    best = rows[0]
    for row in rows:
        if dot(row, row) > dot(best, best):
            best = row
    return direction(best)


@inline
def cross_times(v: Vec, m: Mat) -> Mat:
    """[v]x M."""
    columns = transpose(m)
    return transpose((cross(v, columns[0]), cross(v, columns[1]), cross(v, columns[2])))


@inline
def load(m: Array) -> Mat:
    """The first three columns of an array."""
    return (m[0, 0], m[0, 1], m[0, 2]), (m[1, 0], m[1, 1], m[1, 2]), (m[2, 0], m[2, 1], m[2, 2])


@inline
def from_flat(m: Array) -> Mat:
    return (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])


@inline
def put(out: Array, m: Mat) -> None:
    for row in range(3):
        out[row, 0], out[row, 1], out[row, 2] = m[row]


@inline
def store(m: Mat) -> Array:
    out = np.empty((3, 3))
    put(out, m)
    return out


@inline
def column(rays: Array, row: int, i: Any) -> Vec:
    return rays[row, i], rays[row + 1, i], rays[row + 2, i]


@inline
def unknown() -> Mat:
    row = math.nan, math.nan, math.nan
    return row, row, row


@inline
def put_flat(out: Array, m: Mat) -> None:
    for row in range(3):
        out[3 * row], out[3 * row + 1], out[3 * row + 2] = m[row]


@kernel
def sandwich(left: Mat, m: Mat, right: Mat) -> Mat:
    """The product of the three."""
    columns, after = transpose(m), transpose(right)
    first, second, third = apply(columns, left[0]), apply(columns, left[1]), apply(columns, left[2])
    return apply(after, first), apply(after, second), apply(after, third)
