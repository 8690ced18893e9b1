"""Relative pose from an essential matrix, and the cheirality test: which matches lie in front of both cameras.

The decomposition is that of Horn (1990). A pose is cam2_from_cam1, with a unit translation or none.
"""

import math

import numpy as np

from ..algebra import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    column,
    cross,
    cross_times,
    dot,
    from_flat,
    load,
    mix,
    null_vector,
    put,
    times,
    transpose,
)
from ..arrays import count_under, select, thinned, under
from ..compiling import inline, kernel
from ..jit.lanes import WIDTH, fused, if_below, product, read, write
from ..least_squares import columns
from .epipolar import LOSS_CUTOFF, LOSS_SCALE, errors_at, finish, nearest_essential, polish
from .rotations import rotation_angle

Pose = tuple[Mat, Vec]

AS_GOOD = 0.8  # a second pose with this share of the best one's support is kept for the view graph to choose
VOTERS = 64  # matches that choose among the poses of a matrix
_ROUGH_MATCHES = 192  # enough for the first steps; the last ones use all
_SAME_ROTATION_DEG, _SAME_DIRECTION_DEG = 3, 10  # poses that are closer in both count as one minimum of the loss


@inline
def load_pose(pose: Array) -> Pose:
    return load(pose), (pose[0, 3], pose[1, 3], pose[2, 3])


@kernel
def put_pose(out: Array, pose: Pose) -> None:
    put(out, pose[0])
    out[0, 3], out[1, 3], out[2, 3] = pose[1]


@inline
def has_baseline(pose: Pose) -> bool:
    return bool(dot(pose[1], pose[1]) > 0)


@inline
def essential(pose: Pose) -> Mat:
    return cross_times(pose[1], pose[0])


@kernel
def errors_under(rays: Array, pose: Pose, threshold: float) -> Array:
    """Squared Sampson distances, infinite for matches that fail the cheirality test.

    Rays that are parallel within two thresholds count as in front, since noise then decides the sign of their depth.
    """
    (rotation, translation), m, n = pose, essential(pose), rays.shape[1]
    out = np.empty(n)
    for start in range(0, n, WIDTH):
        a, b = apply(rotation, columns(rays, 0, start, n)), columns(rays, 9, start, n)
        normal, by_x1, by_x2 = cross(a, b), columns(rays, 3, start, n), columns(rays, 12, start, n)
        parallel = 4 * threshold * threshold * fused(dot(by_x1, by_x1), dot(b, b), dot(by_x2, by_x2) * dot(a, a))
        squared = errors_at(rays, m, start, n)
        distant = if_below(0.0, dot(a, b), if_below(dot(normal, normal), parallel, squared, math.inf), math.inf)
        ahead = if_below(0.0, dot(cross(a, translation), normal), squared, distant)
        write(out, start, n - start, if_below(0.0, dot(cross(b, translation), normal), ahead, distant))
    return out


@kernel
def choose_by_cheirality(rays: Array, pose: Pose, voters: Array) -> tuple[Pose, int]:
    """The pose with the sign of the translation that puts more of these matches in front, and their number."""
    (rotation, translation), ahead, behind = pose, 0, 0
    for i in voters:
        a, b = apply(rotation, column(rays, 0, i)), column(rays, 9, i)
        normal = cross(a, b)
        first, second = dot(cross(b, translation), normal), dot(cross(a, translation), normal)
        ahead += (first > 0) & (second > 0)
        behind += (first < 0) & (second < 0)
    return (rotation, times(1.0 if ahead >= behind else -1.0, translation)), max(ahead, behind)


@kernel
def decompose(rays: Array, m: Mat, voters: Array) -> Pose:
    """The pose of the nearest essential matrix that has most of these matches in front."""
    m = nearest_essential(m)
    t = null_vector(transpose(m))
    even, odd = cofactors(m), cross_times(t, m)  # Horn, 1990
    first, first_votes = choose_by_cheirality(rays, (mix(2.0, even, math.sqrt(2), odd), t), voters)
    second, second_votes = choose_by_cheirality(rays, (mix(2.0, even, -math.sqrt(2), odd), t), voters)
    return first if first_votes >= second_votes else second


@kernel
def made_essential(rays: Array, m: Mat, threshold: float) -> Mat:
    """Forcing a matrix to be essential can move it far, so the first steps reach far too."""
    m = polish(rays, nearest_essential(m), 3 * threshold, 100 * threshold, 3, True)
    return polish(rays, m, threshold, LOSS_CUTOFF * threshold, 4, True)


@kernel
def _loss(errors: Array, threshold: float) -> float:
    """The Cauchy loss that refinement lowers, from squared errors."""
    found, limit, per_scale = 0.0, (LOSS_CUTOFF * threshold) ** 2, (LOSS_SCALE * threshold) ** -2
    for start in range(0, len(errors), WIDTH):
        squared = read(errors, start, len(errors) - start)
        found += math.log(product(fused(if_below(squared, limit, squared, limit), per_scale, 1.0)))
    return found


@inline
def _apart(first: Pose, second: Pose) -> bool:
    """Whether two poses lie in different minima of the loss."""
    rotated = rotation_angle(first[0], second[0]) > math.radians(_SAME_ROTATION_DEG)
    return bool(rotated or dot(first[1], second[1]) < math.cos(math.radians(_SAME_DIRECTION_DEG)))


@kernel
def best_poses(rays: Array, starts: Array, near: Array, threshold: float) -> tuple[Pose, Pose, bool, int]:
    """Refine each matrix in `starts` (K, 9) as an essential one; `near` lists the matches that are likely true.

    Returns the best pose, a second one, whether that differs from the first yet fits about as well, and the inliers
    of the first.
    """
    few, voters = select(rays, thinned(near, _ROUGH_MATCHES)), thinned(near, VOTERS)
    poses, ratings = np.empty((len(starts), 3, 4)), np.empty((len(starts), 2))  # the loss and the inliers
    best = 0
    for k in range(len(starts)):
        pose = decompose(rays, made_essential(few, from_flat(starts[k]), threshold), voters)
        errors = errors_under(rays, pose, threshold)
        known = k > 0 and not _apart(pose, load_pose(poses[best])) and _loss(errors, threshold) > ratings[best, 0]
        if not known:
            in_front = select(rays, under(errors, (3 * LOSS_CUTOFF * threshold) ** 2))
            pose = decompose(rays, finish(in_front, essential(pose), threshold, 8, True), voters)
            errors = errors_under(rays, pose, threshold)
        put_pose(poses[k], pose)
        ratings[k, 0], ratings[k, 1] = _loss(errors, threshold), count_under(errors, threshold * threshold)
        best = k if ratings[k, 0] < ratings[best, 0] else best
    other = best
    for k in range(len(starts)):
        rival = ratings[k, 1] >= AS_GOOD * ratings[best, 1] and _apart(load_pose(poses[best]), load_pose(poses[k]))
        other = k if rival and (other == best or ratings[k, 0] < ratings[other, 0]) else other
    return load_pose(poses[best]), load_pose(poses[other]), other != best, int(ratings[best, 1])
