"""What one pair says about the threshold, and what a scene's pairs say together."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..scene import Array, ImagePair

MOST_RESIDUALS = 64  # kept from each pair, for the report's check of the noise model
# An error beyond both is gross: it is neither noise, nor would an earlier verification have let it pass.
GROSS_THRESHOLDS, GROSS_PX = 6, 12


class Bounds(NamedTuple):
    """Estimates outside these are dropped. In pixels."""

    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Estimate:
    threshold_px: float | None = None  # None: the pair gives no estimate
    rounds_px: tuple[float, ...] = ()  # each round's own estimate, kept or not; NaN where it had none
    beyond: int = 0  # -1 or 1 where the pair was usable but its noise lay below or above the bounds
    residuals_px: Array | None = None  # a sample of those below the pair's threshold, float32
    gross_share: float | None = None  # of matches far from the model; none are in a set that was verified before
    slow: bool = False  # the pair gives no estimate, and much of its frame barely moves

    def to_json(self) -> list[Any]:
        residuals = None if self.residuals_px is None else self.residuals_px.tolist()
        return [self.threshold_px, self.rounds_px, self.beyond, residuals, self.gross_share, self.slow]

    @classmethod
    def from_json(cls, values: list[Any]) -> "Estimate":
        threshold, rounds, beyond, residuals, *rest = values
        residuals = None if residuals is None else np.array(residuals, np.float32)
        return cls(threshold, tuple(rounds), beyond, residuals, *rest)


Estimates = dict[ImagePair, Estimate]


def conclude(threshold_px: float | None, rounds_px: list[float], squared: Array, bounds: Bounds) -> Estimate:
    """Make a pair's `Estimate` from its rounds. `squared` holds the last round's squared residuals."""
    if threshold_px is not None and bounds.low <= threshold_px <= bounds.high:
        kept = squared[squared < threshold_px**2]
        sample = np.sqrt(kept[:: len(kept) // MOST_RESIDUALS + 1]).astype(np.float32)
        gross = np.count_nonzero(squared > max(GROSS_THRESHOLDS * threshold_px, GROSS_PX) ** 2) / max(len(squared), 1)
        return Estimate(threshold_px, tuple(rounds_px), 0, sample, gross)
    last = rounds_px[-1] if rounds_px else np.nan
    return Estimate(None, tuple(rounds_px), int(last > bounds.high) - int(last < bounds.low))


@dataclass(frozen=True)
class SceneThreshold:
    threshold_px: float
    source: str  # as in `Result`
    bounds_px: Bounds
    pair_thresholds_px: dict[ImagePair, float]
    interval_px: tuple[float, float] | None = None
    rounding_px: float = 0.0
    estimates: Estimates = field(default_factory=dict)  # in the order drawn, and in the scene's scale


NOT_LEARNED_YET = SceneThreshold(np.nan, "fallback", Bounds(np.nan, np.nan), {})
