"""What verification concludes about one pair. Named tuples, since a frozen dataclass is slower to build."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..scene import Array, ImagePair


class Config(IntEnum):
    """COLMAP's two-view configurations that this package writes."""

    DEGENERATE = 1
    CALIBRATED = 2
    UNCALIBRATED = 3
    PLANAR_OR_PANORAMIC = 6
    WATERMARK = 7


class Stillness(IntEnum):
    """What became of a pair's motionless matches."""

    NONE = 0  # too few for a model of their own
    UNOPPOSED = 1  # no other motion contradicts them
    CONTESTED = 2  # one does, but they outnumber it and fill the frame
    OVERRULED = 3  # one does, and they were left out


class Geometry(NamedTuple):
    """One account of a pair. Matrices lead from image 1 to image 2, as COLMAP stores them."""

    mask: bytes  # one bit for each of the pair's matches
    num_inliers: int
    pose: Array  # (3, 4) cam2_from_cam1 by the cameras as given; a zero translation is one of unknown direction
    E: Array | None = None
    F: Array | None = None
    H: Array | None = None
    tail: bytes = b""  # see `tail.py`

    def inliers(self, matches: Array) -> Array:
        return matches.compress(np.unpackbits(np.frombuffer(self.mask, np.uint8), count=len(matches)), axis=0)

    def with_inliers(self, more: Array) -> "Geometry":
        """`more` are indices of matches that are no inliers yet."""
        mask = np.unpackbits(np.frombuffer(self.mask, np.uint8))
        mask[more] = 1
        return self._replace(mask=np.packbits(mask).tobytes(), num_inliers=self.num_inliers + len(more), tail=b"")

    def to_json(self) -> list[Any]:
        matrices = (None if each is None else each.tolist() for each in (self.pose, self.E, self.F, self.H))
        return [self.mask.hex(), self.num_inliers, *matrices, self.tail.hex()]

    @classmethod
    def from_json(cls, values: list[Any]) -> "Geometry":
        mask, num_inliers, pose, *matrices, tail = values
        E, F, H = (None if each is None else np.array(each) for each in matrices)
        return cls(bytes.fromhex(mask), num_inliers, np.array(pose), E, F, H, bytes.fromhex(tail))


class Support(NamedTuple):
    """MSAC scores of a clearly overlapping pair, with and without trusting its intrinsics."""

    essential: float
    rank_two: float


class Verdict(NamedTuple):
    """`geometries` holds the best account first, then any that fit as well: a plane looks alike from two poses."""

    num_matches: int
    threshold_px: float
    config: Config = Config.DEGENERATE
    reason: str | None = None  # why the pair was rejected
    geometries: tuple[Geometry, ...] = ()
    calibrated: bool = False
    log_false_alarms: float | None = None
    support: Support | None = None
    topped_up: bool = False  # see `weak_pairs.py`
    loop_error_deg: float | None = None
    stillness: Stillness = Stillness.NONE

    @property
    def num_inliers(self) -> int:
        return self.geometries[0].num_inliers if self.geometries else 0

    def accepted(self, config: Config, geometries: tuple[Geometry, ...]) -> "Verdict":
        return self._replace(config=config, geometries=geometries)

    def rejected(self, reason: str) -> "Verdict":
        config = Config.WATERMARK if reason == "watermark" else Config.DEGENERATE
        return self._replace(config=config, reason=reason, geometries=())

    def to_json(self) -> list[Any]:
        geometries = [each.to_json() for each in self.geometries]
        facts = [self.calibrated, self.log_false_alarms, self.support, self.topped_up, int(self.stillness)]
        return [self.num_matches, self.threshold_px, int(self.config), self.reason, geometries, *facts]

    @classmethod
    def from_json(cls, values: list[Any]) -> "Verdict":
        matches, threshold, config, reason, stored, calibrated, alarms, support, topped_up, stillness = values
        geometries = tuple(map(Geometry.from_json, stored))
        support = Support(*support) if support and any(support) else None
        facts = calibrated, alarms, support, topped_up
        return cls(matches, threshold, Config(config), reason, geometries, *facts, stillness=Stillness(stillness))


Verdicts = dict[ImagePair, Verdict]
