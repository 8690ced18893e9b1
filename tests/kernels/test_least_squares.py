"""The least-squares step, against NumPy."""

import numpy as np
import pytest
from support import as_tuples

from simfitpp_sfm.kernels import algebra, least_squares

SEEDS = range(4)


def test_a_sandwich_is_the_product_of_three():
    left, middle, right = matrices = np.random.default_rng(0).normal(size=(3, 3, 3))
    np.testing.assert_allclose(algebra.sandwich(*map(as_tuples, matrices)), left @ middle @ right)


@pytest.mark.parametrize("seed", SEEDS)
def test_forbid_penalises_a_direction_by_the_trace(seed):
    rng = np.random.default_rng(seed)
    equations, direction = rng.normal(size=(40, 10)), rng.normal(size=(3, 3))
    normal = equations.T @ equations
    along = np.append(direction / np.linalg.norm(direction), 0)
    expected = normal + np.trace(normal[:9, :9]) * np.outer(along, along)
    least_squares.forbid(normal, as_tuples(direction))
    np.testing.assert_allclose(normal, expected, atol=1e-10)


@pytest.mark.parametrize("damping", [0.0, 25.0])
@pytest.mark.parametrize("seed", SEEDS)
def test_step_solves_the_damped_equations(seed, damping):
    rng = np.random.default_rng(seed)
    equations, matrix = rng.normal(size=(40, 10)), rng.normal(size=(3, 3))
    jacobian, residuals = equations[:, :9], equations[:, 9]
    moved = matrix - np.linalg.solve(jacobian.T @ jacobian + damping * np.eye(9), jacobian.T @ residuals).reshape(3, 3)
    found = least_squares.step(equations.T @ equations, as_tuples(matrix), damping)
    np.testing.assert_allclose(found, moved / np.linalg.norm(moved), atol=1e-12)


def test_step_is_nan_for_singular_equations():
    assert np.isnan(least_squares.step(np.zeros((10, 10)), as_tuples(np.eye(3)), 0.0)).all()
