"""Things that move are neither duplicates nor a fault of the cameras."""

import json

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, recall, verified
from reconstructing import overlaid
from scipy.spatial.transform import Rotation
from support import run_cli, write_database

from simfitpp_sfm import load_report

WALL = 500


def walk_past(seed, size, points=400):
    """A walk along a wall, before which a thing of this size moves. Its points come after the wall's."""
    rng = np.random.default_rng(seed)
    centres = np.column_stack([np.linspace(-2, 2, 10), rng.normal(0, 0.25, (10, 2))])
    poses = [pose_at(centre, *rng.normal(0, 2, 2)) for centre in centres]
    places = centres * (0.9, 0, 0) + rng.normal((0, 0, 4), 0.2, (10, 3))
    seen_from = [np.column_stack([pose[:, :3], pose @ (*place, 1)]) for pose, place in zip(poses, places, strict=True)]
    still = film(poses, box(WALL, (-6, -3, 7), (6, 3, 10), seed), seed=seed)
    return still, overlaid(still, film(seen_from, box(points, np.negative(size), size, seed), seed=seed + 1))


@pytest.mark.parametrize("seed", range(3))
def test_the_still_scene_is_kept_though_a_moving_thing_has_more_matches(tmp_path, seed):
    still, scene = walk_past(seed, (0.6, 0.6, 0.6))
    result, inliers = verified(scene, tmp_path)
    assert recall(still, inliers, WALL) > 0.9
    assert result.unfolding.moving and "still scene, and kept" in result.warnings[0]
    assert not any(word in result.summary() + "".join(result.warnings) for word in ("duplicate", "do not fit"))


def test_where_both_fill_the_frame_it_is_said_that_something_moves(tmp_path, capsys):
    scene = walk_past(0, (2.3, 1.5, 0.6))[1]
    path = write_database(tmp_path / "d.db", scene, scene.camera)
    _, out, err = run_cli(capsys, "verify", "--database", path, "--json", "--report", tmp_path / "report")
    assert "do not tell which part stands still" in err
    assert json.loads(out)["unfolding"]["moving"]
    assert "something moves in the scene" in load_report(tmp_path / "report").summary()


def test_a_small_moving_thing_is_not_worth_a_word(tmp_path):
    still, scene = walk_past(0, (0.3, 0.3, 0.3), points=35)
    result, inliers = verified(scene, tmp_path)
    assert recall(still, inliers, WALL) > 0.97 and not result.warnings


def test_an_object_that_was_turned_between_two_passes_is_told(tmp_path):
    poses, turn = orbit(16, 4)[::2] + orbit(16, 4)[1::2], np.eye(4)
    turn[:3, :3] = Rotation.from_euler("y", 25, degrees=True).as_matrix()
    thing = film(poses[:8] + [pose @ turn for pose in poses[8:]], box(500, -1, 1))
    around = box(500, (-3.5, -2.5, -1), (3.5, 2.5, 1), seed=1)
    result, _ = verified(overlaid(thing, film(poses, around[np.abs(around[:, :2]).max(axis=1) > 1.6])), tmp_path)
    assert any("moves" in warning or "moved or turned" in warning for warning in result.warnings)
    assert len(result.view_graph.components) == 1
