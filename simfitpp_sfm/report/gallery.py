"""Pairs for a person to check: the strongest look-alikes, and those in doubt, with thumbnails where there are any."""

import base64
from functools import cache
from io import BytesIO
from pathlib import Path, PurePath
from typing import NamedTuple

from PIL import Image, ImageOps

from ..results.derived import (
    lookalikes,
    pairs_in_doubt,
)
from ..results.findings import Findings, PairResult

MOST_PAIRS = 6  # of a kind
SIDE_PX = 320


class Shown(NamedTuple):
    pair: PairResult
    thumbnails: tuple[str | None, ...]


def gallery(result: Findings) -> dict[str, list[Shown]]:
    folder = result.origin and result.origin.image_dir
    thumbnail = cache(lambda name: _thumbnail(Path(folder), name) if folder else None)
    kinds = {"rejected": lookalikes(result), "doubtful": pairs_in_doubt(result)}
    return {
        kind: [Shown(pair, (thumbnail(pair.image1), thumbnail(pair.image2))) for pair in _varied(pairs)]
        for kind, pairs in kinds.items()
    }


def _varied(pairs: list[PairResult]) -> list[PairResult]:
    """The first, but passing over those whose images are both shown already."""
    chosen, seen = list[PairResult](), set[str]()
    for pair in pairs:
        if len(chosen) < MOST_PAIRS and not seen.issuperset((pair.image1, pair.image2)):
            chosen.append(pair)
            seen.update((pair.image1, pair.image2))
    return chosen


def _thumbnail(folder: Path, name: str) -> str | None:
    """None for what cannot be read, or lies outside the folder: a report gets passed on."""
    if PurePath(name).anchor or ".." in PurePath(name).parts:
        return None
    try:
        with Image.open(folder / name) as image:
            image.draft("RGB", (SIDE_PX, SIDE_PX))
            small = ImageOps.exif_transpose(image).convert("RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    small.thumbnail((SIDE_PX, SIDE_PX))
    small.info, buffer = {}, BytesIO()
    small.save(buffer, "jpeg", quality=70)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()
