"""Relative poses against triangulation and known cameras, and loops of three against SciPy's rotations."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation
from support import K, degrees_apart, essential, fundamental, pair_of, plane_pair, random_matches, sampson, transfer

from simfitpp_sfm.kernels import pose, triangle
from simfitpp_sfm.synthetic import make_pair
from simfitpp_sfm.two_view.rays import view

SEEDS = range(8)


def in_front(rays, cam2_from_cam1):
    """Whether the depths that solve depth1 R ray1 + t = depth2 ray2 by least squares are both positive."""
    rotation, translation = cam2_from_cam1[:, :3], cam2_from_cam1[:, 3]
    systems = np.stack([-rays[:3].T @ rotation.T, rays[9:12].T], axis=2)
    return (np.linalg.pinv(systems) @ translation > 0).all(axis=1)


def with_unit_baseline(cam2_from_cam1):
    return cam2_from_cam1 / (1, 1, 1, np.linalg.norm(cam2_from_cam1[:, 3]))


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_essential_matrix_is_the_cross_product_with_the_rotation(seed):
    truth = make_pair(9, 0, 0, seed)[1]
    np.testing.assert_allclose(pose.essential_of(truth), essential(truth), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_pose_errors_are_sampsons_in_front_of_both_cameras_and_infinite_behind(seed):
    rng = np.random.default_rng(seed)
    pixels, truth = random_matches(300, rng), np.column_stack([make_pair(9, 0, 0, seed)[1][:, :3], rng.normal(size=3)])
    rays = view(pair_of(pixels)).rays
    ahead = in_front(rays, truth)
    assert 20 < ahead.sum() < 280
    expected = np.where(ahead, sampson(fundamental(essential(truth)), pixels) ** 2, np.inf)
    np.testing.assert_allclose(pose.squared_errors(rays, truth, 0.01), expected, rtol=1e-6)


def test_a_point_at_infinity_that_noise_puts_behind_the_cameras_still_fits():
    sideways = np.column_stack([np.eye(3), (1.0, 0, 0)])
    shifts = np.array([-4.1, -4.4])  # both images share a shift, so two thresholds are 4.24 px
    pixels = np.array([[800, 600, 800 + shift, 600] for shift in shifts])
    rays = view(pair_of(pixels)).rays
    assert not in_front(rays, sideways).any()
    assert pose.squared_errors(rays, sideways, 1.5).tolist() == [0, np.inf]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_masked_matches_vote_on_the_sign_of_the_translation(sign):
    pixels, truth = make_pair(150, 0, 0, 0)
    at_infinity = transfer(K @ truth[:, :3] @ np.linalg.inv(K), pixels[:, :2])
    pixels[40:, 2:] = 2 * at_infinity[40:] - pixels[40:, 2:]  # mirrored parallax: these vote for the other sign
    rays, mask = view(pair_of(pixels)).rays, np.arange(150) < 55
    found, votes = pose.facing(rays, truth[:, :3].copy(), tuple(sign * truth[:, 3]), mask)
    np.testing.assert_array_equal(found, truth)
    assert votes == in_front(rays, truth)[mask].sum() == 40


@pytest.mark.parametrize("seed", SEEDS)
def test_decomposition_and_essential_refinement_recover_the_pose(seed):
    pixels, truth = make_pair(200, 0.3, 0, seed)
    rays, everything = view(pair_of(pixels)).rays, np.ones(200, bool)
    left, _, right = np.linalg.svd(essential(truth))
    skewed = -left * (1.2, 1, 0) @ right
    np.testing.assert_allclose(pose.decompose(rays, skewed, everything), with_unit_baseline(truth), atol=1e-9)
    found = pose.best_poses(rays, skewed[None], everything, 0.8)[0]
    np.testing.assert_allclose(found[:, :3] @ found[:, :3].T, np.eye(3), atol=1e-8)
    assert degrees_apart(found, truth) < 0.1


def test_a_second_pose_is_kept_only_if_it_differs_and_fits_about_as_well():
    first, first_truth = plane_pair(200, 0, off_plane=1, outliers=0)
    second, second_truth = plane_pair(200, 1, off_plane=1, outliers=0)
    truths, starts = (first_truth, second_truth), np.array([essential(second_truth), essential(first_truth)])
    assert degrees_apart(*truths) > 3
    for rivals, expected in ((180, True), (120, False)):
        pixels = np.vstack([first, second[:rivals]])
        rays = view(pair_of(pixels)).rays
        best, other, twin, inliers = pose.best_poses(rays, starts, np.ones(200 + rivals, bool), 1.5)
        assert twin == expected
        assert degrees_apart(best, first_truth) < 0.2
        assert degrees_apart(other, second_truth if expected else first_truth) < 0.2
        assert inliers == np.sum(sampson(fundamental(essential(best)), pixels) < 1.5)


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


def loop_errors(pairs, triangles):
    """For the first of `pairs`, each of which is a list of its poses."""
    poses = np.zeros((len(pairs), 3, 3, 4))
    for slots, options in zip(poses, pairs, strict=True):
        slots[: len(options)] = options
    return triangle.loop_errors(poses, np.array([len(options) for options in pairs]), 0, np.array(triangles, np.int64))


@pytest.mark.parametrize("first_leg", ["ac", "ca"])
@pytest.mark.parametrize("second_leg", ["cb", "bc"])
def test_loop_error_is_the_angle_of_a_wrong_rotation_however_the_legs_are_stored(first_leg, second_leg):
    cameras = three_cameras(0)
    direct = relative_pose(cameras, *"ab")
    legs = [[relative_pose(cameras, *leg)] for leg in (first_leg, second_leg)]
    options, row = [direct, turned(direct, 7), turned(direct, 120)], (1, first_leg == "ac", 2, second_leg == "cb")
    np.testing.assert_allclose(loop_errors([options, *legs], [row]), [0, 7, 120], atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_loop_error_is_the_angle_from_the_baseline_to_the_positive_sums_of_the_legs(seed):
    cameras = three_cameras(seed)
    (_, a), (rotation, b), (_, c) = cameras.values()
    legs = [[relative_pose(cameras, *leg)] for leg in ("ac", "cb")]
    for misplaced in b + np.random.default_rng(seed).uniform(-0.6, 0.6, (10, 3)):  # under 90 degrees off
        direct = relative_pose({**cameras, "b": (rotation, misplaced)}, *"ab")
        _, gap = nnls(np.column_stack([c - a, b - c]), (misplaced - a) / np.linalg.norm(misplaced - a))
        assert loop_errors([[direct], *legs], [(1, 1, 2, 1)]) == pytest.approx([np.degrees(np.arcsin(gap))], abs=1e-5)


def test_loop_error_is_the_median_over_triangles_of_the_legs_best_poses():
    cameras = three_cameras(0)
    direct, first, second = (relative_pose(cameras, *pair) for pair in ("ab", "ac", "cb"))
    second_legs = [[turned(second, degrees) for degrees in options] for options in ([40], [1], [30, 5, 20])]
    pairs = [[direct], [turned(first, 90), first], *second_legs]
    assert loop_errors(pairs, [(1, 1, leg, 1) for leg in (2, 3, 4)]) == pytest.approx([5])


def test_a_pair_without_a_baseline_is_judged_by_its_rotation_alone():
    cameras = three_cameras(0)
    direct, first, second = (relative_pose(cameras, *pair) for pair in ("ab", "ac", "cb"))
    pairs = [[turned(direct, 4) * (1, 1, 1, 0)], [first], [second]]
    assert loop_errors(pairs, [(1, 1, 2, 1)]) == pytest.approx([4])
