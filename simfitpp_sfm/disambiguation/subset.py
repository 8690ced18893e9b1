"""Verify an edge again on some of its matches."""

import numpy as np

from ..options import Options
from ..scene import Array, load_pair
from ..two_view.two_view_geometry import TwoViewGeometry
from ..two_view.verification import verify_pair
from ..view_graph.edges import Edges


def verify_subset(edges: Edges, edge: int, subset: Array, options: Options) -> TwoViewGeometry | None:
    """The geometry on the raw matches that `subset` masks, with its masks over all of them; None if they fail."""
    if np.count_nonzero(subset) < options.min_inliers:
        return None
    geometry, pair = edges.geometry(edge), load_pair(edges.scene, edges.pairs[edge], options.seed)
    again = verify_pair(pair, geometry.threshold_px, options, use_calibration=geometry.calibrated, kept=subset)
    return again if again.solutions and not again.topped_up else None
