"""Where a link says that one of its images stands, in the frame of a sketch that has it elsewhere."""

from typing import NamedTuple

import numpy as np

from ...scene import Array
from ..links import Links
from ..sketch.placement import Pose, known_points, resect
from ..sketch.state import NONE, Sketch
from ..sketch.vectors import distance


class Claim(NamedTuple):
    """Where a link puts `image`, by the points of `anchor`."""

    anchor: int
    image: int
    pose: Pose
    scale: float  # the anchor's unit of length over the image's


def claim_of(links: Links, sketch: Sketch, link: int) -> Claim | None:
    """The anchor is the image with the better points among the link's inliers."""

    def depth_of_evidence(anchor: int) -> tuple[int, float, float]:
        keypoints = links.seen_from(anchor, link)[1]
        known, points = known_points(sketch, anchor, keypoints)
        parallax = sketch.parallax[sketch.point_of[anchor][keypoints[known]]]
        return len(points), float(parallax.sum()), float(sketch.centres[anchor].sum())

    anchor = max(links.ends[link].tolist(), key=depth_of_evidence)
    image = links.other_end(link, anchor)
    _, here, there = links.seen_from(image, link)
    known, points = known_points(sketch, anchor, there)
    pose = resect(sketch.rays(image, here[known]), points, sketch.tolerance(image))
    if pose is None:
        return None
    own = sketch.point_of[image][here[known]]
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
