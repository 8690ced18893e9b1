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
    size_slack: int = 0  # how far rounding may have moved the size
    uncertainty: float | None = None

    def read(self, name: str) -> Array:
        """(K, 2) float32 as stored: widened before anything is added, since float16 would round that away."""
        with self.file.reading(f"the keypoints of {name!r}"), np.errstate(over="ignore"):
            values = self.file.read(self.file.open(self.file.root, self.key), repr(self.key))
            return values[:, :2].astype(np.float32) if self.count else np.zeros((0, 2), np.float32)

    def turned_to_fit(self, name: str) -> "Entry":
        """With width and height exchanged if only that fits the keypoints: deep-image-matching writes either order."""
        if self.size is None or not self.count:
            return self
        extent, margin = self.read(name).max(axis=0), 2 + self.size_slack
        if (extent - margin <= self.size).all() or not (extent - margin <= self.size[::-1]).all():
            return self
        return replace(self, size=self.size[::-1])


def index_features(files: Sequence[Hdf5]) -> dict[str, Entry]:
    """Every image in the files, by name."""
    entries: dict[str, Entry] = {}
    for file in files:
        with file.reading():
            found = _index(file)
        for name, entry in found.items():
            other = entries.setdefault(name, entry)
            if other is not entry and not np.array_equal(other.read(name), entry.read(name)):
                raise InputError(
                    f"Image {name!r} has different keypoints in {other.file.path} and {file.path}; "
                    "pass only the file that the matches were made from."
                )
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
            entries[path[:-1]] = _grouped_entry(file, path[:-1], group, dataset, "image_size" in names)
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
    return {key: Entry(file, key, check_keypoint_shape(shape, _where(file, key))) for key, shape, _ in datasets}


def _grouped_entry(file: Hdf5, name: str, group: Node, dataset: Node, has_size: bool) -> Entry:
    number = check_keypoint_shape(dataset.shape, _where(file, name))
    size, slack = _image_size(file, name, file.open(group, "image_size")) if has_size else (None, 0)
    stated = np.ravel(h5py.Dataset(dataset.node).attrs.get("uncertainty", ()))
    usable = len(stated) == 1 and stated.dtype.kind in "iuf" and 0 < stated[0] < np.inf
    return Entry(file, f"{name}/keypoints", number, size, slack, float(stated[0]) if usable else None)


def _image_size(file: Hdf5, name: str, dataset: Node) -> tuple[tuple[int, int], int]:
    usable = is_dataset(dataset) and dataset.shape in ((2,), (1, 2))
    values = file.read(dataset, f"The image_size of {name!r}").ravel() if usable else np.zeros(2)
    if not (np.isfinite(values).all() and values.min() >= 1):
        raise InputError(f"{_where(file, name)} has an image_size that is not two positive numbers; correct it.")
    if values.dtype == np.float16:  # deep-image-matching's sparse extractors, which also put the height first
        return (int(values[1]), int(values[0])), int(np.spacing(values.max()) / 2)
    return (int(values[0]), int(values[1])), 0


def _where(file: Hdf5, name: str) -> str:
    return f"Image {name!r} in {file.path}"


def _swapped(file: Hdf5, key: str) -> InputError:
    return InputError(f"{file.path} holds matches ({key!r}), not keypoints; --features and --matches look swapped.")
