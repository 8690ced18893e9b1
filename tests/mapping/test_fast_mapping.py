"""The fast way gives the plain mapper's model or a better one, and gives way to it on any doubt."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from filming import box, film, wander
from reconstructing import worst_rotation_deg
from support import GUESS, needs_colmap4, run_cli, write_database, write_photographs

from simfitpp_sfm import InputError, load_report, reconstruct, verify_database
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.mapping import model_check
from simfitpp_sfm.mapping.mappers import MapperRun
from simfitpp_sfm.mapping.model_building import MappingOptions, build_models
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import CAMERA, make_scene

MAPPERS = ["incremental", pytest.param("global", marks=needs_colmap4)]


@pytest.fixture(scope="module")
def rich():
    """With several times the matches that a subset keeps."""
    return film(wander(6), box(1200, -2.5, 2.5))


@pytest.fixture
def guessed(rich, tmp_path):
    return write_database(tmp_path / "raw.db", rich, GUESS, camera_of=lambda name: 0)


def built(result, folder, kind="incremental", **overrides):
    options = Options(progress=False)
    run = MapperRun(result.database, None, options, mapper=kind, overrides=overrides, view_graph=result.view_graph)
    return build_models(run, folder, result, MappingOptions())


def test_the_default_is_as_good_as_the_plain_mapper(rich, guessed, tmp_path, capsys):
    images = write_photographs(tmp_path / "images", rich.keypoints)
    fast = reconstruct(database=guessed, output=tmp_path / "fast", image_dir=images, report=tmp_path / "report")
    status, out, _ = run_cli(capsys, "reconstruct", "--database", guessed, "--output", tmp_path, "--plain-mapper")
    plain, saved = (pycolmap.Reconstruction(str(folder)) for folder in (tmp_path, tmp_path / "fast"))
    assert (status, "COLMAP's plain incremental mapper: as asked" in out) == (0, True)
    assert (fast.mapped.start, "from the coarse reconstruction" in fast.summary()) == ("coarse", True)
    assert saved.num_reg_images() == plain.num_reg_images() == 6
    assert saved.num_points3D() >= 0.99 * plain.num_points3D()
    assert worst_rotation_deg(saved, rich) < 0.05
    assert saved.cameras[1].focal_length == pytest.approx(1400, rel=0.003)
    assert saved.compute_mean_reprojection_error() == pytest.approx(plain.compute_mean_reprojection_error(), rel=0.02)
    assert np.abs([point.color.astype(int) - (200, 100, 50) for point in saved.points3D.values()]).max() < 4
    assert load_report(tmp_path / "report").mapped == fast.mapped


@pytest.mark.parametrize("mapper", MAPPERS)
def test_without_coarse_poses_the_mapper_works_on_a_subset(rich, guessed, tmp_path, mapper):
    model, mapped = built(replace(verify_database(guessed), coarse_poses={}), tmp_path, mapper)
    assert (mapped.start, mapped.left_out, mapped.points > 1100) == ("subset", (), True)
    assert worst_rotation_deg(model, rich) < 0.05


def test_few_matches_go_to_the_plain_mapper(database, tmp_path):
    mapped = built(replace(verify_database(database), coarse_poses={}), tmp_path)[1]
    assert (mapped.start, mapped.left_out, "too few" in mapped.reason) == ("plain", (), True)


def test_colmap_registers_the_images_that_have_no_coarse_pose_or_a_useless_one(rich, guessed, tmp_path):
    result = verify_database(guessed)
    poses = {name: pose for name, pose in result.coarse_poses.items() if name != "001.jpg"}
    poses["004.jpg"] = poses["004.jpg"]._replace(rotation=np.diag([-1.0, 1, -1]) @ poses["004.jpg"].rotation)
    model, mapped = built(replace(result, coarse_poses=poses), tmp_path)
    assert (mapped.start, mapped.left_out) == ("coarse", ())
    assert worst_rotation_deg(model, rich) < 0.05


def test_a_hinge_with_the_wrong_scale_is_not_kept(tmp_path):
    """No pair passes over the middle image, so the scale beyond it shows in no epipolar geometry."""
    scene = film(wander(7), box(500, -2.5, 2.5), window=2)
    del scene.matches["002.jpg", "004.jpg"]
    result = verify_database(write_database(tmp_path / "d.db", scene, camera_of=lambda name: 0))
    poses, pivot = dict(result.coarse_poses), result.coarse_poses["003.jpg"].centre
    for name in list(poses)[4:]:
        poses[name] = poses[name]._replace(centre=pivot + 2 * (poses[name].centre - pivot))
    model, mapped = built(replace(result, coarse_poses=poses), tmp_path)
    centres = np.array([image.projection_center() for _, image in sorted(model.images.items())])
    true = np.array([-pose[:, 3] @ pose[:, :3] for pose in scene.cam_from_world.values()])
    scales = np.linalg.norm(np.diff(centres, axis=0), axis=1) / np.linalg.norm(np.diff(true, axis=0), axis=1)
    assert (mapped.left_out, scales.max() / scales.min() < 1.02) == ((), True)


def test_a_model_that_its_matches_contradict_is_given_up(tmp_path):
    """No camera with a centred principal point fits these images."""
    scene = film(wander(7), box(300, -3, 3), CAMERA._replace(params=(1200.0, 1200.0, 550.0, 400.0)))
    path = write_database(tmp_path / "d.db", scene, GUESS, camera_of=lambda name: 0)
    mapped = reconstruct(database=path, output=tmp_path / "out").mapped
    assert (mapped.start, "the fast way was given up" in mapped.describe_start()) == ("plain", True)
    assert not list(tmp_path.glob("out/models/*"))


@pytest.mark.parametrize(("strained", "found"), [(range(10, 16), True), (range(0, 30, 5), False), ((), False)])
def test_a_run_of_strained_images_is_a_kink_and_single_ones_are_not(strained, found):
    endpoints = np.array([(a, b) for a in range(30) for b in range(a + 1, min(a + 3, 30))])
    errors = np.abs(np.random.default_rng(0).normal(size=(len(endpoints), model_check.SAMPLES)))
    errors[np.isin(endpoints, list(strained)).any(axis=1)] *= 3
    errors[7] = 500  # a false pair
    names = [f"{image:03d}.jpg" for image in range(30)]
    measured = model_check.EpipolarErrors(names, endpoints, np.full(len(endpoints), 100), errors)
    assert bool(model_check.kink(measured)) == found


def test_after_a_kink_the_mapper_finds_the_poses(guessed, tmp_path, monkeypatch):
    monkeypatch.setattr(model_check, "KINK_ERROR", 0.5)
    mapped = built(verify_database(guessed), tmp_path)[1]
    assert (mapped.start, mapped.left_out, "fitted 6 images" in mapped.reason) == ("subset", (), True)


def test_the_users_mapper_options_are_honoured(guessed, tmp_path):
    result = verify_database(guessed)
    usual, _ = built(result, tmp_path)
    wide, mapped = built(result, tmp_path, mapper={"filter_min_tri_angle": 35}, ba_refine_extra_params=False)
    assert (mapped.start, wide.cameras[1].params[3]) == ("coarse", 0)
    assert 0 < wide.num_points3D() < usual.num_points3D()
    some, mapped = built(result, tmp_path, image_names=["000.jpg", "001.jpg", "002.jpg", "003.jpg"])
    assert (mapped.start, some.num_reg_images(), "image_names" in mapped.reason) == ("plain", 4, True)


def test_the_stand_in_maps_the_fast_way_unless_told(tmp_path, capsys):
    scene = make_scene(images=5, matches=200, seed=2)
    features, matches, pairs = scene.write_hloc(tmp_path / "input")
    inputs = write_photographs(tmp_path / "images", scene.keypoints), pairs, features, matches
    for keywords, said in ({}, "the fast way"), ({"plain_mapper": True}, "plain incremental mapper"):
        assert reconstruction.main(tmp_path / "sfm", *inputs, **keywords).num_reg_images() == 5
        assert said in capsys.readouterr().err
    with pytest.raises(InputError, match="plain_mapper"):
        reconstruction.main(tmp_path / "sfm", *inputs, plain_mapper="no")
