"""A coarse reconstruction of the scene, and what the edges say about it."""

from typing import NamedTuple

from ..calibration.coarse_intrinsics import CoarseIntrinsics
from ..coarse_sfm.agreement import count_agreement
from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction
from ..coarse_sfm.incremental import reconstruct_coarsely
from ..scene import Array
from ..two_view.batch import Workers
from ..view_graph.edges import Edges
from .edge_trust import Trust
from .missing_correspondences import Cut, Expectation, find_folds


class Candidate(NamedTuple):
    edges: Edges  # with any second geometries that it rests on
    trust: Trust
    model: CoarseReconstruction
    confirmed: Array  # (L,) numbers of each edge's inliers
    refuted: Array
    agreeing: Array  # (L,) a mask of the edges that are mostly confirmed, or placed an image
    expectation: Expectation
    folds: list[list[Cut]]

    @property
    def conflict(self) -> float:
        return sum(cuts[0].evidence for cuts in self.folds)


def build_candidate(
    edges: Edges, trust: Trust, intrinsics: CoarseIntrinsics, priority: Array, workers: Workers
) -> Candidate:
    """The coarse reconstruction grows along the edges of highest `priority` (L,)."""
    with workers.counting("Arranging", edges.num_images, "image") as count_done:
        model = reconstruct_coarsely(edges, intrinsics, priority, lambda: count_done(1))
    confirmed, refuted = count_agreement(edges, model)
    agreeing = confirmed > refuted
    agreeing[model.tree] = True
    expectation = Expectation.learn(edges, model, agreeing, trust.missing)
    evidence = expectation.evidence(model, edges.endpoints[agreeing], trust.missing[agreeing])
    folds = find_folds(edges, model, trust.score, *evidence)
    return Candidate(edges, trust, model, confirmed, refuted, agreeing, expectation, folds)
