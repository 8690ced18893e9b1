"""Relative poses against triangulation and known cameras."""

import numpy as np
import pytest
from filming import with_focal
from scipy.spatial.transform import Rotation
from support import (
    K,
    as_tuples,
    degrees_apart,
    essential,
    fundamental,
    pair_of,
    plane_pair,
    random_matches,
    sampson,
    transfer,
)

from simfitpp_sfm.geometry.poses import essential_of, with_unit_baseline
from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.geometry import epipolar, relative_pose, rotations
from simfitpp_sfm.kernels.two_view import affine_starts
from simfitpp_sfm.synthetic import make_pair

SEEDS = range(8)


def in_front(rays, cam2_from_cam1):
    """Whether the depths that solve depth1 R ray1 + t = depth2 ray2 by least squares are both positive."""
    rotation, translation = cam2_from_cam1[:, :3], cam2_from_cam1[:, 3]
    systems = np.stack([-rays[:3].T @ rotation.T, rays[9:12].T], axis=2)
    return (np.linalg.pinv(systems) @ translation > 0).all(axis=1)


def as_pose(cam2_from_cam1):
    return as_tuples(cam2_from_cam1[:, :3]), tuple(cam2_from_cam1[:, 3].tolist())


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_essential_matrix_is_the_cross_product_with_the_rotation(seed):
    truth = make_pair(9, 0, 0, seed)[1]
    np.testing.assert_allclose(essential_of(truth), essential(truth), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_pose_errors_are_sampsons_in_front_of_both_cameras_and_infinite_behind(seed):
    rng = np.random.default_rng(seed)
    pixels, truth = random_matches(300, rng), np.column_stack([make_pair(9, 0, 0, seed)[1][:, :3], rng.normal(size=3)])
    rays = view(pair_of(pixels)).rays
    ahead = in_front(rays, truth)
    assert 20 < ahead.sum() < 280
    expected = np.where(ahead, sampson(fundamental(essential(truth)), pixels) ** 2, np.inf)
    np.testing.assert_allclose(relative_pose.errors_under(rays, as_pose(truth), 0.01), expected, rtol=1e-6)


def test_a_point_at_infinity_that_noise_puts_behind_the_cameras_still_fits():
    sideways = np.column_stack([np.eye(3), (1.0, 0, 0)])
    shifts = np.array([-4.1, -4.4])  # both images share a shift, so two thresholds are 4.24 px
    pixels = np.array([[800, 600, 800 + shift, 600] for shift in shifts])
    rays = view(pair_of(pixels)).rays
    assert not in_front(rays, sideways).any()
    assert relative_pose.errors_under(rays, as_pose(sideways), 1.5).tolist() == [0, np.inf]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_chosen_matches_vote_on_the_sign_of_the_translation(sign):
    pixels, truth = make_pair(150, 0, 0, 0)
    at_infinity = transfer(K @ truth[:, :3] @ np.linalg.inv(K), pixels[:, :2])
    pixels[40:, 2:] = 2 * at_infinity[40:] - pixels[40:, 2:]  # mirrored parallax: these vote for the other sign
    rays, mask = view(pair_of(pixels)).rays, np.arange(150) < 55
    found, votes = relative_pose.choose_by_cheirality(rays, as_pose(truth * (1, 1, 1, sign)), np.flatnonzero(mask))
    np.testing.assert_array_equal(np.column_stack(found), truth)
    assert votes == in_front(rays, truth)[mask].sum() == 40


@pytest.mark.parametrize("seed", SEEDS)
def test_decomposition_and_essential_refinement_recover_the_pose(seed):
    pixels, truth = make_pair(200, 0.3, 0, seed)
    rays, everything = view(pair_of(pixels)).rays, np.arange(200)
    left, _, right = np.linalg.svd(essential(truth))
    skewed = -left * (1.2, 1, 0) @ right
    np.testing.assert_allclose(
        np.column_stack(relative_pose.decompose(rays, as_tuples(skewed), everything)),
        with_unit_baseline(truth),
        atol=1e-9,
    )
    found = np.column_stack(relative_pose.best_poses(rays, skewed.reshape(1, 9), everything, 0.8)[0])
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
        *both, twin, inliers = relative_pose.best_poses(rays, starts.reshape(2, 9), np.arange(200 + rivals), 1.5)
        best, other = map(np.column_stack, both)
        assert twin == expected
        assert degrees_apart(best, first_truth) < 0.2
        assert degrees_apart(other, second_truth if expected else first_truth) < 0.2
        assert inliers == np.sum(sampson(fundamental(essential(best)), pixels) < 1.5)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_fitted_rotation_is_scipys(seed):
    rays = view(pair_of(plane_pair(60, seed, baseline=0.1)[0])).rays
    first, second = (each[:, :60].T / np.linalg.norm(each[:, :60], axis=0)[:, None] for each in (rays[:3], rays[9:12]))
    expected = Rotation.align_vectors(second, first)[0].as_matrix()
    np.testing.assert_allclose(rotations.fit_rotation(rays, np.arange(60)), expected, atol=1e-7)


def test_the_starts_between_long_lenses_all_fit_and_one_has_the_true_rotation():
    camera, points = with_focal(80_000), np.random.default_rng(0).uniform(-0.5, 0.5, (50, 3))
    turn, ahead = Rotation.from_euler("yz", (25, 10), degrees=True).as_matrix(), np.array([0, 0, 100])
    seen = [each[:, :2] / each[:, 2:] * 80_000 + (800, 600) for each in (points + ahead, points @ turn.T + ahead)]
    rays, starts = view(pair_of(np.hstack(seen), camera)).rays, np.empty((len(affine_starts.ANGLES), 9))
    affine_starts.rotated_starts(rays, np.arange(50), starts)
    matrices = [as_tuples(each.reshape(3, 3)) for each in starts]
    assert max(np.median(epipolar.errors_under(rays, each)) for each in matrices) < 3**2
    assert (
        min(degrees_apart(np.array(relative_pose.decompose(rays, each, np.arange(50))[0]), turn) for each in matrices)
        < 1
    )
