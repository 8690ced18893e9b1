"""Each kernel against a plain NumPy or SciPy version."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import comb
from scipy.stats import binom
from support import K, degrees_apart, essential, fundamental, pair_of, plane_pair, random_matches, sampson, transfer

from simfitpp_sfm.kernels import base, chance, epipolar, homography, pose, search, seven_point
from simfitpp_sfm.synthetic import make_pair
from simfitpp_sfm.two_view.rays import view

SEEDS = range(8)


def normalised(matrix):
    return matrix / np.linalg.norm(matrix) * np.sign(matrix.flat[np.abs(matrix).argmax()])


def numpy_seven_point(rays):
    first, second = np.linalg.svd(np.einsum("in,jn->nij", rays[9:12], rays[:3]).reshape(7, 9))[2][7:].reshape(2, 3, 3)
    at = np.arange(4.0)
    roots = np.roots(np.polyfit(at, [np.linalg.det(first + x * second) for x in at], 3))
    return [normalised(first + x.real * second) for x in roots if abs(x.imag) < 1e-9]


@pytest.mark.parametrize("seed", SEEDS)
def test_sampson_errors_and_support(seed):
    pixels, truth = make_pair(150, 1.0, 0.3, seed)
    rays, E = view(pair_of(pixels)).rays, essential(truth)
    expected = sampson(fundamental(E), pixels) ** 2
    np.testing.assert_allclose(epipolar.squared_errors(rays, E), expected, rtol=1e-6)
    score = np.maximum(1 - expected[20:90] / 4, 0).sum()
    assert epipolar.support(rays, tuple(map(tuple, E)), 2.0, 20, 90) == pytest.approx(score)


@pytest.mark.parametrize("seed", SEEDS)
def test_seven_point_solutions_are_numpys_and_include_the_truth(seed):
    pixels, truth = make_pair(7, 0, 0, seed)
    rays, out = view(pair_of(pixels)).rays, np.empty((3, 9))
    ours = [normalised(m.reshape(3, 3)) for m in out[: seven_point.solve(rays, np.arange(7), np.empty((9, 12)), out)]]
    assert all(any(np.allclose(m, other, atol=1e-6) for other in numpy_seven_point(rays)) for m in ours)
    assert any(np.allclose(m, normalised(essential(truth)), atol=1e-6) for m in ours)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_search_scores_at_least_as_well_as_plain_ransac(seed):
    pixels, rng = make_pair(200, 0.5, 0.4, seed)[0], np.random.default_rng(seed)
    views = view(pair_of(pixels))

    def score(matrix):
        return np.maximum(1 - sampson(fundamental(matrix), pixels) ** 2 / 1.3**2, 0).sum()

    samples = (views.rays[:, rng.choice(200, 7, replace=False)] for _ in range(400))
    plain = max(score(matrix) for sample in samples for matrix in numpy_seven_point(sample))
    assert score(search.search(views.rays, views.pixels, 1.3, 400, seed)) >= plain > 50


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_refinement_reaches_scipys_minimum(seed):
    pixels, truth = make_pair(200, 0.7, 0, seed)

    def residuals(entries):
        left, values, right = np.linalg.svd(entries.reshape(3, 3))
        return sampson(fundamental(left * (*values[:2], 0) @ right), pixels)

    best = least_squares(residuals, essential(truth).ravel(), loss="cauchy", x_scale=1e-3).cost
    ours = epipolar.refine(view(pair_of(pixels)).rays, essential(truth), 1.0, 5.0, 50)
    assert abs(np.linalg.det(ours)) < 1e-12
    assert np.log1p(residuals(ours) ** 2).sum() / 2 < best * 1.001


@pytest.mark.parametrize("seed", SEEDS)
def test_decomposition_and_essential_refinement_recover_the_pose(seed):
    pixels, truth = make_pair(200, 0.3, 0, seed)
    rays, everything = view(pair_of(pixels)).rays, np.ones(200, bool)
    left, _, right = np.linalg.svd(essential(truth))
    skewed = -left * (1.2, 1, 0) @ right
    unit_truth = truth / (1, 1, 1, np.linalg.norm(truth[:, 3]))
    np.testing.assert_allclose(pose.decompose(rays, skewed, everything), unit_truth, atol=1e-9)
    found = pose.best_poses(rays, skewed[None], everything, 0.8)[0]
    np.testing.assert_allclose(found[:, :3] @ found[:, :3].T, np.eye(3), atol=1e-8)
    assert degrees_apart(found, truth) < 0.1


@pytest.mark.parametrize("seed", SEEDS)
def test_homography_errors_and_search(seed):
    pixels, truth = plane_pair(200, seed, outliers=0)
    H = truth[:, :3] + np.outer(truth[:, 3], (0.2, 0.1, 1)) / 9
    in_pixels, rays = K @ H @ np.linalg.inv(K), view(pair_of(pixels)).rays
    moved = transfer(in_pixels, pixels[:, :2])
    warp = np.stack([(transfer(in_pixels, pixels[:, :2] + step) - moved) / 1e-3 for step in 1e-3 * np.eye(2)], axis=2)
    gap = moved - pixels[:, 2:]
    expected = np.einsum("ni,nij,nj->n", gap, np.linalg.inv(np.eye(2) + warp @ warp.transpose(0, 2, 1)), gap)
    np.testing.assert_allclose(homography.squared_errors(rays, H), expected, rtol=0.01)
    found = homography.dominant_plane(rays, np.arange(200), 1.5, np.array([seed], np.uint64))
    assert homography.squared_errors(rays, found).sum() < 1.02 * expected.sum()


@pytest.mark.parametrize(("n", "k", "p"), [(20, 15, 0.01), (500, 30, 0.008), (5000, 120, 0.01)])
def test_false_alarms_bound_the_binomial_tail_closely(n, k, p):
    exact = np.log10(3 * comb(n, 7) * binom.sf(k - 8, n - 7, p))
    assert exact - 1e-9 <= chance.log_false_alarms(n, k, p, 7, 3) < exact + 0.05


def test_chance_of_fit_is_the_rate_among_all_re_pairings():
    pixels, E = random_matches(400, np.random.default_rng(0)), essential(make_pair(9, 0, 0, 0)[1])
    crossed = np.hstack([np.repeat(pixels[:, :2], 400, axis=0), np.tile(pixels[:, 2:], (400, 1))])
    rate = np.mean(sampson(fundamental(E), crossed) < 12)
    assert chance.chance_of_fit(view(pair_of(pixels)).rays, pixels, E, 12.0, 2048) == pytest.approx(rate, rel=0.35)


@pytest.mark.parametrize("seed", SEEDS)
def test_distinct_counts_places(seed):
    pixels = np.random.default_rng(seed).integers(0, (9, 9, 7, 12), (100, 4)).astype(float)
    assert chance.distinct(pixels, np.arange(100)) == min(
        len(np.unique(pixels[:, at : at + 2], axis=0)) for at in (0, 2)
    )


def test_coherent_matches_rank_first():
    pixels, truth = make_pair(600, 0.5, 0.8, 0)
    true = sampson(fundamental(essential(truth)), pixels) < 2
    assert true[search.rank_by_coherence(pixels, np.arange(600))[:60]].mean() > 3 * true.mean()


def test_shuffle_is_a_fair_permutation():
    state = np.array([1], np.uint64)
    orders = np.array([base.shuffled(state, 5) for _ in range(5000)])
    assert (np.sort(orders) == np.arange(5)).all()
    np.testing.assert_allclose((orders[:, :, None] == np.arange(5)).mean(axis=0), 0.2, atol=0.025)
