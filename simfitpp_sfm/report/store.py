"""A report on disk: report.json holds the whole result, pairs.csv its pairs, report.html the page."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError
from ..io.folders import as_path, check_folder
from ..result import PairResult, Result, ViewGraph

FORMAT, VERSION = "simfitpp-sfm report", 1
COLUMNS = tuple(field.name for field in fields(PairResult))


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A reader never sees half a file."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def pair_columns(result: Result) -> dict[str, list[Any]]:
    """The pairs by column, with each image as its index in `result.images`."""
    place = {name: index for index, name in enumerate(result.images)}
    columns = {name: [getattr(pair, name) for pair in result.pairs] for name in COLUMNS}
    return columns | {side: [place[name] for name in columns[side]] for side in ("image1", "image2")}


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula; a leading apostrophe keeps it text."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and (cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r"))
        else cell
    )


def save_report(result: Result, folder: Any) -> Path:
    from .page import render_page  # loads matplotlib

    folder = check_folder(as_path(folder, "report"))
    folder.mkdir(parents=True, exist_ok=True)
    details = {
        "options": result.options,
        "versions": result.versions,
        "images": result.images,
        "components": result.view_graph and result.view_graph.components,
        "residual_counts": result.residual_counts,
        "pairs": pair_columns(result),
    }
    with writing(folder / "report.json") as file:
        entries = {"format": FORMAT, "format_version": VERSION} | result.to_dict() | details
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
    with writing(folder / "pairs.csv") as file:
        table = csv.writer(file)
        table.writerow(COLUMNS)
        table.writerows([_as_text(getattr(pair, name)) for name in COLUMNS] for pair in result.pairs)
    with writing(folder / "report.html") as file:
        file.write(render_page(result))
    return folder / "report.html"


def load_report(path: Any) -> Result:
    """The result that a report was saved from, given its folder or its report.json."""
    path = as_path(path, "report")
    if path.is_dir() or path.name == "report.html":
        path = (path if path.is_dir() else path.parent) / "report.json"
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the report {path}: {error.strerror}. Write one with --report DIR.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}); pass a report's folder or its report.json.") from error
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a simfitpp-sfm report; write one with --report DIR.")
    if data.get("format_version") != VERSION:
        raise InputError(
            f"{path} has format version {data.get('format_version')}, not {VERSION}; upgrade simfitpp-sfm."
        )
    try:
        result = _from_json(data)
        result.summary()  # touches every field, so that damage shows here
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"The report {path} is damaged ({error!r}); write it again.") from error
    return result


def _from_json(data: dict[str, Any]) -> Result:
    images, graph = tuple(data["images"]), data["view_graph"]
    rows = zip(*(data["pairs"][name] for name in COLUMNS), strict=True)
    if graph:
        place = {name: index for index, name in enumerate(images)}
        weak = tuple(place[name] for name in graph["weak_images"])
        components = tuple(map(tuple, data["components"]))
        graph = ViewGraph(components, weak, graph["seed_pairs"], graph["can_map"], tuple(graph["problems"]))
    return Result(
        threshold_px=data["threshold_px"],
        sigma_px=data["sigma_px"],
        source=data["source"],
        interval_px=data["interval_px"] and tuple(data["interval_px"]),
        bounds_px=tuple(data["bounds_px"]),
        rounding_px=data["rounding_px"],
        warnings=tuple(data["warnings"]),
        options=data["options"],
        versions=data["versions"],
        images=images,
        pairs=tuple(PairResult(images[first], images[second], *rest) for first, second, *rest in rows),
        residual_counts=tuple(data["residual_counts"]),
        view_graph=graph,
        replaced=data["num_replaced"],
        resumed=data["num_resumed"],
        repeated_pairs=data["num_repeated_pairs"],
        self_pairs=data["num_self_pairs"],
        database=data["database"] and Path(data["database"]),
    )
