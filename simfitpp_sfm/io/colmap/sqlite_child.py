"""An SQLite connection that can also be served from a child process. Standard library only: it runs as a script."""

import pickle
import signal
import sqlite3
import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

Row = tuple[Any, ...]


class Connection:
    """Closing without a COMMIT rolls back."""

    def __init__(self, uri: str, wait_seconds: float) -> None:
        self._connection = sqlite3.connect(uri, uri=True, timeout=wait_seconds, isolation_level=None)
        self._connection.text_factory = lambda raw: raw.decode(errors="surrogateescape")

    def execute(self, sql: str, values: Sequence[Any] = ()) -> list[Row]:
        return self._connection.execute(sql, values).fetchall()

    def executemany(self, sql: str, rows: Iterable[Row]) -> None:
        self._connection.executemany(sql, rows)

    def backup(self, path: str) -> None:
        with closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)

    def close(self) -> None:
        self._connection.close()


def serve(uri: str, wait_seconds: float) -> None:
    """Answer (method, arguments) on standard input until it ends, which it also does if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    connection = None
    try:
        while True:
            method, arguments = pickle.load(sys.stdin.buffer)
            try:
                connection = connection or Connection(uri, wait_seconds)
                answer = getattr(connection, method)(*arguments)
            except sqlite3.Error as error:
                answer = error
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except (EOFError, pickle.UnpicklingError, BrokenPipeError):
        pass
    finally:
        if connection:
            connection.close()


if __name__ == "__main__":
    serve(sys.argv[1], float(sys.argv[2]))
