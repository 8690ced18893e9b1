"""The seven-point solver for a rank-2 epipolar matrix."""

import math

import numpy as np

from .base import (
    Array,
    Mat,
    apply,
    cofactors,
    column,
    cross,
    dot,
    from_flat,
    inline,
    inner,
    kernel,
    mix,
    null_vector,
    transpose,
)


@inline
def _null_space(work: Array) -> None:
    """Gauss-Jordan with column pivoting on rows 0-6 of `work` (9, 12); leaves two null vectors in rows 7 and 8."""
    taken = 0
    for row in range(7):
        pivot, largest = 0, 0.0
        for k in range(9):
            if abs(work[row, k]) > largest:
                pivot, largest = k, abs(work[row, k])
        taken |= 1 << pivot
        scale = 1 / work[row, pivot]
        for k in range(9):
            work[row, k] *= scale
        work[row, pivot], work[row, 9] = 1.0, pivot
        for other in range(7):
            if other != row:
                factor = work[other, pivot]
                for k in range(9):
                    work[other, k] -= factor * work[row, k]
    out = 7
    for free in range(9):
        if not taken >> free & 1 and out < 9:
            for k in range(9):
                work[out, k] = k == free
            for row in range(7):
                work[out, int(work[row, 9])] = -work[row, free]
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
def _oriented(rays: Array, m: Mat, sample: Array) -> bool:
    """Whether all seven points can lie in front of both cameras. Most solutions of a bad sample fail here."""
    epipole, positive = null_vector(transpose(m)), 0
    for k in range(7):
        i = sample[k]
        positive += dot(cross(epipole, column(rays, 9, i)), apply(m, column(rays, 0, i))) > 0
    return positive == 0 or positive == 7


@kernel
def solve(rays: Array, sample: Array, work: Array, out: Array) -> int:
    """Write the solutions for matches sample[:7] into `out` (3, 9) and return their number. `work` is (9, 12)."""
    for row in range(7):
        for a in range(3):
            for b in range(3):
                work[row, 3 * a + b] = rays[9 + a, sample[row]] * rays[b, sample[row]]
    _null_space(work)
    first, second = from_flat(work[7]), from_flat(work[8])
    slope1, slope2 = cofactors(first), cofactors(second)
    leading = dot(second[0], slope2[0])  # det(first + x second) is a cubic in x
    roots, values = _cubic_roots(
        inner(slope2, first) / leading, inner(slope1, second) / leading, dot(first[0], slope1[0]) / leading
    )
    found = 0
    for root in range(roots):
        m = mix(1.0, first, values[root], second)
        if math.isfinite(values[root]) and _oriented(rays, m, sample):
            for row in range(3):
                out[found, 3 * row], out[found, 3 * row + 1], out[found, 3 * row + 2] = m[row]
            found += 1
    return found
