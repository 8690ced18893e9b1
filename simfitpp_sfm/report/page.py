"""The self-contained HTML page. The template escapes every value, and the table's script writes only text nodes."""

import base64
import gzip
import json
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..result import REASONS, Result
from . import advice
from .plots import data_uri, figures
from .store import pair_columns

PLAIN_BYTES = 500_000  # a larger table is compressed
TABLE_BYTES = 3_500_000  # with the plots, this keeps the page under 5 MB
_DECIMALS = {"taught_px": 2, "log10_false_alarms": 0, "loop_error_deg": 1}


@cache
def templates() -> Environment:
    loader = PackageLoader("simfitpp_sfm.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "px": "{:.3g}".format,
        "number": "{:,}".format,
        "words": lambda name: name.replace("_", " "),
    }
    return environment


def _table(result: Result) -> dict[str, Any]:
    """The pairs for the page's script: JSON, or gzipped JSON in base64, cut short if even that is too large."""
    columns = pair_columns(result)
    del columns["threshold_px"], columns["draw"]
    for name, decimals in _DECIMALS.items():
        columns[name] = [None if value is None else round(value, decimals or None) for value in columns[name]]
    rows = len(result.pairs)
    while True:
        used = {*columns["image1"][:rows], *columns["image2"][:rows]}
        images = [name if index in used else "" for index, name in enumerate(result.images)]
        data = {"images": images, "columns": {name: values[:rows] for name, values in columns.items()}}
        text = json.dumps(data, separators=(",", ":"))
        if len(text) < PLAIN_BYTES / 6 or (len(text) < PLAIN_BYTES and "<" not in text):
            return {"text": text.replace("<", "\\u003c"), "packed": False, "rows": rows}
        text = base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
        if len(text) < TABLE_BYTES:
            return {"text": text, "packed": True, "rows": rows}
        rows = int(rows * 0.9 * TABLE_BYTES / len(text))


def render_page(result: Result) -> str:
    return (
        templates()
        .get_template("report.html")
        .render(
            result=result,
            facts=result.to_dict(),
            verdict=advice.verdict(result),
            plots={name: data_uri(figure) for name, figure in figures(result).items()},
            reasons=REASONS,
            snippets=advice.snippets(result),
            mapper=advice.mapper_advice(result),
            table=_table(result),
        )
    )


def notebook_card(result: Result) -> str:
    return templates().get_template("card.html").render(result=result, verdict=advice.verdict(result))
