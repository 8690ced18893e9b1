"""Trace the evidence of a fold to the links of the sketch's tree that may have caused it."""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import Sketch
from ..scene import Array
from ..view_graph.edges import Links
from .spanning_tree import Tree

CONVINCING = 5.0  # nats, so no single pair convinces
MOST_FOLDS = 16
MOST_CUTS = 4  # for one fold. Pairs across a false link also cross its neighbours in the tree


class Cut(NamedTuple):
    link: int
    beyond: Array  # (N,) a mask of the images on the link's smaller side
    evidence: float  # summed over the pairs across it

    def crosses(self, ends: Array) -> Array:
        return self.beyond[ends[:, 0]] != self.beyond[ends[:, 1]]


def find_folds(links: Links, sketch: Sketch, score: Array, ends: Array, evidence: Array) -> list[list[Cut]]:
    """For each fold, the cuts that may undo it: that with most evidence, then the least trusted with some."""
    tree, folds = Tree(links, sketch.placed_by), list[list[Cut]]()
    meetings = tree.meetings(ends)
    before = tree.sums_across(ends, meetings, evidence)
    while len(folds) < MOST_FOLDS:
        across = tree.sums_across(ends, meetings, evidence)
        clearest = int(across.argmax())
        if min(across[clearest], before[clearest]) < CONVINCING:
            break
        explained = Cut(tree.link[clearest], tree.smaller_side(clearest), 0.0).crosses(ends)
        shared = tree.sums_across(ends, meetings, np.maximum(evidence, 0) * explained)
        near = np.flatnonzero((shared > shared[clearest] / 2) & (before > CONVINCING)).tolist()
        near.sort(key=lambda child: (child != clearest, score[tree.link[child]]))
        folds.append([Cut(tree.link[child], tree.smaller_side(child), before[child]) for child in near[:MOST_CUTS]])
        evidence = np.where(explained, 0, evidence)
    return folds
