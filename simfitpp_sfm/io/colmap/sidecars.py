"""The files that SQLite keeps beside a database. They go by its name, with symbolic links followed."""

import os
from contextlib import suppress
from pathlib import Path

LOG, INDEX, JOURNAL = "-wal", "-shm", "-journal"
State = dict[str, tuple[int, int]]


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))


def sidecars(path: Path) -> list[Path]:
    """Those that exist: the database is open, or its last writer was killed."""
    return [file for suffix in (LOG, INDEX, JOURNAL) if os.path.lexists(file := beside(path, suffix))]


def has_log(path: Path) -> bool:
    return any(file != beside(path, JOURNAL) for file in sidecars(path))


def unfinished(path: Path) -> list[Path]:
    """Those without which the database may be incomplete."""
    return [file for file in sidecars(path) if file != beside(path, INDEX) and file.is_file() and file.stat().st_size]


def read_only_part(path: Path) -> Path | None:
    """The first that may not be written, of all that a writer needs."""
    return next((each for each in (path, path.parent, *sidecars(path)) if not os.access(each, os.W_OK)), None)


def state_of(path: Path) -> State:
    """It changes when a database of this name is made, opened with a log, written or deleted."""
    return {file.name: (found.st_size, found.st_mtime_ns) for file, found in _stats(path, "", LOG, JOURNAL)}


def identity_of(path: Path) -> State:
    """It stays the same while a database is open, unless someone moves or deletes one of its files."""
    return {file.name: (found.st_dev, found.st_ino) for file, found in _stats(path, "", LOG, INDEX)}


def other_names(path: Path) -> list[Path]:
    """The hard links to a file that lie in its folder. No others can be found."""
    names = []
    with suppress(OSError):
        for entry in path.parent.iterdir():
            with suppress(OSError):
                if entry != path and not entry.is_symlink() and entry.samefile(path):
                    names.append(entry)
    return names


def _stats(path: Path, *suffixes: str) -> list[tuple[Path, os.stat_result]]:
    found = []
    for file in (path.parent / (path.name + suffix) for suffix in suffixes):
        with suppress(OSError):
            found.append((file, file.lstat()))
    return found
