"""How strongly a pair speaks for a fold, given how close an arrangement puts its images.

A single look-alike can seem flawless. But once it has put one copy on the other, many pairs across it are said to
show nearly the same view, and those have holes that true pairs so close together do not have.
"""

from dataclasses import dataclass

import numpy as np

from ..coarse_sfm.coarse_reconstruction import NONE, Sketch
from ..geometry.vectors import distance
from ..scene import Array
from ..view_graph.edges import Links

LEAST_HOLES = 0.05  # the mean share of holes between true neighbours: the sampling noise of a hundred cells
COPY_HOLES = 0.3  # what a look-alike adds to the mean: the background of a copy that fills most of the view
USUAL_QUANTILE = 0.35  # of the holes at one change of viewpoint; below the median, as up to half may be false
PEERS = 15  # links on either side, by change of viewpoint, that set the usual holes
MOST_EVIDENCE = 3.0  # nats from one pair: one true pair in twenty has holes from something that moved
SAME_VIEW = 0.15  # radians of viewpoint and of direction, within which any matcher links two images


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
