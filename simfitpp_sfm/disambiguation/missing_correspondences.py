"""How strongly a pair speaks for a fold, given how close a reconstruction puts its images.

A single look-alike can seem flawless. But once it has put one copy on the other, many pairs across it are said to
show nearly the same view, and those have missing correspondences that true pairs so close together do not have.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import NONE, CoarseReconstruction
from ..geometry.poses import distance
from ..scene import Array
from ..view_graph.edges import Edges
from .spanning_tree import Tree

LEAST_MISSING = (
    0.05  # the mean share of missing correspondences between true neighbours: the sampling noise of a hundred cells
)
COPY_MISSING = 0.3  # what a look-alike adds to the mean: the background of a copy that fills most of the view
USUAL_QUANTILE = (
    0.35  # of the missing correspondences at one change of viewpoint; below the median, as up to half may be false
)
PEERS = 15  # edges on either side, by change of viewpoint, that set the usual missing correspondences
MOST_EVIDENCE = 3.0  # nats from one pair: one true pair in twenty has missing correspondences from something that moved
SAME_VIEW = 0.15  # radians of viewpoint and of direction, within which any matcher edges two images

CONVINCING = 5.0  # nats, so no single pair convinces
MOST_FOLDS = 16
MOST_CUTS = 4  # for one fold. Pairs across a false edge also cross its neighbours in the tree


@dataclass(frozen=True)
class Expectation:
    """What the scene's own edges say that true pairs look like."""

    ranges: Array  # (N,) see `CoarseReconstruction.ranges`
    changes: Array  # of viewpoint in radians, ascending
    usual_missing: Array  # at each of these
    failed: Array  # (F, 2) the images of pairs that were tried and have no geometry. Untried pairs say nothing

    @classmethod
    def learn(cls, edges: Edges, model: CoarseReconstruction, agreeing: Array, missing: Array) -> "Expectation":
        ranges = model.ranges()
        changes = _viewpoint_change(model, ranges, edges.endpoints[agreeing])
        order = np.argsort(changes, kind="stable")
        padded = np.pad(missing[agreeing][order], PEERS, mode="reflect")
        usual = np.quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * PEERS + 1), USUAL_QUANTILE, axis=1)
        failed = edges.failed
        first, second = model.part[failed.T]
        return cls(ranges, changes[order], usual, failed[(first == second) & (first != NONE)])

    def odds(self, changes: Array, missing: Array) -> Array:
        """The log odds that edges are false, missing correspondences being exponentially distributed.

        Where many missing correspondences are usual, as at wide baselines, an edge says little either way.
        """
        true = np.interp(changes, self.changes, self.usual_missing) + LEAST_MISSING
        false = true + COPY_MISSING
        return np.minimum(missing * (1 / true - 1 / false) - np.log(false / true), MOST_EVIDENCE)

    def evidence(self, model: CoarseReconstruction, endpoints: Array, missing: Array) -> tuple[Array, Array]:
        """The images (M, 2) of the given edges and of missing ones, and the log odds of each against the model."""
        odds = self.odds(_viewpoint_change(model, self.ranges, endpoints), missing)
        turn = distance(*model.rotations[:, 2][self.failed.T])
        unmatched = self.failed[np.maximum(turn, _viewpoint_change(model, self.ranges, self.failed)) < SAME_VIEW]
        return np.concatenate([endpoints, unmatched]), np.concatenate([odds, np.full(len(unmatched), MOST_EVIDENCE)])


def _viewpoint_change(model: CoarseReconstruction, ranges: Array, endpoints: Array) -> Array:
    return distance(*model.centres[endpoints.T]) / (ranges[endpoints].min(axis=1) + 1e-300)


class Cut(NamedTuple):
    edge: int
    beyond: Array  # (N,) a mask of the images on the edge's smaller side
    evidence: float  # summed over the pairs across it

    def crosses(self, endpoints: Array) -> Array:
        return self.beyond[endpoints[:, 0]] != self.beyond[endpoints[:, 1]]


def find_folds(
    edges: Edges, model: CoarseReconstruction, score: Array, endpoints: Array, evidence: Array
) -> list[list[Cut]]:
    """For each fold, the cuts that may undo it: that with most evidence, then the least trusted with some."""
    tree, folds = Tree(edges, model.placed_by), list[list[Cut]]()
    meetings = tree.meetings(endpoints)
    before = tree.sums_across(endpoints, meetings, evidence)
    while len(folds) < MOST_FOLDS:
        across = tree.sums_across(endpoints, meetings, evidence)
        clearest = int(across.argmax())
        if min(across[clearest], before[clearest]) < CONVINCING:
            break
        explained = Cut(tree.edge[clearest], tree.smaller_side(clearest), 0.0).crosses(endpoints)
        shared = tree.sums_across(endpoints, meetings, np.maximum(evidence, 0) * explained)
        near = np.flatnonzero((shared > shared[clearest] / 2) & (before > CONVINCING)).tolist()
        near.sort(key=lambda child: (child != clearest, score[tree.edge[child]]))
        folds.append([Cut(tree.edge[child], tree.smaller_side(child), before[child]) for child in near[:MOST_CUTS]])
        evidence = np.where(explained, 0, evidence)
    return folds
