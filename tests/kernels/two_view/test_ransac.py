"""From matches to an epipolar matrix: the solver, the search and what finishes its result."""

import numpy as np
import poselib
import pytest
from scipy.stats import chi2
from support import as_tuples, essential, fundamental, pair_of, plane_pair, random_matches, sampson

from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.geometry import homography
from simfitpp_sfm.kernels.two_view import five_point, local_optimisation, ransac, seven_point
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import make_pair
from simfitpp_sfm.two_view.verification import verify_pair

SEEDS = range(8)
THRESHOLD, PLANE_THRESHOLD = 0.5 * np.sqrt(chi2.ppf(0.99, [1, 2]))  # for 0.5 px of noise


def normalised(matrix):
    return matrix / np.linalg.norm(matrix) * np.sign(matrix.flat[np.abs(matrix).argmax()])


def numpy_seven_point(rays):
    first, second = np.linalg.svd(np.einsum("in,jn->nij", rays[9:12], rays[:3]).reshape(7, 9))[2][7:].reshape(2, 3, 3)
    at = np.arange(4.0)
    roots = np.roots(np.polyfit(at, [np.linalg.det(first + x * second) for x in at], 3))
    return [normalised(first + x.real * second) for x in roots if abs(x.imag) < 1e-9]


def inlier_share(matrix, pixels):
    return np.mean(sampson(fundamental(matrix), pixels) < THRESHOLD)


def with_a_wrong_epipole(truth):
    """A matrix that fits the plane of `plane_pair` exactly, and little else."""
    plane = truth[:, :3] + np.outer(truth[:, 3], (0.2, 0.1, 1)) / 9
    return np.ascontiguousarray(np.cross((0, 1, 0.3), plane.T).T)


@pytest.mark.parametrize("seed", SEEDS)
def test_seven_point_solutions_are_numpys_and_include_the_truth(seed):
    pixels, truth = make_pair(7, 0, 0, seed)
    rays, out = view(pair_of(pixels)).rays, np.empty((3, 9))
    ours = [normalised(m.reshape(3, 3)) for m in out[: seven_point.solve(rays, np.arange(7), np.empty((9, 16)), out)]]
    assert all(any(np.allclose(m, other, atol=1e-6) for other in numpy_seven_point(rays)) for m in ours)
    assert any(np.allclose(m, normalised(essential(truth)), atol=1e-6) for m in ours)


@pytest.mark.parametrize("seed", SEEDS)
def test_five_point_solutions_are_poselibs_and_include_the_truth(seed):
    pixels, truth = make_pair(5, 0, 0, seed)
    rays, out = view(pair_of(pixels)).rays, np.empty((10, 9))
    ours = [normalised(m.reshape(3, 3)) for m in out[: five_point.solve(rays, np.arange(5), out)]]
    bearings = ((each / np.linalg.norm(each, axis=0)).T for each in (rays[:3], rays[9:12]))
    theirs = [normalised(m) for m in poselib.essential_matrix_5pt(*bearings)]
    assert len(ours) == len(theirs)
    for wanted in (*theirs, normalised(essential(truth))):
        assert any(np.allclose(m, wanted, atol=1e-5) for m in ours)


def test_coherent_matches_rank_first():
    pixels, truth = make_pair(600, 0.5, 0.8, 0)
    true = sampson(fundamental(essential(truth)), pixels) < 2
    assert true[ransac.rank_by_coherence(pixels, np.arange(600))[:60]].mean() > 3 * true.mean()


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_search_scores_at_least_as_well_as_plain_ransac(seed):
    pixels, rng = make_pair(200, 0.5, 0.4, seed)[0], np.random.default_rng(seed)
    views = view(pair_of(pixels))

    def score(matrix):
        return np.maximum(1 - sampson(fundamental(matrix), pixels) ** 2 / 1.3**2, 0).sum()

    samples = (views.rays[:, rng.choice(200, 7, replace=False)] for _ in range(400))
    plain = max(score(matrix) for sample in samples for matrix in numpy_seven_point(sample))
    assert score(ransac.search(views.rays, views.pixels, 1.3, 400, seed)) >= plain > 50


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_restarts_leave_a_false_minimum(seed):
    pixels, truth = plane_pair(300, seed, off_plane=0.5, baseline=0.03, outliers=0)  # 2 to 6 px of parallax
    rays, start = view(pair_of(pixels)).rays, with_a_wrong_epipole(truth)
    found = local_optimisation._restart(rays, as_tuples(start), THRESHOLD, np.array([seed]))
    assert inlier_share(start, pixels) < 0.7
    assert inlier_share(np.array(found), pixels) > 0.96  # 0.99, less five binomial deviations


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_improve_finds_the_few_matches_off_a_dominant_plane(seed):
    pixels, truth = plane_pair(400, seed, off_plane=0.05)
    rays, start, off_plane = view(pair_of(pixels)).rays, with_a_wrong_epipole(truth), pixels[:20]
    assert inlier_share(start, off_plane) == 0
    assert (
        inlier_share(local_optimisation.improve(rays, as_tuples(start), THRESHOLD, PLANE_THRESHOLD, seed), off_plane)
        >= 0.9
    )


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_plane_is_sought_among_the_epipolar_inliers_only(seed):
    larger, smaller = plane_pair(300, seed + 10, outliers=0)[0], plane_pair(100, seed, outliers=0)[0]
    rays, errors = view(pair_of(np.vstack([larger, smaller]))).rays, np.repeat([1.1, 0.9], [300, 100]) * THRESHOLD**2
    plane, homography_errors = local_optimisation.find_homography(rays, errors, THRESHOLD, PLANE_THRESHOLD, seed)
    np.testing.assert_array_equal(homography_errors, homography.errors_under(rays, plane))
    assert np.mean(homography_errors[300:] < PLANE_THRESHOLD**2) >= 0.95  # 0.99, less four binomial deviations
    assert np.mean(homography_errors[:300] < PLANE_THRESHOLD**2) < 0.05


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_true_matches_are_found_among_as_many_wrong_ones(seed):
    pixels = np.vstack([make_pair(300, 0.5, 0, seed)[0], random_matches(300, np.random.default_rng(seed))])
    two_view = verify_pair(pair_of(pixels, seed=seed), THRESHOLD, Options(), use_calibration=False)
    assert np.mean(sampson(two_view.solutions[0].F, pixels[:300]) < THRESHOLD) > 0.96  # 0.99, less five deviations
    assert two_view.log_false_alarms < -100


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_best_fit_to_random_matches_is_put_down_to_chance(seed):
    pixels = random_matches(300, np.random.default_rng(seed))
    two_view = verify_pair(pair_of(pixels, seed=seed), THRESHOLD, Options(), use_calibration=False)
    assert two_view.reason and two_view.log_false_alarms > 0
