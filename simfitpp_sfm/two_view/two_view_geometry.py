"""What verification concludes about one pair, as an object, and about a batch of them."""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..scene import Array
from .quantised_residuals import INLIER
from .records import FACTS, REASONS, Config, Stillness


class Geometry(NamedTuple):
    """One account of a pair. Matrices lead from image 1 to image 2, as COLMAP stores them."""

    grades: Array  # of the pair's matches; see `records`
    num_inliers: int
    pose: Array  # (3, 4) cam2_from_cam1 by the cameras as given; a zero translation is one of unknown direction
    F: Array | None = None
    H: Array | None = None

    def inliers(self, matches: Array) -> Array:
        return matches.compress(self.grades == INLIER, axis=0)


class Verdict(NamedTuple):
    """`geometries` holds the best account first, then any that fit as well: a plane looks alike from two poses."""

    num_matches: int
    threshold_px: float
    config: Config = Config.DEGENERATE
    reason: str | None = None  # why the pair was rejected
    geometries: tuple[Geometry, ...] = ()
    calibrated: bool = False
    log_false_alarms: float | None = None
    # MSAC scores of a clearly overlapping pair, with and without trusting its intrinsics; else zero.
    support: tuple[float, float] = (0.0, 0.0)
    topped_up: bool = False  # see `weak_pairs.py`
    loop_error_deg: float | None = None
    stillness: Stillness = Stillness.NONE

    @property
    def num_inliers(self) -> int:
        return self.geometries[0].num_inliers if self.geometries else 0

    def rejected(self, reason: str) -> "Verdict":
        config = Config.WATERMARK if reason == "watermark" else Config.DEGENERATE
        return self._replace(config=config, reason=reason, geometries=())


class VerdictBlock(NamedTuple):
    """Of some pairs, as they come from a worker."""

    facts: Array  # FACTS
    grades: Array  # uint8

    @classmethod
    def blank(cls, number: int) -> "VerdictBlock":
        facts = np.zeros(number, FACTS)
        facts["config"], facts["log_false_alarms"], facts["loop_error_deg"] = Config.DEGENERATE, np.nan, np.nan
        return cls(facts, np.zeros(0, np.uint8))

    @classmethod
    def of(cls, verdicts: Sequence[Verdict]) -> "VerdictBlock":
        facts, grades, used = cls.blank(len(verdicts)).facts, [np.zeros(0, np.uint8)], 0
        for row, verdict in zip(facts, verdicts, strict=True):
            for name in ("num_matches", "threshold_px", "config", "calibrated", "support", "topped_up", "stillness"):
                row[name] = getattr(verdict, name)
            for name in ("log_false_alarms", "loop_error_deg"):
                row[name] = math.nan if (value := getattr(verdict, name)) is None else value
            row["reason"], row["num_poses"] = REASONS.index(verdict.reason), len(verdict.geometries)
            for slot, each in enumerate(verdict.geometries):
                row["poses"][slot] = each.pose
                row["matrices"][slot:] = next((matrix for matrix in (each.H, each.F) if matrix is not None), np.nan)
                row["num_inliers"][slot:], row["grades_at"][slot:] = each.num_inliers, used
                grades.append(each.grades)
                used += len(each.grades)
        return cls(facts, np.concatenate(grades))

    def verdict(self, row: int) -> Verdict:
        facts = dict(zip(FACTS.names or (), self.facts[row : row + 1].copy().item(), strict=True))
        config, matches, geometries = Config(facts["config"]), facts["num_matches"], []
        for slot, pose in enumerate(facts["poses"][: facts["num_poses"]]):
            own = min(slot, 1)
            start, matrix = facts["grades_at"][own], facts["matrices"][own]
            named = {"H" if config == Config.PLANAR_OR_PANORAMIC else "F": None if math.isnan(matrix[0, 0]) else matrix}
            geometries.append(
                Geometry(self.grades[start : start + matches], int(facts["num_inliers"][own]), pose, **named)
            )
        alarms, loop_error = facts["log_false_alarms"], facts["loop_error_deg"]
        return Verdict(
            matches,
            facts["threshold_px"],
            config,
            REASONS[facts["reason"]],
            tuple(geometries),
            facts["calibrated"],
            None if math.isnan(alarms) else alarms,
            tuple(facts["support"].tolist()),
            facts["topped_up"],
            None if math.isnan(loop_error) else loop_error,
            Stillness(facts["stillness"]),
        )

    def to_json(self) -> list[Any]:
        return [base64.b64encode(each.tobytes()).decode() for each in self]

    @classmethod
    def from_json(cls, values: list[Any]) -> "VerdictBlock":
        facts, grades = map(base64.b64decode, values)
        return cls(np.frombuffer(facts, FACTS), np.frombuffer(grades, np.uint8))
