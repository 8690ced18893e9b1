"""Initial relative poses between two cameras of long focal length.

Their views are nearly affine, and then the epipolar lines leave one angle open: how far the object rotates out of
the image plane (Koenderink and van Doorn, 1991). Along it the loss is flat and has several minima.
"""

import math

import numpy as np

from ..algebra import Array, Mat, apply, combine, cross, cross_times, direction, mix, outer, put_flat
from ..arrays import filled
from ..compiling import inline, kernel

ANGLES = np.radians([sign * angle for angle in (4, 12, 25, 45, 70, 100, 135) for sign in (1, -1)])
_ROWS = np.array([0, 1, 9, 10])  # of the rays: x1, y1, x2, y2


@kernel
def affine_constraint(rays: Array, chosen: Array) -> tuple[Array, Array]:
    """The matches' centre (4,), and the direction (4,) in which they spread least."""
    centre, spread, squared = filled(4, 0.0), filled(16, 0.0), np.empty(16)
    for i in chosen:
        for a in range(4):
            centre[a] += rays[_ROWS[a], i] / len(chosen)
    for i in chosen:  # the trace less the covariance, whose largest direction it is
        for at in range(16):
            product = (rays[_ROWS[at >> 2], i] - centre[at >> 2]) * (rays[_ROWS[at & 3], i] - centre[at & 3])
            spread[at] -= product
            for diagonal in range(0, 16 if at % 5 == 0 else 0, 5):
                spread[diagonal] += product
    for _ in range(30):  # only that direction survives squaring
        scale = (spread[0] + spread[5] + spread[10] + spread[15]) ** -2
        for at in range(16):
            squared[at] = 0.0
            for k in range(4):
                squared[at] += scale * spread[(at & 12) + k] * spread[4 * k + (at & 3)]
        spread, squared = squared, spread
    largest = 0
    for a in range(4):
        largest = a if spread[5 * a] > spread[5 * largest] else largest
    return centre, spread[4 * largest : 4 * largest + 4]


@inline
def _frame(x: float, y: float, across_x: float, across_y: float) -> Mat:
    """Its rows point along the epipolar lines, across them, and at the object."""
    forward = direction((x, y, 1.0))
    along = direction(cross((across_x, across_y, 0.0), forward))
    return along, cross(forward, along), forward


@kernel
def rotated_starts(rays: Array, chosen: Array, out: Array) -> None:
    """Write essential matrices with the epipolar lines of these matches into `out`, one for each of the `ANGLES`."""
    centre, constraint = affine_constraint(rays, chosen)
    first = _frame(centre[0], centre[1], constraint[0], constraint[1])
    second = _frame(centre[2], centre[3], -constraint[2], -constraint[3])
    distance1, distance2 = math.hypot(constraint[0], constraint[1]), math.hypot(constraint[2], constraint[3])
    for k in range(len(ANGLES)):
        cos, sin = math.cos(ANGLES[k]), math.sin(ANGLES[k])
        rotation = mix(1.0, outer(second[0], combine(cos, first[0], sin, first[2])), 1.0, outer(second[1], first[1]))
        rotation = mix(1.0, rotation, 1.0, outer(second[2], combine(-sin, first[0], cos, first[2])))
        baseline = combine(distance2, second[2], -distance1, apply(rotation, first[2]))  # the distances are up to scale
        put_flat(out[k], cross_times(baseline, rotation))
