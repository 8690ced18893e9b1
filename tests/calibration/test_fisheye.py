"""A fisheye that has only COLMAP's guess is learned where the motion allows, and else left alone."""

import numpy as np
import pytest
from filming import film, pose_at, surroundings
from reconstructing import worst_rotation_deg
from support import dump, query, write_database

from simfitpp_sfm import InputError, reconstruct, verify_database
from simfitpp_sfm.scene import Camera

LENS = Camera("OPENCV_FISHEYE", 1600, 1200, (560.0, 560.0, 815.0, 590.0, 0.02, -0.005, 0.0, 0.0), trusted=True)
GUESSES = {
    "OPENCV_FISHEYE": (1920.0, 1920.0, 800.0, 600.0, 0.0, 0.0, 0.0, 0.0),
    "SIMPLE_RADIAL_FISHEYE": (1920.0, 800.0, 600.0, 0.0),
}


def filmed(tmp_path, model, turn_deg):
    rng = np.random.default_rng(0)
    poses = [pose_at(rng.normal(0, 0.7, 3), *rng.normal(0, turn_deg, 2)) for _ in range(7)]
    scene, guess = film(poses, surroundings(900), LENS), Camera(model, 1600, 1200, GUESSES[model], trusted=False)
    return scene, write_database(tmp_path / "d.db", scene, guess, camera_of=lambda name: 0)


def stored(path):
    ((params, trusted),) = query(path, "SELECT params, prior_focal_length FROM cameras")
    return np.frombuffer(params).tolist(), trusted


@pytest.mark.parametrize("model", GUESSES)
def test_reconstruct_learns_it_and_leaves_the_input_alone(tmp_path, model):
    scene, path = filmed(tmp_path, model, turn_deg=12)
    result = reconstruct(database=path, output=tmp_path / "out")
    (lens,) = result.lenses
    assert (lens.outcome, lens.written, lens.focal_px) == ("learned", True, pytest.approx(560, rel=0.01))
    camera = result.model.cameras[1]
    assert (camera.principal_point_x, camera.principal_point_y) == pytest.approx((815, 590), abs=3)
    assert (result.mapped.left_out, worst_rotation_deg(result.model, scene) < 0.1) == ((), True)
    assert stored(path) == (list(GUESSES[model]), 0)


def test_verify_stores_it_only_when_asked(tmp_path):
    _, path = filmed(tmp_path, "OPENCV_FISHEYE", turn_deg=12)
    assert "--update-cameras" in " ".join(verify_database(path).warnings)
    assert stored(path)[1] == 0
    assert verify_database(path, update_cameras=True).to_dict()["configs"] == {"calibrated": 21}
    assert stored(path) == (pytest.approx(LENS.params, rel=0.005, abs=0.005), 1)


def test_a_camera_that_never_turns_does_not_tell_it(tmp_path):
    _, path = filmed(tmp_path, "OPENCV_FISHEYE", turn_deg=0)
    before = dump(path)
    with pytest.raises(InputError, match="nothing was changed.*the motion leaves the focal length open"):
        verify_database(path, update_cameras=True)
    assert dump(path) == before
