"""Whether matches are those of a camera that only turns, through a lens that may be other than given."""

from typing import NamedTuple

import numpy as np

from ..geometry.poses import align_rays
from ..geometry.rays import Views
from ..kernels.geometry import homography
from ..kernels.geometry.rotations import CHANCE_GAIN
from ..scene import Array

MOST_MATCHES = 200
# Noise alone leaves half of the squared errors under 1.4 variances, and nine tenths under 4.6. The limits allow for
# a small sample, a noise level that is itself estimated, and the heavy tail of real noise.
MOST_MEDIAN, MOST_NINTH_DECILE = 2.8, 16.0
MOST_DISTORTION = 0.01  # of the focal length: how far distortion may take matches from a homography
MOST_ROUGHNESS = 4.0  # deviations; noise alone gives 1.7, and more where the warp magnifies
TRUSTED_SCALES, GUESSED_SCALES = (0.85, 1.15), (0.1, 30.0)  # on the focal length
_ENDLESS_SCALES = (500.0, 1000.0)
_STRAY = 25.0  # times the median squared error


class _Correction(NamedTuple):
    """To both lenses."""

    focal_scale: float = 1.0  # on the focal length
    radial: float = 0.0

    def apply(self, rays: Array) -> Array:
        """For rays on the plane z = 1."""
        corrected = rays.copy()
        for first in (0, 9):
            point = rays[first : first + 2]
            stretch = 1 + self.radial * (point**2).sum(axis=0)
            corrected[first : first + 2] = stretch * point / self.focal_scale
            for row in (first + 3, first + 6):
                slope = rays[row : row + 2]
                bend = 2 * self.radial * (point * slope).sum(axis=0) * point
                corrected[row : row + 2] = (stretch * slope + bend) / self.focal_scale
        return corrected


class Warp(NamedTuple):
    """Some of a pair's matches, which one smooth warp explains."""

    views: Views
    sigma_px: float
    homography_errors: Array
    sound: Array  # a mask
    reach_px: float


def smooth_warp(views: Views, sigma_px: float) -> Warp | None:
    """The cheap test, at which most pairs end. `views` holds true matches, bar a few."""
    views = views.take(np.arange(0, len(views.pixels), len(views.pixels) // MOST_MATCHES + 1))
    reach_px = max(MOST_DISTORTION / views.radians_per_pixel, 4 * sigma_px)
    h = homography.homography_of(views.rays, reach_px)
    homography_errors = homography.squared_errors(views.rays, h)
    if not np.mean(homography_errors < reach_px**2) >= 0.9:
        return None
    sound = homography_errors <= _STRAY * np.median(homography_errors[homography_errors < reach_px**2])
    if not views.wide and _roughness_px(views.rays[:, sound], h) > MOST_ROUGHNESS * sigma_px:
        return None
    return Warp(views, sigma_px, homography_errors, sound, reach_px)


def only_rotates(warp: Warp) -> bool:
    (views, sigma_px, homography_errors, sound, reach_px), rays = warp, warp.views.rays

    def errors(rays: Array) -> Array:
        return homography.squared_errors(rays, align_rays(rays[0:3, sound].T, rays[9:12, sound].T)) / sigma_px**2

    as_given, free = errors(rays), homography_errors[sound] / sigma_px**2
    if views.wide:
        return _is_noise(as_given)
    if _is_noise(as_given) and (as_given[sound] - free).sum() < CHANCE_GAIN * max(1.0, free.mean() / 2):
        return True
    scales = TRUSTED_SCALES if views.calibrated else GUESSED_SCALES
    for distorts in (False, True):  # distortion comes last, since it can make a small shift look like a turn
        corrected = errors(_fit_lens(rays[:, sound], scales, distorts=distorts).apply(rays))
        if _is_noise(corrected):
            # So does an endless lens with any shift, such as that of a flat scene which the camera passes.
            shifted = errors(_fit_lens(rays[:, sound], _ENDLESS_SCALES, distorts=distorts).apply(rays))
            return bool((shifted - corrected)[sound].sum() > CHANCE_GAIN)
        if np.median(corrected) * sigma_px**2 > reach_px**2:  # more than distortion could mend
            break
    return False


def _roughness_px(rays: Array, h: Array) -> float:
    """The median transfer error that no smooth warp explains. Depth leaves some, so most scenes end here."""
    moved, (x, y) = h @ rays[0:3], rays[0:2] - rays[0:2].mean(axis=1, keepdims=True)
    errors_px = ((moved[:2] / moved[2] - rays[9:11]) / rays[12]).T
    cubics = np.array([np.ones_like(x), x, y, x * x, x * y, y * y, x * x * x, x * x * y, x * y * y, y * y * y]).T
    rest = errors_px - cubics @ np.linalg.lstsq(cubics, errors_px, rcond=None)[0]
    return float(np.median(np.linalg.norm(rest, axis=1)))


def _is_noise(variances: Array) -> bool:
    return bool(np.mean(variances < MOST_MEDIAN) >= 0.5 and np.mean(variances < MOST_NINTH_DECILE) >= 0.9)


def _fit_lens(rays: Array, scales: tuple[float, float], *, distorts: bool) -> _Correction:
    from scipy.optimize import least_squares  # slow to load, and seldom needed

    def transfer_errors(values: Array) -> Array:
        correction = _Correction(np.exp(values[0]), *values[1:])
        corrected = correction.apply(rays)
        turned = align_rays(corrected[0:3].T, corrected[9:12].T) @ corrected[0:3]
        dx, dy = turned[:2] / turned[2] - corrected[9:11]
        (a, c), (b, d) = corrected[12:14], corrected[15:17]  # back to pixels, or shrinking the image would pay
        return np.ravel(np.array([d * dx - b * dy, a * dy - c * dx]) / (a * d - b * c))

    low, high = np.log(scales)
    size = 2 if distorts else 1
    starts = [np.array([log_factor, 0.0][:size]) for log_factor in np.linspace(low, high, 10)[1:-1]]
    start = min(starts, key=lambda values: float((transfer_errors(values) ** 2).sum()))
    found = least_squares(transfer_errors, start, bounds=([low, -np.inf][:size], [high, np.inf][:size]), max_nfev=30).x
    return _Correction(np.exp(found[0]), *found[1:])
