"""Whose cameras change, and that the rows are right for the cameras that the database holds."""

import numpy as np
import pycolmap
import pytest
from filming import box, film, orbit, wander
from support import GUESS, degrees_apart, dump, query, read_by_name, run_cli, sampson, write_database, write_photographs

from simfitpp_sfm import load_report, reconstruct, verify_database, verify_matches
from simfitpp_sfm.geometry.rays import to_colmap
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.scene import Camera
from simfitpp_sfm.two_view import verify_pairs

POINTS = box(400, (-7, -5, -2), (7, 5, 3))
TRUTH = Camera("SIMPLE_RADIAL", 1600, 1200, (1200.0, 800.0, 600.0, -0.04), trusted=True)
EXIF = TRUTH._replace(params=(1248.0, 800.0, 600.0, 0.0))


@pytest.fixture(scope="module")
def filmed():
    return film(wander(8), POINTS, TRUTH)


def cameras(path):
    rows = query(path, "SELECT params, prior_focal_length FROM cameras ORDER BY camera_id")
    return [(np.frombuffer(params).tolist(), prior) for params, prior in rows]


def holds_the_truth(path):
    return all(prior and params == pytest.approx(TRUTH.params, rel=0.01, abs=0.004) for params, prior in cameras(path))


def pose_errors_deg(scene, path, camera):
    """Of the rotations that COLMAP reads from the rows, with the true camera."""
    for (a, b), (geometry, pixels) in read_by_name(path).items():
        geometry.inlier_matches = np.repeat(np.arange(len(pixels), dtype=np.uint32)[:, None], 2, axis=1)
        lens = to_colmap(camera)
        assert pycolmap.estimate_two_view_geometry_pose(lens, pixels[:, :2], lens, pixels[:, 2:], geometry)
        truth = scene.cam_from_world[b][:, :3] @ scene.cam_from_world[a][:, :3].T
        yield degrees_apart(geometry.cam2_from_cam1.rotation.matrix(), truth)


@pytest.mark.parametrize("given", [GUESS, EXIF], ids=["guess", "exif"])
def test_a_database_keeps_its_cameras_and_gets_rows_that_need_none(given, filmed, tmp_path):
    path = write_database(tmp_path / "d.db", filmed, given, camera_of=lambda name: 0)
    before, result = cameras(path), verify_database(path, progress=False)
    assert cameras(path) == before and not result.lenses[0].written
    assert query(path, "SELECT DISTINCT config, E, H, qvec, tvec FROM two_view_geometries") == [(3, *[None] * 4)]
    for geometry, pixels in read_by_name(path).values():
        assert np.median(sampson(geometry.F, pixels)) < result.threshold_px
    assert max(pose_errors_deg(filmed, path, TRUTH)) < 1
    assert any("--update-cameras" in warning for warning in result.warnings) == given.trusted


@pytest.mark.parametrize("given", [GUESS, EXIF], ids=["guess", "exif"])
def test_update_cameras_writes_the_intrinsics_and_calibrated_rows(given, filmed, tmp_path, capsys):
    path = write_database(tmp_path / "d.db", filmed, given)
    status, out, _ = run_cli(capsys, "verify", "--database", path, "--update-cameras")
    assert status == 0 and "written to the cameras" in out
    assert len(cameras(path)) == 8 and holds_the_truth(path)
    assert query(path, "SELECT DISTINCT config FROM two_view_geometries") == [(2,)]
    assert max(pose_errors_deg(filmed, path, TRUTH)) < 0.2
    once = dump(path)
    verify_database(path, update_cameras=True, progress=False)
    assert dump(path) == once


def test_cameras_that_the_run_guessed_get_the_intrinsics_and_the_mapper_refines_them(filmed, tmp_path):
    features, matches, _ = filmed.write_hloc(tmp_path)
    result = reconstruct(features, matches, tmp_path / "out", camera_mode="single", progress=False)
    ((stored, _),), (mapped,) = cameras(result.database), result.model.cameras.values()
    assert holds_the_truth(result.database) and result.model.num_reg_images() == 8
    assert mapped.params[0] != stored[0] and mapped.params[0] == pytest.approx(1200, rel=0.003)


def test_files_for_an_existing_database_leave_its_cameras(filmed, tmp_path):
    path = write_database(tmp_path / "d.db", filmed, GUESS)
    before = cameras(path)
    assert verify_matches(*filmed.write_hloc(tmp_path)[:2], path, progress=False).lenses[0].outcome == "learned"
    assert cameras(path) == before


def test_given_parameters_are_never_changed(filmed, tmp_path):
    features, matches, _ = filmed.write_hloc(tmp_path)
    options = dict(camera_params=EXIF.params, update_cameras=True, progress=False)
    assert verify_matches(features, matches, tmp_path / "d.db", **options).lenses == ()
    assert cameras(tmp_path / "d.db") == [(list(EXIF.params), 1)]


@pytest.mark.parametrize("image_options", [None, {"camera_params": "1248,800,600,0"}])
def test_the_stand_in_for_hloc_writes_the_intrinsics_unless_they_were_given(image_options, filmed, tmp_path):
    features, matches, pairs = filmed.write_hloc(tmp_path)
    folders = tmp_path / "sfm", write_photographs(tmp_path / "images", filmed.keypoints)
    reconstruction.main(*folders, pairs, features, matches, image_options=image_options, progress=False)
    path = tmp_path / "sfm" / "database.db"
    assert {tuple(params) for params, _ in cameras(path)} == {EXIF.params} if image_options else holds_the_truth(path)


def test_an_image_with_another_lens_keeps_its_camera(tmp_path):
    lenses = [TRUTH] * 11 + [TRUTH._replace(params=(1700.0, 800.0, 600.0, 0.0))]
    path = write_database(tmp_path / "d.db", film(wander(12), POINTS, lenses), GUESS)
    result = verify_database(path, update_cameras=True, progress=False)
    assert [(lens.outcome, len(lens.images)) for lens in result.lenses] == [("learned", 11), ("misfit", 1)]
    assert cameras(path)[-1] == (list(GUESS.params), 0) and cameras(path)[0][0][0] == pytest.approx(1200, rel=0.01)
    for (_, name), (geometry, pixels) in read_by_name(path).items():
        assert int(geometry.config) == (3 if name == "011.jpg" else 2)
        assert np.median(sampson(geometry.F, pixels)) < result.threshold_px


def test_a_model_that_cannot_hold_the_intrinsics_stays_as_it_is(tmp_path):
    scene = film(wander(8), POINTS, TRUTH._replace(params=(1200.0, 800.0, 600.0, -0.15)))
    pinhole = Camera("PINHOLE", 1600, 1200, (1920.0, 1920.0, 800.0, 600.0), trusted=False)
    path = write_database(tmp_path / "d.db", scene, pinhole, camera_of=lambda name: 0)
    result = verify_database(path, update_cameras=True, progress=False)
    assert cameras(path) == [(list(pinhole.params), 0)] and result.to_dict()["configs"] == {"uncalibrated": 28}
    assert any("Use the camera model OPENCV." in warning for warning in result.warnings)


@pytest.mark.parametrize("k1", [0.75, 1.5])
def test_no_camera_is_stored_that_the_mapper_takes_for_bogus(k1, tmp_path):
    truth = Camera("SIMPLE_RADIAL", 1600, 1200, (5000.0, 800.0, 600.0, k1), trusted=True)
    given = truth._replace(model="RADIAL", params=(5000.0, 800.0, 600.0, 0.0, 0.0))
    poses = [pose + np.c_[np.zeros((3, 3)), (0, 0, 9)] for pose in wander(10)]
    scene = film(poses, box(900, (-5, -4, -2.5), (5, 4, 2.5)), truth)
    path = write_database(tmp_path / "d.db", scene, given, camera_of=lambda name: 0)
    result = verify_database(path, update_cameras=True, progress=False)
    ((params, _),) = cameras(path)
    assert result.lenses[0].distortion and result.lenses[0].written == (k1 < 1)
    assert params[3:] == pytest.approx([k1 * (k1 < 1), 0], abs=0.06)
    assert any("beyond what COLMAP's mapper accepts" in each for each in result.warnings) == (k1 > 1)


def test_a_shared_camera_stays_if_one_of_its_images_was_zoomed(tmp_path):
    lenses = [TRUTH] * 11 + [TRUTH._replace(params=(1700.0, 800.0, 600.0, 0.0))]
    path = write_database(tmp_path / "d.db", film(wander(12), POINTS, lenses), GUESS, camera_of=lambda name: 0)
    result = verify_database(path, update_cameras=True, progress=False)
    assert cameras(path) == [(list(GUESS.params), 0)] and result.to_dict()["configs"] == {"uncalibrated": 66}
    assert any("('011.jpg') differs" in warning for warning in result.warnings)


def test_a_focal_length_that_fits_is_not_blamed_for_the_distortion(filmed, tmp_path):
    path = write_database(tmp_path / "d.db", filmed, TRUTH._replace(params=(1200.0, 800.0, 600.0, 0.0)))
    result = verify_database(path, progress=False)
    assert result.lenses[0].outcome == "learned" and "agrees with the given 1200 px" in result.summary()
    assert [("distortion that their cameras lack" in each, "do not fit" in each) for each in result.warnings] == [
        (True, False)
    ]


def test_a_fisheye_in_a_pinhole_model_is_named(tmp_path):
    fisheye = Camera("OPENCV_FISHEYE", 1600, 1200, (600.0, 600.0, 800.0, 600.0, 0.0, 0.0, 0.0, 0.0), trusted=True)
    path = write_database(tmp_path / "d.db", film(wander(8), POINTS * (2, 2, 1), fisheye), GUESS)
    result = verify_database(path, update_cameras=True, progress=False)
    assert [lens.outcome for lens in result.lenses] == ["fisheye"] and cameras(path)[0] == (list(GUESS.params), 0)
    assert any("is a fisheye" in warning for warning in result.warnings)


def test_an_open_focal_length_leaves_the_inliers_as_they_are_and_steadies_the_matrices(tmp_path):
    long_lens = TRUTH._replace(params=(9000.0, 800.0, 600.0, 0.0))
    scene = film(orbit(12, 9, distance=30), box(120, (-1, -1, -1), (1, 1, 1)), long_lens, window=3)
    paths = [write_database(tmp_path / name, scene, GUESS, camera_of=lambda name: 0) for name in ("on.db", "off.db")]
    verify_database(paths[0], update_cameras=True, progress=False)
    verify_database(paths[1], learn_lens=False, progress=False)
    on, off = (query(path, "SELECT pair_id, config, data FROM two_view_geometries") for path in paths)
    assert on == off and cameras(paths[0]) == cameras(paths[1])
    on, off = (np.median(list(pose_errors_deg(scene, path, long_lens))) for path in paths)
    assert on < off


def test_no_pair_is_verified_twice(filmed, tmp_path, monkeypatch):
    seeds, verify = [], verify_pairs.verify_batch
    monkeypatch.setattr(
        verify_pairs, "verify_batch", lambda some, **rest: seeds.extend(some.seeds) or verify(some, **rest)
    )
    verify_database(write_database(tmp_path / "d.db", filmed, GUESS), progress=False)
    assert len(seeds) == len(set(seeds)) == 28


def test_the_report_holds_the_lens(filmed, tmp_path):
    result = verify_database(write_database(tmp_path / "d.db", filmed, GUESS), report=tmp_path / "r", progress=False)
    page = (tmp_path / "r" / "report.html").read_text(encoding="utf-8")
    assert load_report(tmp_path / "r").lenses == result.lenses
    assert f"{result.lenses[0].focal_px:.0f} px ±" in page and "--ImageReader.single_camera 1" in page


def test_a_trusted_camera_that_the_motion_cannot_test_is_not_put_in_doubt(tmp_path):
    long_lens = TRUTH._replace(params=(9000.0, 800.0, 600.0, 0.0))
    scene = film(orbit(12, 9, distance=30), box(120, (-1, -1, -1), (1, 1, 1)), long_lens, window=3)
    result = verify_database(write_database(tmp_path / "d.db", scene, long_lens), progress=False)
    assert [lens.outcome for lens in result.lenses] == ["unchecked"] and "focal length" not in result.summary()
