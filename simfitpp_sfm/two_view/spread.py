"""How well a pair's inliers determine its pose."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels import epipolar
from ..scene import Array
from .poses import essential_of

_FAR_PX = 1e4  # as the scale and cutoff of the loss, this makes it least squares
_AXES = np.cross(np.eye(3)[:, None], -np.eye(3))  # [e]x for each axis e


class Spread(NamedTuple):
    """Standard deviations in degrees, each along its worst axis."""

    rotation_deg: float
    direction_deg: float  # of the baseline
    parallax_deg: float  # the median. A rotation that is off by more can reverse the baseline


def pose_spread(rays: Array, cam2_from_cam1: Array, sigma_px: float) -> Spread:
    """By first-order propagation of the noise. The pose must have a unit baseline."""
    rotation, baseline = cam2_from_cam1[:, :3], cam2_from_cam1[:, 3]
    essential: Any = tuple(map(tuple, essential_of(cam2_from_cam1).tolist()))
    normal = epipolar.normal_equations(rays, essential, _FAR_PX, _FAR_PX)[:9, :9]
    sideways = np.linalg.svd(baseline[None])[2][1:]
    turns = np.tensordot(baseline, _AXES, 1) @ _AXES @ rotation
    swings = np.tensordot(sideways, _AXES, 1) @ rotation
    slopes = np.vstack([turns, swings]).reshape(5, 9)
    information, axes = np.linalg.eigh(slopes @ normal @ slopes.T / sigma_px**2)
    covariance = axes / np.maximum(information, 1 / math.pi**2) @ axes.T  # no angle is less certain than half a turn
    turned, seen = rotation @ rays[0:3], rays[9:12]
    cosines = (turned * seen).sum(axis=0) / np.sqrt((turned**2).sum(axis=0) * (seen**2).sum(axis=0))
    return Spread(
        rotation_deg=_worst_deg(covariance[:3, :3]),
        direction_deg=_worst_deg(covariance[3:, 3:]),
        parallax_deg=math.degrees(math.acos(min(float(np.median(cosines)), 1.0))),
    )


def _worst_deg(covariance: Array) -> float:
    return math.degrees(math.sqrt(np.linalg.eigvalsh(covariance)[-1]))
