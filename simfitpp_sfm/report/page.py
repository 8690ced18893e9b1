"""The self-contained HTML page. The template escapes every value, and the table's script writes only text nodes."""

import json
from collections import Counter
from functools import cache, partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..errors import count
from ..results.derived import (
    lookalikes,
    point_error_px,
)
from ..results.findings import REASONS, Findings, PairResult, counts_of, pair_columns
from ..results.lenses import describe_lenses
from ..results.scene_view import SceneView
from . import advice
from .canvas import data_uri
from .commands import MAPPER_LIMIT_PX, draw_command, next_commands, overrule_command
from .evidence import SENTENCES, sentence
from .plots import figures
from .thumbnails import thumbnails

MOST_BYTES, LEAST_PHOTOGRAPH_BYTES = 4_900_000, 400_000
MOST_LENSES = 50
_DECIMALS = {"taught_px": 2, "log10_false_alarms": 0, "loop_error_deg": 1}


@cache
def templates() -> Environment:
    loader = PackageLoader("simfitpp_sfm.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "px": "{:.3g}".format,
        "number": "{:,}".format,
        "count": count,
        "words": lambda name: name.replace("_", " "),
    }
    return environment


def _table(result: Findings, room: int) -> tuple[str, int]:
    """The pairs as JSON for the page's script, cut short if need be, and how many there are.

    A column is one string of numbers, with nothing for a missing one. That keeps 100,000 pairs near 3 MB.
    """
    columns, kinds = pair_columns(result), dict[tuple[str, ...], int]()
    numbers = {name: columns[name] for name in ("image1", "image2", "matches", "inliers")}
    for name, decimals in _DECIMALS.items():
        numbers[name] = [None if value is None else round(value, decimals or None) for value in columns[name]]
    described = zip(columns["status"], columns["config"], columns["reason"], strict=True)
    numbers["kind"] = [kinds.setdefault(kind, len(kinds)) for kind in described]
    rows = len(result.pairs)
    while True:
        used = {*numbers["image1"][:rows], *numbers["image2"][:rows]}
        data = {
            "images": [name if index in used else "" for index, name in enumerate(result.images[: max(used) + 1])],
            "kinds": list(kinds),
            "numbers": {
                name: ",".join("" if v is None else str(v) for v in each[:rows]) for name, each in numbers.items()
            },
        }
        text = _as_json(data)
        if len(text) <= room or rows == 1:
            return text, rows
        rows = max(int(rows * 0.95 * room / len(text)), 1)


def _view(result: Findings) -> dict[str, Any]:
    """What the page's script draws, but for the photographs."""
    view = result.view or SceneView(layouts=[], drawings=[], keep=[], reject=[])
    doubtful = set(result.unfolding.doubtful_images if result.unfolding else ())
    drawn = {tuple(result.names(each["images"])): each for each in view["drawings"]}
    pairs: dict[tuple[str, ...], PairResult] = {
        (pair.image1, pair.image2): pair for pair in result.pairs if (pair.image1, pair.image2) in drawn
    }
    return {
        "layouts": view["layouts"],
        "drawings": [
            {**each, "names": names, "sentence": sentence(result, pairs[names], each)}
            for names, each in drawn.items()
            if names in pairs
        ],
        "ticked": {"keep": list(map(result.names, view["keep"])), "reject": list(map(result.names, view["reject"]))},
        "doubtful": [number for number, name in enumerate(result.images) if name in doubtful],
        "sentences": SENTENCES,
        "draw": draw_command(result),
    }


def _as_json(data: object) -> str:
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def render_page(result: Findings, folder: Path) -> str:
    """The table gets the room that the rest leaves, less some for photographs, and those get all that is then left."""
    view = _view(result)
    render = partial(
        templates().get_template("report.html").render,
        result=result,
        counts=counts_of(result),
        advice=advice,
        lookalikes=(rejected := lookalikes(result)),
        involved=Counter(name for pair in rejected for name in (pair.image1, pair.image2)).most_common(),
        view=view,
        view_json=_as_json(view),
        plots={name: data_uri(figure) for name, figure in figures(result).items()},
        lenses=describe_lenses(result.lenses, from_files=advice.from_files(result), most=MOST_LENSES),
        reasons=REASONS,
        commands=next_commands(result),
        overrule_command=overrule_command(result, folder),
        point_error_px=point_error_px(result),
        mapper_limit_px=MAPPER_LIMIT_PX,
    )
    room = MOST_BYTES - len(render(table="", rows=0, photographs="").encode(errors="backslashreplace"))
    table, rows = _table(result, room - LEAST_PHOTOGRAPH_BYTES * bool(result.origin and result.origin.image_dir))
    photographs = thumbnails(
        result, (image for each in view["drawings"] for image in each["images"]), room - len(table)
    )
    return render(table=table, rows=rows, photographs=_as_json(photographs))


def notebook_card(result: Findings) -> str:
    return templates().get_template("card.html").render(result=result, outcome=advice.outcome(result))
