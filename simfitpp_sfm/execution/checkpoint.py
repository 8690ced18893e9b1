"""Finished pairs of a long run, so that an interrupted one can resume.

The file is JSON lines. The first names the format, its version and the run's fingerprint; each further one is
[step, [[name1, name2], ...], result] for a batch of pairs. It is only appended to, so a kill can
tear nothing but the last line.
"""

import hashlib
import inspect
import json
import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..options import Options
from ..scene import ImagePair, Scene
from ..two_view.batch import Codec
from ..version import code_versions

FORMAT = {"format": "simfitpp-sfm checkpoint", "version": 3}
SUFFIX = ".simfitpp-checkpoint"
SAVE_SECONDS = 1.0  # a shorter run never touches the disk
_LONGEST_HEADER = 1000


def read_header(path: Path) -> Any:
    """None where there is no file, or it does not begin like a checkpoint."""
    try:
        with path.open("rb") as file:
            return json.loads(file.readline(_LONGEST_HEADER))
    except (OSError, ValueError):
        return None


class Checkpoint:
    """Another run's file is never overwritten by this one's: it moves to `aside`, where its own run finds it again."""

    def __init__(self, path: Path, fingerprint: Callable[[], str]) -> None:
        self.path, self.aside = path, path.with_name(path.name + ".unused")
        self._fingerprint = fingerprint  # a short run never needs it
        self._offsets: dict[str, list[int]] = {}  # of each step's lines
        self._pending: list[tuple[str, Sequence[ImagePair], Codec, Any]] = []
        self._end, self._saved_at = 0, time.monotonic()
        self.warnings: list[str] = []
        if not self._is_ours(path) and self._is_ours(self.aside):
            self._take_back()
        if self._is_ours(path):
            self._index()

    @cached_property
    def _header(self) -> dict[str, Any]:
        return FORMAT | {"fingerprint": self._fingerprint()}

    @property
    def is_foreign(self) -> bool:
        """Whether another run's file lies at `path`. Ctrl-C in the first save leaves our own there, or an empty one."""
        return not self._end and self.path.is_file() and self.path.stat().st_size > 0 and not self._is_ours(self.path)

    def load(self, step: str, pairs: Sequence[ImagePair]) -> Iterator[tuple[list[ImagePair], Any]]:
        """Yield the finished batches that hold none but these pairs, each with its result as JSON."""
        if step not in self._offsets or not self.path.exists():  # the run before this one may have just deleted it
            return
        wanted = set(pairs)
        with self.path.open("rb") as file:
            for offset in self._offsets[step]:
                file.seek(offset)
                _, names, result = json.loads(file.readline())
                if wanted.issuperset(batch := [ImagePair(*each) for each in names]):
                    wanted.difference_update(batch)
                    yield batch, result

    def add(self, step: str, batch: Sequence[ImagePair], codec: Codec, result: Any) -> None:
        self._pending.append((step, batch, codec, result))
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self.save()

    def catch_up(self) -> None:
        """At the end of a step, save its last results, unless the run is too short to have a file."""
        if self._end:
            self.save()

    def save(self) -> None:
        if self._pending:
            self._set_aside()
            lines = [_line([step, batch, codec.to_json(result)]) for step, batch, codec, result in self._pending]
            try:
                self.path.touch(0o600)  # the database may be private
                with self.path.open("ab") as file:
                    file.truncate(self._end)
                    written = file.write(b"".join(lines if self._end else [_line(self._header), *lines]))
            except OSError as error:
                raise OSError(
                    f"Cannot write {self.path} ({error.strerror}). Free some disk space and run again."
                ) from error
            self._end, self._pending = self._end + written, []
        self._saved_at = time.monotonic()

    def finish(self) -> None:
        """The run's results are safe elsewhere."""
        self._set_aside()
        self.path.unlink(missing_ok=True)

    def _is_ours(self, path: Path) -> bool:
        return path.is_file() and read_header(path) == self._header

    def _take_back(self) -> None:
        ours = self.aside.replace(self.path.with_name(self.path.name + ".partial"))
        self._set_aside()
        ours.replace(self.path)

    def _set_aside(self) -> None:
        if self.is_foreign:
            self.path.replace(self.aside)
            self.warnings.append(
                f"The checkpoint {self.path} was from other inputs or options, or from another release, and was not "
                f"used. It is now {self.aside.name}; delete it unless you mean to resume that run."
            )

    def _index(self) -> None:
        with self.path.open("rb") as file:
            self._end = len(file.readline())
            for line in file:
                try:
                    step, _, _ = json.loads(line[: line.rindex(b"\n")])
                    self._offsets.setdefault(step, []).append(self._end)
                except (ValueError, TypeError):
                    break
                self._end += len(line)


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def inputs_fingerprint(digest: str, scene: Scene, options: Options) -> str:
    """`digest` stands for the scene's keypoints and matches."""
    try:
        estimator = b"" if isinstance(options.chosen_estimator, str) else pickle.dumps(options.estimator)
    except (pickle.PicklingError, TypeError, AttributeError):
        estimator = secrets.token_bytes()  # its settings cannot be compared, so no checkpoint may match
    described = repr((digest, list(scene.images.values()), options.describe()))
    return hashlib.sha256(described.encode() + estimator).hexdigest()


def run_fingerprint(digest: str, scene: Scene, teaching: Sequence[ImagePair], options: Options) -> str:
    parts = inputs_fingerprint(digest, scene, options), teaching, code_versions(), _estimator_code(options)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _estimator_code(options: Options) -> str:
    """A pickle names a class but does not hold its code."""
    if options.chosen_estimator == "magsac":
        import cv2

        return str(cv2.__version__)
    if isinstance(options.chosen_estimator, str):
        return ""
    try:
        return inspect.getsource(type(options.estimator))
    except (OSError, TypeError):  # defined at a prompt, or compiled
        code = getattr(options.estimator.fit, "__code__", None)
        return repr((code.co_code, [each for each in code.co_consts if not inspect.iscode(each)])) if code else ""
