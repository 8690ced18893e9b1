"""Every option of the stand-ins reaches the step it is for, from Python and from hloc's command lines."""

import subprocess
import sys
from contextlib import suppress

import pycolmap
import pytest
from support import KNOWN, geometries, needs_colmap4, query, write_photographs, write_reference

from simfitpp_sfm import InputError, reconstruct
from simfitpp_sfm.hloc import reconstruction, triangulation
from simfitpp_sfm.mapping import mappers
from simfitpp_sfm.synthetic import make_scene


@pytest.fixture
def mapper_options(monkeypatch):
    """Collects the options that the real mapper and triangulator are given."""
    owner, name = (pycolmap, "incremental_mapping") if mappers._is_colmap4() else (mappers, "_incremental_mapping_3")
    given, real_mapper, real_triangulator = [], getattr(owner, name), pycolmap.triangulate_points

    def mapper(*arguments, **callbacks):
        given.append(arguments[3])
        return real_mapper(*arguments, **callbacks)

    def triangulator(*arguments, options):
        given.append(options)
        return real_triangulator(*arguments, options=options)

    monkeypatch.setattr(owner, name, mapper)
    monkeypatch.setattr(pycolmap, "triangulate_points", triangulator)
    return given


def command(module, sfm_dir, inputs, *more):
    flags = (
        word
        for pair in zip(("--image_dir", "--pairs", "--features", "--matches"), inputs, strict=True)
        for word in pair
    )
    words = [sys.executable, "-m", f"simfitpp_sfm.hloc.{module}", "--sfm_dir", sfm_dir, *flags, *more]
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=600)


def test_nerfstudios_call(inputs, tmp_path):
    options = pycolmap.ImageReaderOptions(camera_model="OPENCV")
    model = reconstruction.main(
        tmp_path / "sparse" / "0", *inputs, camera_mode=pycolmap.CameraMode.SINGLE, image_options=options, verbose=False
    )
    assert (model.num_reg_images(), [camera.model.name for camera in model.cameras.values()]) == (6, ["OPENCV"])


@pytest.mark.parametrize("as_object", [False, True])
def test_mapper_options_and_ours_reach_both_colmap_steps(scene, inputs, tmp_path, mapper_options, as_object):
    theirs = {"ba_refine_extra_params": False, "triangulation": {"min_angle": 2.5}}
    theirs = pycolmap.IncrementalPipelineOptions(theirs) if as_object else theirs
    options = dict(mapper_options=theirs, seed=7, workers=1, min_inliers=9)
    reconstruction.main(tmp_path / "a", *inputs, **options, plain_mapper=True)
    triangulation.main(tmp_path / "b", write_reference(scene, tmp_path / "reference"), *inputs, **options)
    assert [
        (
            each.ba_refine_extra_params,
            each.triangulation.min_angle,
            each.random_seed,
            each.num_threads,
            each.min_num_matches,
        )
        for each in mapper_options
    ] == [(False, 2.5, 7, 1, 9)] * 2
    assert not as_object or theirs.random_seed == -1


@pytest.mark.parametrize(("matches", "estimate"), [(12, False), (4, False), (12, True)])
def test_triangulation_keeps_pairs_as_small_as_the_mapper_is_told_to_use(tmp_path, caplog, matches, estimate):
    scene = make_scene(images=5, matches=matches, outliers=0, sigma_px=0.1, seed=1)
    features, match_file, pairs = scene.write_hloc(tmp_path)
    inputs = write_reference(scene, tmp_path / "reference"), tmp_path / "no photographs", pairs, features, match_file

    def points(**options):
        return triangulation.main(tmp_path / "sfm", *inputs, **options).num_points3D()

    options = {"min_num_matches": 2}
    possible = points(mapper_options=options, skip_geometric_verification=True)
    assert points(mapper_options=options, estimate_two_view_geometries=estimate) >= 0.8 * possible > 0
    assert estimate or "will fail" not in caplog.text
    with suppress(InputError):  # pycolmap 3.13 refuses a database without inliers
        points(estimate_two_view_geometries=estimate)
    assert {row[1] for row in geometries(tmp_path / "sfm" / "database.db")} == {0}


def test_two_images_give_a_model(tmp_path):
    scene = make_scene(images=2)
    features, matches, pairs = scene.write_hloc(tmp_path)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    assert reconstruction.main(tmp_path / "sfm", images, pairs, features, matches, **KNOWN).num_reg_images() == 2


@needs_colmap4
def test_the_global_mapper_takes_a_database_whose_verification_was_skipped(tmp_path):
    scene = make_scene(images=5, matches=300, outliers=0.05)
    features, matches, pairs = scene.write_hloc(tmp_path)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    reconstruction.main(tmp_path / "sfm", images, pairs, features, matches, skip_geometric_verification=True)
    before = geometries(tmp_path / "sfm" / "database.db")
    model = reconstruct(features, matches, tmp_path / "sfm", mapper="global", keep_existing=True).model
    assert (model.num_reg_images(), geometries(tmp_path / "sfm" / "database.db")) == (5, before)


def test_what_colmap_refuses_to_map_is_one_error(files, tmp_path):
    reconstruct(*files[:2], tmp_path / "out")
    query(tmp_path / "out" / "database.db", "DELETE FROM frame_data WHERE data_id = 1")
    with pytest.raises(InputError, match="COLMAP cannot map"):
        reconstruct(*files[:2], tmp_path / "out")


def test_both_command_lines(inputs, tmp_path):
    options = "--camera_mode", "SINGLE", "--image_options", "camera_model=PINHOLE", "camera_params='1400,1400,800,600'"
    options += "--mapper_options", "ba_refine_focal_length=False", "init_min_num_inliers=50"
    done = command("reconstruction", tmp_path / "sfm", inputs, *options)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    model = pycolmap.Reconstruction(str(tmp_path / "sfm"))
    assert (model.num_reg_images(), model.cameras[1].params.tolist()) == (6, [1400, 1400, 800, 600])
    done = command("triangulation", tmp_path / "points", inputs, "--reference_sfm_model", tmp_path / "sfm")
    assert done.returncode == 0, done.stderr
    assert pycolmap.Reconstruction(str(tmp_path / "points")).num_points3D() > 300


@pytest.mark.parametrize(
    ("option", "status", "cause"), [("nope=1", 2, "Unknown option 'nope'"), ("min_num_matches=9999", 1, "no model")]
)
def test_a_command_that_builds_nothing_fails(inputs, tmp_path, option, status, cause):
    done = command("reconstruction", tmp_path / "sfm", inputs, "--mapper_options", option)
    assert (done.returncode, cause in done.stderr.splitlines()[-1]) == (status, True)


def test_option_words_are_read_but_never_run():
    words = ["max_extra_param=2", "image_names=['a']", "mapper={'max_reg_trials': 1}", "snapshot_path=2024"]
    defaults = pycolmap.IncrementalPipelineOptions()
    assert list(triangulation.parse_option_args(words, defaults).values()) == [2, ["a"], {"max_reg_trials": 1}, "2024"]
    for word in ("num_threads=len('ab')", "num_threads=1.5", "num_threads"):
        with pytest.raises(ValueError, match="num_threads"):
            triangulation.parse_option_args([word], defaults)
