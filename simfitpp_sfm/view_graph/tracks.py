"""Keypoints chained into tracks by links' inliers, without any geometry."""

from collections.abc import Callable, Iterable

import numpy as np

from ..kernels.tracks import count_carried, flatten, join
from ..scene import Array, ImagePair, Scene
from ..two_view.verdict import Verdicts
from .links import Links


class Tracks:
    """A track is named by the place of a keypoint in `of_all`. A keypoint that nothing matches has one to itself."""

    def __init__(self, links: Links, chosen: Iterable[int], inliers: Callable[[int], Array]) -> None:
        offsets = np.cumsum([0, *links.num_keypoints])
        self.of_all = np.arange(offsets[-1], dtype=np.int32)
        starts = offsets[links.ends].tolist()
        for link in chosen:
            join(self.of_all, inliers(link), *starts[link])
        flatten(self.of_all)
        self._of_image = dict(zip(links.names, np.split(self.of_all, offsets[1:-1]), strict=True))

    @classmethod
    def of_scene(cls, scene: Scene, verdicts: Verdicts) -> "Tracks":
        """Over all pairs that need no topping up."""
        links = Links(scene, verdicts)
        return cls(links, (link for link, each in enumerate(links.verdicts) if not each.topped_up), links.inliers)

    def of_pair(self, pair: ImagePair) -> tuple[Array, Array]:
        """The track of each keypoint of either image."""
        return self._of_image[pair.name1], self._of_image[pair.name2]

    def carried(self, pair: ImagePair, matches: Array) -> int:
        """How many of the matches (M, 2) join keypoints that are on one track already."""
        return count_carried(matches, *self.of_pair(pair))
