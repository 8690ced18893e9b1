"""Which images have a place that the matches do not settle, and which edges decide it."""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.claims import separation
from ..kernels.disambiguation.overlap import CELLS
from ..scene import Array
from .arrangement import SETTLED, Arrangement
from .search import Found

# A rival that moves its images by a smaller separation, or shares more of its edges across the cut with the
# arrangement, shows the reconstruction's own error and not another place.
ELSEWHERE, COMMON_EDGES = 0.5, 0.25
# The mean evidence of the edges across a cut that contradict each other: a look-alike's is about twice this.
CONTRADICTED = -2.0
FEWEST_INLIERS = CELLS // 2  # a weaker edge leaves most of an image empty whatever it shows


class Doubt(NamedTuple):
    images: Array  # a mask
    edges: list[int]  # that decide it, the most telling first
    views: Array | None = None  # of all images, as the closest rival has them


def close_decisions(found: Found) -> Doubt:
    """The images that a rival with nearly the same score puts elsewhere."""
    best, images, edges = found.best, np.zeros(found.best.edges.num_images, bool), []
    views = None
    for rival in found.rivals:
        moves = separation(rival.views[rival.side], best.model.arrays.views[rival.side])
        only_bends = best.agreeing[rival.joining].mean() > COMMON_EDGES
        if rival.gain > -SETTLED and moves.min() > ELSEWHERE and not only_bends:
            images, views = images | rival.side, rival.views if views is None else views
            edges += [rival.cut, int(rival.joining[0])]
    return Doubt(images, list(dict.fromkeys(edges)), views)


def contradictions(best: Arrangement) -> Doubt:
    """The images beyond a cut across which the nearest views match in only a part of what they both show."""
    endpoints, tree, images = best.edges.endpoints, best.tree, np.zeros(best.edges.num_images, bool)
    shares = best.testimony.shares(endpoints) * (best.edges.num_inliers >= FEWEST_INLIERS)
    counted, evidence, edges = np.flatnonzero(shares), shares * best.testimony.evidence, []
    numbers, sums = (tree.sums_across(endpoints[counted], each[counted]) for each in (shares, evidence))
    cuts = np.flatnonzero(sums < np.minimum(CONTRADICTED * numbers, -3 * SETTLED))
    for child in cuts[np.argsort(sums[cuts], kind="stable")].tolist():
        side = tree.smaller_side(child)
        images |= side
        edges.append(int((evidence * np.not_equal(*side[endpoints.T])).argmin()))
    return Doubt(images, list(dict.fromkeys(edges)))
