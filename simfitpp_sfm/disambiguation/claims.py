"""Where a link says that one of its images stands, in the frame of a sketch that has it elsewhere."""

from typing import NamedTuple

import numpy as np

from ..coarse_sfm.coarse_reconstruction import NONE, Sketch
from ..coarse_sfm.registration import Pose, known_points, resect
from ..geometry.vectors import distance
from ..scene import Array


class Claim(NamedTuple):
    """Where a link puts `image`, by the points of `anchor`."""

    anchor: int
    image: int
    pose: Pose
    scale: float  # the anchor's unit of length over the image's


def claim_of(sketch: Sketch, ends: Array, matches: Array) -> Claim | None:
    """Of matches (M, 2) between the two `ends`. The anchor is the image with the better points among them."""

    def depth_of_evidence(side: int) -> tuple[int, float]:
        known, points = known_points(sketch, ends[side], matches[:, side])
        return len(points), float(sketch.parallax[sketch.point_of[ends[side]][matches[known, side]]].sum())

    side = max((0, 1), key=depth_of_evidence)
    anchor, image = int(ends[side]), int(ends[1 - side])
    known, points = known_points(sketch, anchor, matches[:, side])
    keypoints = matches[known, 1 - side]
    pose = resect(sketch.rays(image, keypoints), points, sketch.tolerance(image))
    if pose is None:
        return None
    own = sketch.point_of[image][keypoints]
    ratios = distance(points, pose.centre) / (distance(sketch.points[own], sketch.centres[image]) + 1e-300)
    return Claim(anchor, image, pose, float(np.median(ratios[own != NONE])) if (own != NONE).any() else 1.0)


def pose_of(sketch: Sketch, images: int | Array) -> Pose:
    return Pose(sketch.rotations[images], sketch.centres[images])


def moved(sketch: Sketch, images: int | Array, claim: Claim, forward: bool) -> Pose:
    """Poses under the similarity that takes the claim's image to its claimed pose, or under its inverse."""
    source, target, scale = pose_of(sketch, claim.image), claim.pose, claim.scale
    if not forward:
        source, target, scale = target, source, 1 / scale
    turn = source.rotation.T @ target.rotation
    return Pose(
        sketch.rotations[images] @ turn, target.centre + scale * (sketch.centres[images] - source.centre) @ turn
    )
