"""Match files. hloc keeps a group with `matches0` for each pair; IMC and deep-image-matching an (M, 2) dataset."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError, examples
from ...scene import Array, ImagePair, sort_matches
from ..checks import MOST_KEYPOINTS, MOST_MATCHES, check_indices, check_size, unwrap_int16
from .file import Hdf5, Node, is_dataset, is_group

_EXPECTED = "<image0>/<image1>/matches0 (hloc) or an (M, 2) dataset <image0>/<image1> (IMC, deep-image-matching)"
_INT16_COUNTS = 65_536, 65_536  # the most keypoints that int16 can tell apart


class PairKey(NamedTuple):
    """Where a pair lies in the file."""

    path: str
    flipped: bool  # the larger name comes first


class KeyReadings(NamedTuple):
    pairs: list[tuple[str, str]]  # the names that the keys stand for, in the order stored
    unknown: list[str]  # keys that stand for no two of the images
    closed: list[str]  # names at the top that stand for an image or a pair, but cannot be opened


def _flat(name: str) -> str:
    return name.replace("/", "-")


class MatchFile:
    def __init__(self, file: Hdf5, min_score: float | None) -> None:
        self.file, self._min_score = file, min_score
        self._open_top = lru_cache(64)(partial(file.open, file.root))  # pairs come sorted by their first image
        self.closed: dict[str, str] = {}  # the names at the top that cannot be opened, and why
        with file.reading():
            self.keys = set(self._list_keys())  # "a/b", or hloc's older "a_b"
            if not self.keys:
                raise InputError(f"{file.path} holds no matches: expected {_EXPECTED}. Run the matcher first.")
        self.tell_layout(self.keys)

    def _list_keys(self) -> Iterable[str]:
        """Other objects beside the pairs, such as a script's notes, are passed over."""
        others, paired = [], False
        for name in self.file.children(self.file.root):
            try:
                node = self.file.open(self.file.root, name)
            except InputError as fault:
                self.closed[name] = str(fault)
                continue
            if not is_group(node):
                keys = None
            elif self.file.has(node, "keypoints"):  # one file may hold both features and matches
                keys = [key for other in self.file.children(node) if self._has_partners(key := f"{name}/{other}")]
                keys = keys or None
            elif self.file.has(node, "matches0"):
                keys = [name]
            else:
                keys = [f"{name}/{other}" for other in self.file.children(node)]
            if keys is None:
                others.append(name)
            else:
                paired = True
                yield from keys
        if self.closed and not paired:
            raise InputError(self.closed[min(self.closed)])
        if others and not paired:
            raise self._swapped(others[0])

    def _has_partners(self, key: str) -> bool:
        with suppress(InputError):
            return is_group(node := self._open(key)) and self.file.has(node, "matches0")
        return False

    def _open(self, key: str) -> Node:
        top, _, rest = key.partition("/")
        return self.file.open(self._open_top(top), rest) if rest else self._open_top(top)

    def tell_layout(self, keys: Collection[str]) -> None:
        """Whether it is hloc's, by the first of these keys that has the layout of a pair."""
        faults = []
        for key in sorted(keys):
            try:
                with self.file.reading(repr(key)):
                    self._check_layout(key, node := self._open(key))
                self.is_hloc = is_group(node)
                return
            except InputError as fault:
                faults.append(fault)
        if faults:
            raise InputError(self.closed[min(self.closed)]) if self.closed else faults[0]

    def _swapped(self, key: str) -> InputError:
        return InputError(
            f"{self.file.path} has {key!r} where a pair should be: expected {_EXPECTED}. "
            "If it holds keypoints, --features and --matches are swapped."
        )

    def _check_layout(self, key: str, node: Node) -> None:
        if is_group(node) and not self.file.has(node, "matches0"):
            if self.file.has(node, "keypoints"):
                raise self._swapped(key)
            found = f"a group with {examples(self.file.children(node))}"
        elif not (is_group(node) or is_dataset(node)):
            found = "a named datatype"
        elif is_dataset(node) and node.shape[1:] != (2,) and node.shape[:1] != (0,):
            found = f"a dataset of shape {node.shape}"
            found += ", which looks like coordinates rather than keypoint indices" * (node.shape[1:] == (4,))
        else:
            return
        raise InputError(f"{key!r} in {self.file.path} is {found}; store matches as {_EXPECTED}.")

    def locate(self, pair: ImagePair) -> PairKey | None:
        a, b = _flat(pair.name1), _flat(pair.name2)
        for joint in "/_":
            if a + joint + b in self.keys:
                return PairKey(a + joint + b, flipped=False)
            if b + joint + a in self.keys:
                return PairKey(b + joint + a, flipped=True)
        for top in (a, b, f"{a}_{b}", f"{b}_{a}") if self.closed else ():
            if top in self.closed:
                raise InputError(self.closed[top])
        return None

    def read_keys(self, images: Mapping[str, Hashable]) -> KeyReadings:
        """`images` gives each name an identity, since a link may give an image two names that make one key."""
        by_flat = defaultdict[str, list[str]](list)
        for name in images:
            if all(images[other] != images[name] for other in by_flat[_flat(name)]):
                by_flat[_flat(name)].append(name)
        found = KeyReadings([], [], [])
        for key in sorted(self.keys | self.closed.keys()):
            cuts = [at for at, letter in enumerate(key) if letter == ("/" if "/" in key else "_")]
            readings = [
                (a, b) for at in cuts for a in by_flat.get(key[:at], ()) for b in by_flat.get(key[at + 1 :], ())
            ]
            if len(readings) > 1:
                raise self.collision(key, readings)
            if key in self.closed:
                if readings or key in by_flat:
                    found.closed.append(key)
            elif readings:
                found.pairs.append(readings[0])
            else:
                found.unknown.append(key)
        return found

    def further_pairs(self, unknown: Collection[str]) -> list[str]:
        """Those of the keys that hold matches, and are not just another name for one of the other keys."""
        found = {key: identity for key in unknown if (identity := self._pair_identity(key))}
        known = set(map(self._pair_identity, self.keys.difference(unknown))) if found else set()
        return [key for key, identity in found.items() if identity not in known]

    def _pair_identity(self, key: str) -> Hashable:
        with suppress(InputError), self.file.reading():
            self._check_layout(key, node := self._open(key))
            return self.file.identity(node)
        return None

    def collision(self, key: str, pairs: Sequence[tuple[str, str]]) -> InputError:
        return InputError(
            f"The key {key!r} in {self.file.path} stands for both {tuple(pairs[0])} and {tuple(pairs[1])}, since keys "
            "do not keep '/' and '_' apart from other characters; rename one of the images and match again."
        )

    def read(self, pair: ImagePair, counts: Sequence[int] | None, key: PairKey) -> Array:
        """(M, 2) uint32 in the pair's order, checked against the images' keypoint counts if given, and sorted."""
        where = f"Pair {pair} in {self.file.path}"
        order = slice(None, None, -1 if key.flipped else 1)
        stored_names, stored_counts = pair[order], counts and counts[order]
        with self.file.reading(f"the matches of {pair.name1!r} and {pair.name2!r}"):
            node = self._open(key.path)
            self._check_layout(key.path, node)
            if is_group(node):
                matches = self._read_partners(node, stored_names, stored_counts, where)
            else:
                matches = self._read_rows(node, stored_names, stored_counts, where)
        check_indices(matches, stored_counts or (MOST_KEYPOINTS, MOST_KEYPOINTS), stored_names, where)
        return sort_matches((matches[:, ::-1] if key.flipped else matches).astype(np.uint32, order="C"))

    def _integers(self, dataset: Node, where: str) -> Array:
        values = self.file.read(dataset, where.removesuffix(f" in {self.file.path}"))
        if values.dtype.kind == "f" and not (np.isfinite(values).all() and (values == values.round()).all()):
            raise InputError(f"{where} has matches that are not whole numbers; store keypoint indices.")
        return values if values.dtype.kind == "i" else values.astype(float).clip(-(2**40), 2**40).astype(np.int64)

    def _read_rows(self, dataset: Node, names: Sequence[str], counts: Sequence[int] | None, where: str) -> Array:
        if self._min_score is not None:
            raise InputError(f"{where} has no scores in this layout; drop --min-match-score.")
        check_size(dataset.shape[0], MOST_MATCHES, "matches", where)
        rows = self._integers(dataset, where).reshape(-1, 2)
        if dataset.dtype == np.int16:
            return np.array(
                [unwrap_int16(rows[:, side], (counts or _INT16_COUNTS)[side], names[side], where) for side in (0, 1)]
            ).T
        return rows

    def _read_partners(self, group: Node, names: Sequence[str], counts: Sequence[int] | None, where: str) -> Array:
        dataset = self.file.open(group, "matches0")
        shape: tuple[int, ...] = dataset.shape if is_dataset(dataset) else ()
        if len(shape) != 1:
            raise InputError(f"{where} has matches0 of shape {shape}; store one partner index for each keypoint.")
        check_size(shape[0], MOST_KEYPOINTS, "entries in matches0", where)
        partners, short_integers = self._integers(dataset, where), dataset.dtype == np.int16
        if (partners == -1).all():  # beside an image without keypoints, hloc's matcher gives this any length
            return np.zeros((0, 2), np.int64)
        # The dense matcher's int32 list ends at the last matched keypoint; a sparse matcher's covers them all.
        may_end_early = not short_integers or self.file.has(group, "scores")
        if counts and (shape[0] > counts[0] or (shape[0] < counts[0] and not may_end_early)):
            raise InputError(
                f"{where} has {shape[0]:,} entries in matches0, but {names[0]!r} has {counts[0]:,} keypoints; "
                "the matches were made from other features, so match again."
            )
        if short_integers:
            partners = unwrap_int16(partners, (counts or _INT16_COUNTS)[1], names[1], where)
        matched = partners != -1
        if self._min_score is not None:
            matched &= self._scores(group, shape, where) > self._min_score
        rows = np.flatnonzero(matched)
        check_size(len(rows), MOST_MATCHES, "matches", where)
        return np.array([rows, partners[rows]]).T

    def _scores(self, group: Node, shape: tuple[int, ...], where: str) -> Array:
        scores: Node = self.file.open(group, "matching_scores0") if self.file.has(group, "matching_scores0") else None
        if not is_dataset(scores) or scores.shape != shape:
            raise InputError(f"{where} has no matching_scores0 of shape {shape}; drop --min-match-score.")
        return self.file.read(scores, "matching_scores0")
