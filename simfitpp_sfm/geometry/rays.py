"""From pixels to rays, for every COLMAP camera model."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pycolmap

from ..kernels.geometry import unprojection as entries
from ..kernels.geometry.unprojection import pair_rays
from ..scene import Array, Camera, MatchedPair

NO_RAYS = np.zeros((18, 0))
# For the models that kernels unproject: the kind, and which entries its terms of distortion are.
_OPENCV_TERMS = tuple(range(entries.K1, entries.K6 + 1))
_FISHEYE_TERMS = entries.K1, entries.K2, entries.K3, entries.K4
_KINDS = dict.fromkeys(("SIMPLE_RADIAL", "RADIAL", "OPENCV", "FULL_OPENCV"), (entries.OPENCV, _OPENCV_TERMS))
_KINDS |= dict.fromkeys(
    ("SIMPLE_RADIAL_FISHEYE", "RADIAL_FISHEYE", "OPENCV_FISHEYE"), (entries.FISHEYE, _FISHEYE_TERMS)
)
_STEP_PX = 0.25  # for finite differences of an unprojection
_STEPS = np.array([[[0, 0]], [[_STEP_PX, 0]], [[0, _STEP_PX]]])
_FOCAL_RATIOS = 0.1, 10  # COLMAP's mappers accept focal lengths between these multiples of the image side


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
    """Whether straight lines curve so much in this model that no F on raw pixels exists."""
    return "FISHEYE" in camera.model or camera.model == "EUCM" or is_spherical(camera)


def lacks_focal(camera: Camera) -> bool:
    return not camera.trusted and is_wide(camera) and not is_spherical(camera)  # a sphere has none to know


@dataclass(frozen=True)
class Intrinsics:
    """The pinhole part of a camera, and the full model where undistorting needs it."""

    pinhole: tuple[float, float, float, float]  # fx, fy, cx, cy
    matrix: Array
    inverse: Array
    full_model: Any | None


@lru_cache(maxsize=1 << 16)
def intrinsics_of(camera: Camera, *, undistort: bool) -> Intrinsics:
    if is_spherical(camera):
        focal = camera.width / (2 * math.pi)
        return Intrinsics((focal, focal, 0.0, 0.0), np.eye(3), np.eye(3), to_colmap(camera))
    colmap = to_colmap(camera)
    fx, fy, cx, cy = colmap.focal_length_x, colmap.focal_length_y, colmap.principal_point_x, colmap.principal_point_y
    lowest, highest = _FOCAL_RATIOS
    if not camera.trusted and not lowest < min(fx, fy) / camera.side <= max(fx, fy) / camera.side < highest:
        fx, cx, cy, _ = Camera.guess(camera.width, camera.height).params  # here it only conditions the numbers
        fy = fx
    distorts = is_wide(camera) or any(camera.params[i] for i in colmap.extra_params_idxs())
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])
    return Intrinsics((fx, fy, cx, cy), matrix, np.linalg.inv(matrix), colmap if distorts and undistort else None)


@lru_cache(maxsize=1 << 16)
def camera_row(camera: Camera) -> Array:
    """As `kernels.geometry.unprojection` takes a camera."""
    row, intrinsics = np.zeros(entries.ENTRIES), intrinsics_of(camera, undistort=True)
    row[: entries.KIND] = *intrinsics.pinhole, *camera.size
    row[entries.TRUSTED : entries.K1] = camera.trusted, camera.learned, is_wide(camera), is_spherical(camera)
    if intrinsics.full_model is not None:
        row[entries.KIND], places = _KINDS.get(camera.model, (entries.FOREIGN, ()))
        for place, index in zip(places, intrinsics.full_model.extra_params_idxs() if places else (), strict=False):
            row[place] = camera.params[index]
    return row


def foreign_rays(pair: MatchedPair) -> Array:
    """(18, N), with the rows of those cameras that only pycolmap can unproject. Outside its domain a ray is zero."""
    rays = np.zeros((2, 9, len(pair.pixels)))
    for side, camera in enumerate((pair.camera1, pair.camera2)):
        if camera_row(camera)[entries.KIND] == entries.FOREIGN and len(pair.pixels):
            at, *stepped = _unproject(camera, pair.pixels[:, 2 * side : 2 * side + 2] + _STEPS).reshape(3, -1, 3)
            found = np.hstack([at, *((each - at) / _STEP_PX for each in stepped)]).T
            rays[side] = np.where(np.isfinite(found).all(axis=0), found, 0.0)
    return rays.reshape(18, -1)


def _unproject(camera: Camera, points: Array) -> Array:
    """Return rays that end on the plane z = 1, or for a wide camera have unit length."""
    model, points = intrinsics_of(camera, undistort=True).full_model, points.reshape(-1, 2)
    assert model is not None
    if is_spherical(camera):
        return np.asarray(model.cam_ray_from_img(points))
    rays = np.ones((len(points), 3))
    rays[:, :2] = model.cam_from_img(points)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True) if is_wide(camera) else rays


def are_stationary(pixels: Array, homography_threshold_px: float) -> Array:
    """Which matches fit the identity homography."""
    shifts = np.subtract(pixels[:, 2:], pixels[:, :2], dtype=np.float64)
    return np.asarray((shifts**2).sum(axis=1) < 2 * homography_threshold_px**2)


@dataclass(frozen=True)
class Views:
    """A pair in the form that the kernels take; see `kernels`."""

    rays: Array  # (18, N)
    pixels: Array  # (N, 4) float64
    intrinsics1: Intrinsics
    intrinsics2: Intrinsics
    calibrated: bool
    wide: bool
    spherical: bool

    def fundamental(self, matrix: Array) -> Array:
        """An epipolar matrix between rays as one between (undistorted) pixels."""
        return self.intrinsics2.inverse.T.dot(matrix).dot(self.intrinsics1.inverse)

    def take(self, indices: Array) -> "Views":
        return replace(self, rays=self.rays.take(indices, axis=1), pixels=self.pixels.take(indices, axis=0))


def view(pair: MatchedPair, *, use_calibration: bool = True) -> Views:
    """One pair, for work outside the kernels."""
    cameras = pair.camera1, pair.camera2
    wide, spherical = any(map(is_wide, cameras)), any(map(is_spherical, cameras))
    calibrated = spherical or (use_calibration and pair.camera1.trusted and pair.camera2.trusted)
    pixels, rows = np.array(pair.pixels, np.float64, order="C"), np.array(list(map(camera_row, cameras)))
    foreign = foreign_rays(pair) if entries.FOREIGN in rows[:, entries.KIND] else NO_RAYS
    intrinsics1, intrinsics2 = (intrinsics_of(camera, undistort=False) for camera in cameras)
    return Views(
        pair_rays(pixels, rows, bool(calibrated), foreign, 0),
        pixels,
        intrinsics1,
        intrinsics2,
        calibrated,
        wide,
        spherical,
    )


def pixel_rays(camera: Camera, pixels: Array) -> Array:
    """The rays (N, 3) through one image's pixels, of any length. Where the camera has none, it is the optical axis."""
    rays = view(MatchedPair(np.hstack([pixels, pixels]), camera, camera, seed=0)).rays[0:3].T
    rays[~(np.abs(rays[:, 0]) + np.abs(rays[:, 1]) + np.abs(rays[:, 2]) > 0)] = 0.0, 0.0, 1.0
    return rays
