"""From COLMAP's pair ids to pairs of names and back, keeping count of the ids that stand for no pair."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ...errors import count, examples
from ...scene import Array, ImagePair

PAIR_BASE = 2_147_483_647


def pair_id(first: int, second: int) -> int:
    return min(first, second) * PAIR_BASE + max(first, second)


class PairIds:
    def __init__(self, image_ids: Mapping[str, int]) -> None:
        self._ids, self._names = image_ids, {image_id: name for name, image_id in image_ids.items()}
        self._orphans, self._swapped = set[tuple[int, int]](), set[tuple[int, int]]()
        self.self_pairs = set[int]()

    def id_of(self, pair: ImagePair) -> int:
        return pair_id(self._ids[pair.name1], self._ids[pair.name2])

    def is_flipped(self, pair: ImagePair) -> bool:
        """Whether the database stores this pair the other way round."""
        return self._ids[pair.name1] > self._ids[pair.name2]

    def of_pairs(self, pairs: Sequence[ImagePair]) -> Array:
        """(P, 2) image ids."""
        return np.fromiter(map(self._ids.__getitem__, chain.from_iterable(pairs)), np.int64).reshape(-1, 2)

    def are_flipped(self, pairs: Sequence[ImagePair]) -> Array:
        first, second = self.of_pairs(pairs).T
        return np.asarray(first > second)

    def ids_of(self, pairs: Sequence[ImagePair]) -> list[int]:
        return list(np.sort(self.of_pairs(pairs)).dot((PAIR_BASE, 1)).tolist())

    def stored_order(self, pair: ImagePair) -> tuple[str, ...]:
        return pair[::-1] if self.is_flipped(pair) else pair

    def pair_of(self, number: int) -> ImagePair | None:
        """None for a row that COLMAP would not find either."""
        first, second = divmod(number, PAIR_BASE)
        if first not in self._names or second not in self._names:
            self._orphans.add((first, second))
        elif first > second:
            self._swapped.add((first, second))
        elif first == second:
            self.self_pairs.add(first)
        else:
            return ImagePair.of(self._names[first], self._names[second])
        return None

    def left_out(self, path: Path) -> list[str]:
        """A sentence on each kind of id that `pair_of` has passed over."""
        sentences = []
        if self._swapped:
            sentences.append(
                f"Left out {count(len(self._swapped), 'pair')} in {path} whose pair_id has the larger image id first "
                f"(ids {examples(sorted(self._swapped))}); COLMAP cannot find such swapped rows either. Store them as "
                f"smaller id * {PAIR_BASE} + larger id, with the smaller id's keypoints in the first column."
            )
        if self._orphans:
            sentences.append(
                f"Left out {count(len(self._orphans), 'pair')} in {path} whose pair_id names an image that it does "
                f"not list (ids {examples(sorted(self._orphans))}). The image was deleted, or the pair_id is not "
                f"smaller id * {PAIR_BASE} + larger id."
            )
        return sentences
