"""The five-point solver for an essential matrix (Nistér, 2004).

The matrix is x X + y Y + z Z + W over the null space of the five equations. Ten cubic constraints on it leave a
polynomial of degree ten in z. A polynomial in x, y and z is an array over `_MONOMIALS`, and one in z has its constant
term first.
"""

import itertools
import math

import numpy as np

from ..algebra import Array, apply, combine, cross, dot, from_flat, transpose
from ..compiling import inline, kernel
from .seven_point import eliminate, null_space

# The powers of x, y and z. Elimination removes the first ten, and leaves pairs of rows that differ by a factor z.
_MONOMIALS = "300 030 210 120 201 200 021 020 111 110 102 101 100 012 011 010 003 002 001 000".split()  # noqa: SIM905
_LINEAR = ("100", "010", "001", "000")


def _product_places() -> Array:
    """(4, 4, 4): where the product of three linear terms lies."""
    places = np.empty((4, 4, 4), np.int64)
    for terms in itertools.product(range(4), repeat=3):
        powers = (sum(int(_LINEAR[term][axis]) for term in terms) for axis in range(3))
        places[terms] = _MONOMIALS.index("".join(map(str, powers)))
    return places


_PLACES = _product_places()
_DEGREE = 10


@inline
def _constraints(basis: Array, equations: Array) -> None:
    """2 E E' E - trace(E E') E = 0 and det E = 0, for the four rows of `basis`."""
    for row in range(10):
        for place in range(24):
            equations[row, place] = 0.0
    for a in range(4):
        for b in range(4):
            first, second = from_flat(basis[a]), from_flat(basis[b])
            gram = apply(second, first[0]), apply(second, first[1]), apply(second, first[2])
            trace, normal = gram[0][0] + gram[1][1] + gram[2][2], cross(first[0], second[1])
            for c in range(4):
                third, place = from_flat(basis[c]), _PLACES[a, b, c]
                equations[9, place] += dot(normal, third[2])
                for row in range(3):
                    x, y, z = combine(2.0, apply(transpose(third), gram[row]), -trace, third[row])
                    equations[3 * row, place] += x
                    equations[3 * row + 1, place] += y
                    equations[3 * row + 2, place] += z


@inline
def _hide_z(equations: Array, matrix: Array) -> None:
    """Row 3 r + c of `matrix` gets the polynomial in z at row r and column c of a matrix that annuls (x, y, 1)."""
    for row in range(3):
        for column in range(3):
            terms, out = 3 + (column == 2), matrix[3 * row + column]
            for power in range(5):
                out[power] = 0.0
            for power in range(terms):
                place = 10 + 3 * column + terms - 1 - power
                out[power] += equations[4 + 2 * row, place]
                out[power + 1] -= equations[5 + 2 * row, place]


@inline
def _determinant(matrix: Array, out: Array) -> None:
    for power in range(13):
        out[power] = 0.0
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        for j in range(5):
            for k in range(5):
                minor = matrix[3 + b, j] * matrix[6 + c, k] - matrix[3 + c, j] * matrix[6 + b, k]
                for i in range(5):
                    out[i + j + k] += matrix[a, i] * minor


@inline
def _value(polynomial: Array, degree: int, z: float) -> float:
    found = 0.0
    for power in range(degree, -1, -1):
        found = found * z + polynomial[power]
    return found


@inline
def _root_between(polynomial: Array, slope: Array, degree: int, low: float, high: float, rising: bool) -> float:
    """Newton's method, with a bisection wherever it would leave the bracket."""
    z = (low + high) / 2
    for _ in range(40):
        value = _value(polynomial, degree, z)
        low, high = (low, z) if (value > 0) == rising else (z, high)
        change = value / _value(slope, degree - 1, z)
        if abs(change) < 1e-9 * abs(z):
            break
        z = z - change if low < z - change < high else (low + high) / 2
    return z


@kernel
def real_roots(polynomials: Array, roots: Array) -> int:
    """Find the real roots of the polynomial in row 10 of `polynomials` (11, 13), and return their number.

    The roots of each derivative bracket those of the next lower one.
    """
    bound = 0.0
    for degree in range(_DEGREE - 1, -1, -1):
        share = abs(polynomials[_DEGREE, degree] / polynomials[_DEGREE, _DEGREE])
        bound = max(bound, 2 * share ** (1 / (_DEGREE - degree)))  # Fujiwara's
        for power in range(degree + 1):
            polynomials[degree, power] = (power + 1) * polynomials[degree + 1, power + 1]
    count = 0
    for degree in range(1, _DEGREE + 1):
        found, low, before = 0, -bound, _value(polynomials[degree], degree, -bound)
        for k in range(count + 1):
            high = roots[k] if k < count else bound
            after = _value(polynomials[degree], degree, high)
            if before * after < 0:
                roots[found] = _root_between(polynomials[degree], polynomials[degree - 1], degree, low, high, after > 0)
                found += 1
            low, before = high, after
        count = found
    return count


@kernel
def solve(rays: Array, sample: Array, out: Array) -> int:
    """Write the solutions for matches sample[:5] into `out` (10, 9) and return their number."""
    work, equations, matrix = np.empty((9, 16)), np.empty((10, 24)), np.empty((9, 5))
    polynomials, roots = np.empty((_DEGREE + 1, 13)), np.empty(_DEGREE)
    null_space(rays, sample, 5, work)
    _constraints(work[5:], equations)
    for column in range(10):
        pivot = column
        for row in range(column + 1, 10):
            pivot = row if abs(equations[row, column]) > abs(equations[pivot, column]) else pivot
        for place in range(24):
            equations[column, place], equations[pivot, place] = equations[pivot, place], equations[column, place]
        eliminate(equations, 10, column, column)
    _hide_z(equations, matrix)
    _determinant(matrix, polynomials[_DEGREE])
    found = 0
    for z in roots[: real_roots(polynomials, roots)]:
        first = _value(matrix[0], 4, z), _value(matrix[1], 4, z), _value(matrix[2], 4, z)
        x, y, w = cross(first, (_value(matrix[3], 4, z), _value(matrix[4], 4, z), _value(matrix[5], 4, z)))
        for k in range(9):
            out[found, k] = x * work[5, k] + y * work[6, k] + w * (z * work[7, k] + work[8, k])
        found += math.isfinite(out[found, 0])
    return found
