"""Rigs are verified frame by frame, stored as COLMAP stores them, forecast by their frames, and mapped."""

import json
from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from filming import film, pose_at, surroundings
from reconstructing import worst_rotation_deg
from support import degrees_apart, geometries, query, read_by_name, renamed, run_cli, write_database, write_photographs

from simfitpp_sfm import InputError, reconstruct, verify_database, verify_matches
from simfitpp_sfm.geometry.poses import compose, inverse
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.synthetic import CAMERA

POINTS, FRAMES = 2500, 5
AROUND = [pose_at(centre, yaw) for centre, yaw in (((0, 0, 0), 0), ((0.3, 0, -0.3), 90), ((0, 0, -0.6), 180))]
PANORAMIC = [mount * (1, 1, 1, 0) for mount in AROUND]
STEREO = [pose_at((0, 0, 0)), pose_at((0.4, 0, 0), 5)]


def filmed(mounts):
    rng = np.random.default_rng(0)
    path = [pose_at((0.7 * step - 1.4, *rng.normal(0, 0.4, 2)), *rng.normal(0, 4, 2)) for step in range(FRAMES)]
    scene = film([compose(mount, pose) for mount in mounts for pose in path], surroundings(POINTS))
    return renamed(scene, [f"cam{camera}/{frame}.jpg" for camera in range(len(mounts)) for frame in range(FRAMES)])


def config_file(path, mounts, **camera):
    """None stands for a mounting that is unknown."""
    cameras = [{"image_prefix": f"cam{number}/", **camera} for number in range(len(mounts))]
    cameras[0]["ref_sensor"] = True
    for entry, mount in zip(cameras[1:], mounts[1:], strict=True):
        if mount is not None:
            quaternion = np.roll(pycolmap.Rotation3d(mount[:, :3]).quat, 1)
            entry |= {"cam_from_rig_rotation": quaternion.tolist(), "cam_from_rig_translation": mount[:, 3].tolist()}
    path.write_text(json.dumps([{"cameras": cameras}]))
    return path


def with_rig(scene, mounts, folder):
    """Configured by COLMAP. The ids run against the names."""
    ids = range(len(scene.keypoints), 0, -1)
    path = write_database(folder / "d.db", scene, ids=ids, camera_of=lambda name: name[:4])
    with pycolmap.Database.open(str(path)) as database:
        pycolmap.apply_rig_config(pycolmap.read_rig_config(str(config_file(folder / "rig.json", mounts))), database)
    return path


def thinned(scene, true):
    """Each pair has that many true matches, and as many wrong ones as make 14."""
    rng, matches = np.random.default_rng(1), {}
    for pair, rows in scene.matches.items():
        wrong = POINTS + np.column_stack([rng.permutation(POINTS // 5)[: 14 - true] for _ in pair])
        matches[pair] = np.vstack([rng.permutation(rows[rows[:, 0] < POINTS])[:true], wrong])
    return replace(scene, matches=matches)


@pytest.mark.parametrize(("mounts", "config"), [(AROUND, 9), (PANORAMIC, 2)], ids=["offset", "panoramic"])
def test_pairs_that_are_too_weak_alone_pass_together(tmp_path, mounts, config):
    scene = thinned(filmed(mounts), true=11)
    path = with_rig(scene, mounts, tmp_path)
    assert verify_database(path, threshold_px=1.5).to_dict()["num_verified"] == len(scene.matches) == 30
    inliers = np.frombuffer(b"".join(row[3] for row in geometries(path)), "<u4")[::2]
    assert ((inliers < POINTS).sum() > 0.95 * 11 * 30, (inliers >= POINTS).sum() < 5) == (True, True)
    assert query(path, "SELECT DISTINCT config, F IS NULL, E IS NULL FROM two_view_geometries") == [(config, 1, 0)]
    before = geometries(path)
    assert (verify_database(path, threshold_px=1.5, workers=1).warnings, geometries(path)) == ((), before)


def test_matches_of_chance_do_not(tmp_path):
    path = with_rig(thinned(filmed(AROUND), true=0), AROUND, tmp_path)
    assert verify_database(path, threshold_px=4).to_dict()["num_verified"] == 0


def test_the_stored_pose_has_the_rigs_scale(tmp_path):
    scene = filmed(STEREO)
    path = with_rig(scene, STEREO, tmp_path)
    assert verify_database(path).to_dict()["configs"] == {"calibrated_rig": 45}
    for (first, second), (geometry, _) in read_by_name(path).items():
        true, stored = (
            compose(scene.cam_from_world[second], inverse(scene.cam_from_world[first])),
            geometry.cam2_from_cam1,
        )
        assert degrees_apart(true, stored.matrix()) < 0.2
        assert stored.translation == pytest.approx(true[:, 3], abs=0.1)


def test_cameras_without_overlap_make_one_model_at_the_rigs_scale(tmp_path):
    scene = filmed(AROUND)
    result = reconstruct(database=with_rig(scene, AROUND, tmp_path), output=tmp_path / "out")
    graph, model = result.view_graph, result.model
    assert (len(graph.components), graph.unlikely_images, graph.problems) == (1, (), ())
    assert (len(result.coarse_poses), result.mapped.start, result.mapped.left_out) == (15, "coarse", ())
    assert model.num_reg_frames() == FRAMES
    assert worst_rotation_deg(model, scene) < 0.2
    ends = [model.find_image_with_name(f"cam0/{frame}.jpg").projection_center() for frame in (0, FRAMES - 1)]
    assert np.linalg.norm(np.subtract(*ends)) == pytest.approx(2.9, rel=0.15)


@pytest.mark.parametrize(("mounts", "images"), [(STEREO, 10), (AROUND[:2], 5)], ids=["overlap", "none"])
def test_a_rig_of_unknown_mounting_still_maps(tmp_path, mounts, images):
    scene = filmed(mounts)
    result = reconstruct(database=with_rig(scene, [None, None], tmp_path), output=tmp_path / "out")
    assert "calibrated_rig" not in result.to_dict()["configs"]
    assert any("mounting of a rig is unknown" in each for each in result.view_graph.problems)
    assert (result.model.num_reg_frames(), result.mapped.registered_images) == (FRAMES, images)
    assert worst_rotation_deg(result.model, scene) < 0.1


def test_a_wrong_mounting_is_reported_and_costs_nothing(tmp_path):
    scene = filmed(STEREO)
    path = with_rig(scene, [None, pose_at((0.4, 0, 0), 5, 6)], tmp_path)
    result = reconstruct(database=path, output=tmp_path / "out")
    assert ["contradicts the matches" in each for each in result.warnings] == [True]
    assert result.to_dict()["configs"] == {"calibrated": 45}
    assert (result.mapped.left_out, worst_rotation_deg(result.model, scene) < 0.1) == ((), True)


def test_hloc_files_take_colmaps_configuration_file(tmp_path, capsys):
    scene, lens = filmed(STEREO), {"camera_model_name": "PINHOLE", "camera_params": CAMERA.params}
    features, matches, pairs = scene.write_hloc(tmp_path)
    config, path = config_file(tmp_path / "rig.json", STEREO, **lens), tmp_path / "new.db"
    for _ in range(2):
        arguments = "--features", features, "--matches", matches, "--database", path, "--rig-config", config, "--json"
        assert json.loads(run_cli(capsys, "verify", *arguments)[1])["configs"] == {"calibrated_rig": 45}
    with pycolmap.Database.open(str(path)) as database:
        ((rig,), frames) = database.read_all_rigs(), database.read_all_frames()
        assert [pose.matrix() for pose in rig.non_ref_sensors.values()] == [pytest.approx(STEREO[1])]
        assert ([frame.num_data_ids() for frame in frames], database.num_cameras()) == ([2] * FRAMES, 2)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    model = reconstruction.main(tmp_path / "sfm", images, pairs, features, matches, rig_config=config)
    assert (model.num_reg_frames(), model.num_reg_images()) == (FRAMES, 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("not JSON", "cannot read the rig configuration"),
        ('[{"cameras": [{"image_prefix": "left/", "ref_sensor": true}]}]', "'left/'.*fits no image"),
        ('[{"cameras": [{"image_prefix": "cam", "ref_sensor": true}, {"image_prefix": "cam1"}]}]', "shares the image"),
    ],
)
def test_a_bad_configuration_is_explained(tmp_path, text, cause):
    (config := tmp_path / "rig.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        verify_matches(*filmed(STEREO).write_hloc(tmp_path)[:2], tmp_path / "new.db", rig_config=config)
    assert not (tmp_path / "new.db").exists()
