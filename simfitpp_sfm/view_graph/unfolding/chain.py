"""Find links that deny the way between their images, by poses that are only chained along the most trusted links.

Lengths are in radians, as the scene sees them: a step's parallax, plus its turn. That needs no scale, and is crude.
But a loop closure comes at the end of a way that returns, whereas a look-alike joins the ends of one that goes on.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.places import PLACES, move_and_turn
from ...scene import Array
from ...two_view.rays import lens
from ..links import Links
from ..sketch.vectors import distance, turn_between
from .tree import Tree

DRIFT = 0.7  # of the way. Even chained with twice or half the true focal length, a full circle drifts less
STRIDE = 0.25  # the way is measured in steps this long, so that a shaking hand does not add to it


class _Chain(NamedTuple):
    """An entry for each image."""

    rotations: Array
    centres: Array
    travelled: Array  # from the root of its tree

    def apart(self, first: Array | int, second: Array | int) -> Array:
        move = distance(self.centres[first], self.centres[second])
        return move + turn_between(self.rotations[first], self.rotations[second])


def way_denied(links: Links, places: list[Array], order: Array) -> Array:
    """By how much each link is too short to span what lies between its images. `order` is by trust, most first."""
    tree = Tree.spanning(links, order)
    chain = _chain(links, places, tree)
    ways = chain.travelled[links.ends].sum(axis=1) - 2 * chain.travelled[tree.meetings(links.ends)]
    apart = chain.apart(*links.ends.T)
    denied = (apart - DRIFT * np.maximum(ways, apart)).clip(min=0)
    for link in np.flatnonzero(denied).tolist():
        denied[link] = max(denied[link] - sum(_step(links, places, link)), 0)
    return np.array(denied)


def _chain(links: Links, places: list[Array], tree: Tree) -> _Chain:
    number = links.num_images
    chain = _Chain(np.tile(np.eye(3), (number, 1, 1)), np.zeros((number, 3)), np.zeros(number))
    milestones = list(range(number))  # for each image, the one before it from which its way is measured straight
    for image, link in tree.link.items():
        parent, pose = tree.parent[image], links.verdicts[link].geometries[0].pose
        rotation, direction = pose[:, :3], pose[:, 3]
        if image == links.ends[link, 0]:
            rotation, direction = rotation.T, -direction @ rotation
        chain.rotations[image] = rotation @ chain.rotations[parent]
        move, _ = _step(links, places, link)
        chain.centres[image] = chain.centres[parent] - move * direction @ chain.rotations[image]
        stride = chain.apart(image, milestones[parent])
        chain.travelled[image] = chain.travelled[milestones[parent]] + stride
        milestones[image] = image if stride > STRIDE else milestones[parent]
    return chain


def _step(links: Links, places: list[Array], link: int) -> tuple[float, float]:
    """A link's parallax and turn."""
    (a, b), pose = links.ends[link].tolist(), np.ascontiguousarray(links.verdicts[link].geometries[0].pose)
    return move_and_turn(links.inliers(link), places[a], _spread(links, a), places[b], _spread(links, b), pose)


def _spread(links: Links, image: int) -> tuple[float, float]:
    camera = links.cameras[image]
    fx, fy, _, _ = lens(camera, undistort=False).pinhole
    return camera.width / fx / PLACES, camera.height / fy / PLACES
