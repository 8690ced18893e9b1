"""One threshold for a scene: the online geometric mean of SIMFIT++ multi (Edstedt, 2025, Algorithm 3).

Pairs are sampled until the mean is precise.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from scipy.special import stdtrit

from ..options import Options
from ..scene import ImagePair
from .estimate import Estimates

PRECISION = 0.05  # half-width of the 95% interval at which learning stops
FEWEST_PAIRS = 10  # before the interval is believed: a few estimates can agree by luck
WARM_UP_ESTIMATES = 7  # their median replaces the guess, and withstands three false pairs
# Waves of pairs grow, since small ones waste little work past the stop and large ones keep all workers busy.
FIRST_WARM_UP_WAVE, FIRST_WAVE, LARGEST_WAVE = 8, 16, 4096


class WaveEstimator(Protocol):
    def __call__(self, pairs: Sequence[ImagePair], start_px: float, *, start_is_guess: bool) -> Estimates:
        """Estimates for some pairs, in the order asked."""


@dataclass
class GeometricMean:
    """Welford's running mean and variance, of logarithms."""

    count: int = 0
    log_mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        change = math.log(value) - self.log_mean
        self.log_mean += change / self.count
        self.squares += change * (math.log(value) - self.log_mean)

    @property
    def value(self) -> float:
        return math.exp(self.log_mean)

    @property
    def interval(self) -> tuple[float, float] | None:
        """Student's 95% interval."""
        if self.count < 2:
            return None
        half = float(stdtrit(self.count - 1, 0.975)) * math.sqrt(self.squares / (self.count - 1) / self.count)
        return self.value * math.exp(-half), self.value * math.exp(half)

    @property
    def precise(self) -> bool:
        interval = self.interval if self.count >= FEWEST_PAIRS else None
        return interval is not None and interval[1] <= self.value * (1 + PRECISION)


@dataclass
class SceneFilter:
    mean: GeometricMean = field(default_factory=GeometricMean)
    estimates: Estimates = field(default_factory=dict)  # of every pair drawn, in order


def _waves(order: Sequence[ImagePair], options: Options) -> Iterator[Sequence[ImagePair]]:
    """Pairs that start from the same value and so can run in parallel. Sizes never depend on the workers."""
    if options.each_pair_alone:
        yield order
        return
    done = 0
    while done < len(order):
        size = 1 if options.method == "multi" else min(max(FIRST_WAVE, done // 2), LARGEST_WAVE)
        yield order[done : done + size]
        done += size


def filter_scene(order: Sequence[ImagePair], estimate: WaveEstimator, guess_px: float, options: Options) -> SceneFilter:
    """Draw pairs in the given order, each from the running value, until the mean is precise or the pairs run out."""
    scene, start_px = SceneFilter(), guess_px
    if options.method == "default":
        measured, tried = _warm_up(order, estimate, guess_px)
        if measured is None:
            return SceneFilter(estimates=tried)
        start_px = measured
    stops_early = options.method in ("default", "multi") and not options.all_pairs
    for wave in _waves(order, options):
        running = scene.mean.value if scene.mean.count else start_px
        for pair, found in estimate(wave, running, start_is_guess=False).items():
            scene.estimates[pair] = found
            if found.threshold_px is not None:
                scene.mean.add(found.threshold_px)
                if stops_early and scene.mean.precise:
                    return scene
    return scene


def _warm_up(order: Sequence[ImagePair], estimate: WaveEstimator, guess_px: float) -> tuple[float | None, Estimates]:
    """A first measurement to replace the guess, from the first few pairs that give one; and all that were tried.

    Errors here are upward, from false pairs, so the lower median is taken. It is rounded to a power of two, so that
    different guesses nearly always lead to the very same run.
    """
    tried: Estimates = {}
    found: list[float] = []
    while len(tried) < len(order) and len(found) < WARM_UP_ESTIMATES:
        wave = order[len(tried) : len(tried) + min(max(FIRST_WARM_UP_WAVE, len(tried) // 2), LARGEST_WAVE)]
        tried |= estimate(wave, guess_px, start_is_guess=True)
        found += [threshold for pair in wave if (threshold := tried[pair].threshold_px)]
    return 2.0 ** round(math.log2(statistics.median_low(found))) if found else None, tried
