"""Verify a link again on some of its matches."""

from dataclasses import replace

import numpy as np

from ...options import Options
from ...scene import Array, load_pair
from ...two_view.verdict import Verdict
from ...two_view.verify import verify_pair
from ..links import Links


def verify_subset(links: Links, link: int, subset: Array, options: Options) -> Verdict | None:
    """The verdict on the raw matches that `subset` masks, with its masks over all of them; None if they fail."""
    if np.count_nonzero(subset) < options.min_inliers:
        return None
    verdict, whole = links.verdicts[link], load_pair(links.scene, links.pairs[link], options.seed)
    part = replace(whole, pixels=whole.pixels[subset])
    again = verify_pair(part, verdict.threshold_px, options, use_calibration=verdict.calibrated)
    if not again.geometries or again.topped_up:
        return None
    geometries = tuple(each._replace(mask=_widened(each.mask, subset)) for each in again.geometries)
    return again._replace(num_matches=verdict.num_matches, geometries=geometries)


def _widened(mask: bytes, subset: Array) -> bytes:
    wide = subset.copy()
    wide[subset] = np.unpackbits(np.frombuffer(mask, np.uint8), count=np.count_nonzero(subset))
    return np.packbits(wide).tobytes()
