"""Fit shared intrinsics to many pairs by Gauss-Newton.

Each pair keeps a matrix of its own, which is eliminated from every step by the Schur complement.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..kernels.calibration import division_model as kernels
from ..kernels.calibration.division_model import ENTRIES, RADIAL_1, RADIAL_2
from ..kernels.geometry.epipolar import LOSS_SCALE
from ..scene import Array
from .sampled_pairs import SampledPair

# The prior, as a standard deviation for each entry of the intrinsics. The first three only keep a
# hopeless fit finite. Principal points lie a percent or two off the centre, and pixels are square.
PRIOR = np.array([10, 0.5, 0.1, 0.02, 0.02, 0.002])
# Reweighted least squares takes the Cauchy loss for about twice as curved as it is at the noise level.
CURVATURE = 0.5
_LONGEST_STEP = 0.25  # in any entry, since the linearisation holds only nearby
_MOST_STEPS = 12  # a limit on the work; a fit ends sooner once its gain falls below `_SETTLED`
_SETTLED = 1.0  # a gain in the cost, which is on the scale of chi-squared
_LEAST_EXCESS = 3.0  # what noise alone costs a pair when its matrix loses two parameters

SIGNIFICANT = 3.0  # standard errors, the usual three-sigma rule
_GAIN_SCALE = 6  # Gains beyond this count by their logarithm, so that one strong pair cannot outweigh many that agree.


@dataclass(frozen=True)
class Sample:
    """The matches of P pairs, in the form that `kernels.calibration.division_model` takes."""

    points: Array
    offsets: Array
    threshold: float
    rank2_losses: Array | None = None  # (P,) under matrices of rank 2. Where it is set, matrices must be essential
    prior: Array = field(default_factory=PRIOR.copy)

    @classmethod
    def of(cls, sampled: Sequence[SampledPair]) -> "Sample":
        offsets = np.cumsum([0, *(len(each.points) for each in sampled)])
        threshold = float(np.median([each.threshold for each in sampled]))
        return cls(np.concatenate([each.points for each in sampled]).T.copy(), offsets, threshold)

    def thinned(self, step: int) -> "Sample":
        """Return the sample with only every `step`-th match."""
        return replace(self, points=self.points[:, ::step].copy(), offsets=-(-self.offsets // step))


@dataclass(frozen=True)
class Fit:
    sample: Sample
    intrinsics: Array
    matrices: Array  # (P, 3, 3)
    losses: Array  # (P,)
    normals: Array  # as `linearise` gives them

    @classmethod
    def at(cls, sample: Sample, intrinsics: Array, starts: Array) -> "Fit":
        essential = sample.rank2_losses is not None
        matrices, normals = starts.copy(), np.empty((len(starts), 2, 16, 16))
        losses = kernels.linearise(
            sample.points, sample.offsets, intrinsics, matrices, sample.threshold, essential, normals
        )
        normals[np.isnan(normals[:, 1, -1, -1])] = 0
        return cls(sample, intrinsics, matrices, losses, normals)

    def on(self, **changes: object) -> "Fit":
        """The same intrinsics on a changed sample."""
        return self.at(replace(self.sample, **changes), self.intrinsics, self.matrices)  # type: ignore[arg-type]

    def part(self, start: int, stop: int) -> "Fit":
        """Return the fit of the pairs from `start` to `stop`."""
        sample, pairs = self.sample, slice(start, stop)
        rank2_losses = None if sample.rank2_losses is None else sample.rank2_losses[pairs]
        sample = replace(sample, offsets=sample.offsets[start : stop + 1], rank2_losses=rank2_losses)
        return Fit(sample, self.intrinsics, self.matrices[pairs], self.losses[pairs], self.normals[pairs])

    def moved(self, change: Array) -> "Fit":
        return self.at(
            self.sample,
            self.intrinsics + change,
            self.matrices - (self.normals[:, 1, :9, 9:-1] @ change).reshape(-1, 3, 3),
        )

    def with_entry(self, entry: int, value: float) -> "Fit":
        return self.moved(changed(self.intrinsics, entry, value) - self.intrinsics)

    @property
    def curvatures(self) -> Array:
        """(P, ENTRIES, ENTRIES): half the second derivatives of each pair's loss, with its matrix following."""
        return self.normals[:, 1, 9:-1, 9:-1] * (CURVATURE / (LOSS_SCALE * self.sample.threshold) ** 2)

    @property
    def slopes(self) -> Array:
        """(P, ENTRIES): half the first derivatives of each pair's loss."""
        return self.normals[:, 1, 9:-1, -1] / (LOSS_SCALE * self.sample.threshold) ** 2

    @cached_property
    def usual_excess(self) -> float:
        """The scale beyond which a pair counts as false, or as taken with other intrinsics."""
        free = self.sample.rank2_losses
        return np.inf if free is None else 2 * max(float(np.sort(self.losses - free)[len(free) // 2]), _LEAST_EXCESS)

    def costs(self, scale: float) -> Array:
        """(P,): the losses, with what exceeds those of rank 2 under a Cauchy loss of its own."""
        if self.sample.rank2_losses is None:
            return self.losses
        excess = self.losses - self.sample.rank2_losses
        return np.where(excess > 0, scale * np.log1p(np.abs(excess) / scale), excess)

    @cached_property
    def weights(self) -> Array:
        """(P,): the derivative of `costs` by the losses."""
        if self.sample.rank2_losses is None:
            return np.ones(len(self.losses))
        return np.asarray(1 / (1 + np.maximum(self.losses - self.sample.rank2_losses, 0) / self.usual_excess))

    def system(self, free: Sequence[int]) -> tuple[Array, Array]:
        """The curvature and the slope of the whole cost by these entries of the intrinsics."""
        entries = list(free)
        curvature = np.einsum("p,pab->ab", self.weights, self.curvatures)[entries][:, entries]
        slope = (self.weights @ self.slopes)[entries]
        prior = self.sample.prior
        return curvature + np.diag(prior[entries] ** -2), slope + (self.intrinsics / prior**2)[entries]


def changed(intrinsics: Array, entry: int, value: float) -> Array:
    return np.where(np.arange(ENTRIES) == entry, value, intrinsics)


def refine(fit: Fit, free: Sequence[int], most_steps: int = _MOST_STEPS) -> Fit:
    """Gauss-Newton on these entries of the intrinsics."""
    for _ in range(most_steps):
        curvature, slope = fit.system(free)
        change = np.zeros(len(PRIOR))
        change[list(free)] = step = -np.linalg.solve(curvature, slope)
        if -slope @ step < _SETTLED:
            break
        change *= min(1.0, _LONGEST_STEP / np.abs(change).max())
        trials = (fit.moved(share * change) for share in (1.0, 0.3))
        before = _cost(fit, fit.usual_excess)
        better = next((trial for trial in trials if _cost(trial, fit.usual_excess) < before), None)
        if better is None:
            break
        fit = better
    return fit


def _cost(fit: Fit, scale: float) -> float:
    return float(fit.costs(scale).sum() + ((fit.intrinsics / fit.sample.prior) ** 2).sum())


def preference(fit: Fit, other: Fit) -> float:
    """By how many standard errors the pairs prefer a fit to another: a paired t statistic.

    It compares losses and not curvatures, which noise alone gives even to a direction that the data leave free.
    """
    gains = other.costs(fit.usual_excess) - fit.costs(fit.usual_excess)
    return t_statistic(np.sign(gains) * np.log1p(np.abs(gains) / _GAIN_SCALE))


def t_statistic(gains: Array) -> float:
    return float(gains.mean() * math.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-9))


def covariance(fit: Fit, free: Sequence[int]) -> Array:
    """The covariance of these entries: the jackknife estimate over pairs, plus what noise alone would give."""
    entries, (curvature, _) = list(free), fit.system(free)
    own = fit.weights[:, None, None] * fit.curvatures[:, entries][:, :, entries]
    slopes = fit.weights[:, None] * fit.slopes[:, entries]
    shifts = np.linalg.solve(curvature - own, (slopes - slopes.mean(axis=0))[:, :, None])[:, :, 0]
    return np.asarray(shifts.T @ shifts + np.linalg.inv(curvature))


def deviation(fit: Fit, free: Sequence[int], entry: int) -> float:
    return math.sqrt(covariance(fit, free).diagonal()[free.index(entry)])


def without_idle_terms(fit: Fit, free: Sequence[int]) -> tuple[Fit, list[int]]:
    """The fit without the terms of distortion that chance explains, and the entries that remain free."""
    entries = list(free)
    for term in (RADIAL_2, RADIAL_1):
        if abs(fit.intrinsics[term]) > SIGNIFICANT * deviation(fit, entries, term):
            break
        entries.remove(term)
        fit = fit.with_entry(term, 0.0)
        fit = refine(fit, entries) if entries else fit
    return fit, entries
