"""Trace the evidence of a fold to the links of the sketch's tree that may have caused it."""

from typing import NamedTuple

import numpy as np

from ...scene import Array
from ..links import Links
from ..sketch.state import Sketch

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
    tree, folds = _Tree(links, sketch), list[list[Cut]]()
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


class _Tree:
    """The links by which the images were placed. An image stands for the link to its parent."""

    def __init__(self, links: Links, sketch: Sketch) -> None:
        self.part, self.parent, self.depth = sketch.part, np.arange(links.num_images), np.zeros(links.num_images, int)
        self.link, self.children = sketch.placed_by, list(sketch.placed_by)  # each after its parent
        for image, link in sketch.placed_by.items():
            self.parent[image] = links.other_end(link, image)
            self.depth[image] = self.depth[self.parent[image]] + 1

    def meetings(self, ends: Array) -> Array:
        """The nearest common ancestor of each row's two images."""
        first, second = ends.T.copy()
        apart = np.flatnonzero(first != second)
        while len(apart):
            deeper = self.depth[first[apart]] >= self.depth[second[apart]]
            first[apart[deeper]] = self.parent[first[apart[deeper]]]
            second[apart[~deeper]] = self.parent[second[apart[~deeper]]]
            apart = apart[first[apart] != second[apart]]
        return first

    def sums_across(self, ends: Array, meetings: Array, values: Array) -> Array:
        """For each link of the tree, the sum over the pairs whose images it separates."""
        size = len(self.parent)
        sums = np.bincount(ends.ravel(), values.repeat(2), size) - 2 * np.bincount(meetings, values, size)
        for image in reversed(self.children):
            sums[self.parent[image]] += sums[image]
        return sums

    def smaller_side(self, child: int) -> Array:
        below = np.arange(len(self.parent)) == child
        for image in self.children:
            below[image] |= below[self.parent[image]]
        above = (self.part == self.part[child]) & ~below
        return below if below.sum() <= above.sum() else above
