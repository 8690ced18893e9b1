"""The joint fit for a fisheye, in which the angle of a ray, and not its tangent, is a polynomial's argument.

The intrinsics have the entries and units of the division model, but the two radial terms are k1 and k2 of COLMAP's
fisheye models (Kannala and Brandt, 2006). The pairs' matrices are essential throughout.
"""

import math

import numpy as np

from ..geometry.rays import NO_RAYS
from ..kernels.calibration.division_model import CENTRE_X, CENTRE_Y, ENTRIES, LOG_FOCAL, RADIAL_1, RADIAL_2
from ..kernels.geometry import unprojection
from ..kernels.geometry.epipolar import LOSS_CUTOFF, LOSS_SCALE
from ..scene import Array
from .joint_fit import Fit, Sample, changed

FITTED = (LOG_FOCAL, RADIAL_1, RADIAL_2, CENTRE_X, CENTRE_Y)
_STEP = 1e-6  # for finite differences
_POSE_STEPS = 2  # for each change of the intrinsics, from matrices that have followed it to first order
# The five ways in which U diag(1, 1, 0) V' can change and stay essential, between U and V'.
_TANGENTS = np.zeros((5, 3, 3))
_TANGENTS[[0, 1, 2, 3, 4, 4], [0, 1, 2, 2, 0, 1], [2, 2, 0, 1, 1, 0]] = 1, 1, 1, 1, 1, -1


class AngularFit(Fit):
    @classmethod
    def at(cls, sample: Sample, intrinsics: Array, starts: Array) -> "AngularFit":
        rays, matrices = _rays(sample, intrinsics), starts
        damping = sample.threshold**2 * np.eye(5)  # for a pair that only turns, and so has no baseline
        for step in range(_POSE_STEPS + 1):
            left, _, right = np.linalg.svd(matrices)
            matrices, tangents = left[:, :, :2] @ right[:, :2], left[:, None] @ _TANGENTS @ right[:, None]
            errors = _errors(sample, rays, matrices)
            moved = [_errors(sample, rays, matrices + _STEP * tangents[:, way]) for way in range(5)]
            if step < _POSE_STEPS:
                normal = _normal_equations(sample, errors, moved)
                change = np.linalg.solve(normal[:, :5, :5] + damping, normal[:, :5, 5:])[..., 0]
                matrices = matrices - np.einsum("pw,pwij->pij", change, tangents)
        for entry in range(ENTRIES):
            other = changed(intrinsics, entry, intrinsics[entry] + _STEP)
            moved.append(_errors(sample, _rays(sample, other), matrices) if entry in FITTED else errors)
        normal, normals = _normal_equations(sample, errors, moved), np.zeros((len(matrices), 2, 16, 16))
        following = np.linalg.solve(normal[:, :5, :5] + damping, normal[:, :5, 5:])
        normals[:, 1, :9, 9:] = tangents.reshape(-1, 5, 9).swapaxes(1, 2) @ following
        normals[:, 1, 9:, 9:] = normal[:, 5:, 5:] - normal[:, 5:, :5] @ following
        sizes = np.fmin(np.abs(errors) / sample.threshold, LOSS_CUTOFF)
        losses = np.add.reduceat(np.log1p((sizes / LOSS_SCALE) ** 2), sample.offsets[:-1])
        return cls(sample, intrinsics, matrices, losses, normals)


def _rays(sample: Sample, intrinsics: Array) -> Array:
    """(2, 3, 3, M): for each image, the ray and its derivatives by x and y."""
    camera = np.zeros(unprojection.ENTRIES)
    camera[[unprojection.FX, unprojection.FY]] = math.exp(intrinsics[LOG_FOCAL])
    camera[[unprojection.CX, unprojection.CY]] = intrinsics[[CENTRE_X, CENTRE_Y]]
    camera[[unprojection.K1, unprojection.K2]] = intrinsics[[RADIAL_1, RADIAL_2]]
    camera[[unprojection.KIND, unprojection.LEARNED]] = unprojection.FISHEYE, 1
    rays: Array = unprojection.pair_rays(sample.points.T.copy(), np.array([camera, camera]), True, NO_RAYS, 0)
    return rays.reshape(2, 3, 3, -1)


def _errors(sample: Sample, rays: Array, matrices: Array) -> Array:
    """Signed. NaN for a match that has no rays."""
    own, (first, second) = matrices.transpose(1, 2, 0).repeat(np.diff(sample.offsets), axis=2), rays
    along1 = np.einsum("kjm,jm->km", first, np.einsum("ijm,im->jm", own, second[0]))
    along2 = np.einsum("kim,im->km", second[1:], np.einsum("ijm,jm->im", own, first[0]))
    steepness = np.sqrt((along1[1:] ** 2 + along2**2).sum(axis=0))
    return np.asarray(along1[0] / np.where(steepness > 0, steepness, np.nan))


def _normal_equations(sample: Sample, errors: Array, moved: list[Array]) -> Array:
    """For each pair, the weighted products of the derivatives and, last, of the errors."""
    rows = np.array([*((each - errors) / _STEP for each in moved), errors])
    counted = (np.abs(errors) < LOSS_CUTOFF * sample.threshold) & np.isfinite(rows).all(axis=0)
    rows = np.where(counted, rows / np.sqrt(1 + (errors / (LOSS_SCALE * sample.threshold)) ** 2), 0)
    return np.array([part @ part.T for part in np.split(rows, sample.offsets[1:-1], axis=1)])
