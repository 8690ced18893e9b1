"""Over the scene, a still background or an overlay goes, a still camera stays, and a real shift is no watermark."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, recall, rejections, verified, with_focal, with_still
from support import GUESS, SIGMAS, geometries, write_database

from simfitpp_sfm import verify_database

both_cameras = pytest.mark.parametrize("camera", [None, GUESS], ids=["known", "guessed"])
POINTS = 200
FIRST_ADDED = POINTS + POINTS // 5  # the first keypoint after those of `film`


def places(number, low=(0, 0), high=(1599, 1199)):
    return np.random.default_rng(2).uniform(low, high, (number, 2))


def turntable(step_deg=10, window=4):
    return film(orbit(10, step_deg), box(POINTS, -1, 1), window=window)


def with_all_pairs(scene):
    """The pairs that share nothing are listed too."""
    nothing = dict.fromkeys(itertools.combinations(scene.keypoints, 2), np.zeros((0, 2), int))
    return replace(scene, matches=nothing | scene.matches)


def with_passing_object(scene, names):
    passing = film(orbit(len(names), 12), box(60, -0.6, 0.6))
    keypoints, matches = dict(scene.keypoints), dict(scene.matches)
    for name, points in zip(names, passing.keypoints.values(), strict=True):
        keypoints[name] = np.vstack([keypoints[name], points[:60]])
    for pair in itertools.combinations(names, 2):
        matches[pair] = np.vstack([matches[pair], FIRST_ADDED + np.c_[:60, :60]])
    return replace(scene, keypoints=keypoints, matches=matches)


@both_cameras
@pytest.mark.parametrize(("step_deg", "background", "sigma_px"), [(10, 300, 0.2), (10, 2000, 0.5), (4, 500, 0.3)])
def test_a_turntable_keeps_its_object_and_loses_its_background(tmp_path, camera, step_deg, background, sigma_px):
    scene = with_still(turntable(step_deg), places(background), sigma_px=sigma_px)
    result, inliers = verified(scene, tmp_path, camera)
    assert recall(scene, inliers, POINTS) > 0.93
    assert np.mean(inliers[:, 0] >= FIRST_ADDED) < 0.02
    assert result.threshold_px == pytest.approx(SIGMAS * 0.5, rel=0.1)
    assert result.view_graph.can_map
    assert ["motionless background was left out" in warning for warning in result.warnings] == [True]


@both_cameras
@pytest.mark.parametrize(
    "still",
    [places(500), places(80, (700, 500), (900, 600)), places(80, (1300, 1100), (1550, 1180))],
    ids=["background", "logo in the middle", "logo in a corner"],
)
def test_what_is_fixed_to_the_frame_joins_no_images(tmp_path, camera, still):
    scene = with_still(with_all_pairs(turntable(window=2)), still)
    result, inliers = verified(scene, tmp_path, camera)
    assert {(pair.image1, pair.image2) for pair in result.pairs if pair.inliers} == scene.overlapping
    assert rejections(result) == {"watermark": 45 - len(scene.overlapping)}
    assert inliers.max() < FIRST_ADDED


def test_the_background_stays_out_when_a_wrong_camera_is_verified_again(tmp_path):
    scene = with_still(turntable(), places(500))
    result, inliers = verified(scene, tmp_path, with_focal(400))
    assert {pair.config for pair in result.pairs} == {"uncalibrated"}
    assert recall(scene, inliers, POINTS) > 0.95
    assert inliers.max() < FIRST_ADDED


def test_a_turntable_gives_one_result_for_any_number_of_workers(tmp_path):
    paths = [write_database(tmp_path / name, with_still(turntable(), places(500))) for name in ("a.db", "b.db")]
    for workers, path in enumerate(paths, 1):
        verify_database(path, workers=workers)
    assert geometries(paths[0]) == geometries(paths[1])


@both_cameras
@pytest.mark.parametrize(
    ("stations", "passing"),
    [([0, 1, 2, 2, 2, 3, 4], [[2, 3, 4]]), ([0] * 8, [[2, 3, 4]]), ([0, 0, 0, 1, 1, 1], [[0, 1, 2], [3, 4, 5]])],
    ids=["a pause", "a tripod", "two tripods"],
)
def test_a_still_camera_keeps_the_scene_when_something_passes(tmp_path, camera, stations, passing):
    scene = film([pose_at((0.4 * station, 0, 0)) for station in stations], box(POINTS, (-2, -2, 5), (3, 2, 8)))
    for images in passing:
        scene = with_passing_object(scene, [list(scene.keypoints)[index] for index in images])
    result, inliers = verified(scene, tmp_path, camera)
    assert rejections(result) == {}
    assert recall(scene, inliers, POINTS) > 0.95
    assert not any("left out" in warning or "focal" in warning for warning in result.warnings)


def flight(centres, ground):
    """From a height of 14, an image covers 16 by 12."""
    return film([pose_at((x, y, -14)) for x, y in centres], ground)


TWO_LINES = [(x, y) for y in (0, 10) for x in (0, 3, 6)]


@both_cameras
@pytest.mark.parametrize("centres", [TWO_LINES, [(0, 0), (14, 0), (28, 0)]], ids=["two lines", "one line"])
def test_a_narrow_overlap_over_flat_ground_is_no_watermark(tmp_path, camera, centres):
    scene = flight(centres, box(5000, (-8, -6, 0), (36, 16, 0)))
    result, inliers = verified(scene, tmp_path, camera)
    assert rejections(result) == {}
    assert recall(scene, inliers, 5000) > 0.96


@both_cameras
def test_an_island_in_that_overlap_is_no_watermark_either(tmp_path, camera):
    ground = box(2000, (-8, -6, 0), (14, 16, 0))
    ground = np.vstack([ground[np.abs(ground[:, 1] - 5) > 1.2], box(80, (2, 4.5, 0), (4, 5.5, 0))])
    result, _ = verified(flight(TWO_LINES, ground), tmp_path, camera)
    assert (len(result.pairs), rejections(result)) == (15, {})


@both_cameras
def test_a_watermark_that_changes_place_is_still_one(tmp_path, camera):
    scene, logo = with_all_pairs(turntable(window=2)), places(80, (100, 1100), (350, 1180))
    scene = with_still(scene, logo)
    for index, points in enumerate(scene.keypoints.values()):
        points[FIRST_ADDED:, 0] += 1100 * (index >= 5)
    scene = replace(scene, matches={p: m for p, m in scene.matches.items() if p in scene.overlapping or p[1] > "008"})
    result, _ = verified(scene, tmp_path, camera)
    assert {pair.reason for pair in result.pairs if (pair.image1, pair.image2) not in scene.overlapping} == {
        "watermark"
    }
