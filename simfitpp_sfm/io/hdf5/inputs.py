"""A scene that lies in HDF5 files: features, matches and an optional pairs list, checked against each other."""

import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, examples
from ...scene import Array, Camera, Image
from ..cache import KeypointCache
from ..checks import check_keypoints, lacking
from ..folders import PathLike, as_path
from ..names import mismatch_hint
from ..pairs import NamePair, read_pairs
from .features import index_features
from .file import Hdf5
from .matches import MatchFile


def take_fields(cls: type, keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keywords that are fields of a dataclass."""
    return {field.name: keywords.pop(field.name) for field in fields(cls) if field.name in keywords}


@dataclass(frozen=True)
class FileOptions:
    min_match_score: float | None = None  # keep matches that score above it, as hloc does
    skip_missing: bool = False  # go on without images and pairs that one input lacks
    follow_links: bool = False  # HDF5 links can reach any file that the user can read
    file_locking: bool = True

    def __post_init__(self) -> None:
        score = self.min_match_score
        if score is not None and not (isinstance(score, numbers.Real) and math.isfinite(score)):
            raise InputError(f"Option min_match_score (--min-match-score) is {score!r}; it must be a finite number.")


class MatchedFiles:
    """The images and pairs that the files hold, before any camera is known."""

    def __init__(self, features: Sequence[Hdf5], matches: Hdf5, pairs: Path | None, options: FileOptions) -> None:
        self.warnings: list[str] = []
        self.options, self.source = options, " + ".join(str(file.path) for file in features)
        self.entries = index_features(features)
        self.match_file = MatchFile(matches, options.min_match_score or None)
        if not self.match_file.is_hloc:
            self.entries = {name: entry.turned_to_fit(name) for name, entry in self.entries.items()}
        skip = options.skip_missing
        if pairs is None:
            self.listed, unknown = self.match_file.list_pairs(self.entries)
            hint = mismatch_hint((), self.entries)
            what = f"pair(s) in {matches.path} with an image that {self.source} lacks"
            lacking(what, [repr(key) for key in unknown], skip, self.warnings, hint)
        else:
            self.listed = read_pairs(pairs, self.entries, self.source, skip, self.warnings)
        self.keys = self._locate(pairs)
        raw = matches.path.with_name("raw_matches.h5")
        if not self.match_file.is_hloc and matches.path.name == "matches.h5" and raw.exists():
            self.warnings.append(f"deep-image-matching has already verified {matches.path}; pass {raw} instead.")

    def _locate(self, pairs: Path | None) -> dict[NamePair, tuple[str, bool]]:
        keys, owners, missing = {}, dict[str, NamePair](), []
        for pair in sorted(self.listed.pairs):
            found = self.match_file.locate(*pair)
            if found is None:
                missing.append(f"({pair[0]!r}, {pair[1]!r})")
                continue
            if owners.setdefault(found[0], pair) != pair:
                raise self.match_file.collision(found[0], [owners[found[0]], pair])
            keys[pair] = found
        what = f"pair(s) in {pairs} that {self.match_file.file.path} lacks"
        hint = f"Its keys are {examples(sorted(self.match_file.keys))}. " if missing else ""
        lacking(what, missing, self.options.skip_missing, self.warnings, hint)
        return keys

    @property
    def paired(self) -> set[str]:
        return {name for pair in self.keys for name in pair}

    def require(self, known: Collection[str], source: str, remedy: str = "") -> None:
        """Every paired image must be in `source` too."""
        missing = sorted(self.paired.difference(known))
        hint = mismatch_hint(missing, known) + remedy if missing else ""
        what = f"paired image(s) in {self.source} that {source} lacks"
        lacking(what, [repr(name) for name in missing], self.options.skip_missing, self.warnings, hint)


@contextmanager
def open_files(
    features: PathLike | Sequence[PathLike], matches: PathLike, pairs: PathLike | None, options: FileOptions
) -> Iterator[MatchedFiles]:
    several = features if isinstance(features, list | tuple) and features else [features]
    paths = [*(as_path(path, "features") for path in several), as_path(matches, "matches")]
    with ExitStack() as stack:
        files = [stack.enter_context(closing(Hdf5(path, options.follow_links, options.file_locking))) for path in paths]
        yield MatchedFiles(files[:-1], files[-1], None if pairs is None else as_path(pairs, "pairs"), options)


class FileScene:
    """The `Scene` of the images that have a camera. It reads pairs as they are asked for."""

    def __init__(self, files: MatchedFiles, cameras: Mapping[str, Camera]) -> None:
        self._files = files
        names = sorted(name for name in files.entries if name in cameras)
        self.images = [Image(name, cameras[name], files.entries[name].uncertainty) for name in names]
        place = {name: index for index, name in enumerate(names)}
        usable = [(place[a], place[b]) for a, b in files.keys if a in place and b in place]
        if not usable:
            raise InputError(f"No pair in {files.match_file.file.path} is left to verify; check the image names.")
        self.pairs = np.array(usable, np.int64)
        self.keypoints = KeypointCache(self._read_keypoints)
        for index in range(len(names)):
            self.keypoints(index)

    def _read_keypoints(self, index: int) -> Array:
        image = self.images[index]
        entry, camera = self._files.entries[image.name], image.camera
        where = f"Image {image.name!r} in {entry.file.path}"
        size = entry.size or (camera.width, camera.height)
        gaps = [max(abs(w - camera.width), abs(h - camera.height)) for w, h in (size, size[::-1])]
        if (gaps[0] if self._files.match_file.is_hloc else min(gaps)) > entry.size_slack:
            raise InputError(
                f"{where} has image_size {size[0]}x{size[1]}, but its camera is {camera.width}x"
                f"{camera.height}; use the photographs and cameras that the features were extracted from."
            )
        # hloc puts the top-left pixel's centre at (0, 0). The other tools' own importers add nothing.
        points = entry.read(image.name) + np.float32(0.5 if self._files.match_file.is_hloc else 0)
        check_keypoints(points, camera, where)
        return points

    def matches(self, pair: int) -> Array:
        first, second = (self.images[index].name for index in self.pairs[pair].tolist())
        counts = self._files.entries[first].count, self._files.entries[second].count
        return self._files.match_file.read((first, second), counts, *self._files.keys[first, second])
