"""Open, lock and replace SQLite files without losing anyone's data."""

import os
import pickle
import sqlite3
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from ...errors import InputError
from . import sqlite_child
from .sqlite_child import Connection, Row

LOCK_WAIT_SECONDS = 5.0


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


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def file_uri(path: PurePath) -> str:
    """Of an absolute path. `as_uri` makes a Windows share's server the URI's host, which SQLite refuses."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


def _connect(path: Path, *, write: bool) -> Connection:
    path = path.resolve()
    in_use = beside(path, "-wal").exists() or beside(path, "-shm").exists()  # or left by a crash
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    if write and not writable:
        raise InputError(f"{path} or its folder is read-only; make it writable, or pass --output for a copy.")
    # A read-only connection neither merges a log into the file nor removes the empty one that it makes. So it is
    # used where there is a log already; otherwise an ordinary one, which tidies up after itself.
    mode = "mode=rw" if write or (writable and not in_use) else "mode=ro" if in_use else "immutable=1"
    return (_ChildConnection if in_use else Connection)(f"{file_uri(path)}?{mode}", LOCK_WAIT_SECONDS)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        text = str(error)
        if "locked" in text or "busy" in text:
            raise InputError(
                f"{path} is locked: another program is using it and did not finish within {LOCK_WAIT_SECONDS:.0f} s. "
                "Close that program; on a network share, work on a local copy."
            ) from error
        if "disk is full" in text or "I/O error" in text:
            raise OSError(
                f"Cannot write {path} ({text}); it is as it was. Free some disk space and run again."
            ) from error
        if "not a database" in text:
            raise InputError(f"{path} is not an SQLite database; pass COLMAP's database file.") from error
        if "malformed" in text:
            raise InputError(f"{path} is truncated or damaged ({text}); copy it again.") from error
        raise InputError(f"Cannot use {path} ({text}); check that it is a COLMAP database you may open.") from error


@contextmanager
def transaction(path: Path, *, write: bool, shown: Path | None = None) -> Iterator[Connection]:
    """One consistent view of an existing file. Writes hold the lock from the start, and all land or none do."""
    if not path.is_file():
        raise InputError(
            f"The database {path} {'is not a file' if path.exists() else 'does not exist'}; check the path."
        )
    with _explained(shown or path), closing(_connect(path, write=write)) as connection:
        if not write:
            connection.execute("PRAGMA query_only=ON")
        elif connection.execute("PRAGMA journal_mode") == [("wal",)]:
            connection.execute("PRAGMA synchronous=NORMAL")  # with a log this is as atomic as FULL, and syncs less
        connection.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
        connection.execute("SELECT count(*) FROM sqlite_master")  # meets a lock or a foreign file now
        yield connection
        connection.execute("COMMIT")


def copy_database(source: Path, target: Path) -> None:
    """Unlike a copy of the file, this includes rows that are still in the write-ahead log."""
    with transaction(source, write=False) as connection, _explained(target):
        connection.backup(str(target))


def _remove(path: Path, *suffixes: str) -> None:
    for suffix in suffixes:
        beside(path, suffix).unlink(missing_ok=True)


@contextmanager
def replacing(path: Path, fill: Callable[[Path], None]) -> Iterator[Connection]:
    """Write a database under another name, starting from what `fill` puts there, and rename it once it is whole."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot create {path}: its folder does not exist or is read-only. Create it, or choose another."
        )
    partial = beside(path, ".simfitpp-partial")
    for existing in (partial, path):
        try:
            with transaction(existing, write=True, shown=path):
                pass
        except InputError as error:
            if "is locked" in str(error):  # anything else is absent or a wreck, and about to be replaced
                raise
    try:
        _remove(partial, "", "-wal", "-shm", "-journal")
        fill(partial)
        with transaction(partial, write=True, shown=path) as connection:
            yield connection
            connection.execute("COMMIT")
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # on closing, a full disk would go unnoticed
            connection.execute("BEGIN")
        _remove(path, "-wal", "-shm", "-journal")  # SQLite would apply an earlier file's log to this one
        partial.replace(path)
    finally:
        _remove(partial, "", "-wal", "-shm", "-journal")
