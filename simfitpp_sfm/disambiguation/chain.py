"""Find links that deny the way between their images, by poses that are only chained along the most trusted links.

Lengths are in radians, as the scene sees them: a step's parallax, plus its turn. That needs no scale, and is crude.
But a loop closure comes at the end of a way that returns, whereas a look-alike joins the ends of one that goes on.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.rays import lens
from ..geometry.vectors import distance, turn_between
from ..kernels.disambiguation.image_cells import PLACES, mean_parallax
from ..kernels.disambiguation.pose_chain import chain_poses
from ..scene import Array
from ..view_graph.edges import Links
from .spanning_tree import Tree

DRIFT = 0.7  # of the way. Even chained with twice or half the true focal length, a full circle drifts less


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
