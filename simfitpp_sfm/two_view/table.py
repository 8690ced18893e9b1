"""The two-view geometries of a scene's pairs, as arrays with a row for each pair.

Steps that touch every pair use the columns of `records`. Others look up one pair's `TwoViewGeometry`.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress

import numpy as np

from ..kernels.geometry.match_blocks import keep_inliers
from ..scene import NO_MATCHES, Array, ImagePair, MatchBlock, Scene
from .quantised_residuals import INLIER
from .records import WATERMARK, Config, GeometryRecords
from .two_view_geometry import GeometryBlock, TwoViewGeometry


class GeometryTable(Mapping[ImagePair, TwoViewGeometry]):
    def __init__(self, pairs: Sequence[ImagePair]) -> None:
        self.pairs = list(pairs)
        self._rows = dict(zip(self.pairs, range(len(self.pairs)), strict=True))
        self.records, self.residuals = GeometryBlock.blank(len(self.pairs))
        self._used = 0  # of the quantised residuals

    @classmethod
    def of(cls, geometries: Mapping[ImagePair, TwoViewGeometry]) -> "GeometryTable":
        table = cls(list(geometries))
        table |= geometries
        return table

    def __getitem__(self, pair: ImagePair) -> TwoViewGeometry:
        return GeometryBlock(self.records, self.residuals).geometry(self._rows[pair])

    def __contains__(self, pair: object) -> bool:
        return pair in self._rows

    def __iter__(self) -> Iterator[ImagePair]:
        return iter(self.pairs)

    def __len__(self) -> int:
        return len(self.pairs)

    def __ior__(self, changed: Mapping[ImagePair, TwoViewGeometry]) -> "GeometryTable":
        if isinstance(changed, GeometryTable):
            self.put(changed.pairs, GeometryBlock(changed.records, changed.residuals[: changed._used]))
        else:
            self.put(list(changed), GeometryBlock.of(list(changed.values())))
        return self

    def updated(self, changed: Mapping[ImagePair, TwoViewGeometry]) -> "GeometryTable":
        """Put the changed geometries into this table and return it. A changed table of all its pairs replaces it."""
        if isinstance(changed, GeometryTable) and (not self.pairs or changed.pairs is self.pairs):
            return changed
        return self.__ior__(changed) if changed else self

    def copy(self, *, residuals: bool = False) -> "GeometryTable":
        """For a step to change and return. Its quantised residuals are this table's, unless they are asked for too."""
        other = copy.copy(self)
        other.records = self.records.copy()
        other.residuals = self.residuals[: self._used].copy() if residuals else self.residuals
        return other

    @contextmanager
    def read_only(self) -> Iterator[None]:
        self.records.array.flags.writeable = False
        try:
            yield
        finally:
            self.records.array.flags.writeable = True

    def part(self, pairs: Sequence[ImagePair]) -> "GeometryTable":
        """A copy of these pairs alone, for a step to change and return."""
        other = GeometryTable(pairs)
        other.put(pairs, self.block(pairs))
        return other

    def followed_by(self, other: "GeometryTable") -> "GeometryTable":
        """The rows of both. A pair may then have two, of which looking it up finds the second."""
        joined = GeometryTable(self.pairs + other.pairs)
        joined.records = GeometryRecords(np.concatenate([self.records.array, other.records.array]))
        joined.records.residuals_at[len(self) :] += self._used
        joined.residuals = np.concatenate([self.residuals[: self._used], other.residuals[: other._used]])
        joined._used = len(joined.residuals)
        return joined

    @property
    def accepted(self) -> Array:
        return np.asarray(self.records.num_poses > 0)

    @property
    def num_inliers(self) -> Array:
        return np.where(self.accepted, self.records.num_inliers[:, 0], 0)

    @property
    def strength_order(self) -> Array:
        """The rows of the accepted pairs, those least likely to be chance first."""
        rows = np.flatnonzero(self.accepted)
        return rows[np.argsort(np.nan_to_num(self.records.log_false_alarms[rows]), kind="stable")]

    def rows(self, pairs: Iterable[ImagePair]) -> Array:
        return np.fromiter(map(self._rows.__getitem__, pairs), np.int64)

    def at(self, rows: Array) -> list[ImagePair]:
        return list(map(self.pairs.__getitem__, rows.tolist()))

    def where(self, mask: Array) -> list[ImagePair]:
        return list(compress(self.pairs, mask.tolist()))

    def inliers(self, scene: Scene, rows: Array, flipped: Array | None = None) -> MatchBlock:
        """Return the inliers of these accepted pairs, with their columns swapped where `flipped`."""
        matches, starts = scene.match_block(self.at(rows)) if len(rows) else MatchBlock.of([NO_MATCHES])
        flipped = np.zeros(len(rows), bool) if flipped is None else flipped
        keep_inliers(matches, starts, self.residuals, self.records.residuals_at[rows, 0], flipped)
        return MatchBlock(matches[: starts[len(rows)]], starts[: len(rows) + 1])

    def inliers_of(self, row: int, matches: Array) -> Array:
        start = self.records.residuals_at[row, 0]
        return matches.compress(self.residuals[start : start + len(matches)] == INLIER, axis=0)

    def only(self, pairs: Sequence[ImagePair]) -> "GeometryTable":
        """Return a table of these pairs, for reading only: it may share this table's arrays."""
        if list(pairs) == self.pairs:
            return self
        other = GeometryTable(pairs)
        other.records = self.records[self.rows(pairs)]
        other.residuals = self.residuals[: self._used]
        other._used = self._used
        return other

    def block(self, pairs: Iterable[ImagePair]) -> GeometryBlock:
        """A copy, with the quantised residuals of these pairs alone."""
        records = self.records[self.rows(pairs)]
        starts = records.residuals_at.min(axis=1)
        sizes = np.where(records.num_poses, records.residuals_at.max(axis=1) + records.num_matches - starts, 0)
        parts = (
            self.residuals[start : start + size] for start, size in zip(starts.tolist(), sizes.tolist(), strict=True)
        )
        records.residuals_at += (np.cumsum(sizes) - sizes - starts)[:, None]
        return GeometryBlock(records, np.concatenate([self.residuals[:0], *parts]))

    def put(self, pairs: Iterable[ImagePair], block: GeometryBlock) -> None:
        rows, stop = self.rows(pairs), self._used + len(block.residuals)
        if stop > len(self.residuals):
            self.residuals, before = np.empty(stop * 3 // 2, np.uint8), self.residuals[: self._used]
            self.residuals[: self._used] = before
        self.residuals[self._used : stop] = block.residuals
        self.records.array[rows] = block.records.array
        self.records.residuals_at[rows] += self._used
        self._used = stop

    def reject(self, rows: Array | int, reason: int) -> None:
        self.records.reason[rows], self.records.num_poses[rows] = reason, 0
        self.records.config[rows] = Config.WATERMARK if reason == WATERMARK else Config.DEGENERATE
