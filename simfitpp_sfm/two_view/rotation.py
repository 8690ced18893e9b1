"""A camera that only turns: the rotation between two sets of rays, and whether a homography is anything more."""

import numpy as np

from ..kernels import homography
from ..scene import Array

# Chi-squared's 99.9% quantile for the five parameters that a homography has beyond a rotation.
CHANCE_GAIN = 20.5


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


def as_rotation(rays: Array, plane_errors: Array, on_plane: Array, sigma_px: float) -> Array | None:
    """The pose without a baseline, if the homography fits the masked matches no better than noise lets it.

    The baseline that a homography decomposes into cannot decide this: the smaller the overlap, the more is noise.
    """
    rays = rays.compress(on_plane, axis=1)
    rotation = fit_rotation(rays)
    gain = homography.squared_errors(rays, rotation).sum() - plane_errors[on_plane].sum()
    return np.column_stack([rotation, np.zeros(3)]) if gain < CHANCE_GAIN * sigma_px**2 else None
