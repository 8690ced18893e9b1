"""The first stage: distortion, under matrices of rank 2. It does not depend on the focal length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.calibration import division_model as kernels
from ..kernels.calibration.division_model import BEND, BEND_FAR, ENTRIES, LOG_FOCAL
from ..kernels.threshold.noise_scale import median_sigma
from ..scene import Array
from .joint_fit import Fit, Sample, changed, refine
from .sampled_pairs import SIGMAS, Witness

BENDS = (BEND, BEND_FAR)
_STRONG = 20.0  # thresholds at the corner. Matrices that were found without such distortion may be in a wrong minimum
_MOST_ROUNDS = 3


class Straightened(NamedTuple):
    fit: Fit
    planes: Array  # (P, 3, 3), between the rays of the fit; NaN where a pair has none
    plane_shares: Array  # (P,), of its inliers
    first: Fit  # without distortion


def straighten(witnesses: Sequence[Witness], log_focal: float) -> Straightened:
    """The threshold falls as the fit proceeds, since it held the distortion too."""
    lens = changed(np.zeros(ENTRIES), LOG_FOCAL, log_focal)
    fit = first = Fit.at(Sample.of(witnesses), lens, np.array([each.matrix for each in witnesses]))
    for _ in range(_MOST_ROUNDS):
        before, fit = fit.lens, refine(fit, BENDS)
        sample = fit.sample
        strong = bool(abs((fit.lens - before).sum()) > _STRONG * sample.threshold)
        matrices, planes = fit.matrices.copy(), np.empty_like(fit.matrices)
        shares, errors = np.empty(len(matrices)), np.empty(sample.ends[-1])
        kernels.survey(sample.points, sample.ends, fit.lens, matrices, sample.threshold, planes, shares, errors)
        fit = Fit.at(replace(sample, threshold=_threshold(errors, sample.threshold)), fit.lens, matrices)
        if not strong:
            break
    return Straightened(fit, planes, shares, first)


def _threshold(errors: Array, before: float) -> float:
    """Of all pairs together. Matches without any noise would take it to zero."""
    threshold = before
    for _ in range(3):
        threshold = max(before / 4, SIGMAS * median_sigma(errors, threshold, True))
    return threshold
