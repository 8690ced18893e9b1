"""Tell true loop closures from look-alikes, among the edges that disagree with the reconstruction.

Both say that an image stands elsewhere. Drift is a small share of the way travelled between the two images, whereas a
look-alike denies that the way was travelled at all: its disagreement is about as long as the way.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..coarse_sfm.coarse_reconstruction import NONE, CoarseReconstruction
from ..coarse_sfm.registration import Pose, known_points, resect
from ..geometry.poses import angle_between, distance
from ..scene import Array
from .candidate import Candidate
from .missing_correspondences import CONVINCING

DRIFT = 0.1  # of the way: granted to any edge
# An edge that looks true is granted more, the more edges the way takes: errors of direction and scale compound.
DRIFT_PER_EDGE = 0.05
MOST_DRIFT = 0.5  # a look-alike on half a circle disagrees by 0.8
MOST_SHORTCUTS = 256  # each costs two searches of the graph; further closures are judged one by one
MOST_LANDMARKS = 256  # each costs one search


class Claim(NamedTuple):
    """Where an edge puts `image`, by the points of `anchor`."""

    anchor: int
    image: int
    pose: Pose
    scale: float  # the anchor's unit of length over the image's


def claim_of(model: CoarseReconstruction, endpoints: Array, matches: Array) -> Claim | None:
    """Of matches (M, 2) between the two `endpoints`. The anchor is the image with the better points among them."""

    def depth_of_evidence(side: int) -> tuple[int, float]:
        known, points = known_points(model, endpoints[side], matches[:, side])
        return len(points), float(model.parallax[model.point_of[endpoints[side]][matches[known, side]]].sum())

    side = max((0, 1), key=depth_of_evidence)
    anchor, image = int(endpoints[side]), int(endpoints[1 - side])
    known, points = known_points(model, anchor, matches[:, side])
    keypoints = matches[known, 1 - side]
    pose = resect(model.rays(image, keypoints), points, model.tolerance(image))
    if pose is None:
        return None
    own = model.point_of[image][keypoints]
    ratios = distance(points, pose.centre) / (distance(model.points[own], model.centres[image]) + 1e-300)
    return Claim(anchor, image, pose, float(np.median(ratios[own != NONE])) if (own != NONE).any() else 1.0)


def pose_of(model: CoarseReconstruction, images: int | Array) -> Pose:
    return Pose(model.rotations[images], model.centres[images])


def moved(model: CoarseReconstruction, images: int | Array, claim: Claim, forward: bool) -> Pose:
    """Poses under the similarity that takes the claim's image to its claimed pose, or under its inverse."""
    source, target, scale = pose_of(model, claim.image), claim.pose, claim.scale
    if not forward:
        source, target, scale = target, source, 1 / scale
    turn = source.rotation.T @ target.rotation
    return Pose(model.rotations[images] @ turn, target.centre + scale * (model.centres[images] - source.centre) @ turn)


def find_closures(found: Candidate, claims: Mapping[int, Claim], odds: Array) -> list[int]:
    """The edges that drift explains. `claims` come most trusted first, and `odds` (C,) of being false in that order.

    An accepted closure is a shortcut, by which the edges near it are judged. So on a symmetric tower the true closure
    exposes those that close the ring one period early.
    """
    model, ranges, listed = found.model, found.expectation.ranges, list(claims.values())
    endpoints = np.array([(claim.anchor, claim.image) for claim in listed], int).reshape(-1, 2)
    roads = _roads(found)
    ways, steps = _ways(roads, endpoints), _ways(roads.sign(), endpoints)
    depths = ranges[endpoints[:, 1]] * [claim.scale for claim in listed]
    drifts = np.array([_apart(c.pose, pose_of(model, c.image), d) for c, d in zip(listed, depths, strict=True)]) / ways
    granted = np.where(odds < 0, np.clip(DRIFT_PER_EDGE * steps, DRIFT, MOST_DRIFT), DRIFT)
    accepted, decided, shortcuts = np.zeros(len(listed), bool), np.zeros(len(listed), bool), 0
    for index in np.flatnonzero(drifts < granted).tolist():
        if decided[index]:
            continue
        claim = listed[index]
        length = _apart(claim.pose, pose_of(model, claim.anchor), depths[index])
        accepted[index] = decided[index] = True
        if length > ways[index] / 2 or shortcuts == MOST_SHORTCUTS:
            continue
        shortcuts += 1
        from_anchor, from_image = dijkstra(roads, indices=endpoints[index])
        forth, back = (from_anchor[near] + from_image[far] for near, far in (endpoints.T, endpoints.T[::-1]))
        over = np.minimum(forth, back) + length
        nearby = np.flatnonzero(~decided & (over < ways / 2))
        expected = (moved(model, listed[i].image, claim, forth[i] < back[i]) for i in nearby)
        errors = [_apart(listed[i].pose, pose, depths[i]) for i, pose in zip(nearby, expected, strict=True)]
        alike = np.append(nearby[errors < 2 * DRIFT * (over[nearby] + depths[nearby] / 2)], index)
        if drifts[index] > DRIFT and odds[alike].sum() > CONVINCING:  # the one flawless pair of a copy
            accepted[index], decided[alike] = False, True
        else:
            accepted[alike], decided[nearby] = True, True
    return [edge for edge, closes in zip(claims, accepted, strict=True) if closes]


def _roads(found: Candidate) -> sparse.csr_matrix:
    """The lengths (N, N) of the agreeing edges."""
    model, endpoints = found.model, found.edges.endpoints[found.agreeing]
    depths = found.expectation.ranges[endpoints].min(axis=1)
    lengths = _apart(pose_of(model, endpoints[:, 0]), pose_of(model, endpoints[:, 1]), depths) + 1e-12
    one_way = sparse.csr_matrix((lengths, endpoints.T), shape=(found.edges.num_images,) * 2)
    return one_way + one_way.T


def _apart(first: Pose, second: Pose, depth: Array) -> Array:
    """A length between poses: the move, and the arc that the turn sweeps at the depth of the scene."""
    return distance(first.centre, second.centre) + depth * angle_between(first.rotation, second.rotation)


def _ways(roads: sparse.csr_matrix, endpoints: Array) -> Array:
    """The shortest way between the two images of each row.

    It is at least the difference of their ways to any landmark, and equal to that if one of them is a landmark.
    """
    ways, starts = np.full(len(endpoints), roads.data.min()), np.unique(endpoints[:, 0])
    nearest = np.full(len(starts), np.inf)  # from each start to a landmark
    for _ in range(min(len(starts), MOST_LANDMARKS)):
        from_landmark = dijkstra(roads, indices=starts[nearest.argmax()])
        nearest = np.minimum(nearest, from_landmark[starts])
        first, second = np.nan_to_num(from_landmark, posinf=0)[endpoints.T]
        ways = np.maximum(ways, np.abs(first - second))
    return ways
