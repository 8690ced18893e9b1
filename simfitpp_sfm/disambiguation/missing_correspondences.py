"""How strongly a pair speaks for a fold, given how close an arrangement puts its images.

A single look-alike can seem flawless. But once it has put one copy on the other, many pairs across it are said to
show nearly the same view, and those have holes that true pairs so close together do not have.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import NONE, Sketch
from ..geometry.poses import distance
from ..scene import Array
from ..view_graph.edges import Links
from .spanning_tree import Tree

LEAST_HOLES = 0.05  # the mean share of holes between true neighbours: the sampling noise of a hundred cells
COPY_HOLES = 0.3  # what a look-alike adds to the mean: the background of a copy that fills most of the view
USUAL_QUANTILE = 0.35  # of the holes at one change of viewpoint; below the median, as up to half may be false
PEERS = 15  # links on either side, by change of viewpoint, that set the usual holes
MOST_EVIDENCE = 3.0  # nats from one pair: one true pair in twenty has holes from something that moved
SAME_VIEW = 0.15  # radians of viewpoint and of direction, within which any matcher links two images

CONVINCING = 5.0  # nats, so no single pair convinces
MOST_FOLDS = 16
MOST_CUTS = 4  # for one fold. Pairs across a false link also cross its neighbours in the tree


@dataclass(frozen=True)
class Expectation:
    """What the scene's own links say that true pairs look like."""

    ranges: Array  # (N,) see `Sketch.ranges`
    changes: Array  # of viewpoint in radians, ascending
    usual_holes: Array  # at each of these
    failed: Array  # (F, 2) the images of pairs that were tried and have no geometry. Untried pairs say nothing

    @classmethod
    def learn(cls, links: Links, sketch: Sketch, agreeing: Array, holes: Array) -> "Expectation":
        ranges = sketch.ranges()
        changes = _viewpoint_change(sketch, ranges, links.ends[agreeing])
        order = np.argsort(changes, kind="stable")
        padded = np.pad(holes[agreeing][order], PEERS, mode="reflect")
        usual = np.quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * PEERS + 1), USUAL_QUANTILE, axis=1)
        failed = links.failed
        first, second = sketch.part[failed.T]
        return cls(ranges, changes[order], usual, failed[(first == second) & (first != NONE)])

    def odds(self, changes: Array, holes: Array) -> Array:
        """The log odds that links are false, holes being exponentially distributed.

        Where many holes are usual, as at wide baselines, a link says little either way.
        """
        true = np.interp(changes, self.changes, self.usual_holes) + LEAST_HOLES
        false = true + COPY_HOLES
        return np.minimum(holes * (1 / true - 1 / false) - np.log(false / true), MOST_EVIDENCE)

    def evidence(self, sketch: Sketch, ends: Array, holes: Array) -> tuple[Array, Array]:
        """The images (M, 2) of the given links and of missing ones, and the log odds of each against the sketch."""
        odds = self.odds(_viewpoint_change(sketch, self.ranges, ends), holes)
        turn = distance(*sketch.rotations[:, 2][self.failed.T])
        missing = self.failed[np.maximum(turn, _viewpoint_change(sketch, self.ranges, self.failed)) < SAME_VIEW]
        return np.concatenate([ends, missing]), np.concatenate([odds, np.full(len(missing), MOST_EVIDENCE)])


def _viewpoint_change(sketch: Sketch, ranges: Array, ends: Array) -> Array:
    return distance(*sketch.centres[ends.T]) / (ranges[ends].min(axis=1) + 1e-300)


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
