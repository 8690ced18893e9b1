"""One damped Gauss-Newton step of bundle adjustment: eliminate the points, and solve the rest by conjugate gradients.

The reduced camera system is formed, with a block for each two free images that share a point. Each image has eight
unknowns in it: a rotation, a shift and two corrections to its intrinsics. Those of images that share intrinsics are
tied together while solving, where the unknowns are rows of six: one for each image, then one for each free group.
See Agarwal, Snavely, Seitz and Szeliski, "Bundle Adjustment in the Large", ECCV 2010.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algebra import Array, apply, combine, dot
from ..arrays import filled, repeated
from ..compiling import inline, kernel
from .reprojection import BY_POINT, RESIDUAL, invert, point_system, three
from .views import NONE, put_row

SOLVED = 1e-5  # the share of the squared residual at which conjugate gradients stop


class Pattern(NamedTuple):
    """Which observations a problem has, and which blocks of its reduced system they add to."""

    starts: Array  # (P + 1,) each point's first observation
    images: Array  # (O,) each observation's row of the unknowns, or NONE if its image is fixed
    groups: Array  # (F,) each free image's row for its intrinsics, or NONE
    slots: Array  # the block of each two observations of a point by free images, in the order of `_reduce`
    blocks: Array  # (B, 2) the rows of each block's two images, ascending. The first F are the diagonal


@kernel
def pattern_of(starts: Array, images: Array, groups: Array) -> Pattern:
    most, size, number, used = len(groups), 2, len(groups), 0
    for k in range(len(starts) - 1):
        most += (starts[k + 1] - starts[k]) * (starts[k + 1] - starts[k] + 1) // 2
    while size < min(2 * most, len(groups) ** 2 + 1):
        size *= 2
    slots, blocks, table = np.empty(most, np.int64), np.empty((most, 2), np.int64), repeated(size, NONE)
    for image in range(len(groups)):
        blocks[image, 0] = blocks[image, 1] = image
    for k in range(len(starts) - 1):
        for one in range(starts[k], starts[k + 1]):
            for other in range(starts[k], starts[k + 1]):
                low, high = images[one], images[other]
                if NONE < low < high:  # open addressing
                    at = (low * 40503 + high) & (size - 1)
                    while table[at] != NONE and (blocks[table[at], 0] != low or blocks[table[at], 1] != high):
                        at = (at + 1) & (size - 1)
                    if table[at] == NONE:
                        table[at], blocks[number, 0], blocks[number, 1], number = number, low, high, number + 1
                    slots[used], used = table[at], used + 1
    return Pattern(starts, images, groups, slots, blocks[:number])


@kernel
def _reduce(pattern: Pattern, terms: Array, damping: float) -> tuple[Array, Array]:
    """The blocks (B, 8, 8), and the right side (F, 8)."""
    starts, images, groups, slots, blocks = pattern
    system, right = filled(64 * len(blocks), 0.0).reshape(-1, 8, 8), filled(8 * len(groups), 0.0).reshape(-1, 8)
    longest, used = 0, 0
    for k in range(len(starts) - 1):
        longest = max(longest, starts[k + 1] - starts[k])
    slopes, coupling, weighted = np.empty((2, 8)), np.empty((longest, 3, 8)), np.empty((longest, 8, 3))
    for k in range(len(starts) - 1):
        first, number = starts[k], starts[k + 1] - starts[k]
        inverse, gradient = point_system(terms, 2 * first, 2 * starts[k + 1], damping)
        for one in range(number):
            image, at = images[first + one], 2 * (first + one)
            for a in range(8 if image != NONE else 0):
                sign = -1.0 if BY_POINT <= a < BY_POINT + 3 else 1.0  # the centre moves against the point
                slopes[0, a], slopes[1, a] = sign * terms[at, a], sign * terms[at + 1, a]
                both = combine(slopes[0, a], three(terms, at, BY_POINT), slopes[1, a], three(terms, at + 1, BY_POINT))
                coupling[one, 0, a], coupling[one, 1, a], coupling[one, 2, a] = both
                put_row(weighted[one], a, 0, apply(inverse, both))
                right[image, a] += dot(three(weighted[one], a, 0), gradient)
                right[image, a] -= slopes[0, a] * terms[at, RESIDUAL] + slopes[1, a] * terms[at + 1, RESIDUAL]
            for a in range(8 if image != NONE else 0):
                x, y = slopes[0, a], slopes[1, a]
                for b in range(8):
                    system[image, a, b] += x * slopes[0, b] + y * slopes[1, b]
        for one in range(number):
            for other in range(number):
                slot, high = images[first + one], images[first + other]
                if NONE < slot <= high:
                    if slot < high:
                        slot, used = slots[used], used + 1
                    for a in range(8):
                        x, y, z = weighted[one, a, 0], weighted[one, a, 1], weighted[one, a, 2]
                        for b in range(8):
                            system[slot, a, b] -= (
                                x * coupling[other, 0, b] + y * coupling[other, 1, b] + z * coupling[other, 2, b]
                            )
    return system, right


@inline
def _tie(groups: Array, untied: Array, tied: Array) -> None:
    """Add values (F, 8) to the rows of the unknowns."""
    for image in range(len(groups)):
        for a in range(6):
            tied[image, a] += untied[image, a]
        for a in range(2 if groups[image] != NONE else 0):
            tied[groups[image], a] += untied[image, 6 + a]


@kernel
def _add_product(pattern: Pattern, system: Array, heading: Array, product: Array) -> None:
    groups, blocks, work = pattern.groups, pattern.blocks, filled(16 * len(pattern.groups), 0.0).reshape(2, -1, 8)
    given, found = work[0], work[1]
    for image in range(len(groups)):
        for a in range(6):
            given[image, a] = heading[image, a]
        for a in range(2 if groups[image] != NONE else 0):
            given[image, 6 + a] = heading[groups[image], a]
    for slot in range(len(blocks)):
        low, high = blocks[slot, 0], blocks[slot, 1]
        for a in range(8):
            total, mirrored = 0.0, given[low, a] if low != high else 0.0
            for b in range(8):
                total += system[slot, a, b] * given[high, b]
            for b in range(8):
                found[high, b] += system[slot, a, b] * mirrored
            found[low, a] += total
    _tie(groups, found, product)


@kernel
def _preconditioner(pattern: Pattern, system: Array, diagonal: Array, damping: float) -> Array:
    """The inverted diagonal blocks of the tied system. The damping is added to `diagonal`."""
    groups, blocks, found = pattern.groups, pattern.blocks, filled(6 * diagonal.size, 0.0).reshape(-1, 6, 6)
    for slot in range(len(blocks)):
        low, high = blocks[slot, 0], blocks[slot, 1]
        for a in range(6 if low == high else 0):
            for b in range(6):
                found[low, a, b] = system[slot, a, b]
        for a in range(2 if groups[low] == groups[high] != NONE else 0):
            for b in range(2):
                found[groups[low], a, b] += system[slot, 6 + a, 6 + b] + (low != high) * system[slot, 6 + b, 6 + a]
    for at in range(len(found)):
        for a in range(6):
            diagonal[at, a] += damping * abs(found[at, a, a]) + 1e-9
            found[at, a, a] += diagonal[at, a] + 1e-6 * abs(found[at, a, a])
        invert(found[at])
    return found


@kernel
def solve(pattern: Pattern, terms: Array, priors: Array, damping: float, most_iterations: int) -> Array:
    """The change (U, 6) of the unknowns. `priors` (2, U, 6) has the precision of each one's prior, and its pull."""
    number = priors.shape[1]
    work, (system, right) = filled(36 * number, 0.0).reshape(6, number, 6), _reduce(pattern, terms, damping)
    change, rest, guided, heading, product, diagonal = work[0], work[1], work[2], work[3], work[4], work[5]
    for at in range(number):
        for a in range(6):
            diagonal[at, a], rest[at, a] = priors[0, at, a], priors[1, at, a]
    _tie(pattern.groups, right, rest)
    inverses, before, enough = _preconditioner(pattern, system, diagonal, damping), math.inf, 0.0
    for iteration in range(most_iterations):
        size = 0.0
        for at in range(number):
            for a in range(6):
                guided[at, a] = dot(three(inverses[at], a, 0), three(rest, at, 0))
                guided[at, a] += dot(three(inverses[at], a, 3), three(rest, at, 3))
                size += guided[at, a] * rest[at, a]
        enough = enough if iteration else SOLVED * size
        if not size > enough:
            break
        for at in range(number):
            for a in range(6):
                heading[at, a] = guided[at, a] + size / before * heading[at, a]
                product[at, a] = diagonal[at, a] * heading[at, a]
        _add_product(pattern, system, heading, product)
        curvature, before = 1e-300, size
        for at in range(number):
            for a in range(6):
                curvature += heading[at, a] * product[at, a]
        for at in range(number):
            for a in range(6):
                change[at, a] += size / curvature * heading[at, a]
                rest[at, a] -= size / curvature * product[at, a]
    return change
