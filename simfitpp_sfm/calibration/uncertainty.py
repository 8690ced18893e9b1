"""How far a fit can be trusted. Pairs are the unit of evidence, since the matches of one share its errors."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels.calibration.division_model import BEND, BEND_FAR
from ..scene import Array
from .joint_fit import Fit, refine

SIGNIFICANT = 3.0  # standard errors


def preference(fit: Fit, other: Fit) -> float:
    """By how many standard errors the pairs prefer a fit to another: a paired t statistic.

    It compares losses and not curvatures, which noise alone gives even to a direction that the data leave free.
    """
    gains = other.costs(fit.usual_excess) - fit.costs(fit.usual_excess)
    return t_statistic(np.sign(gains) * np.log1p(np.abs(gains) / 6))  # one strong pair must not drown many that agree


def t_statistic(gains: Array) -> float:
    return float(gains.mean() * math.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-9))


def covariance(fit: Fit, free: Sequence[int]) -> Array:
    """Of these entries of the lens, from leaving out one pair at a time, and what noise alone would give."""
    entries, (curvature, _) = list(free), fit.system(free)
    own = fit.weights[:, None, None] * fit.curvatures[:, entries][:, :, entries]
    slopes = fit.weights[:, None] * fit.slopes[:, entries]
    shifts = np.linalg.solve(curvature - own, (slopes - slopes.mean(axis=0))[:, :, None])[:, :, 0]
    return np.asarray(shifts.T @ shifts + np.linalg.inv(curvature))


def deviation(fit: Fit, free: Sequence[int], entry: int) -> float:
    return math.sqrt(covariance(fit, free).diagonal()[free.index(entry)])


def without_idle_bends(fit: Fit, free: Sequence[int]) -> tuple[Fit, list[int]]:
    """The fit without the terms of distortion that chance explains, and the entries that remain free."""
    entries = list(free)
    for term in (BEND_FAR, BEND):
        if abs(fit.lens[term]) > SIGNIFICANT * deviation(fit, entries, term):
            break
        entries.remove(term)
        fit = fit.with_entry(term, 0.0)
        fit = refine(fit, entries) if entries else fit
    return fit, entries
