"""The seven-point solver for an epipolar matrix of rank 2 (Hartley and Zisserman, "Multiple View Geometry")."""

import math

import numpy as np

from ..algebra import Array, Mat, apply, cofactors, column, cross, dot, from_flat, inner, mix, null_vector, transpose
from ..compiling import inline, kernel
from ..jit.lanes import WIDTH, fused, lanes, read, write


@inline
def eliminate(work: Array, rows: int, row: int, pivot: int) -> None:
    """One step of Gauss-Jordan on the first rows of an array whose width is a whole number of lanes."""
    width, scale = work.shape[1], 1 / work[row, pivot]
    for at in range(row * width, (row + 1) * width, WIDTH):
        write(work, at, WIDTH, scale * read(work, at, WIDTH))
    for other in range(rows):
        factor = 0.0 if other == row else -work[other, pivot]
        for at in range(0, width, WIDTH):
            changed = fused(factor, read(work, row * width + at, WIDTH), read(work, other * width + at, WIDTH))
            write(work, other * width + at, WIDTH, changed)


@inline
def null_space(rays: Array, sample: Array, size: int, work: Array) -> None:
    """The epipolar equations of matches sample[:size] go into `work` (9, 16), and their null vectors after them."""
    for row in range(size):
        write(work, 16 * row + WIDTH, WIDTH, lanes(0.0))
        for a in range(3):
            for b in range(3):
                work[row, 3 * a + b] = rays[9 + a, sample[row]] * rays[b, sample[row]]
    taken = pivots = 0  # a bit for each column, and four for each row
    for row in range(size):
        pivot, largest = 0, 0.0
        for k in range(9):
            pivot, largest = (k, abs(work[row, k])) if abs(work[row, k]) > largest else (pivot, largest)
        taken, pivots = taken | 1 << pivot, pivots | pivot << 4 * row
        eliminate(work, size, row, pivot)
    out = size
    for free in range(9):
        if not taken >> free & 1 and out < 9:
            for k in range(9):
                work[out, k] = k == free
            for row in range(size):
                work[out, pivots >> 4 * row & 15] = -work[row, free]
            out += 1


@inline
def _cubic_roots(a: float, b: float, c: float) -> tuple[int, tuple[float, float, float]]:
    """How many real roots x^3 + a x^2 + b x + c has, and their values."""
    q, r = (a * a - 3 * b) / 9, (2 * a**3 - 9 * a * b + 27 * c) / 54
    if r * r < q**3:
        cosine = math.cos(math.acos(r / math.sqrt(q**3)) / 3)
        u, v = math.sqrt(q) * cosine, math.sqrt(3 * q * (1 - cosine**2))
        return 3, (-2 * u - a / 3, u + v - a / 3, u - v - a / 3)
    s = -math.copysign(np.cbrt(abs(r) + math.sqrt(r * r - q**3)), r)
    return 1, (s + q / s - a / 3, 0.0, 0.0)


@inline
def oriented(rays: Array, m: Mat, sample: Array, size: int) -> bool:
    """Whether all sampled points can lie in front of both cameras.

    This is cheirality as the oriented epipolar constraint (Chum, Werner and Matas, 2004). Most solutions of a bad
    sample fail it.
    """
    epipole, positive = null_vector(transpose(m)), 0
    for k in range(size):
        i = sample[k]
        positive += dot(cross(epipole, column(rays, 9, i)), apply(m, column(rays, 0, i))) > 0
    return positive == 0 or positive == size


@kernel
def solve(rays: Array, sample: Array, work: Array, out: Array) -> int:
    """Write the solutions for matches sample[:7] into `out` (3, 9) and return their number. `work` is (9, 16)."""
    null_space(rays, sample, 7, work)
    first, second = from_flat(work[7]), from_flat(work[8])
    slope1, slope2 = cofactors(first), cofactors(second)
    leading = dot(second[0], slope2[0])  # det(first + x second) is a cubic in x
    roots, values = _cubic_roots(
        inner(slope2, first) / leading, inner(slope1, second) / leading, dot(first[0], slope1[0]) / leading
    )
    found = 0
    for root in range(roots):
        m = mix(1.0, first, values[root], second)
        if math.isfinite(values[root]) and oriented(rays, m, sample, 7):
            for row in range(3):
                out[found, 3 * row], out[found, 3 * row + 1], out[found, 3 * row + 2] = m[row]
            found += 1
    return found
