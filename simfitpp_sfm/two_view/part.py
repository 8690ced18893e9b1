"""Verify a pair on some of its matches."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..options import Options
from ..scene import Array, ImagePair, MatchedPair
from .tail import renumbered
from .verdict import Verdict
from .verify import verify_pair

Kept = Callable[[ImagePair], Array | None]  # the mask of a pair's matches that are to be used; None for all


def verify_part(
    pair: MatchedPair, kept: Array, threshold_px: float, options: Options, *, use_calibration: bool = True
) -> Verdict:
    """The verdict on the matches that `kept` masks, with its own masks over all of them."""
    found = verify_pair(replace(pair, pixels=pair.pixels[kept]), threshold_px, options, use_calibration=use_calibration)
    geometries = tuple(
        each._replace(mask=_widened(each.mask, kept), tail=renumbered(each.tail, np.flatnonzero(kept)))
        for each in found.geometries
    )
    return found._replace(num_matches=len(kept), geometries=geometries)


def _widened(mask: bytes, kept: Array) -> bytes:
    wide = kept.copy()
    wide[kept] = np.unpackbits(np.frombuffer(mask, np.uint8), count=np.count_nonzero(kept))
    return np.packbits(wide).tobytes()
