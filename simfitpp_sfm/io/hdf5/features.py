"""Keypoint files. hloc and deep-image-matching keep a group for each image, IMC a dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import h5py
import numpy as np

from ...errors import InputError, examples
from ...scene import Array
from ..checks import check_keypoint_shape
from .file import Hdf5, Node, is_dataset, is_group

_DEEPEST_NAME = 64  # folders in an image name


@dataclass(frozen=True)
class Entry:
    file: Hdf5
    key: str  # of the keypoints dataset
    count: int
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


def index_features(files: Sequence[Hdf5]) -> dict[str, Entry]:
    """Every image in the files, by name."""
    entries: dict[str, Entry] = {}
    for file in files:
        with file.reading():
            found = _index(file)
        for name, entry in found.items():
            other = entries.setdefault(name, entry)
            if other is not entry and not np.array_equal(other.read(name), entry.read(name), equal_nan=True):
                fault = (
                    f"Image {name!r} has different keypoints in {other.file.path} and {file.path}; "
                    "pass only the file that the matches were made from."
                )
                entries[name] = replace(other, fault=fault)
    return entries


def _index(file: Hdf5) -> dict[str, Entry]:
    entries, loose, seen = {}, [], set()
    pending = [""]
    while pending:
        path = pending.pop()
        group = file.open(file.root, path)
        names = file.children(group)
        if "matches0" in names:
            raise _swapped(file, f"{path}matches0")
        if path and "keypoints" in names and is_dataset(dataset := file.open(group, "keypoints")):
            entries[path[:-1]] = _grouped_entry(file, path[:-1], group, dataset)
            continue
        identity = hash(group)  # links can lead in a circle
        for name in names if identity not in seen and path.count("/") < _DEEPEST_NAME else ():
            node = file.open(group, name)
            if is_group(node):
                pending.append(f"{path}{name}/")
            elif is_dataset(node):
                loose.append((path + name, node.shape, node.dtype))
        seen.add(identity)
    return entries or _bare_entries(file, loose)


def _bare_entries(file: Hdf5, datasets: list[tuple[str, tuple[int, ...], np.dtype]]) -> dict[str, Entry]:
    keys = [key for key, _, _ in datasets]
    if datasets and all(
        key.count("/") == 1 and len(shape) == 2 and dtype.kind in "iu" for key, shape, dtype in datasets
    ):
        raise _swapped(file, keys[0])
    if not datasets or any("/" in key and "." not in key.rpartition("/")[2] for key in keys):
        raise InputError(
            f"{file.path} holds no keypoints: expected <image>/keypoints (hloc, deep-image-matching) or a dataset "
            f"<image> (IMC), found {examples(keys)}. Pass the local features file."
        )
    return {key: _entry(file, key, key, shape) for key, shape, _ in datasets}


def _entry(file: Hdf5, name: str, key: str, shape: tuple[int, ...]) -> Entry:
    try:
        return Entry(file, key, check_keypoint_shape(shape, _where(file, name)))
    except InputError as fault:
        return Entry(file, key, 0, fault=str(fault))


def _grouped_entry(file: Hdf5, name: str, group: Node, dataset: Node) -> Entry:
    entry = _entry(file, name, f"{name}/keypoints", dataset.shape)
    stated = np.ravel(h5py.Dataset(dataset.node).attrs.get("uncertainty", ()))
    if len(stated) == 1 and stated.dtype.kind in "iuf" and 0 < stated[0] < np.inf:
        entry = replace(entry, uncertainty=float(stated[0]))
    return _with_size(entry, name, file.open(group, "image_size")) if file.has(group, "image_size") else entry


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
