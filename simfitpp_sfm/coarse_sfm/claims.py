"""Where an edge that disagrees with a reconstruction would put its images, and the move that would satisfy it."""

from typing import NamedTuple

import numpy as np

from ..geometry.poses import angle_between, distance
from ..kernels.coarse_sfm.resection import place
from ..kernels.coarse_sfm.views import RANGE
from ..scene import Array
from ..view_graph.edges import Edges
from .coarse_reconstruction import CoarseReconstruction, centres_of, rotations_of
from .incremental import node_matches, poses_to


class Claims(NamedTuple):
    """Each of these edges places one of its images by the points of the other, the anchor."""

    edges: Array  # (C,)
    anchors: Array
    images: Array
    views: Array  # (C, VIEW_COLUMNS) of the images, as claimed
    evidence: Array  # the log odds that the edge is true, by its images alone

    def only(self, chosen: Array | int) -> "Claims":
        return Claims(*(each[chosen] for each in self))

    def posed(self, model: CoarseReconstruction, edges: Edges) -> Array:
        """(C, 2, VIEW_COLUMNS) the views of each edge's two images, if its claim held."""
        endpoints = edges.endpoints[self.edges]
        found = model.arrays.views[endpoints]
        found[endpoints == self.images[:, None]] = self.views
        return np.asarray(found)

    def moves(self, model: CoarseReconstruction) -> Array:
        """The `separation` of each claimed view from the present one."""
        return separation(self.views, model.arrays.views[self.images])


def claims_of(model: CoarseReconstruction, edges: Edges, chosen: Array) -> Claims:
    """The anchor is the image with more firm points among the edge's inliers. No evidence is weighed yet."""
    arrays, (anchors, images) = model.copy().arrays, edges.endpoints[chosen].T.copy()
    views = np.empty((len(chosen), arrays.views.shape[1]))
    for at, edge in enumerate(chosen.tolist()):
        matches = node_matches(edges, edge, images[at])
        own, other = np.count_nonzero(arrays.depths[matches] > 0, axis=0)
        if own > other:
            anchors[at], images[at], matches = images[at], anchors[at], matches[:, ::-1].copy()
        image = int(images[at])
        place(arrays, image, int(anchors[at]), matches, poses_to(arrays, edges, edge, image))
        views[at], arrays.views[image] = arrays.views[image], model.arrays.views[image]
    return Claims(chosen, anchors, images, views, np.zeros(len(chosen)))


def moved(views: Array, source: Array, target: Array) -> Array:
    """The views under the similarity that takes the view `source` to `target`."""
    rotation, scale, found = rotations_of(source).T @ rotations_of(target), target[RANGE] / source[RANGE], views.copy()
    rotations_of(found)[:] = rotations_of(views) @ rotation
    centres_of(found)[:] = centres_of(target) + scale * (centres_of(views) - centres_of(source)) @ rotation
    found[..., RANGE] *= scale
    return found


def separation(first: Array, second: Array) -> Array:
    """How far apart views are, in ranges: the move, plus the angle of the rotation."""
    shift = distance(centres_of(first), centres_of(second)) / np.minimum(first[..., RANGE], second[..., RANGE])
    return np.asarray(shift + angle_between(rotations_of(first), rotations_of(second)))
