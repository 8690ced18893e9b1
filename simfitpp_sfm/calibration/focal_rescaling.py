"""The poses that uncalibrated pairs would have with other focal lengths, from their matrices alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.poses import homography_poses, nearest_rotation, unit
from ..geometry.rays import intrinsics_of
from ..scene import Array, Camera
from ..two_view.records import Config, GeometryRecords


class RayMatrices(NamedTuple):
    """P pairs, by the cameras as given."""

    matrices: Array  # (P, 3, 3): F, or else H, between rays
    planar: Array  # (P,) bool: which are H
    baselines: Array  # (P, 3). With the sign of F, it tells a pose from its twisted twin at any focal length

    @classmethod
    def of(cls, records: GeometryRecords, cameras: Sequence[tuple[Camera, Camera]]) -> "RayMatrices":
        """Of accepted pairs."""
        calibrations = [intrinsics_of(camera, undistort=False).matrix for both in cameras for camera in both]
        first, second = np.reshape(calibrations, (-1, 2, 3, 3)).swapaxes(0, 1)
        planar, poses = records.config == Config.PLANAR_OR_PANORAMIC, records.poses[:, 0]
        left = np.where(planar[:, None, None], np.linalg.inv(second), second.swapaxes(1, 2))
        matrices = left @ records.matrices[:, 0] @ first
        agreement = (_cross_times(poses[:, :, 3], poses[:, :, :3]) * matrices).sum(axis=(1, 2))
        signs = np.copysign(1.0, np.where(planar, np.linalg.det(matrices), agreement))
        return cls(matrices * signs[:, None, None], planar, poses[:, :, 3])

    def poses(self, scales: Array) -> Array:
        """(P, 2, 3, 4), for factors (P, 2) on the two focal lengths. A plane has two poses; F's is repeated."""
        first, second = _diagonals(scales[:, 0]), _diagonals(scales[:, 1])
        poses, flat = np.zeros((len(scales), 2, 3, 4)), self.planar
        poses[flat] = homography_poses((self.matrices * first[:, None, :] / second[:, :, None])[flat])
        essentials = (self.matrices * first[:, None, :] * second[:, :, None])[~flat]
        baselines = unit((self.baselines / second)[~flat])
        rotations = nearest_rotation(-_cross_times(baselines, essentials))  # -[t]x [t]x R is R, bar the part along t
        poses[~flat] = np.concatenate([rotations, baselines[:, :, None]], axis=2)[:, None]
        return poses


def imbalance(matrices: Array, scales1: Array, scales2: Array) -> Array:
    """How far matrices (..., 3, 3) of rank 2 are from essential at these factors: from 0 to 1. All three broadcast."""
    scaled = matrices * _diagonals(scales1)[..., None, :] * _diagonals(scales2)[..., :, None]
    fourth_powers = ((scaled @ scaled.swapaxes(-1, -2)) ** 2).sum(axis=(-1, -2))
    return np.asarray(np.sqrt(np.maximum(2 * fourth_powers / (scaled**2).sum(axis=(-1, -2)) ** 2 - 1, 0)))


def _diagonals(scales: Array) -> Array:
    return np.stack([scales, scales, np.ones_like(scales)], axis=-1)


def _cross_times(vectors: Array, matrices: Array) -> Array:
    return np.cross(vectors[:, :, None], matrices, axis=1)
