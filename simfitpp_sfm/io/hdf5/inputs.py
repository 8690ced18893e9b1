"""HDF5 input: features, matches and an optional pairs list, checked against each other."""

import math
import numbers
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, count, examples
from ...scene import ImagePair
from ..folders import PathLike, as_path
from ..names import mismatch_hint
from ..notes import InputNotes
from ..pairs import distinct_pairs, read_pairs
from .features import Entries, Entry, index_features
from .file import Hdf5
from .matches import MatchFile, PairKey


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


class Hdf5Input:
    """The images and pairs that the files hold, before any camera is known."""

    def __init__(self, features: Sequence[Hdf5], matches: Hdf5, pairs: Path | None, options: FileOptions) -> None:
        self.notes = InputNotes(skip_missing=options.skip_missing)
        self.notes.paths = {"features": [file.path for file in features], "matches": [matches.path]}
        self.notes.paths |= {"pairs": [pairs]} if pairs else {}
        self.source = " + ".join(str(file.path) for file in features)
        found = index_features(features)
        closed = {name: str(entry.fault) for name, entry in found.items() if entry.identity is None}
        found = {name: entry for name, entry in found.items() if name not in closed}
        self.match_file = MatchFile(matches, options.min_match_score or None)
        try:
            listed = self._all_pairs(found) if pairs is None else read_pairs(pairs, found, self.source, self.notes)
        except InputError as error:
            raise InputError(f"{_cause(closed, str(error))}{error}") from error.__cause__
        self.keys = self._locate(listed, pairs)
        self.match_file.tell_layout([key.path for key in self.keys.values()])
        self.paired = {name for pair in self.keys for name in pair}
        self.entries = Entries(self._without_faults(found), self.paired)
        if not self.match_file.is_hloc:
            self.entries.update({name: entry.turned_to_fit(name) for name, entry in self.entries.items()})
        for faults in filter(None, (closed, self.match_file.closed)):
            self.notes.warnings.append(
                f"Left out {count(len(set(faults.values())), 'name')} that cannot be opened. {faults[min(faults)]}"
            )
        raw = matches.path.with_name("raw_matches.h5")
        if not self.match_file.is_hloc and matches.path.name == "matches.h5" and raw.exists():
            self.notes.warnings.append(f"deep-image-matching has already verified {matches.path}; pass {raw} instead.")

    def _all_pairs(self, entries: dict[str, Entry]) -> set[ImagePair]:
        found = self.match_file.read_keys({name: entry.identity for name, entry in entries.items()})
        path, closed = self.match_file.file.path, self.match_file.closed
        cause = f"{closed[found.closed[0]]} " if found.closed else ""
        self.notes.lacking(f"name(s) in {path} whose matches cannot be opened", list(map(repr, found.closed)), cause)
        # Telling pairs from other objects means opening them all, which is not worth it for a warning.
        unknown = found.unknown
        if found.pairs and not self.notes.skip_missing:
            unknown = self.match_file.further_pairs(unknown)
        what = f"pair(s) in {path} with an image that {self.source} lacks"
        self.notes.lacking(what, list(map(repr, unknown)), mismatch_hint((), entries))
        return distinct_pairs(found.pairs, self.notes)

    def _locate(self, listed: set[ImagePair], pairs_file: Path | None) -> dict[ImagePair, PairKey]:
        keys, owners, missing, cause = {}, dict[str, ImagePair](), [], ""
        for pair in sorted(listed):
            try:
                key = self.match_file.locate(pair)
            except InputError as fault:
                key, cause = None, cause or f"{fault} "
            if key is None:
                missing.append(f"({pair})")
                continue
            if owners.setdefault(key.path, pair) != pair:
                raise self.match_file.collision(key.path, [owners[key.path], pair])
            keys[pair] = key
        hint = f"Its keys are {examples(sorted(self.match_file.keys))}. " if missing else ""
        self.notes.lacking(f"pair(s) in {pairs_file} that {self.match_file.file.path} lacks", missing, cause or hint)
        return keys

    def _without_faults(self, entries: dict[str, Entry]) -> dict[str, Entry]:
        tried = {name: entry if name in self.paired else entry.tried(name) for name, entry in entries.items()}
        faults = {name: entry.fault for name, entry in tried.items() if entry.fault}
        if used := self.paired & faults.keys():
            raise InputError(faults[min(used)])
        if faults:
            self.notes.warnings.append(
                f"Left out {count(len(faults), 'image')} that cannot be read and that no pair uses. "
                f"{faults[min(faults)]}"
            )
        return {name: entry for name, entry in tried.items() if name not in faults}

    def require(self, known: Collection[str], source: str, remedy: str = "") -> None:
        """Every paired image must be in `source` too."""
        missing = sorted(self.paired.difference(known))
        hint = mismatch_hint(missing, known) + remedy if missing else ""
        what = f"paired image(s) in {self.source} that {source} lacks"
        self.notes.lacking(what, [repr(name) for name in missing], hint)


def _cause(closed: dict[str, str], message: str) -> str:
    """Why an image is missing that the message names, if it or its folder cannot be opened."""
    for name, fault in sorted(closed.items()):
        if any(re.search(rf"['/_]{re.escape(each)}['/_-]", message) for each in (name, name.replace("/", "-"))):
            return f"{fault} "
    return ""


@contextmanager
def open_files(
    features: PathLike | Sequence[PathLike], matches: PathLike, pairs: PathLike | None, options: FileOptions
) -> Iterator[Hdf5Input]:
    several = features if isinstance(features, list | tuple) and features else [features]
    paths = [*(as_path(path, "features") for path in several), as_path(matches, "matches")]
    with ExitStack() as stack:
        files = [
            stack.enter_context(closing(Hdf5(path, follow_links=options.follow_links, locking=options.file_locking)))
            for path in paths
        ]
        yield Hdf5Input(files[:-1], files[-1], None if pairs is None else as_path(pairs, "pairs"), options)
