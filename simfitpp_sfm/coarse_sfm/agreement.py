"""Which of a pair's matches the arrangement bears out."""

from typing import NamedTuple

import numpy as np

from ..kernels.coarse_sfm.ray_triangulation import intersect
from ..scene import Array
from ..view_graph.edges import Links
from .coarse_reconstruction import NONE, TOLERANCE, Sketch
from .registration import FIRM, triangulate

AGREES = 1.5  # tolerances. Looser than while building, since the images of a pair may be many links apart
CLOSE_FIT = 0.2  # tolerances, or twice the noise that adjustment allows for
MOST_MISSED = 0.1
SAMPLED_LINKS = 200


class Agreement(NamedTuple):
    """Masks over matches. One in neither has no point to judge it by, and fits the epipolar geometry."""

    confirmed: Array
    refuted: Array


def judge_matches(sketch: Sketch, ends: Array, matches: Array) -> Agreement:
    """A match is confirmed if the point behind either keypoint appears at the other.

    That tests a position, not only an epipolar line, so it also tells copies apart that lie along the baseline.
    """
    (a, b), (in_a, in_b) = ends, matches.T
    ids_a, ids_b = sketch.point_of[a][in_a], sketch.point_of[b][in_b]
    confirmed, judged = np.zeros(len(matches), bool), np.zeros(len(matches), bool)
    for ids, other, keypoints in ((ids_a, b, in_b), (ids_b, a, in_a)):
        confirmed |= (ids != NONE) & (sketch.errors(other, keypoints, sketch.points[ids]) < AGREES)
        judged |= (ids != NONE) & (sketch.parallax[ids] > FIRM)
    on_line = triangulate(sketch, a, in_a, b, in_b)[2]
    return Agreement(confirmed, ~confirmed & (judged | ~on_line))


def count_agreement(links: Links, sketch: Sketch) -> Array:
    """(2, L) the numbers of each link's confirmed and refuted inliers."""
    judged = (judge_matches(sketch, ends, links.inliers(link)) for link, ends in enumerate(links.ends))
    return np.array([[np.count_nonzero(mask) for mask in each] for each in judged]).T


def is_bent(links: Links, sketch: Sketch, agreeing: Array) -> bool:
    """Whether the sketch misses the epipolar lines of many links that it agrees with, as under a very wrong lens."""
    sample, missed = np.flatnonzero(agreeing)[:: np.count_nonzero(agreeing) // SAMPLED_LINKS + 1], 0
    for link in sample.tolist():
        (a, b), (in_a, in_b) = links.ends[link], links.inliers(link).T
        errors = intersect(sketch.world_rays(a, in_a), sketch.centres[a], sketch.world_rays(b, in_b), sketch.centres[b])
        threshold = links.verdict(link).threshold_px / links.cameras[a].side / TOLERANCE
        missed += np.median(errors[2]) > max(CLOSE_FIT, threshold) * sketch.tolerance(a)
    return bool(missed > MOST_MISSED * len(sample))
