"""Homographies, and the tests that tell a plane from a scene with depth."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import comb
from scipy.stats import binom, chi2
from support import K, as_tuples, essential, fundamental, pair_of, plane_pair, random_matches, sampson, transfer

from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.arrays import generator
from simfitpp_sfm.kernels.geometry import homography
from simfitpp_sfm.kernels.two_view import plane_and_parallax
from simfitpp_sfm.synthetic import make_pair

SEEDS = range(8)
THRESHOLD, PLANE_THRESHOLD = 0.5 * np.sqrt(chi2.ppf(0.99, [1, 2]))  # for 0.5 px of noise


def homography_of(truth):
    """The homography between the rays of `plane_pair`."""
    return truth[:, :3] + np.outer(truth[:, 3], (0.2, 0.1, 1)) / 9


def plane_residuals(H, pixels):
    """Sampson's two residuals for each match: the algebraic errors, whitened by their derivatives by the pixels."""

    def algebraic(matches):
        moved = np.column_stack([matches[:, :2], np.ones(len(matches))]) @ (K @ H @ np.linalg.inv(K)).T
        return moved[:, :2] - matches[:, 2:] * moved[:, 2:]

    slopes = np.stack([algebraic(pixels + step) - algebraic(pixels) for step in np.eye(4)], axis=2)  # linear in each
    root = np.linalg.cholesky(slopes @ slopes.transpose(0, 2, 1))
    return np.linalg.solve(root, algebraic(pixels)[:, :, None])[:, :, 0]


def plane_errors_of(H, pixels):
    return (plane_residuals(H, pixels) ** 2).sum(axis=1)


def true_errors(pixels, truth):
    """Squared distances to the true epipolar geometry and to the true plane."""
    return sampson(fundamental(essential(truth)), pixels) ** 2, plane_errors_of(homography_of(truth), pixels)


@pytest.mark.parametrize("seed", SEEDS)
def test_homography_errors_and_search(seed):
    pixels, truth = plane_pair(200, seed, outliers=0)
    H = homography_of(truth)
    in_pixels, rays = K @ H @ np.linalg.inv(K), view(pair_of(pixels)).rays
    moved = transfer(in_pixels, pixels[:, :2])
    warp = np.stack([(transfer(in_pixels, pixels[:, :2] + step) - moved) / 1e-3 for step in 1e-3 * np.eye(2)], axis=2)
    gap = moved - pixels[:, 2:]
    expected = np.einsum("ni,nij,nj->n", gap, np.linalg.inv(np.eye(2) + warp @ warp.transpose(0, 2, 1)), gap)
    np.testing.assert_allclose(homography.squared_errors(rays, H), expected, rtol=0.01)
    found = np.array(homography.dominant_homography(rays, np.arange(200), 1.5, generator(0)))
    assert homography.squared_errors(rays, found).sum() < 1.02 * expected.sum()


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_homography_errors_are_sampsons_under_a_strong_warp(seed):
    rng = np.random.default_rng(seed)
    pixels, H = random_matches(100, rng), np.eye(3) + rng.normal(0, 0.3, (3, 3))
    found = homography.errors_under(view(pair_of(pixels)).rays, as_tuples(H))
    np.testing.assert_allclose(found, plane_errors_of(H, pixels), rtol=1e-6)


@pytest.mark.parametrize("matches", [20, 64, 150])
def test_one_homography_step_reaches_scipys_minimum_over_the_near_matches(matches):
    pixels, truth = plane_pair(matches, 0)
    start = homography_of(truth) + np.random.default_rng(0).normal(0, 1e-3, (3, 3))

    def residuals(entries):
        return plane_residuals(entries.reshape(3, 3), pixels[:matches]).ravel()

    best = least_squares(residuals, start.ravel(), x_scale=1e-3).cost
    ours = np.array(homography.improve(view(pair_of(pixels)).rays, as_tuples(start), 10.0))
    assert (residuals(start) ** 2).sum() / 2 > 1.5 * best
    assert (residuals(ours) ** 2).sum() / 2 == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("inliers", [0, 3, 200])
def test_a_deep_scene_or_too_few_matches_have_no_dominant_plane(inliers):
    rays = view(pair_of(make_pair(200, 0.5, 0, 0)[0])).rays
    found = homography.dominant_homography(rays, np.arange(inliers), PLANE_THRESHOLD, np.array([0]))
    assert np.isnan(found).all()


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_exact_parallax_among_wrong_matches_gives_the_true_matrix(seed):
    pixels, truth = plane_pair(200, seed, off_plane=0.15, sigma=0, outliers=0.3)
    rays, off_plane, E = view(pair_of(pixels)).rays, np.r_[:30, 200:260], essential(truth)
    found = plane_and_parallax.epipolar_from_parallax(
        rays, as_tuples(homography_of(truth)), off_plane, 0.1, np.array([seed])
    )
    np.testing.assert_allclose(np.array(found) * np.vdot(E, E) / np.vdot(found, E), E, atol=1e-9)


@pytest.mark.parametrize(("matches", "aligned"), [(10, 9), (60, 30), (200, 70)])
def test_parallax_false_alarms_are_those_of_displacements_in_all_directions(matches, aligned):
    distances = np.append(1.0, np.random.default_rng(0).uniform(3, 30, matches - 1))
    angles = np.linspace(0, np.pi, 20_000, endpoint=False)
    probability = np.mean(np.outer(distances, np.sin(angles)) < 1.5)
    expected = np.log10(comb(matches, 2) * binom.sf(aligned - 3, matches - 2, probability))
    errors = np.repeat([0.0, 2.0, 2.5], [5, aligned, matches - aligned])
    homography_errors, off_plane = np.append(np.zeros(5), distances**2), 5 + np.arange(matches)
    assert plane_and_parallax.parallax_false_alarms(errors, homography_errors, off_plane, 1.5) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize(("off_plane", "expected"), [(0, True), (0.01, True), (0.05, False), (0.6, False)])
@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_scene_is_planar_unless_more_matches_show_parallax_than_an_epipole_absorbs(seed, off_plane, expected):
    errors, homography_errors = true_errors(*plane_pair(200, seed, off_plane))
    assert plane_and_parallax.is_planar(errors, homography_errors, THRESHOLD, PLANE_THRESHOLD, 15) == expected


def test_too_small_a_plane_or_none_is_not_planar():
    errors, homography_errors = true_errors(*plane_pair(20, 0))
    assert plane_and_parallax.is_planar(errors, homography_errors, THRESHOLD, PLANE_THRESHOLD, 20)
    assert not plane_and_parallax.is_planar(errors, homography_errors, THRESHOLD, PLANE_THRESHOLD, 21)
    assert not plane_and_parallax.is_planar(errors, np.full(len(errors), np.nan), THRESHOLD, PLANE_THRESHOLD, 0)


@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_noise_on_a_plane_seldom_shows_depth(sigma):
    planes = [true_errors(*plane_pair(300, seed, sigma=sigma)) for seed in range(200)]
    alarms = sum(plane_and_parallax.shows_depth(*errors, THRESHOLD, PLANE_THRESHOLD, 0.99) for errors in planes)
    assert alarms <= binom.ppf(0.999, 200, 2 * 0.00135)  # two one-sided tests at three deviations


@pytest.mark.parametrize(("deviations", "expected"), [(2.9, False), (3.1, True)])
def test_depth_shows_as_three_deviations_more_residual_along_the_epipolar_lines(deviations, expected):
    across = np.full(400, 0.25)
    along = across * np.exp(deviations * 2 / np.sqrt(400))
    assert plane_and_parallax.shows_depth(across, across + along, THRESHOLD, PLANE_THRESHOLD, 0.99) == expected


@pytest.mark.parametrize(("misses", "expected"), [(9, False), (11, True)])
def test_depth_shows_as_three_deviations_more_inliers_just_off_the_plane(misses, expected):
    homography_errors = np.repeat([0.5, (2 * PLANE_THRESHOLD) ** 2], [400, misses])  # noise gives 4, give or take 2
    errors = np.full(400 + misses, 0.25)
    assert plane_and_parallax.shows_depth(errors, homography_errors, THRESHOLD, PLANE_THRESHOLD, 0.99) == expected
