"""Where a run writes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..receipts import write_receipt
from .database import Database, open_database
from .images import frame_late_images
from .listing import copy_listing
from .replacing import replacing
from .schema import CREATION
from .sidecars import resolved, state_of
from .sqlite import transaction


@dataclass
class Target:
    """The database that a run writes: the one at `path`, or one that takes that name once it is whole.

    A new one replaces only what had the name when this was made, so make it before deciding whether that may go.
    """

    path: Path
    copy_of: Path | None = None
    blank: bool = False  # start from empty tables
    listing: Path | None = None  # or from the images that this database lists
    shown: Path | None = None  # the file that messages name, if it is another
    with_receipt: bool = False  # by which a later run knows the file as ours

    def __post_init__(self) -> None:
        # A link says where a new file is to go. But if it leads to data, the link is replaced and the data stay.
        holds_data = self.path.is_file() and self.path.stat().st_size > 0
        self._place = resolved(self.path.parent) / self.path.name if holds_data else resolved(self.path)
        self._found = state_of(self._place)
        self.is_taken = os.path.lexists(self._place)

    @classmethod
    def existing_or_new(cls, path: Path) -> "Target":
        target = cls(path)
        target.blank = not target.is_taken or (path.is_file() and not path.stat().st_size)
        return target

    @contextmanager
    def open(self) -> Iterator[Database]:
        """Locked from the start. All changes land at the end, or none do."""
        empty = self.blank or self.listing is not None
        in_place = not empty and self.copy_of is None
        with (
            transaction(self.path, write=True) if in_place else replacing(self._place, self._found, self.copy_of)
        ) as connection:
            for statement in CREATION if empty else ():
                connection.execute(statement)
            database = Database(connection, self.shown or self.path)
            database.complete_schema()
            if self.listing:
                with open_database(self.listing, write=False) as listed:
                    copy_listing(listed, database)
            frame_late_images(database)
            yield database
        if self.with_receipt:
            write_receipt([self.path])
