"""Loops of three against SciPy's rotations."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation

from simfitpp_sfm.geometry.poses import with_unit_baseline
from simfitpp_sfm.kernels.view_graph import cycles

SEEDS = range(8)


def relative_pose(cameras, first, second):
    """cam2_from_cam1, for cameras given as a rotation from the world and a centre."""
    (rotation1, centre1), (rotation2, centre2) = cameras[first], cameras[second]
    return with_unit_baseline(np.column_stack([rotation2 @ rotation1.T, rotation2 @ (centre1 - centre2)]))


def three_cameras(seed):
    """Cameras a, b and c, turned at random, at the corners of a roughly equilateral triangle."""
    rng = np.random.default_rng(seed)
    centres = np.eye(3) + rng.normal(0, 0.1, (3, 3))
    rotations = Rotation.from_rotvec(rng.normal(size=(3, 3))).as_matrix()
    return {name: (rotations[index], centres[index]) for index, name in enumerate("abc")}


def turned(cam2_from_cam1, degrees):
    """The second camera turned about its own centre."""
    return Rotation.from_rotvec(np.radians(degrees) * np.array([2, -1, 2]) / 3).as_matrix() @ cam2_from_cam1


def loop_errors(pairs, order="abcde"):
    """For each pose of the pair ab. `pairs` has a list of poses for each pair of names, and `order` numbers those."""
    poses, ends = np.zeros((len(pairs), 3, 3, 4)), np.array([[order.index(name) for name in pair] for pair in pairs])
    for slots, options in zip(poses, pairs.values(), strict=True):
        slots[: len(options)] = options
    graph = cycles.empty_graph(ends, poses, np.array(list(map(len, pairs.values()))), len(order))
    cycles.admit_agreeing(graph, 0, np.ones(len(pairs), bool), np.zeros((len(pairs), 3)), np.zeros(len(pairs)))
    errors, found = np.empty((1, 3)), np.empty((cycles.MOST_TRIANGLES, cycles.LONGEST_CYCLE), np.int64)
    cycles.disagreements(graph, np.array([list(pairs).index("ab")]), errors, found)
    return errors[0, : len(pairs["ab"])]


@pytest.mark.parametrize(("order", "legs"), [("abc", "ac bc"), ("acb", "ac cb"), ("cab", "ca cb")])
def test_cycle_error_is_the_angle_of_a_wrong_rotation_however_the_legs_are_stored(order, legs):
    cameras = three_cameras(0)
    direct = relative_pose(cameras, *"ab")
    pairs = {leg: [relative_pose(cameras, *leg)] for leg in legs.split()}
    pairs["ab"] = [direct, turned(direct, 7), turned(direct, 120)]
    np.testing.assert_allclose(loop_errors(pairs, order), [0, 7, 120], atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_cycle_error_is_the_angle_from_the_baseline_to_the_positive_sums_of_the_legs(seed):
    cameras = three_cameras(seed)
    (_, a), (rotation, b), (_, c) = cameras.values()
    legs = {leg: [relative_pose(cameras, *leg)] for leg in ("ac", "bc")}
    for misplaced in b + np.random.default_rng(seed).uniform(-0.6, 0.6, (10, 3)):  # under 90 degrees off
        direct = relative_pose({**cameras, "b": (rotation, misplaced)}, *"ab")
        _, gap = nnls(np.column_stack([c - a, b - c]), (misplaced - a) / np.linalg.norm(misplaced - a))
        assert loop_errors({"ab": [direct], **legs}) == pytest.approx([np.degrees(np.arcsin(gap))], abs=1e-5)


def test_cycle_error_is_the_median_over_triangles_of_the_legs_best_poses():
    cameras = three_cameras(0)
    direct, first, second = (relative_pose(cameras, *pair) for pair in ("ab", "ac", "cb"))
    pairs = {"ab": [direct]}
    for third, options in zip("cde", ([40], [1], [30, 5, 20]), strict=True):
        pairs |= {"a" + third: [turned(first, 90), first], third + "b": [turned(second, each) for each in options]}
    assert loop_errors(pairs, "acdeb") == pytest.approx([5])


def test_a_pair_without_a_baseline_is_judged_by_its_rotation_alone():
    cameras = three_cameras(0)
    direct, first, second = (relative_pose(cameras, *pair) for pair in ("ab", "ac", "cb"))
    pairs = {"ab": [turned(direct, 4) * (1, 1, 1, 0)], "ac": [first], "cb": [second]}
    assert loop_errors(pairs, "acb") == pytest.approx([4])


def test_without_a_triangle_a_longer_cycle_is_put_on_the_scale_of_one():
    cameras = three_cameras(0) | {"d": three_cameras(1)["a"]}
    pairs = {leg: [relative_pose(cameras, *leg)] for leg in ("ac", "cd", "bd")}
    pairs["ab"] = [turned(relative_pose(cameras, *"ab"), 10)]
    assert loop_errors(pairs) == pytest.approx([10 * np.sqrt(3 / 4)])
