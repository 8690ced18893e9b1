"""Keypoints chained into tracks by edges' inliers, without any geometry."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.geometry.union_find import count_carried, flatten, join
from ..scene import Array
from ..view_graph.edges import Edges


class EdgeBlock(NamedTuple):
    """Some matches of some edges, as `kernels.blocks` has them."""

    matches: Array
    starts: Array
    offsets: Array


class Tracks:
    """A track is named by one of its nodes. A keypoint that nothing matches has one to itself."""

    def __init__(self, edges: Edges, blocks: Iterable[EdgeBlock]) -> None:
        self.of_node = np.arange(edges.offsets[-1], dtype=np.int32)
        self.sizes = np.zeros(len(self.of_node), np.uint8)  # up to 255
        for block in blocks:
            join(*block, self.of_node)
        flatten(self.of_node, self.sizes)

    @classmethod
    def of_scene(cls, edges: Edges) -> "Tracks":
        """Over all pairs that need no topping up."""
        chosen = np.flatnonzero(~edges.table.records.topped_up[edges.rows])
        return cls(edges, (block for _, block in edges.blocks(chosen)))

    def carried(self, block: EdgeBlock) -> Array:
        """For each pair, how many of its matches join keypoints that are on one track already."""
        found = np.zeros(len(block.offsets), np.int64)
        count_carried(*block, self.of_node, found)
        return found
