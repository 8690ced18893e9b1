"""Gauss-Newton steps on the nine entries of a 3x3 matrix."""

import math

import numpy as np

from .base import Array, Mat, Vec, from_flat, inline, inner, kernel, mix, unit

BLOCK = 64  # equations are buffered in blocks; a constant stride lets the loops that fill them vectorise


@inline
def put_row(block: Array, at: int, i: int, values: Vec) -> None:
    block[at * BLOCK + i], block[(at + 1) * BLOCK + i], block[(at + 2) * BLOCK + i] = values


@kernel
def accumulate(normal: Array, block: Array, used: int) -> None:
    """Add a block's equations (nine derivatives, then the residual) to `normal` (10, 10)."""
    rows = block.reshape(10, BLOCK)
    for a in range(10):
        for i in range(used, BLOCK):
            rows[a, i] = 0.0
    products = np.dot(rows, rows.T)
    for a in range(10):
        for b in range(10):
            normal[a, b] += products[a, b]


@kernel
def forbid(normal: Array, direction: Mat) -> None:
    """Keep the step from moving along a direction, by a stiff penalty in the lower triangle."""
    stiffness = 0.0
    for a in range(9):
        stiffness += normal[a, a] / inner(direction, direction)
    for a in range(9):
        for b in range(a + 1):
            normal[a, b] += stiffness * direction[a // 3][a % 3] * direction[b // 3][b % 3]


@kernel
def step(normal: Array, matrix: Mat, damping: float) -> Mat:
    """Solve the normal equations by Cholesky, in place; return the moved matrix at unit norm (NaN if singular)."""
    for b in range(9):  # column by column; the residual's row comes along, which is the forward substitution
        inverse = 1 / math.sqrt(normal[b, b] + damping)
        normal[b, b] = inverse
        for a in range(b + 1, 10):
            normal[a, b] *= inverse
        for a in range(b + 1, 10):
            for k in range(b + 1, min(a + 1, 9)):
                normal[a, k] -= normal[a, b] * normal[k, b]
    change = normal[9]
    for a in range(8, -1, -1):
        change[a] *= normal[a, a]
        for k in range(a):
            change[k] -= normal[a, k] * change[a]
    return unit(mix(1.0, matrix, -1.0, from_flat(change)))
