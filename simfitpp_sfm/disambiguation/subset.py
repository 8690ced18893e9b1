"""Verify a link again on some of its matches."""

import numpy as np

from ..options import Options
from ..scene import Array, load_pair
from ..two_view.two_view_geometry import Verdict
from ..two_view.verification import verify_pair
from ..view_graph.edges import Links


def verify_subset(links: Links, link: int, subset: Array, options: Options) -> Verdict | None:
    """The verdict on the raw matches that `subset` masks, with its masks over all of them; None if they fail."""
    if np.count_nonzero(subset) < options.min_inliers:
        return None
    verdict, pair = links.verdict(link), load_pair(links.scene, links.pairs[link], options.seed)
    again = verify_pair(pair, verdict.threshold_px, options, use_calibration=verdict.calibrated, kept=subset)
    return again if again.geometries and not again.topped_up else None
