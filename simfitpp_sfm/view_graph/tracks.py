"""Keypoints chained into tracks by links' inliers, without any geometry."""

from collections.abc import Callable, Iterable

import numpy as np

from ..kernels.tracks import count_carried, flatten, join
from ..scene import Array
from .links import Links


class Tracks:
    """A track is named by a number below `num_keypoints`. A keypoint that nothing matches has one to itself."""

    def __init__(self, links: Links, chosen: Iterable[int], inliers: Callable[[int], Array]) -> None:
        offsets = np.cumsum([0, *links.num_keypoints])
        self.num_keypoints = int(offsets[-1])
        self.of_all = np.arange(self.num_keypoints, dtype=np.int32)
        starts = offsets[links.ends].tolist()
        for link in chosen:
            join(self.of_all, inliers(link), *starts[link])
        flatten(self.of_all)
        self.of_image = np.split(self.of_all, offsets[1:-1])  # (K,) for each

    def carried(self, first: int, second: int, matches: Array) -> int:
        """How many matches (M, 2) between two images join keypoints that are on one track already."""
        return count_carried(matches, self.of_image[first], self.of_image[second])
