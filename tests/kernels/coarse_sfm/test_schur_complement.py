import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from simfitpp_sfm.kernels.coarse_sfm import ray_triangulation, schur_complement

IMAGES, POINTS, PRECISION = 3, 12, 40.0


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def corrected(rays, lens):
    factor = np.exp(-lens[0]) * (1 + lens[1] * (1 - rays[..., 2:] ** 2))
    return unit(np.concatenate([rays[..., :2] * factor, rays[..., 2:]], axis=-1))


class Problem:
    """Every image sees every point."""

    def __init__(self, noise=0.02, lens=0.1):
        rng = np.random.default_rng(0)
        self.turns = Rotation.from_rotvec(rng.normal(0, 0.1, (IMAGES, 3)))
        self.centres, self.lenses = rng.normal(0, 1, (IMAGES, 3)), rng.normal(0, lens, (IMAGES, 2))
        self.points = rng.normal((0, 0, 6), 1, (POINTS, 3))
        local = np.stack([self.turns.apply(point - self.centres) for point in self.points])
        self.rays = unit(unit(local) + rng.normal(0, noise, local.shape)).astype(np.float32)
        lenses = np.exp(-self.lenses[:, 0]), self.lenses[:, 1]
        matrices = self.turns.as_matrix().reshape(-1, 9)
        self.views = np.column_stack([matrices, self.centres, *lenses, np.full(IMAGES, PRECISION)])
        starts, images = np.arange(POINTS + 1) * IMAGES, np.tile(np.arange(IMAGES), POINTS)
        self.observations = starts, images, self.rays.reshape(-1, 3)

    def residuals(self, change):
        """(POINTS, IMAGES, 3) after a change of all images, then all points."""
        turn, move, lens = np.split(change[: 8 * IMAGES].reshape(-1, 8), [3, 6], axis=1)
        turns, lenses = Rotation.from_rotvec(turn) * self.turns, self.lenses + lens
        points = self.points + change[8 * IMAGES :].reshape(-1, 3)
        predicted = unit(np.stack([turns.apply(point - self.centres - move) for point in points]))
        observed = np.stack([corrected(self.rays[:, i].astype(float), lenses[i]) for i in range(IMAGES)], axis=1)
        return (predicted - observed) * PRECISION * np.exp(lenses[:, :1])

    def weighted(self):
        """The residuals and their numerical derivatives, as the Cauchy loss weighs them."""
        zero = np.zeros(8 * IMAGES + 3 * POINTS)
        residuals = self.residuals(zero)
        weights = ((1 + (residuals**2).sum(axis=2)) ** -0.5).repeat(3)
        jacobian = approx_fprime(zero, lambda change: self.residuals(change).ravel(), 1e-7)
        return residuals.ravel() * weights, jacobian * weights[:, None]


def test_one_observation_is_linearised_as_by_differences():
    problem, terms = Problem(), np.zeros((12, 3))
    squared = schur_complement.linearise(
        problem.views, 1, tuple(problem.rays[0, 1].tolist()), tuple(problem.points[0]), terms
    )
    residuals, jacobian = problem.weighted()
    assert squared == pytest.approx((problem.residuals(np.zeros(jacobian.shape[1]))[0, 1] ** 2).sum())
    assert terms == pytest.approx(np.vstack([jacobian[3:6, np.r_[8:16, 24:27]].T, residuals[3:6]]), abs=1e-4)


def test_a_points_system_is_its_damped_normal_equations():
    terms = np.random.default_rng(0).normal(size=(4, 12, 3))
    jacobian, residuals = np.vstack([each[8:11].T for each in terms]), terms[:, 11].ravel()
    inverse, gradient = schur_complement.point_system(terms, 0.5)
    assert np.array(inverse) == pytest.approx(np.linalg.inv(jacobian.T @ jacobian * (1 + 0.5 * np.eye(3))), abs=1e-8)
    assert gradient == pytest.approx(jacobian.T @ residuals)


@pytest.mark.parametrize("free", [2, IMAGES])
def test_the_reduced_system_is_the_schur_complement(free):
    problem = Problem()
    residuals, jacobian = problem.weighted()
    normal, gradient = jacobian.T @ jacobian * (1 + 0.1 * np.eye(jacobian.shape[1])), jacobian.T @ residuals
    images, points = slice(8 * free), slice(8 * IMAGES, None)
    eliminator = normal[images, points] @ np.linalg.inv(normal[points, points])
    system, reduced = schur_complement.reduced_system(problem.views, free, problem.points, *problem.observations, 0.1)
    expected = normal[images, images] - eliminator @ normal[points, images]
    assert np.tril(system) == pytest.approx(np.tril(expected), rel=1e-4, abs=1e-2)
    assert reduced == pytest.approx(gradient[images] - eliminator @ gradient[points], abs=1e-3)


def test_points_follow_the_images():
    noisy, exact = Problem(), Problem(noise=0, lens=0)
    loss = np.log1p((noisy.residuals(np.zeros(8 * IMAGES + 3 * POINTS)) ** 2).sum(axis=2)).sum()
    assert schur_complement.refine_points(noisy.views, noisy.points.copy(), *noisy.observations, 0) == pytest.approx(
        loss
    )
    points = exact.points + 0.1
    assert schur_complement.refine_points(exact.views, points, *exact.observations, 8) < 1e-6
    assert points == pytest.approx(exact.points, abs=1e-4)


def test_world_rays_are_corrected_and_turned():
    problem = Problem()
    rays, rotation = np.ascontiguousarray(problem.rays[:, 0]), problem.turns[0].as_matrix()
    expected = corrected(rays.astype(float), problem.lenses[0]) @ rotation
    assert ray_triangulation.world_rays(rays, problem.lenses[0], rotation) == pytest.approx(expected)


def test_rays_meet_at_their_points_and_diverging_ones_far_away():
    problem = Problem()
    (first, second, _), points = problem.centres, problem.points
    rays1, rays2 = unit(points - first), unit(points - second)
    found, parallax, errors = ray_triangulation.triangulate_midpoints(rays1, first, rays2, second)
    assert found == pytest.approx(points)
    assert parallax == pytest.approx(np.linalg.norm(rays1 - rays2, axis=1))
    assert errors == pytest.approx(0, abs=1e-9)
    assert ray_triangulation.angular_errors(rays2, first, points) == pytest.approx(parallax)
    _, far_parallax, errors = ray_triangulation.triangulate_midpoints(rays2, first, rays1, second)
    assert far_parallax.max() < 1.1 / ray_triangulation.FARTHEST
    assert errors == pytest.approx(parallax, rel=0.15)
