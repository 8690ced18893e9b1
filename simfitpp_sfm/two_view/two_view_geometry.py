"""What verification concludes about one pair, as an object, and about a batch of them."""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..scene import Array
from .quantised_residuals import INLIER
from .records import GEOMETRY, REASONS, Config, Stationary


class Solution(NamedTuple):
    """One account of a pair. Matrices lead from image 1 to image 2, as COLMAP stores them."""

    residuals: Array  # of the pair's matches; see `records`
    num_inliers: int
    pose: Array  # (3, 4) cam2_from_cam1 by the cameras as given; a zero translation is one of unknown direction
    F: Array | None = None
    H: Array | None = None

    def inliers(self, matches: Array) -> Array:
        return matches.compress(self.residuals == INLIER, axis=0)


class TwoViewGeometry(NamedTuple):
    """`solutions` holds the best account first, then any that fit as well: a plane looks alike from two poses."""

    num_matches: int
    threshold_px: float
    config: Config = Config.DEGENERATE
    reason: str | None = None  # why the pair was rejected
    solutions: tuple[Solution, ...] = ()
    calibrated: bool = False
    log_false_alarms: float | None = None
    # MSAC scores of a clearly overlapping pair, with and without trusting its intrinsics; else zero.
    support: tuple[float, float] = (0.0, 0.0)
    topped_up: bool = False  # see `weak_pairs.py`
    loop_error_deg: float | None = None
    stationary: Stationary = Stationary.NONE

    @property
    def num_inliers(self) -> int:
        return self.solutions[0].num_inliers if self.solutions else 0

    def rejected(self, reason: str) -> "TwoViewGeometry":
        config = Config.WATERMARK if reason == "watermark" else Config.DEGENERATE
        return self._replace(config=config, reason=reason, solutions=())


class GeometryBlock(NamedTuple):
    """Of some pairs, as they come from a worker."""

    records: Array  # GEOMETRY
    residuals: Array  # uint8

    @classmethod
    def blank(cls, number: int) -> "GeometryBlock":
        records = np.zeros(number, GEOMETRY)
        records["config"], records["log_false_alarms"], records["loop_error_deg"] = Config.DEGENERATE, np.nan, np.nan
        return cls(records, np.zeros(0, np.uint8))

    @classmethod
    def of(cls, geometries: Sequence[TwoViewGeometry]) -> "GeometryBlock":
        records, residuals, used = cls.blank(len(geometries)).records, [np.zeros(0, np.uint8)], 0
        for row, geometry in zip(records, geometries, strict=True):
            for name in ("num_matches", "threshold_px", "config", "calibrated", "support", "topped_up", "stationary"):
                row[name] = getattr(geometry, name)
            for name in ("log_false_alarms", "loop_error_deg"):
                row[name] = math.nan if (value := getattr(geometry, name)) is None else value
            row["reason"], row["num_poses"] = REASONS.index(geometry.reason), len(geometry.solutions)
            for slot, each in enumerate(geometry.solutions):
                row["poses"][slot] = each.pose
                row["matrices"][slot:] = next((matrix for matrix in (each.H, each.F) if matrix is not None), np.nan)
                row["num_inliers"][slot:], row["residuals_at"][slot:] = each.num_inliers, used
                residuals.append(each.residuals)
                used += len(each.residuals)
        return cls(records, np.concatenate(residuals))

    def geometry(self, row: int) -> TwoViewGeometry:
        records = dict(zip(GEOMETRY.names or (), self.records[row : row + 1].copy().item(), strict=True))
        config, matches, solutions = Config(records["config"]), records["num_matches"], []
        for slot, pose in enumerate(records["poses"][: records["num_poses"]]):
            own = min(slot, 1)
            start, matrix = records["residuals_at"][own], records["matrices"][own]
            named = {"H" if config == Config.PLANAR_OR_PANORAMIC else "F": None if math.isnan(matrix[0, 0]) else matrix}
            solutions.append(
                Solution(self.residuals[start : start + matches], int(records["num_inliers"][own]), pose, **named)
            )
        alarms, cycle_error = records["log_false_alarms"], records["loop_error_deg"]
        return TwoViewGeometry(
            matches,
            records["threshold_px"],
            config,
            REASONS[records["reason"]],
            tuple(solutions),
            records["calibrated"],
            None if math.isnan(alarms) else alarms,
            tuple(records["support"].tolist()),
            records["topped_up"],
            None if math.isnan(cycle_error) else cycle_error,
            Stationary(records["stationary"]),
        )

    def to_json(self) -> list[Any]:
        return [base64.b64encode(each.tobytes()).decode() for each in self]

    @classmethod
    def from_json(cls, values: list[Any]) -> "GeometryBlock":
        records, residuals = map(base64.b64decode, values)
        return cls(np.frombuffer(records, GEOMETRY), np.frombuffer(residuals, np.uint8))
