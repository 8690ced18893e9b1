"""Which images have a place that the matches do not settle, and which edges decide it."""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.claims import separation
from ..scene import Array
from .arrangement import SETTLED, Arrangement
from .search import Found

ELSEWHERE = 0.5  # the separation from which a rival is another place, and not the reconstruction's own error
# The mean evidence of the edges across a cut that contradict each other: a look-alike's is about twice this.
CONTRADICTED = -2.0


class Doubt(NamedTuple):
    images: Array  # a mask
    edges: list[int]  # that decide it, the most telling first


def close_decisions(found: Found) -> Doubt:
    """The images that a rival with nearly the same score puts elsewhere."""
    best, images, edges = found.best, np.zeros(found.best.edges.num_images, bool), []
    for rival in found.rivals:
        moves = separation(rival.views[rival.side], best.model.arrays.views[rival.side])
        if rival.gain > -SETTLED and rival.cut not in rival.joining and moves.min() > ELSEWHERE:
            images |= rival.side
            edges += [rival.cut, int(rival.joining[0])]
    return Doubt(images, list(dict.fromkeys(edges)))


def contradictions(best: Arrangement) -> Doubt:
    """The images beyond a cut across which the nearest views match in only a part of what they both show."""
    endpoints, images = best.edges.endpoints, np.zeros(best.edges.num_images, bool)
    shares = best.testimony.shares(endpoints)
    numbers = best.tree.sums_across(endpoints[shares > 0], shares[shares > 0])
    cuts = np.flatnonzero(best.evidence_across < np.minimum(CONTRADICTED * numbers, -3 * SETTLED))
    cuts = cuts[np.argsort(best.evidence_across[cuts], kind="stable")].tolist()
    for child in cuts:
        images |= best.tree.smaller_side(child)
    return Doubt(images, [best.tree.edge[child] for child in cuts])
