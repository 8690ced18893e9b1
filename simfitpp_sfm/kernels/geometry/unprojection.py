"""From pixels to rays, for the camera models that most scenes have.

A camera is a row of numbers, with the entries below. pycolmap unprojects the other models; it holds the GIL meanwhile.
"""

import math

import numpy as np

from ..algebra import Array, Mat, sandwich, transpose
from ..compiling import inline, kernel
from ..jit.lanes import WIDTH, fused, if_below, lanes, read, total, write

FX, FY, CX, CY, WIDTH_PX, HEIGHT_PX, KIND, TRUSTED, LEARNED, WIDE, SPHERICAL = range(11)
K1, K2, P1, P2, K3, K4, K5, K6 = range(11, 19)  # as in FULL_OPENCV; a fisheye has the first four of K
ENTRIES = 19
PINHOLE, OPENCV, FISHEYE, FOREIGN = range(4)  # the kinds
_MOST_STEPS = 30  # of Newton's method; a point that is not solved by then gets no ray
_SOLVED = 1e-18  # a squared distance on the plane z = 1


@kernel
def put_pinhole(rays: Array, pixels: Array, side: int, camera: Array) -> None:
    """Fill the nine rows of one image, as if it had no distortion."""
    n, per_fx, per_fy = len(pixels), 1 / camera[FX], 1 / camera[FY]
    for i in range(n):
        rays[9 * side, i] = (pixels[i, 2 * side] - camera[CX]) * per_fx
        rays[9 * side + 1, i] = (pixels[i, 2 * side + 1] - camera[CY]) * per_fy
    for row, value in enumerate((1.0, per_fx, 0.0, 0.0, 0.0, per_fy, 0.0)):
        for start in range(0, n, WIDTH):
            write(rays, (9 * side + 2 + row) * n + start, n - start, lanes(value))


@inline
def _undistort(rays: Array, first: int, camera: Array) -> None:
    """Newton's method. A point outside the model's domain gets a zero ray, which makes every residual NaN."""
    n, p1, p2 = rays.shape[1], camera[P1], camera[P2]
    for start in range(0, n, WIDTH):
        at, number = first * n + start, n - start
        x = seen_x = read(rays, at, number)
        y = seen_y = read(rays, at + n, number)
        xx = xy = yy = miss = per_determinant = lanes(0.0)
        for _ in range(_MOST_STEPS):
            r2 = fused(x, x, y * y)
            per_lower = 1 / fused(r2, fused(r2, fused(r2, camera[K6], camera[K5]), camera[K4]), 1.0)
            radial = fused(r2, fused(r2, fused(r2, camera[K3], camera[K2]), camera[K1]), 1.0) * per_lower
            upper_slope = fused(r2, fused(r2, 3 * camera[K3], 2 * camera[K2]), camera[K1])
            lower_slope = fused(r2, fused(r2, 3 * camera[K6], 2 * camera[K5]), camera[K4])
            slope, tangential = 2 * (upper_slope - radial * lower_slope) * per_lower, 2 * fused(p1, y, p2 * x)
            miss_x = fused(x, radial + tangential, p2 * r2) - seen_x
            miss_y = fused(y, radial + tangential, p1 * r2) - seen_y
            xx = fused(x, fused(x, slope, 4 * p2), radial + tangential)
            yy = fused(y, fused(y, slope, 4 * p1), radial + tangential)
            xy = fused(x, fused(y, slope, 2 * p1), 2 * p2 * y)
            per_determinant, miss = 1 / (xx * yy - xy * xy), fused(miss_x, miss_x, miss_y * miss_y)
            x, y = x - (yy * miss_x - xy * miss_y) * per_determinant, y - (xx * miss_y - xy * miss_x) * per_determinant
            if total(miss) < _SOLVED:
                break
        miss = if_below(0.0, per_determinant, if_below(0.0, xx, miss, 1.0), 1.0)  # beyond the fold it is no solution
        by_x, by_y, zero = per_determinant / camera[FX], per_determinant / camera[FY], lanes(0.0)
        rows = x, y, lanes(1.0), yy * by_x, zero - xy * by_x, zero, zero - xy * by_y, xx * by_y
        for row, value in enumerate(rows):
            write(rays, at + row * n, number, if_below(miss, _SOLVED, value, 0.0))


@inline
def _undistort_fisheye(rays: Array, first: int, camera: Array) -> None:
    """Unit rays. COLMAP's mappers cannot use those that point sideways or back, so they are zero."""
    for i in range(rays.shape[1]):
        x, y = rays[first, i], rays[first + 1, i]
        angle = radius = math.sqrt(x * x + y * y) + 1e-12
        miss = slope = 1.0
        for _ in range(_MOST_STEPS):
            a2 = angle * angle
            miss = angle * (1 + a2 * (camera[K1] + a2 * (camera[K2] + a2 * (camera[K3] + a2 * camera[K4])))) - radius
            slope = 1 + a2 * (3 * camera[K1] + a2 * (5 * camera[K2] + a2 * (7 * camera[K3] + a2 * 9 * camera[K4])))
            angle -= miss / slope
            if miss * miss < _SOLVED:
                break
        sound = miss * miss < _SOLVED and slope > 0 and 0 < angle < math.pi / 2
        sine, cosine, x, y = math.sin(angle), math.cos(angle), x / radius, y / radius
        across, fall, fx, fy = sine / radius, sine / slope, camera[FX], camera[FY]
        radial_excess = cosine / slope - across
        by_x = (across + radial_excess * x * x) / fx, radial_excess * x * y / fx, -fall * x / fx
        by_y = radial_excess * x * y / fy, (across + radial_excess * y * y) / fy, -fall * y / fy
        for row, value in enumerate((sine * x, sine * y, cosine) + by_x + by_y):
            rays[first + row, i] = value if sound else 0.0


@inline
def is_wide(cameras: Array) -> bool:
    return bool(cameras[0, WIDE] + cameras[1, WIDE] > 0)


@inline
def is_undistorted(cameras: Array, side: int, calibrated: bool) -> bool:
    """Distortion is undone where it was learned, or trusted: between two calibrated cameras, or beside a wide one."""
    believed = (
        cameras[side, LEARNED] + cameras[side, TRUSTED] * (calibrated | is_wide(cameras)) + cameras[side, SPHERICAL]
    )
    return bool(believed * cameras[side, KIND] > 0)


@kernel
def raw_rays(pixels: Array, cameras: Array) -> Array:
    rays = np.empty((18, len(pixels)))
    for side in range(2):
        put_pinhole(rays, pixels, side, cameras[side])
    return rays


@kernel
def pair_rays(pixels: Array, cameras: Array, calibrated: bool, foreign: Array, start: int) -> Array:
    """`foreign` holds the rays of cameras of that kind, from column `start` on."""
    rays = raw_rays(pixels, cameras)
    for side in range(2):
        kind = cameras[side, KIND] if is_undistorted(cameras, side, calibrated) else PINHOLE
        if kind == OPENCV:
            _undistort(rays, 9 * side, cameras[side])
        elif kind == FISHEYE:
            _undistort_fisheye(rays, 9 * side, cameras[side])
        elif kind == FOREIGN:
            for row in range(9 * side, 9 * side + 9):
                for i in range(len(pixels)):
                    rays[row, i] = foreign[row, start + i]
    return rays


@inline
def to_rays(camera: Array) -> Mat:
    """The inverse of the calibration matrix."""
    per_fx, per_fy = 1 / camera[FX], 1 / camera[FY]
    return (per_fx, 0.0, -camera[CX] * per_fx), (0.0, per_fy, -camera[CY] * per_fy), (0.0, 0.0, 1.0)


@inline
def to_pixels(camera: Array) -> Mat:
    return (camera[FX], 0.0, camera[CX]), (0.0, camera[FY], camera[CY]), (0.0, 0.0, 1.0)


@kernel
def fundamental(cameras: Array, m: Mat) -> Mat:
    """An epipolar matrix between rays as one between (undistorted) pixels."""
    return sandwich(transpose(to_rays(cameras[1])), m, to_rays(cameras[0]))


@kernel
def between_rays(cameras: Array, fundamental: Mat) -> Mat:
    return sandwich(transpose(to_pixels(cameras[1])), fundamental, to_pixels(cameras[0]))


@kernel
def pixel_homography(cameras: Array, h: Mat) -> Mat:
    """A homography between rays as one between (undistorted) pixels."""
    return sandwich(to_pixels(cameras[1]), h, to_rays(cameras[0]))
