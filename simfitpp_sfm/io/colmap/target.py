"""Where a run writes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .database import Database
from .native import scratch_database
from .sqlite import beside, copy_database, replacing, transaction


@dataclass(frozen=True)
class Target:
    """The database that a run writes: the one at `path`, or one that takes that name once it is whole."""

    path: Path
    copy_of: Path | None = None
    blank: bool = False  # start from the installed pycolmap's empty tables
    shown: Path | None = None  # the file that messages name, if it is another

    @classmethod
    def existing_or_new(cls, path: Path) -> "Target":
        empty = path.is_file() and not path.stat().st_size and not beside(path, "-wal").exists()
        return cls(path, blank=empty or not path.exists())

    @contextmanager
    def open(self) -> Iterator[Database]:
        """Locked from the start. All changes land at the end, or none do."""
        with ExitStack() as stack:
            start = stack.enter_context(scratch_database()) if self.blank else self.copy_of
            if start is None:
                connection = stack.enter_context(transaction(self.path, write=True))
            else:
                connection = stack.enter_context(replacing(self.path, lambda partial: copy_database(start, partial)))
            database = Database(connection, self.shown or self.path)
            database.complete_schema()
            yield database
