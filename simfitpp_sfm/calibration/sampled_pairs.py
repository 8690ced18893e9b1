"""What a sampled pair contributes to self-calibration: some of its matches, and a first epipolar matrix."""

from typing import NamedTuple

import numpy as np

from ..kernels.geometry.unprojection import CX, CY, FX, FY
from ..kernels.threshold.held_out import FEWEST_INLIERS, SEARCH_MATCHES
from ..options import Options
from ..scene import Array
from ..threshold.default_method import measure, new_jobs
from ..threshold.resolution import SIDE_PER_START
from ..two_view.batch import PairBatch
from .camera_models import half_diagonal

MOST_MATCHES = 160  # pairs differ by more than their noise, so more pairs are worth more than more matches
SAMPLES = 200  # a pair that needs more has too few inliers to be of use
REACH = 8.0  # thresholds. Distortion moves true matches this far, and they are the ones that show it
_OPTIONS = Options(max_iterations=SAMPLES)  # the losses here are relative to the noise, whatever threshold is stored
SIGMAS = _OPTIONS.sigmas

_START_PER_LOWEST = 20  # this gives the default lower bound of the threshold
_SCENE_PER_START = 4  # the scene's threshold is not known yet, so a generous one stands in for it


class SampledPair(NamedTuple):
    """Lengths are in half diagonals, from the principal point."""

    points: Array  # (N, 4)
    matrix: Array  # of rank 2, between the rays of the camera as given
    threshold: float


def sample_pairs(batch: PairBatch) -> list[SampledPair | None]:
    """None for a pair that does not clearly overlap. All images have the same camera values."""
    start_px, unit_px = batch.cameras[0].side / SIDE_PER_START, half_diagonal(batch.cameras[0])
    problems = batch.problems(start_px, _OPTIONS, use_calibration=False)
    jobs = new_jobs(batch.size, SEARCH_MATCHES, rounds=0)
    jobs.low, jobs.scene_threshold = start_px / _START_PER_LOWEST, _SCENE_PER_START * start_px
    errors, camera = measure(batch, problems, jobs).errors, problems.cameras[0, 0]
    points = (batch.pixels - camera[[CX, CY, CX, CY]]) * (camera[FX] / camera[[FX, FY, FX, FY]] / unit_px)
    near = np.flatnonzero(errors < np.repeat((REACH * jobs.threshold) ** 2, np.diff(batch.starts)))
    offsets, found = np.searchsorted(near, batch.starts).tolist(), list[SampledPair | None]()
    for start, stop, matrix, threshold_px in zip(
        offsets, offsets[1:], jobs.matrix, jobs.threshold.tolist(), strict=False
    ):
        number = min(stop - start, MOST_MATCHES)
        spread = near[start + np.arange(number) * (stop - start) // max(number, 1)]
        found.append(SampledPair(points[spread], matrix, threshold_px / unit_px) if number >= FEWEST_INLIERS else None)
    return found
