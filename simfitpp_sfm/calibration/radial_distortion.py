"""The first stage of self-calibration: fit the radial distortion, in the division model (Fitzgibbon, 2001).

The pairs' matrices need only have rank 2 here, so the result does not depend on the focal length.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.calibration import division_model as kernels
from ..kernels.calibration.division_model import ENTRIES, LOG_FOCAL, RADIAL_1, RADIAL_2
from ..kernels.threshold.noise_scale import median_sigma
from ..scene import Array
from .joint_fit import Fit, Sample, changed, refine
from .sampled_pairs import SIGMAS, SampledPair

RADIAL = (RADIAL_1, RADIAL_2)
_STRONG = 20.0  # thresholds at the corner. Matrices that were found without such distortion may be in a wrong minimum
_MOST_ROUNDS = 3  # of fitting; another follows only after a strong change
# The threshold falls by at most this factor in a round, since matches without noise would take it to zero.
_MOST_SHRINKAGE = 4


class DistortionFit(NamedTuple):
    fit: Fit
    homographies: Array  # (P, 3, 3), between the rays of the fit; NaN where a pair has none
    homography_shares: Array  # (P,), of its inliers
    first: Fit  # without distortion


def fit_distortion(sampled: Sequence[SampledPair], log_focal: float) -> DistortionFit:
    """The threshold falls as the fit proceeds, since at first it also covers the errors that distortion causes."""
    intrinsics = changed(np.zeros(ENTRIES), LOG_FOCAL, log_focal)
    fit = first = Fit.at(Sample.of(sampled), intrinsics, np.array([each.matrix for each in sampled]))
    for _ in range(_MOST_ROUNDS):
        before, fit = fit.intrinsics, refine(fit, RADIAL)
        sample = fit.sample
        strong = bool(abs((fit.intrinsics - before).sum()) > _STRONG * sample.threshold)
        matrices, homographies = fit.matrices.copy(), np.empty_like(fit.matrices)
        shares, errors = np.empty(len(matrices)), np.empty(sample.offsets[-1])
        kernels.refit_pairs(
            sample.points, sample.offsets, fit.intrinsics, matrices, sample.threshold, homographies, shares, errors
        )
        fit = Fit.at(replace(sample, threshold=_threshold(errors, sample.threshold)), fit.intrinsics, matrices)
        if not strong:
            break
    return DistortionFit(fit, homographies, shares, first)


def _threshold(errors: Array, before: float) -> float:
    """Estimate one threshold from the squared errors of all pairs."""
    threshold = before
    for _ in range(3):
        threshold = max(before / _MOST_SHRINKAGE, SIGMAS * median_sigma(errors, threshold, True))
    return threshold
