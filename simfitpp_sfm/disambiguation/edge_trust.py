"""How far to trust each link, from its two images alone.

Two things tell a look-alike from a true pair. Its keypoints are matched in many images, as each copy adds its own.
And its matches leave holes: both images hold good keypoints around the copy, and none of those match.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.disambiguation import image_cells
from ..kernels.geometry.union_find import count_uses
from ..scene import Array
from ..view_graph.edges import Links

HOLE_POWER = 4  # holes in a sixth of the overlap halve a link's trust


class Trust(NamedTuple):
    """One entry for each link."""

    holes: Array  # the share of the overlap that should hold matches and holds none
    score: Array

    @property
    def order(self) -> Array:
        return np.argsort(-self.score, kind="stable")


class Usage:
    """How a scene's links use its keypoints, in five bytes for each."""

    def __init__(self, links: Links) -> None:
        offsets, images = links.offsets, links.num_images
        self.places, self._uses = np.empty((offsets[-1], 2), np.uint8), np.zeros(offsets[-1], np.uint8)
        for image, (start, stop) in enumerate(pairwise(offsets.tolist())):
            image_cells.put_places(links.keypoints(image), links.cameras[image].size, self.places[start:stop])
        for _, block in links.blocks(np.arange(len(links))):
            count_uses(*block, self._uses)
        self._degrees = np.bincount(links.ends.ravel(), minlength=images)
        good = np.empty((np.count_nonzero(self._uses), 2), np.uint8)
        self._good = good, np.zeros(images + 1, np.int64), np.zeros((images, image_cells.GRID**2))
        image_cells.survey_used(self.places, self._uses, offsets, *self._good)

    def rate(self, links: Links) -> Trust:
        return self.rate_again(links, Trust(np.zeros(len(links)), np.zeros(len(links))), range(len(links)))

    def rate_again(self, links: Links, trust: Trust, renewed: Iterable[int]) -> Trust:
        """After some links got other inliers."""
        holes, score = trust.holes.copy(), trust.score.copy()
        for some, block in links.blocks(np.fromiter(renewed, np.int64)):
            ratings, ends = np.empty((len(some), 4)), links.ends[some]
            image_cells.rate_links(*block, ends, self.places, self._uses, *self._good, ratings)
            # If no third view shares the keypoints, as on a thing that was moved, it counts as if all of them did.
            shared_by = np.where(ratings[:, 2:], self._degrees[ends], 1).prod(axis=1)
            holes[some], score[some] = ratings[:, 0], ratings[:, 1] / shared_by * (1 - ratings[:, 0]) ** HOLE_POWER
        return Trust(holes, score)
