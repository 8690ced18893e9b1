"""Keypoints chained into tracks by edges' inliers, without any geometry."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.geometry.union_find import count_carried, flatten, join
from ..scene import Array


class EdgeBlock(NamedTuple):
    """Some matches of some edges, as `kernels.geometry.match_blocks` lays them out."""

    matches: Array
    starts: Array
    offsets: Array


class Tracks:
    """A node is a keypoint's place among those of all images, and a track is named by one of its nodes.

    A keypoint without any match is a track of its own.
    """

    def __init__(self, offsets: Array, blocks: Iterable[EdgeBlock]) -> None:
        """`offsets` (N + 1,) says where each image's keypoints begin among all."""
        self.offsets, self.of_node = offsets, np.arange(offsets[-1], dtype=np.int32)
        self.sizes = np.zeros(len(self.of_node), np.uint8)  # up to 255
        for block in blocks:
            join(*block, self.of_node)
        flatten(self.of_node, self.sizes)

    def carried(self, block: EdgeBlock) -> Array:
        """For each pair, how many of its matches join keypoints that are on one track already."""
        found = np.zeros(len(block.offsets), np.int64)
        count_carried(*block, self.of_node, found)
        return found
