"""How far to trust each edge, from its two images alone.

Two things tell a look-alike from a true pair. Its keypoints are matched in many images, as each copy adds its own.
And its matches leave missing correspondences: both images hold good keypoints around the copy, and none of those match.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.disambiguation import image_cells
from ..kernels.geometry.union_find import count_uses
from ..scene import Array
from ..view_graph.edges import Edges

MISSING_POWER = 4  # missing correspondences in a sixth of the overlap halve an edge's trust


class Trust(NamedTuple):
    """One entry for each edge."""

    missing: Array  # the share of the overlap that should hold matches and holds none
    score: Array

    @property
    def order(self) -> Array:
        return np.argsort(-self.score, kind="stable")


class Usage:
    """How a scene's edges use its keypoints, in five bytes for each."""

    def __init__(self, edges: Edges) -> None:
        offsets, images = edges.offsets, edges.num_images
        self.places, self._uses = np.empty((offsets[-1], 2), np.uint8), np.zeros(offsets[-1], np.uint8)
        for image, (start, stop) in enumerate(pairwise(offsets.tolist())):
            image_cells.put_places(edges.keypoints(image), edges.cameras[image].size, self.places[start:stop])
        for _, block in edges.blocks(np.arange(len(edges))):
            count_uses(*block, self._uses)
        self._degrees = np.bincount(edges.endpoints.ravel(), minlength=images)
        good = np.empty((np.count_nonzero(self._uses), 2), np.uint8)
        self._good = good, np.zeros(images + 1, np.int64), np.zeros((images, image_cells.GRID**2))
        image_cells.survey_used(self.places, self._uses, offsets, *self._good)

    def rate(self, edges: Edges) -> Trust:
        return self.rate_again(edges, Trust(np.zeros(len(edges)), np.zeros(len(edges))), range(len(edges)))

    def rate_again(self, edges: Edges, trust: Trust, renewed: Iterable[int]) -> Trust:
        """After some edges got other inliers."""
        missing, score = trust.missing.copy(), trust.score.copy()
        for some, block in edges.blocks(np.fromiter(renewed, np.int64)):
            ratings, endpoints = np.empty((len(some), 4)), edges.endpoints[some]
            image_cells.rate_edges(*block, endpoints, self.places, self._uses, *self._good, ratings)
            # If no third view shares the keypoints, as on a thing that was moved, it counts as if all of them did.
            shared_by = np.where(ratings[:, 2:], self._degrees[endpoints], 1).prod(axis=1)
            missing[some], score[some] = ratings[:, 0], ratings[:, 1] / shared_by * (1 - ratings[:, 0]) ** MISSING_POWER
        return Trust(missing, score)
