"""What the report's files share: their format's name and version, and the pairs as columns."""

from dataclasses import fields
from typing import Any

from ..results.findings import Findings, PairResult

FORMAT, VERSION = "simfitpp-sfm report", 1
COLUMNS = tuple(field.name for field in fields(PairResult))


def pair_columns(result: Findings) -> dict[str, list[Any]]:
    """The pairs by column, with each image as its index in `result.images`."""
    place = {name: index for index, name in enumerate(result.images)}
    columns = {name: [getattr(pair, name) for pair in result.pairs] for name in COLUMNS}
    return columns | {side: [place[name] for name in columns[side]] for side in ("image1", "image2")}
