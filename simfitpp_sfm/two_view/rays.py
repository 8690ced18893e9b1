"""From pixels to rays, for every COLMAP camera model."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pycolmap

from ..kernels.base import kernel
from ..scene import Array, Camera, MatchedPair

_NARROW = 0.3  # an image side in focal lengths: a view of 17 degrees
_STEP_PX = 0.25  # for finite differences of an unprojection
_STEPS = np.array([[[0, 0]], [[_STEP_PX, 0]], [[0, _STEP_PX]]])


def to_colmap(camera: Camera) -> Any:
    return pycolmap.Camera(
        model=camera.model,
        width=camera.width,
        height=camera.height,
        params=list(camera.params),
        has_prior_focal_length=camera.trusted,
    )


def from_colmap(camera: Any, *, trusted: bool | None = None) -> Camera:
    trusted = bool(camera.has_prior_focal_length) if trusted is None else trusted
    return Camera(camera.model.name, int(camera.width), int(camera.height), tuple(camera.params.tolist()), trusted)


def is_spherical(camera: Camera) -> bool:
    return camera.model == "EQUIRECTANGULAR"


def is_wide(camera: Camera) -> bool:
    """Whether straight lines bend so much in this model that no F on raw pixels exists."""
    return "FISHEYE" in camera.model or camera.model == "EUCM" or is_spherical(camera)


def lacks_focal(camera: Camera) -> bool:
    return not camera.trusted and is_wide(camera) and not is_spherical(camera)  # a sphere has none to know


@dataclass(frozen=True)
class Lens:
    """The pinhole part of a camera, and the full model where undistorting needs it."""

    pinhole: tuple[float, float, float, float]  # fx, fy, cx, cy
    matrix: Array
    inverse: Array
    full_model: Any | None


@lru_cache(maxsize=1 << 16)
def lens(camera: Camera, *, undistort: bool) -> Lens:
    if is_spherical(camera):
        focal = camera.width / (2 * math.pi)
        return Lens((focal, focal, 0.0, 0.0), np.eye(3), np.eye(3), to_colmap(camera))
    colmap = to_colmap(camera)
    fx, fy, cx, cy = colmap.focal_length_x, colmap.focal_length_y, colmap.principal_point_x, colmap.principal_point_y
    if not camera.trusted and not 0.1 < min(fx, fy) / camera.side <= max(fx, fy) / camera.side < 10:
        fx, cx, cy, _ = Camera.guess(camera.width, camera.height).params  # here it only conditions the numbers
        fy = fx
    bends = is_wide(camera) or any(camera.params[i] for i in colmap.extra_params_idxs())
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])
    return Lens((fx, fy, cx, cy), matrix, np.linalg.inv(matrix), colmap if bends and undistort else None)


@kernel
def pinhole_rays(pixels: Array, first: tuple[float, ...], second: tuple[float, ...]) -> Array:
    rays = np.zeros((18, len(pixels)))
    for side, (fx, fy, cx, cy) in enumerate((first, second)):
        for i in range(len(pixels)):
            rays[9 * side, i] = (pixels[i, 2 * side] - cx) / fx
            rays[9 * side + 1, i] = (pixels[i, 2 * side + 1] - cy) / fy
            rays[9 * side + 2, i], rays[9 * side + 3, i], rays[9 * side + 7, i] = 1.0, 1 / fx, 1 / fy
    return rays


@kernel
def _set_rays(rays: Array, first_row: int, unprojected: Array) -> None:
    """Fill one image's rows from the rays (3 N, 3) at each point, a step right and a step down."""
    n = rays.shape[1]
    for i in range(n):
        total = 0.0
        for axis in range(3):
            at = rays[first_row + axis, i] = unprojected[i, axis]
            right = rays[first_row + 3 + axis, i] = (unprojected[n + i, axis] - at) / _STEP_PX
            down = rays[first_row + 6 + axis, i] = (unprojected[2 * n + i, axis] - at) / _STEP_PX
            total += right + down
        if not math.isfinite(total):  # outside the model's domain; a zero ray makes every residual NaN
            rays[first_row : first_row + 9, i] = 0.0


def _unproject(camera: Camera, model: Any, points: Array) -> Array:
    """Rays for `_set_rays`: on the plane z = 1, or for a wide camera of unit length."""
    stacked = (points + _STEPS).reshape(-1, 2)
    if is_spherical(camera):
        return np.ascontiguousarray(model.cam_ray_from_img(stacked))
    rays = np.ones((len(stacked), 3))
    rays[:, :2] = model.cam_from_img(stacked)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True) if is_wide(camera) else rays


@dataclass(frozen=True)
class Views:
    """A pair in the form that the kernels take; see `kernels`."""

    rays: Array  # (18, N)
    pixels: Array  # (N, 4) float64
    lens1: Lens
    lens2: Lens
    calibrated: bool
    wide: bool
    spherical: bool
    narrow: bool = False  # both lenses are long

    def fundamental(self, matrix: Array) -> Array:
        """An epipolar matrix between rays as one between (undistorted) pixels."""
        return self.lens2.inverse.T.dot(matrix).dot(self.lens1.inverse)

    @property
    def radians_per_pixel(self) -> float:
        return 1 / self.lens1.pinhole[0]

    def raw_rays(self, mask: Array) -> Array:
        """The rays of these matches as if there were no distortion."""
        return pinhole_rays(self.pixels[mask], self.lens1.pinhole, self.lens2.pinhole)

    def without(self, mask: Array) -> "Views":
        """The same matches, but those in `mask` can never be inliers."""
        return replace(self, rays=np.where(mask, 0.0, self.rays))

    def take(self, indices: Array) -> "Views":
        return replace(self, rays=self.rays.take(indices, axis=1), pixels=self.pixels.take(indices, axis=0))


def view(pair: MatchedPair, *, use_calibration: bool = True) -> Views:
    """Distortion is undone where it was learned, or trusted: between two calibrated cameras, or beside a wide one."""
    cameras = pair.camera1, pair.camera2
    wide = is_wide(pair.camera1) or is_wide(pair.camera2)
    spherical = wide and (is_spherical(pair.camera1) or is_spherical(pair.camera2))  # COLMAP has no F for a sphere
    calibrated = spherical or (use_calibration and pair.camera1.trusted and pair.camera2.trusted)
    lenses = [lens(camera, undistort=camera.learned or (camera.trusted and (calibrated or wide))) for camera in cameras]
    pixels = np.ascontiguousarray(pair.pixels, np.float64)
    rays = pinhole_rays(pixels, lenses[0].pinhole, lenses[1].pinhole)
    for side, each in enumerate(lenses):
        if each.full_model is not None and len(pixels):
            _set_rays(rays, 9 * side, _unproject(cameras[side], each.full_model, pixels[:, 2 * side : 2 * side + 2]))
    narrow = not wide and all(c.side < _NARROW * each.pinhole[0] for c, each in zip(cameras, lenses, strict=True))
    return Views(rays, pixels, lenses[0], lenses[1], calibrated, wide, spherical, narrow)
