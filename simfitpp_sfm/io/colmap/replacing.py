"""Build a database under another name, and give it its own once it is whole, without overwriting anyone's work."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ...errors import InputError, logger
from ..durable import copy_permissions, create_like, rename, rename_to_free
from . import sqlite
from .sidecars import JOURNAL, State, beside, identity_of, read_only_part, sidecars, state_of, unfinished
from .sqlite import Locked, copy_database, explained, file_uri, transaction
from .sqlite_child import Connection

PARTIAL, LOCK = ".simfitpp-partial", ".simfitpp-lock"


@contextmanager
def replacing(path: Path, found: State, source: Path | None) -> Iterator[Connection]:
    """Start from a copy of `source`, or from no tables. Only what was `found` at `path` earlier is replaced."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot create {path}: its folder does not exist or is read-only. Create it, or choose another."
        )
    if path.is_dir():
        raise InputError(f"Cannot create the database {path}: a folder has that name. Choose another.")
    partial = beside(path, PARTIAL)
    with _only_builder(path):
        if state_of(path) != found:
            raise InputError(f"Another program has just made or changed {path}. Let it finish, or choose another name.")
        _make_way(path)
        found, model = state_of(path), source or (path if path.is_file() else None)
        _remove(partial)  # that of a run that was killed
        try:
            create_like(partial, model, 0o644)
            _start(partial, source, path)
            with transaction(partial, write=True, shown=path) as connection:
                yield connection
            if unfinished(partial):
                raise OSError(f"Cannot finish {path} while another program has {partial} open. Close it and run again.")
            if model:
                copy_permissions(model, partial)
            _publish(partial, path, found)
        finally:
            _remove(partial)


@contextmanager
def _only_builder(path: Path) -> Iterator[None]:
    """Two runs would share the partial file and the checkpoint. SQLite's lock ends with its process, however killed."""
    lock = beside(path, LOCK)
    while True:
        before = identity_of(lock)
        with explained(path), closing(Connection(file_uri(lock), sqlite.LOCK_WAIT_SECONDS)) as connection:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
            if not before or identity_of(lock) != before:  # its last holder may have deleted the file that we locked
                continue
            try:
                yield
            finally:
                with suppress(OSError):  # Windows cannot delete an open file
                    lock.unlink()
            return


def _make_way(path: Path) -> None:
    """Nobody may have the earlier database open, and no log may stay: SQLite would apply it to the new file."""
    if path.is_file() and not path.is_symlink() and (path.stat().st_size or beside(path, JOURNAL).exists()):
        try:
            with transaction(path, write=True, alone=True):
                pass
        except InputError as error:  # A wreck may go. Of a read-only file we cannot tell whether its log is in use.
            if isinstance(error, Locked) or (sidecars(path) and read_only_part(path)):
                raise
    for file in unfinished(path):
        kept = rename_to_free(file, beside(file, ".orphaned"))
        logger.warning(
            f"{file} was left by an earlier database of that name, and is now {kept.name}. If you moved that database, "
            f"it needs this file beside it, under its own name and -{file.name.rpartition('-')[2]}; if not, delete it."
        )
    for file in sidecars(path):
        file.unlink()


def _start(partial: Path, source: Path | None, shown: Path) -> None:
    if source:
        copy_database(source, partial, shown)
        return
    with explained(shown), closing(Connection(file_uri(partial), 0)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")  # as in all of COLMAP's databases


def _publish(partial: Path, path: Path, found: State) -> None:
    cause = "another program made, opened or changed a file of that name during the run"
    if state_of(path) in (found, {}):
        try:
            return rename(partial, path, overwrite=bool(state_of(path)))
        except FileExistsError:
            pass
        except OSError as error:
            if not partial.exists():
                raise
            cause = f"the system refused ({error.strerror})"
    kept = rename_to_free(partial, path.with_stem(f"{path.stem}-verified"))
    raise FileExistsError(f"The finished database cannot be named {path}: {cause}. It is {kept} instead.")


def _remove(path: Path) -> None:
    for file in (path, *sidecars(path)):
        file.unlink(missing_ok=True)
