"""Read-only HDF5 through h5py's low-level interface, which costs a third of the high-level one per dataset."""

import os
from collections.abc import Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from stat import S_ISREG
from typing import Any
from weakref import WeakValueDictionary

import h5py
import numpy as np
from h5py import h5d, h5g, h5i, h5l, h5o, h5p, h5s, h5t

from ...errors import InputError
from ...scene import Array
from . import storage
from .causes import ERRORS, lacks_filters, why_not

Node = Any  # an h5py GroupID, a Dataset, or a named datatype
_MOST_LINKS = 16  # that HDF5 follows in a row
_CIRCLE = f"leads into a circle of links, or through over {_MOST_LINKS} in a row; correct the link."
_GUARD = "pass --follow-links if you trust it."
_memory_type = lru_cache(16)(h5t.py_create)


class Dataset:
    """A dataset with the shape and type of its array, which are slow to ask for."""

    def __init__(self, node: Node) -> None:
        try:
            self.element = node.dtype.newbyteorder("=")  # may itself be an array
        except (TypeError, ValueError):  # NumPy has no such type
            self.element = np.dtype("V")
        self.node, self.shape, self.dtype = node, (*(node.shape or ()), *self.element.shape), self.element.base


def is_group(node: Node) -> bool:
    return isinstance(node, h5g.GroupID)


def is_dataset(node: Node) -> bool:
    return isinstance(node, Dataset)


def _raw(name: str) -> bytes:
    return name.encode(errors="surrogateescape")


def _text(name: bytes) -> str:
    return name.decode(errors="surrogateescape")


def _within_the_file() -> Any:
    """Link access under which HDF5 can open no other file.

    h5py lacks HDF5's callback for external links. So they get a driver that adds a slash to the name of the file.
    """
    files, links, plain = h5p.create(h5p.FILE_ACCESS), h5p.create(h5p.LINK_ACCESS), h5p.create(h5p.FILE_ACCESS)
    files.set_fapl_split(b"/", plain, b"/", plain)
    links.set_elink_fapl(files)
    return links


class Hdf5:
    def __init__(self, path: Path, *, follow_links: bool, locking: bool) -> None:
        self.path, self._follow_links, self._locking = path, follow_links, locking
        self._link_access = None if follow_links else _within_the_file()
        self._opened = WeakValueDictionary[int, Any]()
        try:
            status = path.stat()
            if not S_ISREG(status.st_mode):
                raise InputError(f"{path} is not a file; check the path.")
            self._file = h5py.File(path, "r") if locking else h5py.File(path, "r", locking=False)
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InputError(f"{path} does not exist; check the path.") from error
        except OSError as error:
            raise InputError(f"Cannot open {path}: {why_not(error)}") from error
        with self.reading():
            self.root: Node = h5g.open(self._file.id, b"/")
            self._number, self._user_block = h5g.get_objinfo(self.root).fileno, self._file.userblock_size
        self._inode = status.st_dev, status.st_ino or path
        # The default cache of object headers may grow to 32 MB on disk, which is several hundred in memory.
        cache = self._file.id.get_mdc_config()
        cache.max_size = max(cache.min_size, cache.initial_size, 4 << 20)
        self._file.id.set_mdc_config(cache)

    def close(self) -> None:
        for node in list(self._opened.values()):
            if node.valid:
                h5i.dec_ref(node)
        self._file.close()

    @contextmanager
    def reading(self, what: str = "the contents") -> Iterator[None]:
        """Turn the library's many exceptions into ours."""
        try:
            yield
        except InputError:
            raise
        except ERRORS as error:
            raise InputError(f"Cannot read {what} in {self.path}: {why_not(error)}") from error

    def children(self, group: Node) -> list[str]:
        names: list[bytes] = []
        group.links.iterate(names.append)
        return list(map(_text, names))

    def has(self, group: Node, name: str) -> bool:
        return bool(group.links.exists(_raw(name)))

    def is_hard_link(self, group: Node, name: str) -> bool:
        return bool(group.links.get_info(_raw(name)).type == h5l.TYPE_HARD)

    def identity(self, node: Node) -> Hashable:
        """The same under every name of an object. HDF5 numbers a linked file anew whenever it opens it."""
        node = node.node if is_dataset(node) else node
        found = h5g.get_objinfo(node)
        if found.fileno == self._number:
            return self._inode, found.objno
        status = (path := storage.file_of(node)).stat()
        return (status.st_dev, status.st_ino or path), found.objno

    def open(self, group: Node, path: str) -> Node:
        """HDF5 resolves the links, as it does for hloc."""
        try:
            node = h5o.open(group, _raw(path or "."), self._link_access)
        except ERRORS as error:
            with self.reading(repr(path)):
                name = f"{_text(h5i.get_name(group) or b'')}/{path}".lstrip("/")
                cause = self._why_closed(group, path, 0) or f"cannot be read: {why_not(error)}"
            raise InputError(f"{name!r} in {self.path} {cause}") from error
        if self._follow_links:  # an object keeps a linked file open and locked, even once this file is closed
            self._opened[id(node)] = node
        return Dataset(node) if isinstance(node, h5d.DatasetID) else node

    def _why_closed(self, group: Node, path: str, depth: int) -> str | None:
        """Retrace a path that HDF5 could not open, to name the link at fault, if there is one."""
        if depth > _MOST_LINKS:
            return _CIRCLE
        group = h5o.open(group, b"/") if path.startswith("/") else group
        for name in (name for name in path.split("/") if name not in ("", ".")):
            if not (is_group(group) and self.has(group, name)):
                return f"is a link to {path!r}, which does not exist; correct the link." if depth else None
            try:
                group = h5o.open(group, _raw(name), self._link_access)
                continue
            except ERRORS:
                if self.is_hard_link(group, name):
                    return None
            target = group.links.get_val(_raw(name))
            if isinstance(target, bytes):
                return self._why_closed(group, _text(target), depth + 1)
            return self._why_closed_elsewhere(group, _text(target[0]), _text(target[1]), depth + 1)
        return _CIRCLE  # each step opens, so there are too many of them

    def _why_closed_elsewhere(self, group: Node, name: str, path: str, depth: int) -> str | None:
        if not self._follow_links:
            return f"links to another file, {name}; {_GUARD}"
        try:
            with self._linked(group, name, "HDF5_EXT_PREFIX") as other:
                cause = other._why_closed(other.root, path, depth)
        except InputError as error:
            return f"links to another file. {error}"
        return cause if cause in (None, _CIRCLE) else f"leads into {name}, and there {cause}"

    def _linked(self, node: Node, name: str, variable: str) -> "closing[Hdf5]":
        holder = storage.file_of(node)
        path = holder if name == "." else storage.find_linked(name, holder, variable) or holder.parent / name
        return closing(Hdf5(path, follow_links=True, locking=self._locking))

    def is_plain(self, dataset: Dataset) -> bool:
        """Whether it is one block of numbers in its own file."""
        # Behind a user block, some versions of HDF5 give external storage an offset just inside that block.
        return dataset.dtype.kind in "iuf" and (dataset.node.get_offset() or 0) > self._user_block

    def read(self, dataset: Dataset, name: str) -> Array:
        """All of a numeric dataset. The caller has checked its size."""
        if dataset.dtype.kind not in "iuf":
            raise InputError(f"{name} in {self.path} has type {dataset.dtype}; it must hold numbers.")
        values, filters = np.empty(dataset.shape, dataset.dtype), {}
        if not values.size:
            return values
        if not self.is_plain(dataset):
            filters = self._check_storage(dataset.node, f"{name} in {self.path}", 0)
        try:
            dataset.node.read(h5s.ALL, h5s.ALL, values, _memory_type(dataset.element))
        except ERRORS as error:
            if filters:  # not before, since a writer may have skipped a filter that it lacked too
                raise InputError(f"{name} in {self.path} cannot be read: {lacks_filters(filters)}") from error
            raise
        return values

    def _check_storage(self, node: Node, where: str, depth: int) -> dict[int, str]:
        """HDF5 makes up the values that another file fails to supply. Returns the filters that are missing."""
        if storage.missing_filters(node):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers its filters
        filters = storage.missing_filters(node)
        if not storage.lies_elsewhere(node):
            return filters
        if not self._follow_links:
            raise InputError(f"{where} is a virtual dataset, or is stored in another file; {_GUARD}")
        if depth > _MOST_LINKS:
            raise InputError("Its sources lead in a circle; write it again.")
        try:
            for path, size in storage.raw_files(node):
                _check_raw_file(path, size)
            for name, key in storage.virtual_sources(node):
                with self._linked(node, name, "HDF5_VDS_PREFIX") as other:
                    if key not in other._file or not is_dataset(source := other.open(other.root, key)):
                        raise InputError(f"{other.path} has no dataset {key!r}; restore it.")
                    filters |= other._check_storage(source.node, where, depth + 1)
        except InputError as error:
            raise error if depth else InputError(f"{where} takes its values from elsewhere. {error}") from None
        return filters


def _check_raw_file(path: Path, size: int) -> None:
    try:
        with path.open("rb") as file:
            found = file.seek(0, os.SEEK_END)
    except FileNotFoundError as error:
        raise InputError(
            f"{path.absolute()} does not exist; run from the folder that holds it, or name that in HDF5_EXTFILE_PREFIX."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot open {path}: {why_not(error)}") from error
    if found < size:
        raise InputError(f"{path} is truncated, to {found:,} of {size:,} bytes. Copy or write it again.")
