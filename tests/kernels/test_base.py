"""The small kernels that the others share: indexing, random numbers and the least-squares step."""

import numpy as np
import pytest
from scipy.stats import binom

from simfitpp_sfm.kernels import base, leastsq

SEEDS = range(4)


def as_tuples(matrix):
    return tuple(map(tuple, matrix))


def test_shuffle_is_a_fair_permutation():
    state = np.array([1], np.uint64)
    orders = np.array([base.shuffled(state, 5) for _ in range(5000)])
    assert (np.sort(orders) == np.arange(5)).all()
    np.testing.assert_allclose((orders[:, :, None] == np.arange(5)).mean(axis=0), 0.2, atol=0.025)


def test_select_takes_columns():
    rays, indices = np.random.default_rng(0).normal(size=(18, 30)), np.array([29, 3, 3, 0, 17])
    np.testing.assert_array_equal(base.select(rays, indices), rays[:, indices])


@pytest.mark.parametrize("limit", [0.0, 2.0, np.inf])
def test_under_is_strict_and_leaves_out_nan(limit):
    values = np.array([3, 1, 2, np.nan, 0, np.inf, 1.5])
    np.testing.assert_array_equal(base.under(values, limit), np.flatnonzero(values < limit))


def test_ascending_keeps_ties_in_order():
    values = np.random.default_rng(0).integers(0, 5, 200).astype(float)
    assert base.ascending(values).tolist() == sorted(range(200), key=lambda index: values[index])


@pytest.mark.parametrize(("share", "sample_size"), [(0.1, 2), (0.6, 4), (0.3, 7), (0.9, 7)])
def test_samples_needed_miss_a_clean_sample_once_in_a_thousand(share, sample_size):
    needed = int(np.ceil(base.samples_needed(share, sample_size)))
    assert binom.pmf(0, needed, share**sample_size) <= 1e-3 < binom.pmf(0, needed - 1, share**sample_size)


def test_samples_needed_stay_finite_without_inliers_and_without_outliers():
    assert 1e9 < base.samples_needed(0.0, 7) < np.inf
    assert base.samples_needed(1.0, 7) == pytest.approx(1)


@pytest.mark.parametrize("used", [0, 17, leastsq.BLOCK])
def test_accumulate_adds_the_products_of_the_used_equations_only(used):
    rng = np.random.default_rng(used)
    before, equations = rng.normal(size=(10, 10)), rng.normal(size=(10, used))
    normal, block = before.copy(), np.full((10, leastsq.BLOCK), np.nan)
    block[:, :used] = equations
    leastsq.accumulate(normal, block.ravel(), used)
    np.testing.assert_allclose(normal, before + equations @ equations.T, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_forbid_penalises_a_direction_by_the_trace(seed):
    rng = np.random.default_rng(seed)
    equations, direction = rng.normal(size=(40, 10)), rng.normal(size=(3, 3))
    normal = equations.T @ equations
    along = np.append(direction / np.linalg.norm(direction), 0)
    expected = normal + np.trace(normal[:9, :9]) * np.outer(along, along)
    leastsq.forbid(normal, as_tuples(direction))
    np.testing.assert_allclose(np.tril(normal), np.tril(expected), atol=1e-10)


@pytest.mark.parametrize("damping", [0.0, 25.0])
@pytest.mark.parametrize("seed", SEEDS)
def test_step_solves_the_damped_equations_from_the_lower_triangle(seed, damping):
    rng = np.random.default_rng(seed)
    equations, matrix = rng.normal(size=(40, 10)), rng.normal(size=(3, 3))
    jacobian, residuals = equations[:, :9], equations[:, 9]
    moved = matrix - np.linalg.solve(jacobian.T @ jacobian + damping * np.eye(9), jacobian.T @ residuals).reshape(3, 3)
    found = leastsq.step(np.tril(equations.T @ equations), as_tuples(matrix), damping)
    np.testing.assert_allclose(found, moved / np.linalg.norm(moved), atol=1e-12)


def test_step_is_nan_for_singular_equations():
    assert np.isnan(leastsq.step(np.zeros((10, 10)), as_tuples(np.eye(3)), 0.0)).all()
