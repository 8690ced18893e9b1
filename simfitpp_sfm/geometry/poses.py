"""Vectors, rotations and poses, as arrays. A pose (..., 3, 4) is cam2_from_cam1."""

import numpy as np

from ..scene import Array


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def distance(a: Array, b: Array) -> Array:
    """Between unit vectors this is the angle in radians, for small angles."""
    return np.sqrt(dot(a - b, a - b))


def angle_between(a: Array, b: Array) -> Array:
    """The angle between rotation matrices, in radians."""
    return np.arccos(np.clip(((a * b).sum(axis=(-2, -1)) - 1) / 2, -1, 1))


def essential_of(poses: Array) -> Array:
    return np.ascontiguousarray(np.cross(poses[..., 3:], poses[..., :3], axis=-2))


def with_unit_baseline(poses: Array) -> Array:
    lengths = np.linalg.norm(poses[..., 3:], axis=-2, keepdims=True)
    baselines = np.where(lengths > 1e-9, poses[..., 3:] / np.maximum(lengths, 1e-9), 0.0)
    return np.concatenate([poses[..., :3], baselines], axis=-1)


def nearest_rotation(matrices: Array) -> Array:
    """For matrices (..., 3, 3) of rank 2 or 3."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def fit_rotation(rays: Array) -> Array:
    """The rotation (3, 3) that best takes the rays of image 1 onto those of image 2 (Kabsch, 1976)."""
    first, second = rays[0:3], rays[9:12]
    lengths = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return nearest_rotation((second / lengths) @ first.T)
