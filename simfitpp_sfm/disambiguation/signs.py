"""Whether a scene shows any sign of look-alikes, for a small part of the time that verifying it took.

There are two. A link denies the way that leads from one of its images to the other. Or it has holes, and no wide
baseline to excuse them: then tracks over the most trusted links would carry its points from one image to the other.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.graphs import joining
from ..geometry.poses import distance, turn_between
from ..geometry.rays import lens
from ..geometry.tracks import Tracks
from ..kernels.disambiguation.image_cells import PLACES, mean_parallax
from ..kernels.disambiguation.pose_chain import chain_poses
from ..scene import Array
from ..view_graph.edges import Links
from .edge_trust import Trust, Usage
from .spanning_tree import Tree, backbone

CARRIED = 0.05  # of a link's inliers. Tracks break often, but they carry next to none of a look-alike's
SUSPECT_HOLES = 0.2  # true pairs between neighbouring views stay below this
POSE_ERROR = 0.05  # radians, of one pair
CHAIN_ERROR = 0.3  # beyond what wrong focal lengths do to a chain; then the tracks too pass over a look-alike
# An image's suspicion sums that of its links, each weighed by its inliers over those of the largest link.
WIDESPREAD = 0.15  # the mean over all images that is a sign: half as large a link with a third of holes, each
CONCENTRATED = 0.6  # or this much in a few linked images, as where a large scene holds two copies
FEW_IMAGES = 4  # two views of either copy

DRIFT = 0.7  # of the way. Even chained with twice or half the true focal length, a full circle drifts less


def suspect_images(links: Links, usage: Usage, trust: Trust) -> Array:
    """A mask (N,) of the images that show a sign of look-alikes. It is empty unless the scene as a whole does."""
    linked = np.unique(links.ends)
    if len(linked) < FEW_IMAGES:
        return np.zeros(links.num_images, bool)
    largest = np.zeros(links.num_images, np.int64)
    np.maximum.at(largest, links.ends, links.num_inliers[:, None])
    weights = _suspicion(links, usage.places, trust) * links.num_inliers / largest[links.ends].min(axis=1)
    by_image = np.bincount(links.ends.ravel(), weights.repeat(2), links.num_images)
    sign = by_image[linked].mean() > WIDESPREAD or _most_linked(links, by_image > CONCENTRATED) >= FEW_IMAGES
    return np.asarray((by_image > WIDESPREAD) & sign)


def _most_linked(links: Links, chosen: Array) -> int:
    """The most of these images that links join among themselves. Any large scene has a few that stand out singly."""
    components = joining(links.ends[chosen[links.ends].all(axis=1)], links.num_images)[1]
    return int(np.bincount(components).max())


def _suspicion(links: Links, places: Array, trust: Trust) -> Array:
    """For each link: 1 if it denies the way, else its holes if they are many. Tracks that carry it excuse it."""
    denied = way_denied(links, places, trust.order)
    suspicion = np.where(denied > POSE_ERROR, 1, trust.holes * (trust.holes > SUSPECT_HOLES))
    excusable = np.flatnonzero((suspicion > 0) & (denied < CHAIN_ERROR))
    if not len(excusable):
        return suspicion
    tracks = Tracks(links, (block for _, block in links.blocks(backbone(links, trust.order))))
    for some, block in links.blocks(excusable):
        suspicion[some[tracks.carried(block) >= CARRIED * links.num_inliers[some]]] = 0
    return suspicion


class _Chain(NamedTuple):
    """An entry for each image."""

    rotations: Array
    centres: Array
    travelled: Array  # from the root of its tree

    def apart(self, first: Array, second: Array) -> Array:
        move = distance(self.centres[first], self.centres[second])
        return move + turn_between(self.rotations[first], self.rotations[second])


def way_denied(links: Links, places: Array, order: Array) -> Array:
    """By how much each link is too short to span what lies between its images. `order` is by trust, most first."""
    tree = Tree.spanning(links, order)
    chain = _chain(links, places, tree)
    ways = chain.travelled[links.ends].sum(axis=1) - 2 * chain.travelled[tree.meetings(links.ends)]
    apart = chain.apart(*links.ends.T)
    denied = (apart - DRIFT * np.maximum(ways, apart)).clip(min=0)
    suspects = np.flatnonzero(denied)
    cosines = (np.trace(_poses(links, suspects), axis1=1, axis2=2) - 1) / 2
    denied[suspects] -= _moves(links, places, suspects) + np.arccos(cosines.clip(-1, 1))
    return np.array(denied.clip(min=0))


def _chain(links: Links, places: Array, tree: Tree) -> _Chain:
    number = links.num_images
    chain = _Chain(np.tile(np.eye(3), (number, 1, 1)), np.zeros((number, 3)), np.zeros(number))
    children, steps = np.array(list(tree.link.items()), np.int64).reshape(-1, 2).T.copy()
    forward = children == links.ends[steps, 1]
    chain_poses(children, tree.parent, _poses(links, steps), forward, _moves(links, places, steps), *chain)
    return chain


def _poses(links: Links, chosen: Array) -> Array:
    return np.array(links.table.facts["poses"][links.rows[chosen], 0])


def _moves(links: Links, places: Array, chosen: Array) -> Array:
    """These links' parallax."""
    spreads = {
        camera: np.divide(camera.size, lens(camera, undistort=False).pinhole[:2]) for camera in set(links.cameras)
    }
    of_image, found = np.array([spreads[camera] for camera in links.cameras]) / PLACES, [np.empty(0)]
    for some, block in links.blocks(chosen):
        found.append(np.empty(len(some)))
        mean_parallax(*block, places, of_image[links.ends[some]], _poses(links, some), found[-1])
    return np.concatenate(found)
