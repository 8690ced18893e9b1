"""Sampson errors, their losses and their refinement, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from support import as_tuples, essential, fundamental, pair_of, sampson

from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.geometry import epipolar
from simfitpp_sfm.synthetic import make_pair

SEEDS = range(8)


def signed_sampson(E, pixels):
    F, ones = fundamental(E), np.ones(len(pixels))
    first, second = np.column_stack([pixels[:, :2], ones]), np.column_stack([pixels[:, 2:], ones])
    return np.sign(np.einsum("ni,ij,nj->n", second, F, first)) * sampson(F, pixels)


@pytest.mark.parametrize("seed", SEEDS)
def test_sampson_errors_and_support(seed):
    pixels, truth = make_pair(150, 1.0, 0.3, seed)
    rays, E = view(pair_of(pixels)).rays, np.ascontiguousarray(essential(truth))
    expected = sampson(fundamental(E), pixels) ** 2
    np.testing.assert_allclose(epipolar.squared_errors(rays, E), expected, rtol=1e-6)
    score = np.maximum(1 - expected[20:90] / 4, 0).sum()
    assert epipolar.support(rays, as_tuples(E), 2.0, 20, 90) == pytest.approx(score)
    assert epipolar.total_support(np.append(expected[20:90], [np.nan, np.inf]), 2.0) == pytest.approx(score)


@pytest.mark.parametrize("matches", [10, 64, 150])
def test_loss_is_cauchys_and_flat_beyond_the_cutoff(matches):
    pixels, truth = make_pair(matches, 1.0, 0.3, 0)
    rays, E = view(pair_of(pixels)).rays, np.ascontiguousarray(essential(truth))
    expected = np.log1p((np.minimum(sampson(fundamental(E), pixels), 5.0) / 0.7) ** 2).sum()
    assert epipolar.loss(rays, as_tuples(E), 0.7, 5.0) == pytest.approx(expected)


@pytest.mark.parametrize("matches", [10, 64, 150])
def test_normal_equations_are_those_of_finite_differences(matches):
    pixels, truth = make_pair(matches, 1.0, 0.3, 1)
    rays, E = view(pair_of(pixels)).rays, np.ascontiguousarray(essential(truth))
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    slopes = [(signed_sampson(E + step, pixels) - signed_sampson(E - step, pixels)) / 2e-6 for step in steps]
    residuals = signed_sampson(E, pixels)
    rows = np.array([*slopes, residuals])
    weights = (np.abs(residuals) < 5.0) / (1 + (residuals / 0.7) ** 2)
    expected = rows * weights @ rows.T
    size = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    # The kernel's derivative leaves out a term in the residual over the focal length, squared.
    np.testing.assert_allclose(
        epipolar.normal_equations(rays, as_tuples(E), 0.7, 5.0) / size, expected / size, atol=1e-5
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_nearest_essential_evens_out_the_singular_values(seed):
    left, values, right = np.linalg.svd(np.random.default_rng(seed).normal(size=(3, 3)))
    rank_two = left * (*values[:2], 0) @ right
    expected = left * (1, 1, 0) @ right / np.sqrt(2)
    np.testing.assert_allclose(epipolar.nearest_essential(as_tuples(rank_two)), expected, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_refinement_reaches_scipys_minimum(seed):
    pixels, truth = make_pair(200, 0.7, 0, seed)

    def residuals(entries):
        left, values, right = np.linalg.svd(entries.reshape(3, 3))
        return signed_sampson(left * (*values[:2], 0) @ right, pixels)

    best = least_squares(residuals, essential(truth).ravel(), loss="cauchy", x_scale=1e-3).cost
    ours = epipolar.refine(view(pair_of(pixels)).rays, np.ascontiguousarray(essential(truth)), 1.0, 5.0, 50)
    assert abs(np.linalg.det(ours)) < 1e-12
    assert np.log1p(residuals(ours) ** 2).sum() / 2 < best * 1.001


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_essential_refinement_reaches_scipys_minimum_over_poses(seed):
    pixels, truth = make_pair(200, 0.7, 0, seed)

    def residuals(change):
        rotation = Rotation.from_rotvec(change[:3]).as_matrix() @ truth[:, :3]
        translation = truth[:, 3] + (0, *change[3:])  # it is mostly along x, so this fixes the scale
        return signed_sampson(essential(np.column_stack([rotation, translation])), pixels)

    best = least_squares(residuals, np.zeros(5), loss="cauchy", x_scale=1e-3).cost
    ours = np.array(epipolar.polish(view(pair_of(pixels)).rays, as_tuples(essential(truth)), 1.0, 5.0, 50, True))
    np.testing.assert_allclose(np.linalg.svd(ours)[1], np.sqrt([0.5, 0.5, 0]), atol=1e-9)
    assert np.log1p(signed_sampson(ours, pixels) ** 2).sum() / 2 == pytest.approx(best, rel=1e-3)
