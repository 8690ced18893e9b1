"""Slow video keeps its pairs and its threshold. A panorama, and only a panorama, is called one."""

from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, pose_at, recall, rejections, surroundings, verified, with_focal
from support import GUESS, SIGMAS, pair_of, plane_pair

from simfitpp_sfm.options import Options
from simfitpp_sfm.scene import Camera
from simfitpp_sfm.synthetic import CAMERA
from simfitpp_sfm.two_view.verification import verify_pair

both_cameras = pytest.mark.parametrize("camera", [None, GUESS], ids=["known", "guessed"])


def says_turns(result):
    return any("only turns" in problem for problem in result.view_graph.problems)


def slow_video(step, sigma_px=0.5, depths=(5, 9)):
    """A step of 0.005 moves the image by a pixel."""
    points = box(250, (-2.5, -2, depths[0]), (2.5, 2, depths[1]))
    return film([pose_at((step * index, 0, 0)) for index in range(30)], points, sigma_px=sigma_px, window=4)


@both_cameras
@pytest.mark.parametrize(("step", "sigma_px"), [(0.003, 0.5), (0.005, 0.5), (0.005, 0.2), (0.01, 1.2), (0.02, 0.5)])
def test_slow_video_keeps_its_pairs_and_its_threshold(tmp_path, camera, step, sigma_px):
    scene = slow_video(step, sigma_px)
    result, inliers = verified(scene, tmp_path, camera)
    assert result.threshold_px == pytest.approx(SIGMAS * sigma_px, rel=0.1)
    assert rejections(result) == {}
    assert recall(scene, inliers, 250) > 0.96
    assert not says_turns(result)


@both_cameras
def test_a_slow_pass_along_a_flat_wall_is_no_panorama(tmp_path, camera):
    assert not says_turns(verified(slow_video(0.01, depths=(7, 7)), tmp_path, camera)[0])


@pytest.mark.parametrize("points", [250, 35], ids=["pairs that teach", "pairs too weak to"])
def test_a_pause_does_not_set_the_threshold(tmp_path, points):
    scene = film([pose_at((0.4 * index, 0, 0)) for index in range(4)], box(points, (-1, -2, 5), (2, 2, 9)))
    rng, paused = np.random.default_rng(0), [f"pause{index}.jpg" for index in range(6)]
    places = rng.uniform(0, (1599, 1199), (200, 2))
    keypoints = scene.keypoints | {name: rng.normal(places, 0.1) for name in paused}
    matches = scene.matches | {(a, b): np.c_[:200, :200] for a in paused for b in paused if a < b}
    result, _ = verified(replace(scene, keypoints=keypoints, matches=matches), tmp_path)
    assert result.threshold_px == pytest.approx(SIGMAS * 0.5 if points == 250 else 4, rel=0.15)


@both_cameras
@pytest.mark.parametrize(
    ("lens", "step_deg", "points"),
    [
        pytest.param(CAMERA, 25, 4000, id="ordinary"),
        pytest.param(CAMERA, 48, 12_000, id="little overlap"),
        pytest.param(CAMERA, 0.1, 3000, id="a slow pan"),
        pytest.param(with_focal(500), 40, 1000, id="wide"),
        pytest.param(with_focal(5000), 7, 40_000, id="long"),
        pytest.param(Camera("SIMPLE_RADIAL", 1600, 1200, (1300, 800, 600, -0.07), True), 25, 4000, id="distorted"),
    ],
)
def test_a_panorama_is_called_one(tmp_path, camera, lens, step_deg, points):
    scene = film([pose_at((0, 0, 0), step_deg * index) for index in range(8)], surroundings(points), lens)
    result, _ = verified(scene, tmp_path, camera)
    assert says_turns(result)
    assert not result.view_graph.can_map


@both_cameras
def test_rotating_at_arms_length_is_no_panorama(tmp_path, camera):
    poses = [pose_at((0.4 * np.sin(a), 0, 0.4 * np.cos(a)), np.degrees(a)) for a in np.radians(range(0, 160, 20))]
    assert verified(film(poses, surroundings(4000)), tmp_path, camera)[0].view_graph.can_map


@pytest.mark.parametrize("seed", range(5))
def test_a_rotation_seen_in_a_narrow_strip_gets_no_baseline(seed):
    pixels, truth = plane_pair(2000, seed, baseline=0.0, outliers=0)
    pose = verify_pair(pair_of(pixels[pixels[:, 0] < 280]), 1.29, Options()).solutions[0].pose
    np.testing.assert_allclose(pose, truth, atol=2e-3)
