"""The forecast of what will map, checked where possible against the real incremental mapper."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, orbit, pose_at
from scipy.spatial.transform import Rotation
from support import GUESS, KNOWN, K, run_cli, write_database

from simfitpp_sfm import load_report, reconstruct, verify_database
from simfitpp_sfm.synthetic import CAMERA, make_scene


@pytest.mark.parametrize(("shared_points", "left_out"), [(20, ("005.jpg",)), (60, ())])
def test_an_image_registers_by_its_points_and_not_by_its_pairs(tmp_path, capsys, shared_points, left_out):
    scene = film(orbit(6, 10), box(400, -2, 2))
    for pair in [pair for pair in scene.matches if pair[1] == "005.jpg"]:
        scene.matches[pair] = scene.matches[pair][scene.matches[pair][:, 1] < shared_points]
    # One camera: an orbit leaves the focal lengths free, and the last image's own would not follow their drift.
    path = write_database(tmp_path / "d.db", scene, camera_of=lambda _: 0)
    foreseen = verify_database(path)
    assert len(foreseen.view_graph.components) == 1 and foreseen.view_graph.weak_images == ()
    assert tuple(foreseen.to_dict()["view_graph"]["unlikely_images"]) == left_out
    assert ("about 5 of 6 images" in foreseen.summary()) == bool(left_out)

    inputs = "--database_path", path, "--output_path", tmp_path / "out", "--report", tmp_path / "report"
    status, out, _ = run_cli(capsys, "reconstruct", *inputs, "--plain-mapper")
    assert (status, load_report(tmp_path / "report").mapped.left_out) == (0, left_out)
    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert all(f"{6 - len(left_out)} of 6 images registered" in text for text in (out, page))
    assert ("Not in it  '005.jpg'" in out) == ("lacks 1 image: 005.jpg" in page) == bool(left_out)
    assert reconstruct(database=path, output=tmp_path / "fast").mapped.left_out == ()  # it needs fewer points


def test_a_straight_drive_is_foreseen_and_maps(tmp_path):
    points = box(1500, (-9, -5, 7), (9, 5, 25))
    scene = film([pose_at((0, 0, step), 0) for step in np.arange(6.0)], points)
    result = reconstruct(*scene.write_hloc(tmp_path)[:2], tmp_path / "out", **KNOWN)
    assert result.view_graph.moves_forward and "init_max_forward_motion" in result.view_graph.problems[0]
    assert result.mapped.registered_images == 6


@pytest.mark.parametrize("camera", [CAMERA, GUESS])
@pytest.mark.parametrize("step", [0.0, 0.6], ids=["panorama", "flat scene"])
def test_a_camera_that_only_rotates_cannot_map_but_a_flat_scene_can(tmp_path, camera, step):
    rng, keypoints = np.random.default_rng(0), {}
    wall = rng.uniform((-2, -2, 9), (2, 2, 9), (300, 3))
    for index in range(4):
        local = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).apply(wall - (step * index, 0, 0)) @ K.T
        keypoints[f"{index}.jpg"] = local[:, :2] / local[:, 2:] + rng.normal(0, 0.5, (300, 2))
    matches = dict.fromkeys(itertools.combinations(keypoints, 2), np.c_[:300, :300])
    scene = replace(make_scene(images=2), keypoints=keypoints, matches=matches)
    result = verify_database(write_database(tmp_path / "d.db", scene, camera))
    assert result.view_graph.can_map == bool(step)
    assert ("Mapping will fail: between the images the camera only turns" in result.summary()) != bool(step)
