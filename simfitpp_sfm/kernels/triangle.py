"""How far three relative poses are from closing a loop."""

import math

import numpy as np

from .base import Array, Mat, Vec, apply, combine, cross, dot, inline, inner, kernel, load, transpose


@inline
def _directed(poses: Array, pair: int, option: int, forward: bool) -> tuple[Mat, Vec]:
    """The rotation from one image to the other, and the direction to the other camera as the first sees it."""
    pose = poses[pair, option]
    rotation, t = load(pose), (pose[0, 3], pose[1, 3], pose[2, 3])
    if forward:
        return rotation, apply(transpose(rotation), combine(-1.0, t, 0.0, t))
    return transpose(rotation), t


@inline
def _angle(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))


@inline
def _off_arc(direct: Vec, leg1: Vec, leg2: Vec) -> float:
    """The baseline a-b is a positive sum of a-c and c-b: its angle to the arc between them. Zero where unknown."""
    if min(dot(direct, direct), dot(leg1, leg1), dot(leg2, leg2)) < 0.5 or dot(leg1, leg2) < -0.87:
        return 0.0  # legs over 150 degrees apart span no reliable plane
    normal = cross(leg1, leg2)
    if dot(cross(leg1, direct), normal) > 0 and dot(cross(direct, leg2), normal) > 0:
        return abs(90 - _angle(dot(direct, normal) / math.sqrt(dot(normal, normal))))
    return _angle(max(dot(direct, leg1), dot(direct, leg2)))


@kernel
def loop_errors(poses: Array, counts: Array, pair: int, triangles: Array) -> Array:
    """For each pose of `pair` (a, b), the median over triangles of how far the loop is from closing, in degrees.

    `poses` is (P, 3, 3, 4) and `counts` (P,) says how many of its three slots each pair uses. A row of `triangles`
    holds the pair of a and c, whether it is stored in that direction, and the same for c and b. Those two pairs may
    use whichever of their poses closes the loop best.
    """
    medians, errors = np.empty(counts[pair]), np.empty(len(triangles))
    for option in range(counts[pair]):
        b_from_a, direct = _directed(poses, pair, option, True)
        for k in range(len(triangles)):
            errors[k] = 180.0
            for first in range(counts[triangles[k, 0]]):
                c_from_a, leg1 = _directed(poses, triangles[k, 0], first, triangles[k, 1] > 0)
                a_from_c = transpose(c_from_a)
                for second in range(counts[triangles[k, 2]]):
                    b_from_c, leg2 = _directed(poses, triangles[k, 2], second, triangles[k, 3] > 0)
                    around = apply(a_from_c, b_from_c[0]), apply(a_from_c, b_from_c[1]), apply(a_from_c, b_from_c[2])
                    turn = _angle((inner(around, b_from_a) - 1) / 2)
                    errors[k] = min(errors[k], max(turn, _off_arc(direct, leg1, apply(a_from_c, leg2))))
        medians[option] = np.median(errors)
    return medians
