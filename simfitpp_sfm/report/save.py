"""A report on disk: report.json holds the whole result, pairs.csv its pairs, report.html the page."""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError
from ..io.durable import replacing_file
from ..io.folders import as_path, check_folder
from ..results.findings import COLUMNS, Findings, pair_columns

FORMAT, VERSION = "simfitpp-sfm report", 1
_MARKS = {  # patterns; earlier pages have the second title
    "report.json": FORMAT.encode(),
    "pairs.csv": b"log10_false_alarms",
    "report.html": FORMAT.encode() + b"|Threshold report",
}
_MARKED_BYTES = 4000  # at the start of a file


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A reader never sees half a file."""
    with replacing_file(path) as partial, _open_text(partial) as file:
        yield file


def _open_text(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula; a leading apostrophe keeps it text."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and (cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r"))
        else cell
    )


def check_report_folder(folder: Any) -> Path:
    """It may hold an earlier report, but no file of the user's under one of our names."""
    path = check_folder(as_path(folder, "report"))
    for name, mark in _MARKS.items():
        if (file := path / name).exists() and not _is_ours(file, mark):
            raise InputError(f"{file} is not from a report, and would be overwritten; give --report another folder.")
    return path


def _is_ours(file: Path, mark: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as content:
        start = content.read(_MARKED_BYTES)
    return not start or bool(re.search(mark, start))


def save_report(result: Findings, folder: Any) -> Path:
    from .page import render_page  # loads matplotlib

    folder = check_report_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    details = {
        "origin": result.origin and asdict(result.origin),
        "options": result.options,
        "versions": result.versions,
        "images": result.images,
        "components": result.view_graph and result.view_graph.components,
        "residual_counts": result.residual_counts,
        "pairs": pair_columns(result),
        "view": result.view,
    }
    with ExitStack() as stack:  # an earlier report stays whole until all three files are written

        def staged(name: str) -> TextIO:
            return _open_text(stack.enter_context(replacing_file(folder / name)))

        with staged("report.json") as file:
            entries = {"format": FORMAT, "format_version": VERSION} | result.to_dict() | details
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
        with staged("pairs.csv") as file:
            table = csv.writer(file)
            table.writerow(COLUMNS)
            table.writerows([_as_text(getattr(pair, name)) for name in COLUMNS] for pair in result.pairs)
        with staged("report.html") as file:
            file.write(render_page(result, folder))
    return folder / "report.html"
