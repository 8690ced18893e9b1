"""Convert fitted intrinsics into one of COLMAP's camera models, and check that its mappers accept the camera."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.rays import intrinsics_of, is_spherical, to_colmap
from ..kernels.calibration.division_model import LOG_FOCAL, RADIAL_1, RADIAL_2
from ..scene import Array, Camera

# How many of k1, k2 and k3 a model has. Only these models can be self-calibrated.
RADIAL_TERMS = {"SIMPLE_PINHOLE": 0, "PINHOLE": 0, "SIMPLE_RADIAL": 1, "RADIAL": 2, "OPENCV": 2, "FULL_OPENCV": 3}
FISHEYE = "OPENCV_FISHEYE"  # the model to advise where none of those will do
MOST_MISFIT_PX = 4.0  # of a camera that is stored; COLMAP's mappers drop observations that are further off
ONE_FOCAL = ("SIMPLE_PINHOLE", "SIMPLE_RADIAL", "RADIAL")
_LEAST_RAY_DEPTH = 0.25  # the least depth of a ray in the frame. A camera that distorts more is a fisheye

# The defaults of COLMAP's mappers, by the names of their options. The ratio is to the longer image side.
MIN_FOCAL_LENGTH_RATIO, MAX_FOCAL_LENGTH_RATIO, MAX_EXTRA_PARAM = 0.1, 10.0, 1.0
ROOM = 2.0  # the factor by which a widened limit clears a camera, since the mapper refines it


class Modelled(NamedTuple):
    camera: Camera
    misfit_px: float  # by how much it misplaces the matches: the root mean square


class FittedIntrinsics(NamedTuple):
    """The intrinsics fitted for a given camera. Distortion terms are added only until it is within `tolerance_px`."""

    given: Camera
    fitted: Array
    radii: Array  # stand for where its matches lie, in half diagonals
    tolerance_px: float

    def to_verify_with(self) -> Camera:
        """The camera in its own model if that can hold the intrinsics, and else in the simplest one that can."""
        return self._simplest([each for model in self._models for each in self._with_ever_more_terms(model)]).camera

    def to_store(self, model: str) -> Camera | None:
        """The camera in this model, or None unless that holds the intrinsics with values that the mappers accept."""
        fitting = (each for each in self._with_ever_more_terms(model) if each.misfit_px <= MOST_MISFIT_PX)
        usable = [each for each in fitting if is_usable(each.camera)]
        return self._simplest(usable).camera._replace(learned=False) if usable else None

    def in_another_model(self) -> Camera | None:
        """The camera in the simplest model that it could be stored in."""
        return next(filter(None, map(self.to_store, (*self._models, FISHEYE))), None)

    @property
    def _models(self) -> tuple[str, ...]:
        return self.given.model, "RADIAL" if self.given.model in ONE_FOCAL else "OPENCV", "FULL_OPENCV"

    def _simplest(self, candidates: Sequence[Modelled]) -> Modelled:
        return min(candidates, key=lambda each: max(each.misfit_px, self.tolerance_px))

    def _with_ever_more_terms(self, model: str) -> list[Modelled]:
        """Fewer terms come first, since at a long focal length a needless one takes a huge value to little effect."""
        return [self._as_model(model, terms) for terms in range(RADIAL_TERMS.get(model, 3) + 1)]

    def _as_model(self, model: str, num_terms: int) -> Modelled:
        given, focal, unit_px = self.given, math.exp(self.fitted[LOG_FOCAL]), half_diagonal(self.given)
        radii = np.append(self.radii, 1.0)  # the corner, so that the polynomial does not stray beyond the matches
        distorted = radii / focal
        undistorted = distorted / depths(self.fitted, radii)
        undistorted = np.arctan(undistorted) if model == FISHEYE else undistorted
        powers = undistorted[:, None] ** (3, 5, 7)[:num_terms]
        terms = np.linalg.lstsq(powers, distorted - undistorted, rcond=None)[0]
        misfits_px = (undistorted + powers @ terms - distorted) * focal * unit_px
        fx, fy, cx, cy = intrinsics_of(given, undistort=False).pinhole
        focals = [focal * unit_px] if model in ONE_FOCAL else [focal * unit_px, focal * unit_px * fy / fx]
        params = (*focals, cx, cy, *_distortion_params(model, *np.pad(terms + 0.0, (0, 3 - num_terms)).tolist()))
        camera = Camera(model, given.width, given.height, params, trusted=True, learned=True)
        return Modelled(camera, float(np.sqrt(np.mean(misfits_px[:-1] ** 2))))


def half_diagonal(camera: Camera) -> float:
    return math.hypot(camera.width, camera.height) / 2


def has_distortion(camera: Camera) -> bool:
    return intrinsics_of(camera, undistort=True).full_model is not None


def depths(fitted: Array, radii: Array) -> Array:
    """The third coordinate of the rays, which is also a point's radius over what it would be without distortion."""
    return np.asarray(1 + fitted[RADIAL_1] * radii**2 + fitted[RADIAL_2] * radii**4)


def is_fisheye(fitted: Array) -> bool:
    return bool(depths(fitted, np.linspace(0, 1, 11)).min() < _LEAST_RAY_DEPTH)


def _distortion_params(model: str, k1: float, k2: float, k3: float) -> list[float]:
    if model == FISHEYE:
        return [k1, k2, k3, 0.0]
    if model == "OPENCV":
        return [k1, k2, 0.0, 0.0]
    return [k1, k2, 0.0, 0.0, k3, 0.0, 0.0, 0.0] if model == "FULL_OPENCV" else [k1, k2][: RADIAL_TERMS[model]]


def wider_limits(cameras: Iterable[Camera]) -> dict[str, float]:
    """The mapper's options that it needs to accept these cameras. Empty if its defaults do."""
    ratios, extras = [1.0], [0.0]
    for camera in {each for each in cameras if not is_spherical(each)}:
        model = to_colmap(camera)
        ratios += [
            camera.params[index] / camera.side for index in model.focal_length_idxs() if camera.params[index] > 0
        ]
        extras += [abs(camera.params[index]) for index in model.extra_params_idxs()]
    wanted = {
        "min_focal_length_ratio": min(ratios) < MIN_FOCAL_LENGTH_RATIO and min(ratios) / ROOM,
        "max_focal_length_ratio": max(ratios) > MAX_FOCAL_LENGTH_RATIO and max(ratios) * ROOM,
        "max_extra_param": max(extras) > MAX_EXTRA_PARAM and max(extras) * ROOM,
    }
    return {name: float(f"{value:.2g}") for name, value in wanted.items() if value}


def is_usable(camera: Camera) -> bool:
    """Whether the mapper's defaults accept it, and its distortion can be undone out to the image's corners."""
    model, corners = to_colmap(camera), np.array([(0, 0), (0, 1), (1, 0), (1, 1)], float) * camera.size
    if model.has_bogus_params(MIN_FOCAL_LENGTH_RATIO, MAX_FOCAL_LENGTH_RATIO, MAX_EXTRA_PARAM):
        return False
    rays = np.column_stack([model.cam_from_img(corners), np.ones(4)])
    on_own_side = np.sign(rays[:, :2]) == np.sign(corners - (model.principal_point_x, model.principal_point_y))
    return bool(on_own_side.all() and np.abs(model.img_from_cam(rays) - corners).max() < 1)
