"""Paths and output folders, checked before the long work."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError

PathLike = str | os.PathLike[str]


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise InputError(f"{name} must be a path, not {value!r}.")
    return Path(value)


def check_folder(folder: Path) -> Path:
    """The folder must exist and be writable, or be possible to create. Nothing is created."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        problem = "is read-only" if nearest.is_dir() else "is not a folder"
        raise InputError(f"Cannot write into {folder}: {nearest} {problem}. Choose another place.")
    return folder


@contextmanager
def creating(folder: Path) -> Iterator[None]:
    """Create a folder, and take it away again if the work fails and leaves it empty."""
    new = [path for path in (check_folder(folder), *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot create {folder} ({error.strerror}). Choose another place.") from error
    try:
        yield
    except BaseException:
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


def free_path(wanted: Path) -> str:
    """So that no command overwrites anything."""
    others = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
    return str(next(path for path in itertools.chain([wanted], others) if not os.path.lexists(path)))
