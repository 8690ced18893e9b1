"""A database's raw matches, checked once and then served in order, one pair or many at a time.

Most pairs are regular: a kernel checks and sorts them, many at once. The others get a closer look, one by one.
"""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ...errors import InputError
from ...kernels.geometry.match_blocks import contained, put_in_order
from ...scene import NO_MATCHES, Array, ImagePair, MatchBlock, sort_matches
from ..checks import check_indices, unwrap_int16
from ..strays import StrayKeypoints
from .database import Database, decode_matches, is_whole
from .pair_ids import PairIds
from .sqlite_child import Row
from .stored import is_rebuildable

_WRAPPED = 2**32 - 2**15  # from here up, a negative int16 that was cast to uint32
_MEMORY_BYTES = 64 << 20  # matches stay in memory if they all fit into this. A larger scene needs the room itself


class RawMatches:
    """`counts` has the number of keypoints of each sound image."""

    def __init__(self, database: Database, ids: PairIds, counts: Mapping[str, int], strays: StrayKeypoints) -> None:
        self._database, self._ids, self._counts, self._strays = database, ids, counts, strays
        self.numbers = dict[ImagePair, int]()  # of the pairs added
        self.inliers_only = set[ImagePair]()  # whose stored inliers stand in for their raw matches
        self.wrapped, self._irregular = set[ImagePair](), set[ImagePair]()
        self._in_memory, self._room = dict[ImagePair, Array](), _MEMORY_BYTES
        self._hashes = hashlib.sha256(), hashlib.sha256()  # of the regular pairs and of the others

    @property
    def digest(self) -> str:
        return repr([[each.hexdigest() for each in self._hashes], sorted(self.numbers.items())])

    def add_rows(self, rows: Mapping[ImagePair, Row]) -> None:
        """Check and add pairs with their rows of MATCH_BLOB."""
        regular = [pair for pair, row in rows.items() if is_whole(row) and self._strays.are_none_in(pair)]
        block, sound = self._in_order(regular, [rows[pair][2] or b"" for pair in regular])
        if not sound.all():
            regular = [pair for pair, keep in zip(regular, sound, strict=True) if keep]
            block, _ = self._in_order(regular, [rows[pair][2] or b"" for pair in regular])
        self._hashes[0].update(block.matches.data)
        self.numbers.update(zip(regular, np.diff(block.starts).tolist(), strict=True))
        if self._has_room(block.matches.nbytes + 200 * len(regular)):
            self._in_memory.update(zip(regular, block.parts(), strict=True))
        for pair, row in rows.items() if len(regular) < len(rows) else ():
            if pair not in self.numbers:
                self.add(pair, decode_matches(row, self.where(pair)))

    def add(self, pair: ImagePair, matches: Array) -> None:
        """Check and add one pair with its matches as stored."""
        names = self._ids.stored_order(pair)
        counts = self._counts[names[0]], self._counts[names[1]]
        if len(matches) and (highest := int(matches.max())) >= min(counts):
            if highest >= _WRAPPED:
                self.wrapped.add(pair)
            check_indices(self._unwrapped(matches, pair), counts, names, self.where(pair))
        self._strays.add_pair(names, self._unwrapped(matches, pair))
        self._hashes[1].update(matches.tobytes())
        self.numbers[pair] = len(matches)
        self._irregular.add(pair)
        self._in_memory.pop(pair, None)
        if self._has_room(matches.nbytes + 200):
            self._in_memory[pair] = self._ordered(pair, matches)

    def _has_room(self, size: int) -> bool:
        self._room -= size
        if self._room <= 0:
            self._in_memory.clear()
        return self._room > 0

    def of_pair(self, pair: ImagePair) -> Array:
        return self._in_memory[pair] if pair in self._in_memory else self._ordered(pair, self.read(pair))

    def block(self, pairs: Sequence[ImagePair]) -> MatchBlock:
        if all(map(self._in_memory.__contains__, pairs)) or not self._irregular.isdisjoint(pairs):
            return MatchBlock.of(list(map(self.of_pair, pairs)))
        return self._in_order(pairs, self._database.read_blobs("matches", self._ids.ids_of(pairs)))[0]

    def read(self, pair: ImagePair) -> Array:
        """As stored: in the order of the image ids, and perhaps wrapped."""
        table = "two_view_geometries" if pair in self.inliers_only else "matches"
        matches = self._database.read_matches(table, self._ids.id_of(pair), self.where(pair))
        return NO_MATCHES if matches is None else matches

    def hold(self, inliers: Mapping[ImagePair, bytes]) -> dict[ImagePair, bool]:
        """Whether these pairs' raw matches include their stored inliers."""
        regular = [pair for pair in inliers if pair in self.numbers and pair not in self._irregular]
        block, sound = self._in_order(regular, [inliers[pair] for pair in regular])
        if regular:
            contained(*block, *self.block(regular), sound)
        found = dict(zip(regular, sound.tolist(), strict=True))
        for pair, data in inliers.items():
            if not found.get(pair):
                found[pair] = is_rebuildable(np.frombuffer(data, "<u4").reshape(-1, 2), self._readable(pair))
        return found

    def where(self, pair: ImagePair) -> str:
        return f"Pair {pair} in {self._database.path}"

    def _in_order(self, pairs: Sequence[ImagePair], blobs: Sequence[bytes]) -> tuple[MatchBlock, Array]:
        matches = np.frombuffer(bytearray().join(blobs), "<u4").astype(np.uint32, copy=False).reshape(-1, 2)
        block, sound = MatchBlock(matches, np.cumsum([0, *map(len, blobs)]) // 8), np.empty(len(pairs), bool)
        limits = np.fromiter(map(self._counts.__getitem__, chain.from_iterable(pairs)), np.int64).reshape(-1, 2)
        put_in_order(*block, self._ids.are_flipped(pairs), limits, sound)
        return block, sound

    def _ordered(self, pair: ImagePair, stored: Array) -> Array:
        matches = self._unwrapped(stored, pair).astype(np.uint32, copy=False)
        return self._strays.usable(pair, sort_matches(matches[:, ::-1] if self._ids.is_flipped(pair) else matches))

    def _readable(self, pair: ImagePair) -> Array:
        try:
            return self._unwrapped(self.read(pair), pair)
        except InputError:  # then the pair is not one of this run's
            return NO_MATCHES

    def _unwrapped(self, matches: Array, pair: ImagePair) -> Array:
        if pair not in self.wrapped:
            return matches
        signed = matches.view("<i4").astype(np.int64)
        for side, name in enumerate(self._ids.stored_order(pair)):
            if signed[:, side].min() < 0:
                signed[:, side] = unwrap_int16(signed[:, side], self._counts[name], name, self.where(pair))
        return signed
