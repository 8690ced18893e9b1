"""Starts for the pose between two long lenses.

Their views are nearly affine, and then the epipolar lines leave one angle open: how far the object turns out of the
image plane (Koenderink and van Doorn, 1991). Along it the loss is flat and has several minima.
"""

import math

import numpy as np

from ..kernels.pose import essential_of
from ..scene import Array

_TURNS = np.radians([sign * angle for angle in (4, 12, 25, 45, 70, 100, 135) for sign in (1, -1)])


def turned_starts(rays: Array) -> list[Array]:
    """Essential matrices with the epipolar lines of these matches, over the range of the open angle."""
    points = rays[[0, 1, 9, 10]]
    centre = points.mean(axis=1)
    constraint = np.linalg.eigh(np.cov(points))[1][:, 0]
    first, second = _frame(centre[:2], constraint[:2]), _frame(centre[2:], -constraint[2:])
    distance1, distance2 = math.hypot(*constraint[:2]), math.hypot(*constraint[2:])  # to the object, up to scale
    starts = []
    for turn in _TURNS:
        cos, sin = math.cos(turn), math.sin(turn)
        rotation = second @ np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ first.T
        baseline = distance2 * second[:, 2] - distance1 * rotation @ first[:, 2]
        starts.append(essential_of(np.column_stack([rotation, baseline])))
    return starts


def _frame(centre: Array, across: Array) -> Array:
    """Its columns point along the epipolar lines, across them, and at the object."""
    forward = np.append(centre, 1.0) / math.hypot(*centre, 1.0)
    along = np.cross(np.append(across, 0.0), forward)
    along /= np.linalg.norm(along) or 1.0
    return np.column_stack([along, np.cross(forward, along), forward])
