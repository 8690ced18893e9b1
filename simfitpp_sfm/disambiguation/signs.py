"""Whether a scene shows any sign of look-alikes, for a small part of the time that verifying it took.

There are two. An edge denies the way that leads from one of its images to the other. Or it has missing
correspondences, and no wide baseline to excuse them: then tracks over the most trusted edges would carry its points
from one image to the other.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.graphs import spanning_forest
from ..geometry.poses import angle_between, distance
from ..geometry.rays import intrinsics_of
from ..kernels.disambiguation.image_cells import PLACES, mean_parallax
from ..kernels.disambiguation.pose_chain import chain_poses
from ..scene import Array
from ..view_graph.edges import Edges
from .edge_trust import Trust, Usage
from .spanning_tree import Tree, backbone

CARRIED = 0.05  # of an edge's inliers. Tracks break often, but they carry next to none of a look-alike's
SUSPECT_MISSING = 0.2  # true pairs between neighbouring views stay below this
POSE_ERROR = 0.05  # radians, of one pair
CHAIN_ERROR = 0.3  # beyond what wrong focal lengths do to a chain; then the tracks too pass over a look-alike
# An image's suspicion sums that of its edges, each weighed by its inliers over those of the largest edge.
WIDESPREAD = (
    0.15  # the mean over all images that is a sign: half as large an edge with a third of missing correspondences, each
)
CONCENTRATED = 0.6  # or this much in a few linked images, as where a large scene holds two copies
FEW_IMAGES = 4  # two views of either copy

DRIFT = 0.7  # of the way. Even chained with twice or half the true focal length, a full circle drifts less


def suspect_images(edges: Edges, usage: Usage, trust: Trust) -> Array:
    """A mask (N,) of the images that show a sign of look-alikes. It is empty unless the scene as a whole does."""
    linked = np.unique(edges.endpoints)
    if len(linked) < FEW_IMAGES:
        return np.zeros(edges.num_images, bool)
    largest = np.zeros(edges.num_images, np.int64)
    np.maximum.at(largest, edges.endpoints, edges.num_inliers[:, None])
    weights = _suspicion(edges, usage.places, trust) * edges.num_inliers / largest[edges.endpoints].min(axis=1)
    by_image = np.bincount(edges.endpoints.ravel(), weights.repeat(2), edges.num_images)
    sign = by_image[linked].mean() > WIDESPREAD or _most_linked(edges, by_image > CONCENTRATED) >= FEW_IMAGES
    return np.asarray((by_image > WIDESPREAD) & sign)


def _most_linked(edges: Edges, chosen: Array) -> int:
    """The most of these images that edges join among themselves. Any large scene has a few that stand out singly."""
    components = spanning_forest(edges.endpoints[chosen[edges.endpoints].all(axis=1)], edges.num_images)[1]
    return int(np.bincount(components).max())


def _suspicion(edges: Edges, places: Array, trust: Trust) -> Array:
    """For each edge: 1 if it denies the way, else its missing correspondences if they are many. Tracks excuse it."""
    denied = way_denied(edges, places, trust.order)
    suspicion = np.where(denied > POSE_ERROR, 1, trust.missing * (trust.missing > SUSPECT_MISSING))
    excusable = np.flatnonzero((suspicion > 0) & (denied < CHAIN_ERROR))
    if not len(excusable):
        return suspicion
    tracks = edges.tracks(backbone(edges, trust.order))
    for some, block in edges.blocks(excusable):
        suspicion[some[tracks.carried(block) >= CARRIED * edges.num_inliers[some]]] = 0
    return suspicion


class _Chain(NamedTuple):
    """An entry for each image."""

    rotations: Array
    centres: Array
    travelled: Array  # from the root of its tree

    def apart(self, first: Array, second: Array) -> Array:
        move = distance(self.centres[first], self.centres[second])
        return move + angle_between(self.rotations[first], self.rotations[second])


def way_denied(edges: Edges, places: Array, order: Array) -> Array:
    """By how much each edge is too short to span what lies between its images. `order` is by trust, most first."""
    tree = Tree.spanning(edges, order)
    chain = _chain(edges, places, tree)
    ways = chain.travelled[edges.endpoints].sum(axis=1) - 2 * chain.travelled[tree.meetings(edges.endpoints)]
    apart = chain.apart(*edges.endpoints.T)
    denied = (apart - DRIFT * np.maximum(ways, apart)).clip(min=0)
    suspects = np.flatnonzero(denied)
    denied[suspects] -= _moves(edges, places, suspects) + angle_between(_poses(edges, suspects)[:, :, :3])
    return np.array(denied.clip(min=0))


def _chain(edges: Edges, places: Array, tree: Tree) -> _Chain:
    number = edges.num_images
    chain = _Chain(np.tile(np.eye(3), (number, 1, 1)), np.zeros((number, 3)), np.zeros(number))
    children, steps = np.array(list(tree.edge.items()), np.int64).reshape(-1, 2).T.copy()
    forward = children == edges.endpoints[steps, 1]
    chain_poses(children, tree.parent, _poses(edges, steps), forward, _moves(edges, places, steps), *chain)
    return chain


def _poses(edges: Edges, chosen: Array) -> Array:
    return np.array(edges.table.records.poses[edges.rows[chosen], 0])


def _moves(edges: Edges, places: Array, chosen: Array) -> Array:
    """These edges' parallax."""
    spreads = {
        camera: np.divide(camera.size, intrinsics_of(camera, undistort=False).pinhole[:2])
        for camera in set(edges.cameras)
    }
    of_image, found = np.array([spreads[camera] for camera in edges.cameras]) / PLACES, [np.empty(0)]
    for some, block in edges.blocks(chosen):
        found.append(np.empty(len(some)))
        mean_parallax(*block, places, of_image[edges.endpoints[some]], _poses(edges, some), found[-1])
    return np.concatenate(found)
