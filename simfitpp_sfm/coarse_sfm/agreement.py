"""Which of a pair's matches the reconstruction bears out."""

from typing import NamedTuple

import numpy as np

from ..kernels.coarse_sfm.ray_triangulation import triangulate_midpoints
from ..scene import Array
from ..view_graph.edges import Edges
from .coarse_reconstruction import NONE, TOLERANCE, CoarseReconstruction
from .registration import FIRM, triangulate

AGREES = 1.5  # tolerances. Looser than while building, since the images of a pair may be many edges apart
CLOSE_FIT = 0.2  # tolerances, or twice the noise that adjustment allows for
MOST_MISSED = 0.1
SAMPLED_EDGES = 200


class Agreement(NamedTuple):
    """Masks over matches. One in neither has no point to judge it by, and fits the epipolar geometry."""

    confirmed: Array
    refuted: Array


def judge_matches(model: CoarseReconstruction, endpoints: Array, matches: Array) -> Agreement:
    """A match is confirmed if the point behind either keypoint appears at the other.

    That tests a position, not only an epipolar line, so it also tells copies apart that lie along the baseline.
    """
    (a, b), (in_a, in_b) = endpoints, matches.T
    ids_a, ids_b = model.point_of[a][in_a], model.point_of[b][in_b]
    confirmed, judged = np.zeros(len(matches), bool), np.zeros(len(matches), bool)
    for ids, other, keypoints in ((ids_a, b, in_b), (ids_b, a, in_a)):
        confirmed |= (ids != NONE) & (model.errors(other, keypoints, model.points[ids]) < AGREES)
        judged |= (ids != NONE) & (model.parallax[ids] > FIRM)
    on_line = triangulate(model, a, in_a, b, in_b)[2]
    return Agreement(confirmed, ~confirmed & (judged | ~on_line))


def count_agreement(edges: Edges, model: CoarseReconstruction) -> Array:
    """(2, L) the numbers of each edge's confirmed and refuted inliers."""
    judged = (judge_matches(model, endpoints, edges.inliers(edge)) for edge, endpoints in enumerate(edges.endpoints))
    return np.array([[np.count_nonzero(mask) for mask in each] for each in judged]).T


def is_warped(edges: Edges, model: CoarseReconstruction, agreeing: Array) -> bool:
    """Whether the model misses the epipolar lines of many edges that it agrees with, as under a very wrong lens."""
    sample, missed = np.flatnonzero(agreeing)[:: np.count_nonzero(agreeing) // SAMPLED_EDGES + 1], 0
    for edge in sample.tolist():
        (a, b), (in_a, in_b) = edges.endpoints[edge], edges.inliers(edge).T
        errors = triangulate_midpoints(
            model.world_rays(a, in_a), model.centres[a], model.world_rays(b, in_b), model.centres[b]
        )
        threshold = edges.geometry(edge).threshold_px / edges.cameras[a].side / TOLERANCE
        missed += np.median(errors[2]) > max(CLOSE_FIT, threshold) * model.tolerance(a)
    return bool(missed > MOST_MISSED * len(sample))
