"""The verdicts on a scene's pairs, as arrays. Steps that touch every pair use those; others look up a `Verdict`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from ..kernels.geometry.match_blocks import keep_inliers
from ..scene import NO_MATCHES, Array, ImagePair, MatchBlock, Scene
from .quantised_residuals import INLIER
from .records import WATERMARK, Config
from .two_view_geometry import Verdict, VerdictBlock


class Verdicts(Mapping[ImagePair, Verdict]):
    def __init__(self, pairs: Sequence[ImagePair]) -> None:
        self.pairs = list(pairs)
        self._rows = dict(zip(self.pairs, range(len(self.pairs)), strict=True))
        self.facts, self.grades = VerdictBlock.blank(len(self.pairs))
        self._used = 0  # of the grades

    @classmethod
    def of(cls, verdicts: Mapping[ImagePair, Verdict]) -> "Verdicts":
        table = cls(list(verdicts))
        table |= verdicts
        return table

    @classmethod
    def joined(cls, pairs: Sequence[ImagePair], blocks: Iterable[VerdictBlock]) -> "Verdicts":
        """The blocks hold these pairs in this order."""
        table, start = cls(pairs), 0
        for block in blocks:
            table.put(table.pairs[start : start + len(block.facts)], block)
            start += len(block.facts)
        return table

    def __getitem__(self, pair: ImagePair) -> Verdict:
        return VerdictBlock(self.facts, self.grades).verdict(self._rows[pair])

    def __contains__(self, pair: object) -> bool:
        return pair in self._rows

    def __iter__(self) -> Iterator[ImagePair]:
        return iter(self.pairs)

    def __len__(self) -> int:
        return len(self.pairs)

    def __ior__(self, changed: Mapping[ImagePair, Verdict]) -> "Verdicts":
        if isinstance(changed, Verdicts):
            self.put(changed.pairs, VerdictBlock(changed.facts, changed.grades[: changed._used]))
        else:
            self.put(list(changed), VerdictBlock.of(list(changed.values())))
        return self

    @property
    def accepted(self) -> Array:
        return np.asarray(self.facts["num_poses"] > 0)

    @property
    def num_inliers(self) -> Array:
        return np.where(self.accepted, self.facts["num_inliers"][:, 0], 0)

    @property
    def strength_order(self) -> Array:
        """The rows of the accepted pairs, those least likely to be chance first."""
        rows = np.flatnonzero(self.accepted)
        return rows[np.argsort(np.nan_to_num(self.facts["log_false_alarms"][rows]), kind="stable")]

    def rows(self, pairs: Iterable[ImagePair]) -> Array:
        return np.fromiter(map(self._rows.__getitem__, pairs), np.int64)

    def at(self, rows: Array) -> list[ImagePair]:
        return list(map(self.pairs.__getitem__, rows.tolist()))

    def where(self, mask: Array) -> list[ImagePair]:
        return list(compress(self.pairs, mask.tolist()))

    def inliers(self, scene: Scene, rows: Array, flipped: Array | None = None) -> MatchBlock:
        """Of accepted pairs, with their columns swapped where `flipped`."""
        matches, starts = scene.match_block(self.at(rows)) if len(rows) else MatchBlock.of([NO_MATCHES])
        flipped = np.zeros(len(rows), bool) if flipped is None else flipped
        keep_inliers(matches, starts, self.grades, self.facts["grades_at"][rows, 0], flipped)
        return MatchBlock(matches[: starts[len(rows)]], starts[: len(rows) + 1])

    def inliers_of(self, row: int, matches: Array) -> Array:
        start = self.facts["grades_at"][row, 0]
        return matches.compress(self.grades[start : start + len(matches)] == INLIER, axis=0)

    def only(self, pairs: Sequence[ImagePair]) -> "Verdicts":
        """For use in the place of this table, whose arrays it may share."""
        if list(pairs) == self.pairs:
            return self
        other = Verdicts(pairs)
        other.facts, other.grades, other._used = self.facts[self.rows(pairs)], self.grades[: self._used], self._used
        return other

    def block(self, pairs: Iterable[ImagePair]) -> VerdictBlock:
        """A copy, with the grades of these pairs alone."""
        facts = self.facts[self.rows(pairs)]
        starts = facts["grades_at"].min(axis=1)
        sizes = np.where(facts["num_poses"], facts["grades_at"].max(axis=1) + facts["num_matches"] - starts, 0)
        parts = (self.grades[start : start + size] for start, size in zip(starts.tolist(), sizes.tolist(), strict=True))
        facts["grades_at"] += (np.cumsum(sizes) - sizes - starts)[:, None]
        return VerdictBlock(facts, np.concatenate([self.grades[:0], *parts]))

    def put(self, pairs: Iterable[ImagePair], block: VerdictBlock) -> None:
        rows, stop = self.rows(pairs), self._used + len(block.grades)
        if stop > len(self.grades):
            self.grades, before = np.empty(stop * 3 // 2, np.uint8), self.grades[: self._used]
            self.grades[: self._used] = before
        self.grades[self._used : stop] = block.grades
        self.facts[rows] = block.facts
        self.facts["grades_at"][rows] += self._used
        self._used = stop

    def reject(self, rows: Array | int, reason: int) -> None:
        self.facts["reason"][rows], self.facts["num_poses"][rows] = reason, 0
        self.facts["config"][rows] = Config.WATERMARK if reason == WATERMARK else Config.DEGENERATE
