"""How far to trust each edge, from its two images alone.

Two things tell a look-alike from a true pair. Its keypoints are matched in many images, as each copy adds its own.
And its matches leave missing correspondences: both images hold good keypoints around the copy, and none of those match.
"""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.disambiguation import image_cells
from ..kernels.geometry.union_find import count_uses
from ..scene import Array, ImagePair
from ..view_graph.edges import Edges

MISSING_POWER = 4  # missing correspondences in a sixth of the overlap halve an edge's trust
NO_TRUST = -3.0  # the log weight of the least that can pass for an edge: fifteen inliers, each shared by many others
KEPT_WEIGHT = 100.0  # more than all the evidence that the images across one cut can give


class Trust(NamedTuple):
    """In logs, with an entry for each edge."""

    distinct: Array  # the expected number of inliers that no other edge has a claim to
    complete: Array  # the share of the overlap that should hold matches and does
    inliers: Array
    kept: Array  # a mask of the edges that the user has called true

    @property
    def priority(self) -> Array:
        """For growing a reconstruction."""
        return np.asarray(self.distinct + MISSING_POWER * self.complete)

    @property
    def strict_priority(self) -> Array:
        """For another start, at which missing correspondences count three times as much."""
        return np.asarray(self.distinct + 3 * MISSING_POWER * self.complete)

    @property
    def weight(self) -> Array:
        """For a score, where a missing edge has none. Inliers count too: a few chance matches are distinctive."""
        return np.asarray(np.maximum(self.priority + self.inliers - NO_TRUST, 0) + KEPT_WEIGHT * self.kept)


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

    def rate(self, edges: Edges, keep: Collection[ImagePair] = ()) -> Trust:
        found = np.zeros((2, len(edges)))
        for some, block in edges.blocks(np.arange(len(edges))):
            ratings, endpoints = np.empty((len(some), 4)), edges.endpoints[some]
            image_cells.rate_edges(*block, endpoints, self.places, self._uses, *self._good, ratings)
            # If no third view shares the keypoints, as on a thing that was moved, it counts as if all of them did.
            shared_by = np.where(ratings[:, 2:], self._degrees[endpoints], 1).prod(axis=1)
            found[:, some] = ratings[:, 1] / shared_by, 1 - ratings[:, 0]
        distinct, complete = np.log(found + 1e-300)
        return Trust(distinct, complete, np.log(edges.num_inliers), edges.mask_of(keep))
