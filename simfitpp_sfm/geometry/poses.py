"""Vectors, rotations and poses, as arrays. A pose (..., 3, 4) is cam2_from_cam1."""

import numpy as np

from ..kernels.geometry import rotations
from ..kernels.geometry.homography_decomposition import decompose_homographies
from ..scene import Array

_IDENTITY = np.eye(3)


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def distance(a: Array, b: Array) -> Array:
    """Between unit vectors this is the angle in radians, for small angles."""
    return np.sqrt(dot(a - b, a - b))


def angle_between(first: Array, second: Array = _IDENTITY) -> Array:
    """The angle in radians between rotations (..., 3, 3), which broadcast."""
    first, second = np.broadcast_arrays(first, second)
    return rotations.rotation_angles(_stacked(first), _stacked(second)).reshape(first.shape[:-2])


def nearest_rotation(matrices: Array) -> Array:
    """The nearest rotation to each matrix (..., 3, 3), which must have rank 2 or a positive determinant."""
    return rotations.nearest_rotations(_stacked(matrices)).reshape(matrices.shape)


def align_rays(first: Array, second: Array) -> Array:
    """The rotation (3, 3) that best takes the first rays (N, 3) onto the second (Kabsch, 1976)."""
    return nearest_rotation(unit(second.astype(float)).T @ unit(first.astype(float)))


def homography_poses(homographies: Array) -> Array:
    """The two poses (N, 2, 3, 4) that each homography (N, 3, 3) between rays allows. Baselines have either sign."""
    return with_unit_baseline(decompose_homographies(_stacked(homographies)))


def _stacked(matrices: Array) -> Array:
    return np.array(matrices, np.float64, order="C").reshape(-1, 3, 3)


def compose(first: Array, second: Array) -> Array:
    """The pose that applies `second` and then `first`."""
    return np.concatenate(
        [first[..., :3] @ second[..., :3], first[..., :3] @ second[..., 3:] + first[..., 3:]], axis=-1
    )


def inverse(poses: Array) -> Array:
    rotations = poses[..., :3].swapaxes(-1, -2)
    return np.concatenate([rotations, -rotations @ poses[..., 3:]], axis=-1)


def essential_of(poses: Array) -> Array:
    return np.ascontiguousarray(np.cross(poses[..., 3:], poses[..., :3], axis=-2))


def with_unit_baseline(poses: Array) -> Array:
    lengths = np.linalg.norm(poses[..., 3:], axis=-2, keepdims=True)
    baselines = np.where(lengths > 1e-9, poses[..., 3:] / np.maximum(lengths, 1e-9), 0.0)
    return np.concatenate([poses[..., :3], baselines], axis=-1)
