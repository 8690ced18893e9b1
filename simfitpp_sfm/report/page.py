"""The self-contained HTML page. The template escapes every value, and the table's script writes only text nodes."""

import json
from collections import Counter
from functools import cache, partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..errors import count
from ..results.derived import (
    lookalikes,
    point_error_px,
)
from ..results.findings import REASONS, Findings, counts_of, pair_columns
from ..results.lenses import describe_lenses
from . import advice
from .canvas import data_uri
from .commands import MAPPER_LIMIT_PX, next_commands
from .gallery import gallery
from .plots import figures

MOST_BYTES = 4_900_000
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
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        if len(text) <= room or rows == 1:
            return text, rows
        rows = max(int(rows * 0.95 * room / len(text)), 1)


def render_page(result: Findings) -> str:
    render = partial(
        templates().get_template("report.html").render,
        result=result,
        counts=counts_of(result),
        advice=advice,
        lookalikes=(rejected := lookalikes(result)),
        involved=Counter(name for pair in rejected for name in (pair.image1, pair.image2)).most_common(),
        gallery=gallery(result),
        plots={name: data_uri(figure) for name, figure in figures(result).items()},
        lenses=describe_lenses(result.lenses, from_files=advice.from_files(result), most=MOST_LENSES),
        reasons=REASONS,
        commands=next_commands(result),
        point_error_px=point_error_px(result),
        mapper_limit_px=MAPPER_LIMIT_PX,
    )
    table, rows = _table(result, MOST_BYTES - len(render(table="", rows=0).encode(errors="backslashreplace")))
    return render(table=table, rows=rows)


def notebook_card(result: Findings) -> str:
    return templates().get_template("card.html").render(result=result, outcome=advice.outcome(result))
