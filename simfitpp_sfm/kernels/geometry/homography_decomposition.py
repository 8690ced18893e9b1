"""The two relative poses that a homography between calibrated rays allows (Ma, Soatto, Košecká and Sastry, 2004)."""

import math

import numpy as np

from ..algebra import (
    Array,
    Mat,
    Vec,
    apply,
    cofactors,
    combine,
    cross,
    direction,
    dot,
    inner,
    load,
    mix,
    null_vector,
    outer,
    transpose,
)
from ..arrays import thinned
from ..compiling import inline, kernel
from .relative_pose import AS_GOOD, VOTERS, Pose, choose_by_cheirality, put_pose
from .rotations import nearest_rotation


@inline
def eigenvalues(m: Mat) -> Vec:
    """The eigenvalues of a symmetric matrix, in descending order."""
    mean = (m[0][0] + m[1][1] + m[2][2]) / 3
    centred = _shifted(m, mean)
    spread = math.sqrt(inner(centred, centred) / 6) + 1e-30
    cosine = dot(centred[0], cofactors(centred)[0]) / (2 * spread**3)
    angle = math.acos(min(max(cosine, -1.0), 1.0)) / 3
    largest, smallest = mean + 2 * spread * math.cos(angle), mean + 2 * spread * math.cos(angle + 2 * math.pi / 3)
    return largest, 3 * mean - largest - smallest, smallest


@inline
def _shifted(m: Mat, value: float) -> Mat:
    return mix(1.0, m, -value, ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


@kernel
def decompose_homography(h: Mat, twin: float) -> tuple[Mat, Vec]:
    """R and t of H ~ R + t n', with t in units of the plane's distance and of either sign. `twin` is 1 or -1.

    H acts as R on the vectors whose length it keeps, and those span the plane.
    """
    columns = transpose(h)
    gram = apply(columns, columns[0]), apply(columns, columns[1]), apply(columns, columns[2])
    largest, middle, smallest = eigenvalues(gram)
    h = mix(math.copysign(1 / math.sqrt(middle), dot(h[0], cofactors(h)[0])), h, 0.0, h)
    stretched, shrunk = null_vector(_shifted(gram, largest)), null_vector(_shifted(gram, smallest))
    first = direction(cross(shrunk, stretched))
    weights = math.sqrt(max(middle - smallest, 0.0)), twin * math.sqrt(max(largest - middle, 0.0))
    second = direction(combine(weights[0], stretched, weights[1], shrunk))
    normal, moved1, moved2 = cross(first, second), apply(h, first), apply(h, second)
    rotation = mix(1.0, outer(moved1, first), 1.0, outer(moved2, second))
    rotation = mix(1.0, rotation, 1.0, outer(cross(moved1, moved2), normal))
    return rotation, apply(mix(1.0, h, -1.0, rotation), normal)


@kernel
def homography_poses(rays: Array, h: Mat, on_plane: Array, noise: float) -> tuple[Pose, Pose, bool]:
    """Return the pose that cheirality prefers for these matches, the other, and whether that is about as good.

    A baseline of less than `noise` times the plane's distance counts as none.
    """
    (first, shift), (second, other_shift) = decompose_homography(h, 1.0), decompose_homography(h, -1.0)
    if not dot(shift, shift) > noise * noise:
        pure_rotation = nearest_rotation(mix(dot(h[0], cofactors(h)[0]), h, 0.0, h)), (0.0, 0.0, 0.0)
        return pure_rotation, pure_rotation, False
    voters = thinned(on_plane, VOTERS)
    one, votes = choose_by_cheirality(rays, (first, direction(shift)), voters)
    other, other_votes = choose_by_cheirality(rays, (second, direction(other_shift)), voters)
    twin = min(votes, other_votes) >= AS_GOOD * max(votes, other_votes)
    return (one, other, twin) if votes >= other_votes else (other, one, twin)


@kernel
def decompose_homographies(homographies: Array) -> Array:
    """Both poses (N, 2, 3, 4) of each homography in an array (N, 3, 3), without the test of cheirality."""
    poses = np.empty((len(homographies), 2, 3, 4))
    for i in range(len(homographies)):
        for twin in range(2):
            rotation, shift = decompose_homography(load(homographies[i]), 1.0 - 2 * twin)
            if not dot(shift, shift) > 0:  # it is a rotation
                rotation, shift = nearest_rotation(load(homographies[i])), (0.0, 0.0, 0.0)
            put_pose(poses[i, twin], (rotation, shift))
    return poses
