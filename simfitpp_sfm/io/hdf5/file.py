"""Read-only HDF5 through h5py's low-level interface, which costs a third of the high-level one per dataset."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5g, h5l, h5o, h5s

from ...errors import InputError
from ...scene import Array

Node = Any  # an h5py GroupID, or a Dataset
_DEEPEST_LINK = 16


class Dataset:
    """A dataset with its shape and type, which are slow to ask for."""

    def __init__(self, node: Node) -> None:
        self.node, self.shape, self.dtype = node, tuple(node.shape or ()), node.dtype


def is_group(node: Node) -> bool:
    return isinstance(node, h5g.GroupID)


def is_dataset(node: Node) -> bool:
    return isinstance(node, Dataset)


def _raw(name: str) -> bytes:
    return name.encode(errors="surrogateescape")


class Hdf5:
    def __init__(self, path: Path, *, follow_links: bool, locking: bool) -> None:
        self.path, self._follow_links = path, follow_links
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; check the path.")
        try:
            self._file = h5py.File(path, "r") if locking else h5py.File(path, "r", locking=False)
        except OSError as error:
            raise InputError(f"Cannot open {path}: {_why_not(error)}") from error
        with self.reading():
            self.root: Node = h5g.open(self._file.id, b"/")
        # The default cache of object headers may grow to 32 MB on disk, which is several hundred in memory.
        cache = self._file.id.get_mdc_config()
        cache.max_size = max(cache.min_size, cache.initial_size, 4 << 20)
        self._file.id.set_mdc_config(cache)

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def reading(self, what: str = "its contents") -> Iterator[None]:
        """Turn the library's many exceptions for a damaged file into ours."""
        try:
            yield
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError) as error:
            detail = " ".join(str(error).split())
            raise InputError(
                f"Cannot read {what} in {self.path} ({detail}); it is damaged, so write it again."
            ) from error

    def children(self, group: Node) -> list[str]:
        names: list[bytes] = []
        group.links.iterate(names.append)
        return [name.decode(errors="surrogateescape") for name in names]

    def has(self, group: Node, name: str) -> bool:
        return bool(group.links.exists(_raw(name)))

    def open(self, group: Node, path: str, depth: int = 0) -> Node:
        """Open an object one link at a time, so that no link leaves the file unnoticed."""
        for name in filter(None, path.split("/")):
            kind = group.links.get_info(_raw(name)).type
            if kind == h5l.TYPE_SOFT and depth < _DEEPEST_LINK:
                target = group.links.get_val(_raw(name)).decode(errors="surrogateescape")
                group = self.open(self.root if target.startswith("/") else group, target, depth + 1)
                continue
            if kind == h5l.TYPE_SOFT:
                raise InputError(f"{self.path} has a circle of links at {path!r}; write the file again.")
            if kind != h5l.TYPE_HARD:
                self._refuse_link(path)
            group = h5o.open(group, _raw(name))
        return Dataset(group) if isinstance(group, h5d.DatasetID) else group

    def read(self, dataset: Dataset, name: str) -> Array:
        """All of a numeric dataset. The caller has checked its size."""
        if dataset.dtype.kind not in "iuf":
            raise InputError(f"{name} in {self.path} has type {dataset.dtype}; it must hold numbers.")
        if dataset.node.get_offset() is None:  # anything but one contiguous block in this file
            layout = dataset.node.get_create_plist()
            if layout.get_layout() == h5d.VIRTUAL or layout.get_external_count():
                self._refuse_link(name)
        values = np.empty(dataset.shape, dataset.dtype.newbyteorder("="))
        if values.size:
            dataset.node.read(h5s.ALL, h5s.ALL, values)
        return values

    def _refuse_link(self, name: str) -> None:
        if not self._follow_links:
            raise InputError(f"{name} in {self.path} links to another file; pass --follow-links if you trust it.")


def _why_not(error: OSError) -> str:
    text = " ".join(str(error).split())
    if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
        return "its file system does not support locks. Pass --no-file-locking."
    if error.errno == errno.EAGAIN or "already open" in text:
        return "it is locked by a program that is writing it. Let that finish, or close it."
    if "truncated" in text:
        return "the file is truncated. Copy or write it again."
    if "signature" in text:
        return "it is not an HDF5 file. Check that the arguments are not swapped."
    if error.errno == errno.EACCES:
        return "permission denied. Make it readable."
    return f"{text}. If it is damaged, write it again."
