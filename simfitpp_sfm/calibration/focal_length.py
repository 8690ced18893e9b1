"""The second stage of self-calibration: find the focal length at which the pairs' matrices are essential.

An essential matrix has two equal singular values (Huang and Faugeras, 1989), which Mendonça and Cipolla (1999) use
for self-calibration. Here the matrices are constrained to be essential, and the matches' Sampson errors are
minimised.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..kernels.calibration import division_model as kernels
from ..kernels.calibration.division_model import ENTRIES, LOG_FOCAL
from ..scene import Array
from .joint_fit import Fit, Sample, changed, deviation, preference, refine, t_statistic, without_idle_terms
from .radial_distortion import RADIAL, DistortionFit

# In half diagonals: from a view of 135 degrees across the diagonal to one of 7, in steps that a fit can cross.
LOG_FOCALS = np.arange(-0.9, 2.8, 0.22)
CLEAR = 2.0  # A fit must lead a rival focal length by this many standard errors.
CONFIDENCE = 0.99  # of the interval that the report gives
_ROUGH_STEP = 4  # the search needs only one match in so many
_ALL = range(ENTRIES)
_ALL_BUT_FOCAL = [entry for entry in _ALL if entry != LOG_FOCAL]


class FocalFit(NamedTuple):
    """The fitted focal length. `random_error` and `bias` are errors of its logarithm."""

    fit: Fit  # with the principal point as given
    fitted_entries: list[int]  # of its intrinsics
    full_fit: Fit  # with the principal point and the aspect ratio fitted too
    random_error: float  # half the width of the confidence interval
    bias: float  # its distance to that of `full_fit`, which pairs determine too poorly for it to be used instead

    @property
    def uncertainty(self) -> float:
        return self.random_error + self.bias


def fit_focal_length(distortion_fit: DistortionFit) -> FocalFit:
    """Search a grid of focal lengths, refine the best with the radial distortion, and estimate the uncertainty."""
    sample, free = replace(distortion_fit.fit.sample, rank2_losses=distortion_fit.fit.losses), [LOG_FOCAL, *RADIAL]
    fit, *others = (
        refine(Fit.at(sample, intrinsics, _essentials(distortion_fit, intrinsics)[0]), free)
        for intrinsics in _rough_intrinsics(distortion_fit)
    )
    fit = next((other for other in others if preference(other, fit) > 0), fit)
    fit, free = without_idle_terms(refine(restarted(distortion_fit, fit), free), free)
    full_fit = refine(fit, _ALL, most_steps=4)
    quantile = float(stdtrit(len(fit.losses) - 1, (1 + CONFIDENCE) / 2))
    bias = abs(float(full_fit.intrinsics[LOG_FOCAL] - fit.intrinsics[LOG_FOCAL]))
    return FocalFit(fit, free, full_fit, quantile * deviation(full_fit, _ALL, LOG_FOCAL), bias)


def is_within(distortion_fit: DistortionFit, focal: FocalFit, limit: float) -> bool:
    """Whether the log focal length is off by less than `limit`, by its interval and by a test that needs none.

    Were it off by more, a rival twice as far on that side would fit at least as well, whatever else changes.
    """
    rivals = focal.full_fit.intrinsics[LOG_FOCAL] + np.array([2, -2]) * limit
    return focal.uncertainty <= limit and all(lead_over(distortion_fit, focal, rival) >= CLEAR for rival in rivals)


def lead_over(distortion_fit: DistortionFit, focal: FocalFit, log_focal: float) -> float:
    """By how many standard errors the pairs prefer the best fit to the best one with this focal length."""
    rival = restarted(distortion_fit, focal.full_fit.with_entry(LOG_FOCAL, log_focal))
    return preference(focal.full_fit, refine(rival, _ALL_BUT_FOCAL, most_steps=2))


def _rough_intrinsics(distortion_fit: DistortionFit) -> list[Array]:
    """Return the intrinsics at the lowest local minimum of the loss, and at the next if the two are close.

    The ends of the grid do not count as minima: an extreme focal length fits many matches, and none of them well.
    """
    candidates = [changed(distortion_fit.fit.intrinsics, LOG_FOCAL, each) for each in LOG_FOCALS]
    few = distortion_fit.fit.sample.thinned(_ROUGH_STEP)
    losses = np.array([_essentials(distortion_fit, intrinsics, few)[1] for intrinsics in candidates])
    votes = np.log1p((losses - losses.min(axis=0)) / 2)  # the logarithm keeps any one pair from deciding
    totals = votes.sum(axis=1)
    dips = [at for at in range(1, len(totals) - 1) if totals[at] <= min(totals[at - 1], totals[at + 1])]
    best, *others = sorted(dips or [int(totals.argmin())], key=totals.__getitem__)[:2]
    return [candidates[at] for at in (best, *others) if at == best or t_statistic(votes[at] - votes[best]) < CLEAR]


def _essentials(distortion_fit: DistortionFit, intrinsics: Array, sample: Sample | None = None) -> tuple[Array, Array]:
    fit = distortion_fit.fit
    sample = sample or distortion_fit.fit.sample
    found = np.empty_like(distortion_fit.homographies)
    focal_scale = math.exp(intrinsics[LOG_FOCAL] - fit.intrinsics[LOG_FOCAL])
    losses = kernels.fit_essentials(
        sample.points,
        sample.offsets,
        intrinsics,
        fit.matrices,
        distortion_fit.homographies,
        focal_scale,
        sample.threshold,
        found,
    )
    return found, losses


def restarted(distortion_fit: DistortionFit, fit: Fit) -> Fit:
    """A pair that began at a wrong focal length may have followed a wrong minimum."""
    matrices, losses = _essentials(distortion_fit, fit.intrinsics)
    return Fit.at(fit.sample, fit.intrinsics, np.where((losses < fit.losses)[:, None, None], matrices, fit.matrices))
