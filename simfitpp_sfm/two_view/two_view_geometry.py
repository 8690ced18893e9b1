"""What verification concludes about one pair, as an object, and about a batch of them."""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..scene import Array
from .quantised_residuals import INLIER
from .records import REASONS, Config, GeometryRecords, Stationary


class Solution(NamedTuple):
    """One relative pose that explains a pair. Matrices lead from image 1 to image 2, as COLMAP stores them."""

    residuals: Array  # of the pair's matches; see `quantised_residuals`
    num_inliers: int
    pose: Array  # (3, 4) cam2_from_cam1 by the cameras as given; a zero translation is one of unknown direction
    F: Array | None = None
    H: Array | None = None

    def inliers(self, matches: Array) -> Array:
        return matches.compress(self.residuals == INLIER, axis=0)


class TwoViewGeometry(NamedTuple):
    """`solutions` holds the best one first, then any that fit as well: a plane looks the same from two poses."""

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
    baseline: float = 0.0

    @property
    def num_inliers(self) -> int:
        return self.solutions[0].num_inliers if self.solutions else 0

    def rejected(self, reason: str) -> "TwoViewGeometry":
        config = Config.WATERMARK if reason == "watermark" else Config.DEGENERATE
        return self._replace(config=config, reason=reason, solutions=())


_SAME_IN_BOTH = [name for name in TwoViewGeometry._fields if name not in ("reason", "solutions")]


class GeometryBlock(NamedTuple):
    """The geometries of some pairs, as they come from a worker."""

    records: GeometryRecords
    residuals: Array  # uint8

    @classmethod
    def blank(cls, number: int) -> "GeometryBlock":
        records = GeometryRecords.zeros(number)
        records.config, records.log_false_alarms, records.loop_error_deg = Config.DEGENERATE, np.nan, np.nan
        return cls(records, np.zeros(0, np.uint8))

    @classmethod
    def of(cls, geometries: Sequence[TwoViewGeometry]) -> "GeometryBlock":
        records, residuals, used = cls.blank(len(geometries)).records, [np.zeros(0, np.uint8)], 0
        for row, geometry in enumerate(geometries):
            for name in _SAME_IN_BOTH:
                getattr(records, name)[row] = math.nan if (value := getattr(geometry, name)) is None else value
            records.reason[row], records.num_poses[row] = REASONS.index(geometry.reason), len(geometry.solutions)
            for slot, each in enumerate(geometry.solutions):
                records.poses[row, slot] = each.pose
                records.matrices[row, slot:] = next((one for one in (each.H, each.F) if one is not None), np.nan)
                records.num_inliers[row, slot:], records.residuals_at[row, slot:] = each.num_inliers, used
                residuals.append(each.residuals)
                used += len(each.residuals)
        return cls(records, np.concatenate(residuals))

    def geometry(self, row: int) -> TwoViewGeometry:
        record = self.records.row(row)
        config, solutions = Config(record.config), []
        for slot, pose in enumerate(record.poses[: record.num_poses]):
            own = min(slot, 1)
            start, matrix = record.residuals_at[own], record.matrices[own]
            named = {"H" if config == Config.PLANAR_OR_PANORAMIC else "F": None if math.isnan(matrix[0, 0]) else matrix}
            residuals = self.residuals[start : start + record.num_matches]
            solutions.append(Solution(residuals, int(record.num_inliers[own]), pose, **named))
        return TwoViewGeometry(
            record.num_matches,
            record.threshold_px,
            config,
            REASONS[record.reason],
            tuple(solutions),
            record.calibrated,
            None if math.isnan(record.log_false_alarms) else record.log_false_alarms,
            tuple(record.support.tolist()),
            record.topped_up,
            None if math.isnan(record.loop_error_deg) else record.loop_error_deg,
            Stationary(record.stationary),
            record.baseline,
        )

    def to_json(self) -> list[Any]:
        return [base64.b64encode(each.tobytes()).decode() for each in (self.records.array, self.residuals)]

    @classmethod
    def from_json(cls, values: list[Any]) -> "GeometryBlock":
        records, residuals = map(base64.b64decode, values)
        return cls(GeometryRecords(np.frombuffer(records, GeometryRecords.DTYPE)), np.frombuffer(residuals, np.uint8))
