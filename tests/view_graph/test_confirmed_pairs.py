"""The coarse reconstruction wins back weak true pairs, and chooses between a plane's two poses."""

from dataclasses import replace

import numpy as np
import pytest
from filming import box, film, orbit, verified, wander
from reconstructing import before_arranging
from support import GUESS, write_database

from simfitpp_sfm.disambiguation.disambiguate import disambiguate
from simfitpp_sfm.step import apply
from simfitpp_sfm.view_graph.relative_poses import compare_relative_poses

PAIR = "000.jpg", "007.jpg"


def with_blurred_pair(true, wrong_place=False):
    """One pair has a few true matches, and keypoints of its own that only lie near their epipolar lines."""
    scene, rng = film(orbit(8, 6), box(400, -2, 2), sigma_px=0.25), np.random.default_rng(0)
    others = film(orbit(8, 6), box(20 - true, -1.5, 1.5, seed=1).repeat(4, axis=0), sigma_px=2.0)
    keypoints = {name: np.vstack([scene.keypoints[name], others.keypoints[name]]) for name in PAIR}
    keypoints[PAIR[1]][scene.matches[PAIR][:true, 1]] += rng.normal(0, 1.5, (true, 2))
    matches = np.vstack([scene.matches[PAIR][:true], 480 + 4 * np.c_[: 20 - true, : 20 - true]])
    if wrong_place:
        keypoints[PAIR[1]] = np.vstack([keypoints[PAIR[1]], (1599, 1199) - keypoints[PAIR[1]]])
        matches[:, 1] += len(keypoints[PAIR[1]]) // 2
    return replace(scene, keypoints=scene.keypoints | keypoints, matches=scene.matches | {PAIR: matches})


@pytest.mark.parametrize("camera", [None, GUESS], ids=["known", "guessed"])
@pytest.mark.parametrize(("true", "wrong_place", "used"), [(14, False, True), (5, False, False), (14, True, False)])
def test_a_weak_pair_is_stored_if_the_reconstruction_confirms_most_of_it(tmp_path, camera, true, wrong_place, used):
    scene = with_blurred_pair(true, wrong_place)
    for strict, expected in ((True, False), (False, used)):
        (folder := tmp_path / str(strict)).mkdir()
        result, _ = verified(scene, folder, camera, strict_inliers=strict)
        assert next(pair.used for pair in result.pairs if (pair.image1, pair.image2) == PAIR) == expected


def test_the_reconstruction_chooses_between_a_planes_two_poses(tmp_path):
    def with_poses_swapped(state):
        state = apply(state, disambiguate(state))
        right = compare_relative_poses(state)["geometries"]
        twins, wrong = right.records.num_poses == 2, right.copy()
        wrong.records.poses[twins, :2] = wrong.records.poses[twins, 1::-1]
        return twins, right.records, compare_relative_poses(replace(state, geometries=wrong))["geometries"].records

    scene = film(wander(8), box(400, (-2, -2, 0), (2, 2, 0)))
    twins, right, mended = before_arranging(write_database(tmp_path / "d.db", scene), with_poses_swapped)
    assert twins.sum() > 10 and right.loop_error_deg.max() < 3
    assert np.array_equal(mended.poses, right.poses, equal_nan=True)
