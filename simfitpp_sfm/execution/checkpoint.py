"""Finished pairs of a long run, so that an interrupted one can resume.

The file is JSON lines. The first names the format, its version and a fingerprint of the inputs and options; each
further one is [step, [name1, name2], result]. It is only appended to, so a kill can tear nothing but the last line.
"""

import json
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

from ..scene import ImagePair

FORMAT = {"format": "simfitpp-sfm checkpoint", "version": 2}
SUFFIX = ".simfitpp-checkpoint"
SAVE_SECONDS = 1.0  # a shorter run never touches the disk


class Record(Protocol):
    def to_json(self) -> list[Any]: ...

    @classmethod
    def from_json(cls, values: list[Any]) -> Any: ...


class Checkpoint:
    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self._header = path, FORMAT | {"fingerprint": fingerprint}
        self._offsets: dict[tuple[str, ImagePair], int] = {}
        self._pending: list[tuple[str, ImagePair, Record]] = []
        self._end, self._saved_at = 0, time.monotonic()
        self.foreign = False  # whether a file from other inputs or options was passed over
        if path.is_file():
            self._index()

    @property
    def warnings(self) -> list[str]:
        return (
            [f"The checkpoint {self.path} was from other inputs or options, and was not used."] if self.foreign else []
        )

    def _index(self) -> None:
        with self.path.open("rb") as file:
            self.foreign = file.readline(1000) != self._line(self._header)
            self._end = 0 if self.foreign else file.tell()
            for line in () if self.foreign else file:
                try:
                    step, pair, _ = json.loads(line[: line.rindex(b"\n")])
                except (ValueError, TypeError):
                    break
                self._offsets[step, ImagePair(*pair)], self._end = self._end, self._end + len(line)

    @staticmethod
    def _line(value: object) -> bytes:
        return json.dumps(value, separators=(",", ":")).encode() + b"\n"

    def load(self, step: str, pairs: Iterable[ImagePair]) -> Iterator[tuple[ImagePair, list[Any]]]:
        """Yield (pair, result as JSON) for those of the pairs that are finished."""
        finished = [pair for pair in pairs if (step, pair) in self._offsets]
        if finished:
            with self.path.open("rb") as file:
                for pair in finished:
                    file.seek(self._offsets[step, pair])
                    yield pair, json.loads(file.readline())[2]

    def add(self, step: str, pair: ImagePair, record: Record) -> None:
        self._pending.append((step, pair, record))
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self.save()

    def catch_up(self) -> None:
        """At the end of a step, save its last results, unless the run is too short to have a file."""
        if self._end:
            self.save()

    def save(self) -> None:
        if self._pending:
            lines = [self._line([step, pair, record.to_json()]) for step, pair, record in self._pending]
            try:
                with self.path.open("ab") as file:
                    file.truncate(self._end)
                    written = file.write(b"".join(lines if self._end else [self._line(self._header), *lines]))
            except OSError as error:
                raise OSError(
                    f"Cannot write {self.path} ({error.strerror}). Free some disk space and run again."
                ) from error
            self._end, self._pending = self._end + written, []
        self._saved_at = time.monotonic()
