"""What one pair brings to the fit of a lens: some of its matches, and a first matrix."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels import epipolar, fit
from ..kernels.base import long_kernel
from ..kernels.search import search
from ..scene import Array, MatchedPair
from ..threshold.measure import FEWEST_INLIERS, SEARCH_MATCHES, overlaps_clearly, settle
from ..threshold.teaching import without_motionless
from ..two_view.rays import view
from .models import half_diagonal

MOST_MATCHES = 160  # pairs differ by more than their noise, so more pairs are worth more than more matches
SAMPLES = 200  # a pair that needs more has too few inliers to be of use
REACH = 8.0  # thresholds. Distortion moves true matches this far, and they are the ones that show it
SIGMAS = 2.576  # to a threshold. The losses here are relative to the noise, whatever threshold is stored
_PLANE_FACTOR = 1.18  # a homography's threshold over that one


class Witness(NamedTuple):
    """Lengths are in half diagonals, from the principal point."""

    points: Array  # (N, 4)
    matrix: Array  # of rank 2, between the rays of the camera as given
    threshold: float


def witness(pair: MatchedPair) -> Witness | None:
    """None unless the pair clearly overlaps. Both images have the same camera values."""
    camera, start_px = pair.camera1, pair.camera1.side / 1000
    pair = replace(pair, pixels=pair.pixels[:: math.ceil(len(pair.pixels) / SEARCH_MATCHES)])
    views = without_motionless(view(pair, use_calibration=False), start_px)
    if len(views.pixels) < FEWEST_INLIERS:
        return None
    matrix, threshold_px, errors = _first_matrix(views.rays, views.pixels, start_px, pair.seed)
    near = views.rays[[0, 1, 9, 10]].T[errors < (REACH * threshold_px) ** 2]
    if len(near) < FEWEST_INLIERS:
        return None
    unit_px = half_diagonal(camera)
    spread = np.linspace(0, len(near) - 1, min(len(near), MOST_MATCHES)).astype(int)
    return Witness(near[spread] * (views.lens1.pinhole[0] / unit_px), matrix, threshold_px / unit_px)


@long_kernel
def _first_matrix(rays: Array, pixels: Array, start: float, seed: int) -> tuple[Array, float, Array]:
    """With the pair's own threshold and its squared errors, of which there are only NaNs without a clear overlap."""
    matrix, threshold = settle(rays, search(rays, pixels, start, SAMPLES, seed), start, SIGMAS, start / 40, True)
    if not overlaps_clearly(rays, pixels, matrix, threshold, 4 * start, True):
        return matrix, threshold, np.full(len(pixels), np.nan)
    matrix = fit.improve(rays, matrix, threshold, _PLANE_FACTOR * threshold, seed)
    return matrix, threshold, epipolar.squared_errors(rays, matrix)
