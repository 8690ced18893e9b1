"""The second stage: the focal length, at which the pairs' matrices can be essential."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..kernels.calibration import division_model as kernels
from ..kernels.calibration.division_model import ENTRIES, LOG_FOCAL
from ..scene import Array
from .joint_fit import Fit, Sample, changed, deviation, preference, refine, t_statistic, without_idle_bends
from .radial_distortion import BENDS, Straightened

# In half diagonals: from a view of 135 degrees across the diagonal to one of 7, in steps that a fit can cross.
LOG_FOCALS = np.arange(-0.9, 2.8, 0.22)
CLEAR = 2.0  # standard errors, on each side
CONFIDENCE = 0.99
_ROUGH_STEP = 4  # the search needs only one match in so many
_ALL = range(ENTRIES)


class Focal(NamedTuple):
    """`chance` and `bias` are on the log focal length."""

    fit: Fit  # with the principal point as given
    free: list[int]  # its entries that were fitted
    freed: Fit  # with the principal point and the aspect ratio fitted too
    chance: float  # half the width of the confidence interval
    bias: float  # how far freeing those moves it. Pairs cannot fix them well enough to be believed instead

    @property
    def doubt(self) -> float:
        return self.chance + self.bias


def find_focal(straight: Straightened) -> Focal:
    sample, free = replace(straight.fit.sample, free_losses=straight.fit.losses), [LOG_FOCAL, *BENDS]
    fit, *others = (refine(Fit.at(sample, lens, _seat(straight, lens)[0]), free) for lens in _rough_lenses(straight))
    fit = next((other for other in others if preference(other, fit) > 0), fit)
    fit, free = without_idle_bends(refine(_reseated(straight, fit), free), free)
    freed = refine(fit, _ALL, most_steps=4)
    quantile = float(stdtrit(len(fit.losses) - 1, (1 + CONFIDENCE) / 2))
    bias = abs(float(freed.lens[LOG_FOCAL] - fit.lens[LOG_FOCAL]))
    return Focal(fit, free, freed, quantile * deviation(freed, _ALL, LOG_FOCAL), bias)


def is_within(straight: Straightened, focal: Focal, limit: float) -> bool:
    """Whether the log focal length is off by less than `limit`, by its interval and by a test that needs none.

    Were it off by more, a rival twice as far on that side would fit at least as well, whatever else changes.
    """
    rivals = focal.freed.lens[LOG_FOCAL] + np.array([2, -2]) * limit
    return focal.doubt <= limit and all(lead_over(straight, focal, rival) >= CLEAR for rival in rivals)


def lead_over(straight: Straightened, focal: Focal, log_focal: float) -> float:
    """By how many standard errors the pairs prefer the best fit to the best one with this focal length."""
    rival = _reseated(straight, focal.freed.with_entry(LOG_FOCAL, log_focal))
    return preference(focal.freed, refine(rival, _ALL[1:], most_steps=2))


def _rough_lenses(straight: Straightened) -> list[Array]:
    """At the deepest dip of the pairs' votes, and at the next if they cannot tell the two apart.

    A slope to either end is no dip: an extreme lens fits much, and nothing well.
    """
    lenses = [changed(straight.fit.lens, LOG_FOCAL, each) for each in LOG_FOCALS]
    few = straight.fit.sample.thinned(_ROUGH_STEP)
    losses = np.array([_seat(straight, lens, few)[1] for lens in lenses])
    votes = np.log1p((losses - losses.min(axis=0)) / 2)  # the logarithm keeps any one pair from deciding
    totals = votes.sum(axis=1)
    dips = [at for at in range(1, len(totals) - 1) if totals[at] <= min(totals[at - 1], totals[at + 1])]
    best, *others = sorted(dips or [int(totals.argmin())], key=totals.__getitem__)[:2]
    return [lenses[at] for at in (best, *others) if at == best or t_statistic(votes[at] - votes[best]) < CLEAR]


def _seat(straight: Straightened, lens: Array, sample: Sample | None = None) -> tuple[Array, Array]:
    fit, sample, found = straight.fit, sample or straight.fit.sample, np.empty_like(straight.planes)
    factor = math.exp(lens[LOG_FOCAL] - fit.lens[LOG_FOCAL])
    losses = kernels.seat(
        sample.points, sample.ends, lens, fit.matrices, straight.planes, factor, sample.threshold, found
    )
    return found, losses


def _reseated(straight: Straightened, fit: Fit) -> Fit:
    """A pair that began at a wrong focal length may have followed a wrong minimum."""
    matrices, losses = _seat(straight, fit.lens)
    return Fit.at(fit.sample, fit.lens, np.where((losses < fit.losses)[:, None, None], matrices, fit.matrices))
