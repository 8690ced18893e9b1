"""The weak pairs that the rest of a scene rescues, or needs topped up."""

from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, film_heavy_tailed, orbit, verified
from support import GUESS, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.synthetic import CAMERA, make_scene

POINTS = 600
both_cameras = pytest.mark.parametrize("camera", [CAMERA, GUESS], ids=["known", "guessed"])


@pytest.fixture(scope="module")
def heavy_tailed():
    return film_heavy_tailed(POINTS)


def with_weak_pair(scene, pair, true=16, noise_px=0.0):
    """Cut a pair down to a few true matches, whose keypoints in its second image are noisier, and three wrong ones."""
    matches = np.vstack([scene.matches[pair][:true], scene.matches[pair][-3:]])
    points = scene.keypoints[pair[1]].copy()
    points[matches[:true, 1]] += np.random.default_rng(0).normal(0, noise_px, (true, 2))
    return replace(scene, keypoints=scene.keypoints | {pair[1]: points}, matches=scene.matches | {pair: matches})


def outcome(scene, folder, pair, camera, **options):
    result, _ = verified(scene, folder, camera, **options)
    return next(each for each in result.pairs if (each.image1, each.image2) == pair)


@both_cameras
def test_a_sole_edge_with_few_noisy_matches_is_kept(tmp_path_factory, camera):
    scene, pair = film(orbit(6, 8), box(POINTS, -2, 2), sigma_px=0.2, window=1), ("004.jpg", "005.jpg")
    scene = with_weak_pair(scene, pair, true=20, noise_px=2.0)
    assert outcome(scene, tmp_path_factory.mktemp("strict"), pair, camera, strict_inliers=True).status == "rejected"
    assert outcome(scene, tmp_path_factory.mktemp("wide"), pair, camera).inliers >= 19


@pytest.mark.parametrize(("confirmed", "status"), [(True, "verified"), (False, "rejected")])
def test_a_spare_weak_pair_is_kept_only_if_third_views_confirm_it(heavy_tailed, tmp_path_factory, confirmed, status):
    pair = "000.jpg", "005.jpg"
    scene = with_weak_pair(heavy_tailed, pair, true=17, noise_px=1.5)
    if not confirmed:  # the same places, but keypoints that no other pair has
        keypoints = {name: np.vstack([scene.keypoints[name]] * 2) for name in pair}
        matches = scene.matches[pair] + len(scene.keypoints[pair[0]])
        scene = replace(scene, keypoints=scene.keypoints | keypoints, matches=scene.matches | {pair: matches})
    assert outcome(scene, tmp_path_factory.mktemp("strict"), pair, CAMERA, strict_inliers=True).status == "rejected"
    assert outcome(scene, tmp_path_factory.mktemp("wide"), pair, CAMERA).status == status


@both_cameras
@pytest.mark.parametrize("matches", [20, 60, 400])
def test_images_that_match_only_by_chance_stay_out(heavy_tailed, tmp_path, camera, matches):
    rng, strangers = np.random.default_rng(matches), [f"x{number}.jpg" for number in range(8)]
    keypoints = heavy_tailed.keypoints | {name: rng.uniform(0, (1599, 1199), (500, 2)) for name in strangers}
    wrong = {
        (name, stranger): np.column_stack([rng.permutation(500)[:matches] for _ in range(2)])
        for name in heavy_tailed.keypoints
        for stranger in strangers
    }
    result, _ = verified(
        replace(heavy_tailed, keypoints=keypoints, matches=heavy_tailed.matches | wrong), tmp_path, camera
    )
    assert [len(part) for part in result.view_graph.components] == [6] + [1] * 8


@pytest.mark.parametrize("window", [1, None], ids=["the only edge", "one of many"])
def test_a_pair_just_short_of_15_inliers_is_topped_up_only_where_needed(tmp_path, window):
    scene, ends = make_scene(images=6, sigma_px=0.05, outliers=0, window=window), ("00000.jpg", "00001.jpg")
    matches = scene.matches[ends][:16].copy()
    nudged = scene.keypoints[ends[1]][matches[13:, 1]] + [[0, 2], [0, -2], [0, 2]]  # about 1.4 px off the model
    matches[13:, 1] = len(scene.keypoints[ends[1]]) + np.arange(3)
    keypoints = scene.keypoints | {ends[1]: np.vstack([scene.keypoints[ends[1]], nudged])}
    scene = replace(scene, keypoints=keypoints, matches=scene.matches | {ends: matches})
    pair = verify_database(write_database(tmp_path / "d.db", scene), threshold_px=0.8).pairs[0]
    assert (pair.inliers, pair.reason) == ((15, None) if window else (0, "few_inliers"))
