"""The principal point is freed where the views determine it, and edited images are named as such."""

import pycolmap
import pytest
from filming import box, film, orbit, wander, with_focal
from reconstructing import worst_rotation_deg
from support import GUESS, run_cli, write_database

from simfitpp_sfm import learn_threshold, reconstruct, verify_database
from simfitpp_sfm.mapping.principal_point import examine_principal_points
from simfitpp_sfm.synthetic import CAMERA


def guessed(tmp_path, scene):
    return write_database(tmp_path / "raw.db", scene, GUESS, camera_of=lambda name: 0)


def hand_held(*params):
    return film(wander(8), box(400, -3, 3), CAMERA._replace(params=params))


@pytest.mark.parametrize("plain", [False, True])
def test_it_is_advised_and_then_found(tmp_path, plain):
    scene = hand_held(1400.0, 1400.0, 824.0, 582.0)
    database = guessed(tmp_path, scene)
    centred = reconstruct(database=database, output=tmp_path / "a", plain_mapper=plain)
    assert (centred.model.cameras[1].principal_point_x, "--refine-principal-point" in centred.summary()) == (800, True)
    freed = reconstruct(database=database, output=tmp_path / "b", plain_mapper=plain, refine_principal_point=True)
    assert freed.model.cameras[1].params[1:3] == pytest.approx((824, 582), abs=3)
    assert worst_rotation_deg(freed.model, scene) < worst_rotation_deg(centred.model, scene) / 4
    assert freed.mapped.principal_points[0].shift_px == pytest.approx(30, abs=3)
    assert "the principal point was moved" in freed.summary()


def test_nothing_is_advised_for_a_centred_one(tmp_path):
    result = reconstruct(database=guessed(tmp_path, hand_held(*CAMERA.params)), output=tmp_path / "out")
    assert [each.outcome for each in result.mapped.principal_points] == ["fits"]
    assert "principal point" not in result.summary()


def test_one_weakly_seen_image_does_not_hide_it(tmp_path):
    database = guessed(tmp_path, hand_held(1400.0, 1400.0, 824.0, 582.0))
    result = reconstruct(database=database, output=tmp_path / "out")
    for index in result.model.image(4).get_observation_point2D_idxs()[2:]:
        result.model.delete_observation(4, index)
    found = examine_principal_points(result.model, pycolmap.IncrementalPipelineOptions(), result.sigma_px)
    assert [each.outcome for each in found] == ["off_centre"]


def test_an_orbit_with_a_long_lens_does_not_determine_it(tmp_path, capsys):
    scene = film(orbit(8, 10, distance=30), box(300, -2, 2), with_focal(6000.0))
    arguments = "--database", guessed(tmp_path, scene), "--output", tmp_path / "out", "--refine-principal-point"
    status, out, _ = run_cli(capsys, "reconstruct", *arguments)
    assert (status, "these views do not determine it" in out) == (0, True)


@pytest.mark.parametrize(
    ("params", "outcome", "remedy"),
    [
        ((1200.0, 1200.0, 600.0, 450.0), "off_centre", "--refine-principal-point"),
        ((1400.0, 1050.0, 800.0, 600.0), "stretched", "camera_model OPENCV"),
    ],
)
def test_an_edited_image_is_named(tmp_path, params, outcome, remedy):
    result = verify_database(guessed(tmp_path, hand_held(*params)))
    assert [lens.outcome for lens in result.lenses] == [outcome]
    assert remedy in " ".join(result.warnings)


def test_a_zoom_is_not_taken_for_an_edit(tmp_path):
    scene = film(wander(10), box(400, -3, 3), [with_focal(1000.0 + 60 * index) for index in range(10)])
    assert [lens.outcome for lens in learn_threshold(guessed(tmp_path, scene)).lenses] == ["unlike"]
