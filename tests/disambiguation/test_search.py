"""The score prefers the true arrangement, and the search reaches it from a folded start."""

from functools import partial

import numpy as np
import pytest
from reconstructing import before_arranging, errors_deg
from support import write_database

from simfitpp_sfm.coarse_sfm.coarse_reconstruction import Agreement, CoarseReconstruction
from simfitpp_sfm.coarse_sfm.incremental import reconstruct_coarsely
from simfitpp_sfm.disambiguation import search
from simfitpp_sfm.disambiguation.arrangement import SETTLED, Arrangement
from simfitpp_sfm.disambiguation.edge_trust import Usage
from simfitpp_sfm.disambiguation.missing_correspondences import Expectation, Overlaps
from simfitpp_sfm.disambiguation.position_priors import PositionPriors
from simfitpp_sfm.synthetic import repeats
from simfitpp_sfm.synthetic.world import CAMERA, capture
from simfitpp_sfm.view_graph.edges import Edges


def folded_and_found(state):
    """Growing along the edges with most inliers folds these scenes, as it does for a mapper."""
    edges = Edges(state.scene, state.geometries)
    trust = Usage(edges).rate(edges)
    model = reconstruct_coarsely(CoarseReconstruction.empty(state.scene, edges), edges, trust.inliers)
    folded = Arrangement(edges, trust.weight, model, 2, PositionPriors.of(state.scene))
    return folded, search.search(folded, trust, state, lambda _: None).best


@pytest.mark.parametrize(
    "world",
    [repeats.two_copies, partial(repeats.row_of_copies, copies=4), partial(repeats.tower, sides=4, views=32)],
    ids=["two copies", "row", "tower"],
)
def test_a_fold_is_undone(tmp_path, world):
    scene = capture(world(seed=3))
    folded, found = before_arranging(write_database(tmp_path / "d.db", scene, CAMERA), folded_and_found)
    before, after = (np.mean(errors_deg(each.model, scene.cam_from_world) < 5) for each in (folded, found))
    assert before < 0.7 and after > 0.97
    assert found.score > folded.score + SETTLED
    assert folded.evidence_across.min() < -3 * SETTLED < found.evidence_across.min()


def overlaps(change, missing, cells=60.0):
    change, missing, cells = np.broadcast_arrays(change, missing, cells)
    return Overlaps(Agreement(np.ones(len(change)), np.zeros(len(change))), change, cells, missing)


def test_what_is_usually_missing_is_learned_for_each_change_of_viewpoint():
    rng = np.random.default_rng(0)
    change = rng.uniform(0, 1, 400)
    expectation = Expectation.learn(overlaps(change, 0.6 * change + rng.normal(0, 0.03, 400)))
    near, far = expectation.evidence(overlaps([0.1, 0.9], 0.55))
    assert near < -SETTLED < 0 < far
    assert expectation.evidence(overlaps([0.1], 0.05)) > 1
    assert abs(expectation.evidence(overlaps([0.1], 0.55, cells=0.01))) < 0.1  # so few cells say nothing


def test_a_fold_cannot_make_its_own_missing_correspondences_usual():
    change = np.linspace(0, 1, 400)
    expectation = Expectation.learn(overlaps(change, np.where(change < 0.2, 0.5, 0.05)))
    assert expectation.evidence(overlaps([0.1], 0.5)) < -SETTLED
