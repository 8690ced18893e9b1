"""The coarse reconstruction of generated scenes, against their true poses."""

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, surroundings, with_focal
from reconstructing import before_arranging, coarse_reconstruction, errors_deg, joined
from support import GUESS, write_database

from simfitpp_sfm.coarse_sfm.claims import claims_of, moved, separation
from simfitpp_sfm.coarse_sfm.coarse_reconstruction import CoarseReconstruction, rotations_of
from simfitpp_sfm.coarse_sfm.incremental import reconstruct_coarsely
from simfitpp_sfm.disambiguation.arrangement import Arrangement
from simfitpp_sfm.disambiguation.drift import close_loops
from simfitpp_sfm.disambiguation.position_priors import PositionPriors
from simfitpp_sfm.geometry.poses import angle_between, nearest_rotation
from simfitpp_sfm.synthetic import repeats
from simfitpp_sfm.synthetic.world import capture
from simfitpp_sfm.view_graph.edges import Edges


def grown(state):
    edges = Edges(state.scene, state.geometries)
    return edges, reconstruct_coarsely(CoarseReconstruction.empty(state.scene, edges), edges, np.log(edges.num_inliers))


@pytest.mark.parametrize("depth", [1.5, 0.0], ids=["solid", "flat"])
def test_known_cameras_give_the_true_poses(tmp_path, depth):
    scene = film(orbit(10, 8), box(400, (-2, -2, -depth), (2, 2, depth)))
    errors = errors_deg(coarse_reconstruction(scene, tmp_path), scene.cam_from_world)
    assert errors.max() < 2 and np.median(errors) < 0.5


@pytest.mark.parametrize("focal_px", [400, 800, 5000])
def test_a_guessed_focal_length_is_found_even_on_an_orbit(tmp_path, focal_px):
    scene = film(orbit(10, 25, max(focal_px / 220, 3)), box(600, -1.5, 1.5), with_focal(focal_px))
    model = coarse_reconstruction(scene, tmp_path, GUESS)
    assert model.focal_scales * GUESS.params[0] == pytest.approx(focal_px, rel=0.05)
    assert np.median(errors_deg(model, scene.cam_from_world)) < 1


def test_each_part_is_built_by_itself(tmp_path):
    first, second = film(orbit(6, 10), box(300, -2, 2)), film(orbit(5, 15), box(300, -2, 2, seed=1))
    model = coarse_reconstruction(joined(first, second), tmp_path)
    assert len(set(model.part[:6])) == len(set(model.part[6:])) == 1 < len(set(model.part))
    steps = np.degrees(angle_between(model.rotations[1:], model.rotations[:-1]))
    assert np.delete(steps, 5) == pytest.approx([10] * 5 + [15] * 4, abs=0.2)


def test_a_camera_that_only_turns_gets_its_rotations(tmp_path):
    scene = film([pose_at((0, 0, 0), 15 * index) for index in range(24)], surroundings(4000))
    rotations = coarse_reconstruction(scene, tmp_path).rotations
    assert np.degrees(angle_between(rotations, np.roll(rotations, 1, axis=0))) == pytest.approx(15, abs=1)


def test_a_loop_is_closed_and_its_drift_spread(tmp_path):
    scene = capture(repeats.block(views=48))

    def drift_and_close(state):
        edges, model = grown(state)
        order = [edges.names.index(name) for name in scene.cam_from_world]
        for at in range(1, len(order)):  # each step turns the rest by a third of a degree
            turned = model.arrays.views[order[at]].copy()
            rotations_of(turned)[:] = pose_at((0, 0, 0), 1 / 3)[:, :3] @ rotations_of(turned)
            model.arrays.views[order[at:]] = moved(
                model.arrays.views[order[at:]], model.arrays.views[order[at]], turned
            )
            model.rotations[:] = nearest_rotation(model.rotations)
        drifted = Arrangement(edges, np.log(edges.num_inliers), model, 1, PositionPriors.of(state.scene))
        return drifted, close_loops(drifted)

    drifted, closed = before_arranging(write_database(tmp_path / "d.db", scene, scene.camera), drift_and_close)
    assert closed.agreeing.all() and not drifted.agreeing.all()
    before, after = (errors_deg(each.model, scene.cam_from_world).mean() for each in (drifted, closed))
    assert before > 4 and after < 0.5


def test_a_claim_brings_back_images_that_were_moved(scene, tmp_path):
    def move_and_claim(state):
        edges, model = grown(state)
        true, elsewhere = model.arrays.views.copy(), model.arrays.views[0] * 1
        elsewhere[-1] *= 3
        model.arrays.views[3:] = moved(true[3:], true[3], elsewhere)
        claim = claims_of(model, edges, np.flatnonzero((edges.endpoints == (2, 3)).all(axis=1))).only(0)
        ends = model.arrays.views[claim.images], claim.views
        return true, model.arrays.views, moved(model.arrays.views[3:], *(ends if claim.images == 3 else ends[::-1]))

    true, apart, back = before_arranging(write_database(tmp_path / "d.db", scene), move_and_claim)
    assert separation(true[3:], apart[3:]).min() > 0.1
    assert separation(true[3:], back).max() < 0.01
