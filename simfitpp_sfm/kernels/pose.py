"""Relative pose from an epipolar matrix, and which matches lie in front of both cameras."""

import math
from typing import Any

import numpy as np

from .base import (
    Array,
    Mat,
    Vec,
    apply,
    ascending,
    cofactors,
    column,
    combine,
    cross,
    cross_times,
    dot,
    inline,
    inner,
    kernel,
    load,
    long_kernel,
    mix,
    null_vector,
    select,
    store,
    transpose,
    under,
)
from .epipolar import LOSS_CUTOFF, LOSS_SCALE, nearest_essential, polish, squared_error

_WORST = math.log1p((LOSS_CUTOFF / LOSS_SCALE) ** 2)
AS_GOOD = 0.8  # a second pose with this share of the best one's support is kept for the view graph to choose


@inline
def _in_front(rays: Array, rotation: Mat, translation: Vec, i: Any, tolerance: float) -> bool:
    """Positive depth in both views, or rays parallel within `tolerance` pixels: then noise decides the sign."""
    a, b = apply(rotation, column(rays, 0, i)), column(rays, 9, i)
    normal = cross(a, b)
    if dot(cross(b, translation), normal) > 0 and dot(cross(a, translation), normal) > 0:
        return True
    by_x1, by_x2 = column(rays, 3, i), column(rays, 12, i)
    per_pixel = dot(by_x1, by_x1) * dot(b, b) + dot(by_x2, by_x2) * dot(a, a)
    return dot(a, b) > 0 and dot(normal, normal) < tolerance**2 * per_pixel


@kernel
def squared_errors(rays: Array, pose: Array, threshold: float) -> Array:
    """Squared Sampson distances under a pose (3, 4), infinite for matches behind a camera."""
    r, t, out = load(pose), (pose[0, 3], pose[1, 3], pose[2, 3]), np.empty(rays.shape[1])
    essential = cross_times(t, r)
    for i in range(len(out)):
        out[i] = squared_error(rays, essential, i, i) if _in_front(rays, r, t, i, 2 * threshold) else math.inf
    return out


@kernel
def essential_of(pose: Array) -> Array:
    return store(cross_times((pose[0, 3], pose[1, 3], pose[2, 3]), load(pose)))


@inline
def _votes(rays: Array, rotation: Mat, translation: Vec, inliers: Array) -> tuple[int, int]:
    ahead = behind = seen = 0
    stride = inliers.sum() // 64 + 1
    for i in range(len(inliers)):
        seen += inliers[i]
        if inliers[i] and seen % stride == 0:
            ahead += _in_front(rays, rotation, translation, i, 0.0)
            behind += _in_front(rays, rotation, combine(-1.0, translation, 0.0, translation), i, 0.0)
    return ahead, behind


@inline
def _as_pose(rotation: Mat, translation: Vec, sign: float) -> Array:
    pose = np.empty((3, 4))
    for row in range(3):
        pose[row, 0], pose[row, 1], pose[row, 2] = rotation[row]
        pose[row, 3] = sign * translation[row]
    return pose


@kernel
def facing(rays: Array, rotation: Array, translation: Vec, inliers: Array) -> tuple[Array, int]:
    """The pose with the sign of the translation that puts more of the masked matches in front, and their votes."""
    ahead, behind = _votes(rays, load(rotation), translation, inliers)
    return _as_pose(load(rotation), translation, 1.0 if ahead >= behind else -1.0), max(ahead, behind)


@kernel
def decompose(rays: Array, matrix: Array, inliers: Array) -> Array:
    """The pose (3, 4) of the nearest essential matrix that has most of the masked matches in front."""
    essential = nearest_essential(load(matrix))
    t = null_vector(transpose(essential))
    even, odd = cofactors(essential), cross_times(t, essential)  # Horn, 1990
    first, first_votes = facing(rays, store(mix(2.0, even, math.sqrt(2), odd)), t, inliers)
    second, second_votes = facing(rays, store(mix(2.0, even, -math.sqrt(2), odd)), t, inliers)
    return first if first_votes >= second_votes else second


@inline
def _rating(errors: Array, threshold: float) -> tuple[float, int]:
    """The loss that refinement lowers, and the number of inliers."""
    loss, inliers = 0.0, 0
    for squared in errors:
        near = squared < (LOSS_CUTOFF * threshold) ** 2
        loss += math.log1p(squared / (LOSS_SCALE * threshold) ** 2) - _WORST if near else 0.0
        inliers += squared < threshold**2
    return loss, inliers


@inline
def _apart(first: Array, second: Array) -> bool:
    """Whether two poses differ by more than one minimum's width: 3 degrees of rotation or 10 of translation."""
    turn = (inner(load(first), load(second)) - 1) / 2
    swing = first[0, 3] * second[0, 3] + first[1, 3] * second[1, 3] + first[2, 3] * second[2, 3]
    return bool(turn < math.cos(math.radians(3)) or swing < math.cos(math.radians(10)))


@long_kernel
def best_poses(rays: Array, starts: Array, near: Array, threshold: float) -> tuple[Array, Array, bool, int]:
    """Refine each matrix in `starts` (K, 3, 3) as an essential one; `near` masks the matches that are likely true.

    Returns the best pose, a second one, whether that differs from the first yet fits about as well, and the inliers
    of the first.
    """
    likely = np.flatnonzero(near)
    few = select(rays, likely[:: len(likely) // 192 + 1].copy())
    poses, losses, inliers = [], np.empty(len(starts)), np.empty(len(starts), np.int64)
    for k in range(len(starts)):
        m = nearest_essential(load(starts[k]))
        # Forcing F to be essential can move it far.
        m = polish(few, m, 3 * threshold, 100 * threshold, 3, essential=True)
        m = polish(few, m, threshold, LOSS_CUTOFF * threshold, 4, essential=True)
        pose = decompose(rays, store(m), near)
        in_front = select(rays, under(squared_errors(rays, pose, threshold), (3 * LOSS_CUTOFF * threshold) ** 2))
        m = polish(in_front, m, LOSS_SCALE * threshold, LOSS_CUTOFF * threshold, 8, essential=True)
        poses.append(decompose(rays, store(m), near))
        losses[k], inliers[k] = _rating(squared_errors(rays, poses[k], threshold), threshold)
    order = ascending(losses)
    best = order[0]
    for k in order[1:]:
        if inliers[k] >= AS_GOOD * inliers[best] and _apart(poses[best], poses[k]):
            return poses[best], poses[k], True, inliers[best]
    return poses[best], poses[best], False, inliers[best]
