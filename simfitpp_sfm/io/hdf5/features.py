"""Keypoint files. hloc and deep-image-matching keep a group for each image, IMC a dataset."""

from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import h5py
import numpy as np

from ...errors import InputError, examples
from ...scene import Array
from ..checks import check_keypoint_shape
from .causes import ERRORS
from .file import Hdf5, Node, is_dataset, is_group
from .walk import walk


@dataclass(frozen=True)
class Entry:
    file: Hdf5
    key: str  # of the keypoints dataset
    count: int
    identity: Hashable = None  # shared by the names that links give one image; None for a name that cannot be opened
    is_plain: bool = True  # otherwise only reading the keypoints shows whether they can be read
    size: tuple[int, int] | None = None  # width, height
    half_precision: bool = False  # of the size
    size_slack: int = 0  # how far rounding may have moved the size
    uncertainty: float | None = None
    fault: str | None = None  # why the keypoints cannot be read; it counts only if a pair needs them
    size_fault: str | None = None  # the same for the size, which counts only if nothing else gives one

    def read(self, name: str) -> Array:
        """(K, 2) float32 as stored: widened before anything is added, since float16 would round that away."""
        with self.file.reading(f"the keypoints of {name!r}"), np.errstate(over="ignore"):
            values = self.file.read(self.file.open(self.file.root, self.key), repr(self.key))
            return values[:, :2].astype(np.float32) if self.count else np.zeros((0, 2), np.float32)

    def tried(self, name: str) -> "Entry":
        """With the fault that reading would meet."""
        try:
            if not (self.fault or self.is_plain):
                self.read(name)
        except InputError as fault:
            return replace(self, fault=str(fault))
        return self

    def fits(self, points: Array, size: tuple[int, int]) -> bool:
        """Whether the finite points lie in an image of this size."""
        return not (points - 2 - self.size_slack > size).any()

    def turned_to_fit(self, name: str) -> "Entry":
        """deep-image-matching writes the size in either order; its sparse extractors, in float16, height first."""
        if self.size is None:
            return self
        points, likely = self.read(name), self.size[::-1] if self.half_precision else self.size
        turn = not self.fits(points, likely) and self.fits(points, likely[::-1])
        return replace(self, size=likely[::-1] if turn else likely)


class Entries(dict[str, Entry]):
    """The images by name. A spare name that links give an image can be looked up, but is not listed."""

    def __init__(self, entries: dict[str, Entry], used: Collection[str]) -> None:
        """An image is listed under the names that are `used`, or else once, if possible in a folder that is used."""
        folders = {name.rpartition("/")[0] for name in used}
        listed = {entries[name].identity for name in used}
        self._spare = {}
        for name in sorted(entries, key=lambda name: name.rpartition("/")[0] not in folders):
            if name in used or entries[name].identity not in listed:
                self[name] = entries[name]
                listed.add(entries[name].identity)
            else:
                self._spare[name] = entries[name]

    def __missing__(self, name: str) -> Entry:
        return self._spare[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._spare


class _Loose(NamedTuple):
    """A dataset outside any image's group."""

    dtype: np.dtype
    shape: tuple[int, ...]
    entry: Entry


def index_features(files: Sequence[Hdf5]) -> dict[str, Entry]:
    """Every image in the files under each of its names, its own first; and the names that cannot be opened."""
    entries: dict[str, Entry] = {}
    for file in files:
        with file.reading():
            found = _index(file)
        for name, entry in found.items():
            other = entries.setdefault(name, entry)
            if other.identity is None:
                entries[name] = entry
            elif entry.identity not in (None, other.identity):
                entries[name] = _agreed(name, other.tried(name), entry.tried(name))
    return entries


def _agreed(name: str, first: Entry, second: Entry) -> Entry:
    if first.fault or second.fault:
        return first if first.fault else second
    if np.array_equal(first.read(name), second.read(name), equal_nan=True):
        return first
    fault = (
        f"Image {name!r} has different keypoints in {first.file.path} and {second.file.path}; "
        "pass only the file that the matches were made from."
    )
    return replace(first, fault=fault)


def _index(file: Hdf5) -> dict[str, Entry]:
    if key := _only_matches(file):
        raise _swapped(file, key)
    entries, loose, closed = {}, {}, {}
    for name, found in walk(file, partial(_describe, file)):
        if isinstance(found, Entry):
            entries[name] = found
        elif isinstance(found, InputError):
            closed[name] = Entry(file, name, 0, fault=str(found))
        else:
            loose[name] = found
    if closed and not entries and not any(found.shape[1:] for found in loose.values()):
        raise InputError(closed[min(closed)].fault)
    return (entries or _bare_entries(file, loose)) | closed


def _only_matches(file: Hdf5) -> str | None:
    """One of the keys, if each group at the top begins with a pair. That spares a walk through millions of them."""
    key = None
    for name in file.children(file.root):
        try:
            top = file.open(file.root, name)
            if not is_group(top) or file.has(top, "keypoints") or not (inner := file.children(top)):
                return None
            if not (is_group(pair := file.open(top, inner[0])) and file.has(pair, "matches0")):
                return None
        except InputError:
            return None
        key = key or f"{name}/{inner[0]}/matches0"
    return key


def _describe(file: Hdf5, name: str, node: Node, identity: Hashable) -> Entry | _Loose | None:
    if is_dataset(node):
        return _Loose(node.dtype, node.shape, _entry(file, name, name, node, identity))
    if not (file.has(node, "keypoints") and is_dataset(dataset := file.open(node, "keypoints"))):
        return None
    entry = _entry(file, name, f"{name}/keypoints", dataset, identity)
    with suppress(*ERRORS):  # it is optional, and may be of any type
        stated = np.ravel(h5py.Dataset(dataset.node).attrs.get("uncertainty", ()))
        if len(stated) == 1 and stated.dtype.kind in "iuf" and 0 < stated[0] < np.inf:
            entry = replace(entry, uncertainty=float(stated[0]))
    try:
        with file.reading(f"the image_size of {name!r}"):
            return _with_size(entry, name, file.open(node, "image_size")) if file.has(node, "image_size") else entry
    except InputError as fault:
        return replace(entry, size_fault=str(fault))


def _bare_entries(file: Hdf5, datasets: dict[str, _Loose]) -> dict[str, Entry]:
    if matches := [key for key in datasets if key.rpartition("/")[2] == "matches0"]:
        raise _swapped(file, matches[0])
    if datasets and all(
        key.count("/") == 1 and len(each.shape) == 2 and each.dtype.kind in "iu" for key, each in datasets.items()
    ):
        raise _swapped(file, min(datasets))
    # In a folder, only an extension tells an image from a dataset such as `global_descriptor`.
    entries = {key: each.entry for key, each in datasets.items() if "/" not in key or "." in key.rpartition("/")[2]}
    if not entries or (len(entries) < len(datasets) and all(entry.fault for entry in entries.values())):
        raise InputError(
            f"{file.path} holds no keypoints: expected <image>/keypoints (hloc, deep-image-matching) or a dataset "
            f"<image> (IMC), found {examples(datasets)}. Pass the local features file."
        )
    return entries


def _entry(file: Hdf5, name: str, key: str, dataset: Node, identity: Hashable) -> Entry:
    try:
        count = check_keypoint_shape(dataset.shape, _where(file, name))
    except InputError as fault:
        return Entry(file, key, 0, identity, fault=str(fault))
    return Entry(file, key, count, identity, file.is_plain(dataset))


def _with_size(entry: Entry, name: str, dataset: Node) -> Entry:
    usable = is_dataset(dataset) and dataset.shape in ((2,), (1, 2)) and dataset.dtype.kind in "iuf"
    values = entry.file.read(dataset, f"The image_size of {name!r}").ravel() if usable else np.zeros(2)
    if not (np.isfinite(values).all() and values.min() >= 1):
        fault = f"{_where(entry.file, name)} has an image_size that is not two positive numbers; correct it."
        return replace(entry, size_fault=fault)
    half = values.dtype == np.float16
    slack = int(np.spacing(values.max()) / 2) if half else 0
    return replace(entry, size=(int(values[0]), int(values[1])), size_slack=slack, half_precision=half)


def _where(file: Hdf5, name: str) -> str:
    return f"Image {name!r} in {file.path}"


def _swapped(file: Hdf5, key: str) -> InputError:
    return InputError(f"{file.path} holds matches ({key!r}), not keypoints; --features and --matches look swapped.")
