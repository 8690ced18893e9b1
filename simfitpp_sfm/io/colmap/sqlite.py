"""Open, lock and copy SQLite files without losing anyone's data."""

import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from ...errors import InputError, logger
from . import sqlite_child
from .sidecars import (
    LOG,
    beside,
    has_log,
    identity_of,
    other_names,
    read_only_part,
    resolved,
    sidecars,
    state_of,
    unfinished,
)
from .sqlite_child import Connection, Row

LOCK_WAIT_SECONDS = 5.0


class Locked(InputError):
    """Another connection is in the way."""


class _ChildConnection(Connection):
    """The same connection, held by a child process.

    pycolmap has its own copy of SQLite, and file locks belong to a process. Beside an open pycolmap handle, Python's
    copy would believe itself alone and delete the write-ahead log that both use. From another process it sees the lock.
    """

    def __init__(self, uri: str, wait_seconds: float) -> None:
        command = [sys.executable, "-I", "-S", sqlite_child.__file__, uri, str(wait_seconds)]
        self._child: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            pickle.dump((method, arguments), self._child.stdin)
            self._child.stdin.flush()
            answer = pickle.load(self._child.stdout)
        except (EOFError, BrokenPipeError) as error:
            raise OSError("The helper process that holds the database ended early.") from error
        if isinstance(answer, sqlite3.Error):
            raise answer
        return answer

    def execute(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        return list(self._call("execute", sql, values))

    def executemany(self, sql: str, rows: Iterable[Row]) -> None:
        rows = iter(rows)
        while chunk := list(islice(rows, 64)):
            self._call("executemany", sql, chunk)

    def backup(self, path: str) -> None:
        self._call("backup", path)

    def close(self) -> None:
        for pipe in (self._child.stdin, self._child.stdout):
            with suppress(BrokenPipeError):
                pipe.close()
        self._child.wait()


def file_uri(path: PurePath) -> str:
    """Of an absolute path. `as_uri` makes a Windows share's server the URI's host, which SQLite refuses."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """SQLite's errors, as ones that name the file and a remedy."""
    try:
        yield
    except sqlite3.Error as error:
        text = str(error)
        if "locked" in text or "busy" in text:
            raise Locked(
                f"{path} is locked: another program, or a handle in this one, is using it and did not finish within "
                f"{LOCK_WAIT_SECONDS:.0f} s. Close that; on a network share, work on a local copy."
            ) from error
        if "disk is full" in text or "I/O error" in text:
            keep = "".join(f" Keep {file.name} with it." for file in unfinished(resolved(path)))
            raise OSError(
                f"Cannot write {path} ({text}); it is as it was.{keep} Free some disk space and run again."
            ) from error
        if "not a database" in text:
            raise InputError(f"{path} is not an SQLite database; pass COLMAP's database file.") from error
        if "malformed" in text:
            raise InputError(
                f"{path} is truncated or damaged ({text}); copy it again, with any -wal or -journal file beside it."
            ) from error
        raise InputError(f"Cannot use {path} ({text}); check that it is a COLMAP database you may open.") from error


@contextmanager
def transaction(path: Path, *, write: bool, shown: Path | None = None, alone: bool = False) -> Iterator[Connection]:
    """One consistent view of an existing file. Writes hold the lock from the start, and all land or none do.

    `alone` also keeps out those who only have the file open. `shown` is the name that a partial file will get.
    """
    if not path.is_file():
        raise InputError(
            f"The database {path} {'is not a file' if path.exists() else 'does not exist'}; check the path."
        )
    file = resolved(path)
    if not alone and file.stat().st_nlink > 1:
        alone = _check_other_names(file, write=write)
    with explained(shown or path), _writing(file, shown, alone=alone) if write else _reading(file) as connection:
        yield connection


def copy_database(source: Path, target: Path, shown: Path | None = None) -> None:
    """Unlike a copy of the file, this includes rows that are still in the write-ahead log."""
    with transaction(source, write=False) as connection, explained(shown or target):
        connection.backup(str(target.absolute()))


def _check_other_names(file: Path, *, write: bool) -> bool:
    """Each hard link gets a log of its own, and sees no other. Returns whether a writer must keep all others out."""
    for name in other_names(file):
        for log in unfinished(name):
            raise InputError(f"{file} is a hard link to {name}, and lacks what is in {log.name}; pass {name} instead.")
    if has_log(file) or read_only_part(file):
        return False
    if not write:
        with transaction(file, write=True, alone=True):  # the lock on the file itself holds under every name
            pass
    return True


@contextmanager
def _begun(file: Path, mode: str, *, write: bool, alone: bool = False) -> Iterator[Connection]:
    kind = _ChildConnection if alone or sidecars(file) else Connection
    with closing(kind(f"{file_uri(file)}?{mode}", LOCK_WAIT_SECONDS)) as connection:
        if alone:
            connection.execute("PRAGMA locking_mode=EXCLUSIVE")
        if not write:
            connection.execute("PRAGMA query_only=ON")
        elif connection.execute("PRAGMA journal_mode") == [("wal",)]:
            connection.execute("PRAGMA synchronous=NORMAL")  # with a log this is as atomic as FULL, and syncs less
        connection.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
        connection.execute("SELECT count(*) FROM sqlite_master")  # meets a lock or a foreign file now
        yield connection


@contextmanager
def _reading(file: Path) -> Iterator[Connection]:
    """A read-only connection neither merges a log nor removes the one that it makes, so it is not the first choice."""
    with ExitStack() as stack:
        before, locked = state_of(file), True
        if not has_log(file) and not read_only_part(file):
            connection = stack.enter_context(_begun(file, "mode=rw", write=False))
        elif not has_log(file) and not unfinished(file):
            connection, locked = stack.enter_context(_begun(file, "immutable=1", write=False)), False
        else:
            try:
                connection = stack.enter_context(_begun(file, "mode=ro", write=False))
            except sqlite3.OperationalError as error:
                if "locked" in str(error) or not os.access(file, os.R_OK):
                    raise
                copy = _copy_to_recover(file, Path(stack.enter_context(TemporaryDirectory(prefix="simfitpp-"))))
                connection, locked = stack.enter_context(_begun(copy, "mode=rw", write=False)), False
        try:
            yield connection
        finally:  # what was read may have made no sense, and this is why
            if not locked and state_of(file).get(file.name) != before.get(file.name):
                raise InputError(f"Another program changed {file} while it was read. Let that finish, and run again.")


def _copy_to_recover(file: Path, folder: Path) -> Path:
    """After a crash SQLite must write before it can read: to undo a journal, or to index a log."""
    parts = unfinished(file)
    try:
        for each in (file, *parts):
            shutil.copyfile(each, folder / each.name)
    except OSError as error:
        raise InputError(
            f"{file} is read-only and must be recovered from {' and '.join(each.name for each in parts) or 'a crash'}, "
            f"but copying it to {folder.parent} failed ({error.strerror}). Copy these files to a writable folder."
        ) from error
    return folder / file.name


@contextmanager
def _writing(file: Path, shown: Path | None, *, alone: bool) -> Iterator[Connection]:
    if part := read_only_part(file):
        raise InputError(f"Cannot write {file}: {part} is read-only. Make it writable, or pass --output for a copy.")
    with _begun(file, "mode=rw", write=True, alone=alone) as connection:
        before = identity_of(file)
        yield connection
        if not before.items() <= identity_of(file).items():  # the commit would be lost, or land in another database
            raise OSError(
                f"{file} or its log was moved, replaced or deleted during the run, so nothing was written. Run again."
            )
        connection.execute("COMMIT")
        try:  # Closing would merge the log too, but say nothing if that failed.
            ((_, logged, merged),) = connection.execute("PRAGMA wal_checkpoint(FULL)")
        except sqlite3.OperationalError as error:
            if shown:
                raise
            raise OSError(
                f"The changes to {file} are safe in {beside(file, LOG).name}, but could not be merged into it "
                f"({error}). Keep the two files together: the database is damaged without its log. "
                "Free some disk space and run again, which merges them."
            ) from error
        if merged < logged and not shown:
            logger.warning(
                f"Another program is reading {file}, so the changes are still in {beside(file, LOG).name}. "
                "Keep the two files together until that program has closed the database."
            )
