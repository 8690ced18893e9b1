"""Pairs files: two image names on a line, in whatever encoding and spacing they were saved."""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator
from io import TextIOWrapper
from itertools import islice
from pathlib import Path

from ..errors import InputError
from ..options import OverruleFiles
from ..scene import ImagePair, Overrules
from .checks import LONGEST_LINE
from .folders import as_path
from .names import Names, mismatch_hint
from .notes import InputNotes

_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp437", "cp850"),
    *("cp866", "iso8859-2", "iso8859-15", "koi8-r", "mac-roman", "cp932", "euc-jp", "gbk", "cp949", "cp950"),
)


def distinct_pairs(listed: Iterable[tuple[str, str]], notes: InputNotes) -> set[ImagePair]:
    """Repeated pairs and self pairs are left out, and counted."""
    pairs = set[ImagePair]()
    for name, other in listed:
        pair = ImagePair.of(name, other)
        if name == other:
            notes.self_pairs += 1
        elif pair in pairs:
            notes.repeated_pairs += 1
        else:
            pairs.add(pair)
    return pairs


def read_pairs(
    path: Path, known: Iterable[str], source: str, notes: InputNotes, *, may_be_empty: bool = False
) -> set[ImagePair]:
    """Resolve each line against the `known` image names, which come from `source`."""
    names, listed, unknown = Names(known), list[tuple[str, str]](), dict[str, int]()
    for number, line in _lines(path):
        readings = {pair for text in _decodings(line) for pair in _readings(text, names)}
        if len(readings) == 1:
            listed.append(readings.pop())
        elif readings:
            options = " or ".join(f"{a!r} with {b!r}" for a, b in sorted(readings))
            raise InputError(
                f"{path}, line {number} is ambiguous: it can mean {options}. "
                "Put a tab between the names, and save the file as UTF-8."
            )
        elif not line.startswith("#"):
            for name in _unknown_names(line, names, f"{path}, line {number}", source):
                unknown.setdefault(name, number)
    items = [f"{name!r} (line {number})" for name, number in unknown.items()]
    hint = mismatch_hint(unknown, names.exact) if unknown else ""
    notes.lacking(f"image name(s) in {path} that {source} lacks", items, hint)
    pairs = distinct_pairs(listed, notes)
    if not pairs and (listed or not may_be_empty):
        raise InputError(f"{path} lists no pair of two different, known images; write two image names on each line.")
    return pairs


def read_overrules(files: OverruleFiles, known: Collection[str], notes: InputNotes) -> Overrules:
    """A file may be empty, since the report saves both."""
    own = InputNotes(skip_missing=notes.skip_missing, warnings=notes.warnings)  # repeated lines are not the input's
    keep, reject = (
        frozenset(() if path is None else read_pairs(as_path(path, name), known, "the scene", own, may_be_empty=True))
        for name, path in (("keep_pairs", files.keep_pairs), ("reject_pairs", files.reject_pairs))
    )
    if both := sorted(keep & reject):
        more = f" and {len(both) - 1:,} more" if both[1:] else ""
        raise InputError(
            f"Both {files.keep_pairs} and {files.reject_pairs} list the pair ({both[0]}){more}. "
            "A pair cannot be both kept and rejected; remove it from one file."
        )
    return Overrules(keep, reject)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < len(start) / 32:  # ASCII in UTF-16 without a mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines that are not blank. Bytes that are not UTF-8 come as surrogates."""
    number = 0
    try:
        with path.open("rb") as raw, TextIOWrapper(raw, _encoding(raw.peek(4096)), "surrogateescape") as text:
            while line := text.readline(LONGEST_LINE + 1):
                number += 1
                if "\0" in line or line.startswith("\udc89HDF"):
                    raise InputError(f"{path} is not text (line {number}); a pairs file is a list of image names.")
                if len(line.rstrip("\n")) > LONGEST_LINE:
                    raise InputError(
                        f"{path}, line {number} is over the limit of {LONGEST_LINE:,} characters; "
                        "write two image names on each line."
                    )
                if line := line.strip().strip("\ufeff\u200b\x1a").strip():
                    yield number, line
    except UnicodeError as error:
        raise InputError(f"{path} is damaged after line {number} ({error}); save it again as UTF-8.") from error
    except OSError as error:
        raise InputError(f"Cannot read the pairs file {path}: {error.strerror}. Check the path.") from error


def _decodings(line: str) -> Iterator[str]:
    """A legacy code page is not marked, so each is tried; the known names decide."""
    yield line
    if _UNDECODED.search(line):
        raw = line.encode(errors="surrogateescape")
        yield from {raw.decode(page, "replace") for page in _CODE_PAGES}


def _readings(line: str, names: Names) -> set[tuple[str, str]]:
    """Every way to read a line as two known names. A lone tab settles where they part."""
    words = line.split()
    if len(words) == 2 and names.exact.issuperset(words):
        return {(words[0], words[1])}
    for text in (line, *(line[: comment.start()] for comment in islice(re.finditer(r"\s#", line), 3))):
        text = text.rstrip(" \t,;")
        gaps = [gap for gap in _SEPARATOR.finditer(text) if gap.start() <= names.longest]
        tabs = [gap for gap in gaps if "\t" in gap.group()]
        found = {
            (first, second)
            for gap in (tabs if len(tabs) == 1 else gaps)
            for first in names.find(text[: gap.start()])
            for second in names.find(text[gap.end() :])
        }
        if found:
            return found
    return set()


def _unknown_names(line: str, names: Names, where: str, source: str) -> list[str]:
    """The names to blame for a line that has no reading."""
    if _UNDECODED.search(line):
        raise InputError(f"{where} is not UTF-8, and no code page gives names that {source} has; save it as UTF-8.")
    parts = [part.strip() for part in line.split("\t")] if line.count("\t") == 1 else line.split()
    if len(parts) == 2:
        return [part for part in parts if not names.find(part)]
    # A name with spaces: one known half shows where the line parts, unless the rest holds a known name too.
    for gap in re.finditer(r"\s+", line) if len(line) < 4 * names.longest else ():
        left, right = line[: gap.start()], line[gap.end() :]
        for known, rest in ((left, right), (right, left)):
            if names.find(known) and not any(names.find(word) for word in rest.split()):
                return [rest]
    raise InputError(f"{where} is not two image names that {source} has: {line[:200]!r}. Correct or remove the line.")
