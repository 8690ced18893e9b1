"""A fitted lens as one of COLMAP's cameras."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.lens import BEND, BEND_FAR, LOG_FOCAL
from ..scene import Array, Camera
from ..two_view.rays import lens

# How many of k1, k2 and k3 a model has. Only these models can take a learned lens.
RADIAL_TERMS = {"SIMPLE_PINHOLE": 0, "PINHOLE": 0, "SIMPLE_RADIAL": 1, "RADIAL": 2, "OPENCV": 2, "FULL_OPENCV": 3}
_ONE_FOCAL = ("SIMPLE_PINHOLE", "SIMPLE_RADIAL", "RADIAL")
_FLATTEST = 0.25  # the least depth of a ray in the frame. A lens that bends further is a fisheye


class Modelled(NamedTuple):
    camera: Camera
    misfit_px: float  # by how much it misplaces the matches: the root mean square


def half_diagonal(camera: Camera) -> float:
    return math.hypot(camera.width, camera.height) / 2


def has_distortion(camera: Camera) -> bool:
    return lens(camera, undistort=True).full_model is not None


def depths(fitted: Array, radii: Array) -> Array:
    """The third coordinate of the rays, which is also a point's radius over what it would be without distortion."""
    return np.asarray(1 + fitted[BEND] * radii**2 + fitted[BEND_FAR] * radii**4)


def is_fisheye(fitted: Array) -> bool:
    return bool(depths(fitted, np.linspace(0, 1, 11)).min() < _FLATTEST)


def as_model(model: str, given: Camera, fitted: Array, radii: Array) -> Modelled:
    """The given camera with this lens. `radii` stand for where its matches lie, in half diagonals."""
    focal, unit_px = math.exp(fitted[LOG_FOCAL]), half_diagonal(given)
    radii = np.append(radii, 1.0)  # the corner, so that the polynomial does not stray beyond the matches
    distorted = radii / focal
    straight = distorted / depths(fitted, radii)
    powers = straight[:, None] ** (3, 5, 7)[: RADIAL_TERMS[model]]
    terms = np.linalg.lstsq(powers, distorted - straight, rcond=None)[0]
    misfits_px = (straight + powers @ terms - distorted) * focal * unit_px
    fx, fy, cx, cy = lens(given, undistort=False).pinhole
    focals = [focal * unit_px] if model in _ONE_FOCAL else [focal * unit_px, focal * unit_px * fy / fx]
    params = (*focals, cx, cy, *_distortion_params(model, (terms + 0.0).tolist()))
    camera = Camera(model, given.width, given.height, params, trusted=True, learned=True)
    return Modelled(camera, float(np.sqrt(np.mean(misfits_px[:-1] ** 2))))


def simplest_model(given: Camera, fitted: Array, radii: Array, tolerance_px: float) -> Modelled:
    """In the camera's own model if that can hold the lens, and else in the simplest one that can."""
    richer = ("RADIAL" if given.model in _ONE_FOCAL else "OPENCV", "FULL_OPENCV")
    for model in (given.model, *richer):
        found = as_model(model, given, fitted, radii)
        if found.misfit_px < tolerance_px:
            break
    return found


def _distortion_params(model: str, terms: list[float]) -> list[float]:
    if model == "OPENCV":
        return [*terms, 0.0, 0.0]
    return [*terms[:2], 0.0, 0.0, terms[2], 0.0, 0.0, 0.0] if model == "FULL_OPENCV" else terms
