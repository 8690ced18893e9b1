"""The default method's kernels, on pairs whose noise is known."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import norm, sem
from support import SIGMAS, K, as_tuples, essential, fundamental, pair_of, random_matches, sampson

from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.arrays import some
from simfitpp_sfm.kernels.threshold import held_out
from simfitpp_sfm.kernels.threshold.held_out import overlaps_clearly, settle
from simfitpp_sfm.options import Options
from simfitpp_sfm.scene import MatchedPair
from simfitpp_sfm.synthetic import CAMERA, make_pair
from simfitpp_sfm.threshold.default_method import estimate_default, new_jobs
from simfitpp_sfm.two_view.batch import PairBatch

SEEDS = range(4)
SIDEWAYS = as_tuples([[0, 0, 0], [0, 0, -1], [0, 1, 0]])  # its epipolar lines are the image's rows


def held_out_rounds(rays, E, threshold, rounds, seed=0, **settings):
    """The mean, each round's estimate, and the last one's squared residuals."""
    (job,), estimates = new_jobs(1, rays.shape[1], rounds).array, np.empty(rounds)
    for name, value in (
        dict(train_fraction=0.5, low=0.1, high=20, corrects=True, threshold=threshold) | settings
    ).items():
        job[name] = value
    squared = held_out.held_out_rounds(rays, E, SIGMAS, seed, job, estimates)
    return job["threshold"], estimates[: job["rounds_done"]], squared


def taught(pixels, start, seed, pose=None):
    batch, bounds = PairBatch.of(MatchedPair(pixels, CAMERA, CAMERA, seed, pose)), np.array([[0.1, 20.0]])
    return estimate_default(batch, np.array([start]), bounds, Options(), start_is_guess=True, must_move=True)[0]


def noisy_pair(matches, sigma, outliers, seed):
    """Rays, pixels and the true essential matrix."""
    pixels, truth = make_pair(matches, sigma, outliers, seed)
    return view(pair_of(pixels)).rays, pixels, as_tuples(essential(truth))


def sideways_pair(distances, shift=100.0):
    """Rays and pixels of matches at these Sampson distances from SIDEWAYS, which move by `shift` along the rows."""
    pixels = random_matches(len(distances), np.random.default_rng(0))
    pixels[:, 2], pixels[:, 3] = pixels[:, 0] + shift, pixels[:, 1] + np.sqrt(2) * np.asarray(distances)
    return view(pair_of(pixels)).rays, pixels


def deviation(inliers):
    """The relative deviation of a sigma from the median of this many Gaussian residuals.

    It is 1.17 / sqrt(n) for a plain median; the cut at the threshold and the random splits add about a quarter.
    """
    return 1.45 / np.sqrt(inliers)


def scipy_fit(E, pixels, scale):
    """The rank-2 matrix near E that minimises the Cauchy loss of the Sampson distances, by SciPy."""

    def rank_two(entries):
        left, values, right = np.linalg.svd(entries.reshape(3, 3))
        return left * (*values[:2], 0) @ right

    def residuals(entries):
        F, ones = fundamental(rank_two(entries)), np.ones(len(pixels))
        first, second = np.column_stack([pixels[:, :2], ones]), np.column_stack([pixels[:, 2:], ones])
        return np.sign(np.einsum("ni,ij,nj->n", second, F, first)) * sampson(F, pixels)

    return rank_two(least_squares(residuals, np.ravel(E), loss="cauchy", f_scale=scale, x_scale=1e-3).x)


@pytest.mark.parametrize("start", [0.2, 1.0, 5.0, 30.0])
@pytest.mark.parametrize("sigma", [0.3, 2.0])
def test_a_known_matrix_settles_on_the_noise_from_any_start(sigma, start):
    rays, _ = sideways_pair(norm.ppf(np.linspace(0, 1, 4002)[1:-1], scale=sigma))  # without sampling noise
    matrix, threshold = settle(rays, SIDEWAYS, start, SIGMAS, 0.05, False)
    assert threshold == pytest.approx(SIGMAS * sigma, rel=0.005)
    np.testing.assert_array_equal(matrix, SIDEWAYS)


@pytest.mark.parametrize("start", [0.5, 8.0])
@pytest.mark.parametrize("seed", SEEDS)
def test_settling_repairs_a_rough_matrix(seed, start):
    rays, pixels, E = noisy_pair(2000, 0.6, 0.3, seed)
    rough = np.array(E) @ np.array([[1, 0, 0], [0, 1, 2 / K[1, 1]], [0, 0, 1]])  # image 1 is off by 2 px
    matrix, threshold = settle(rays, as_tuples(rough), start, SIGMAS, 0.05, True)
    assert threshold == pytest.approx(SIGMAS * 0.6, rel=3 * deviation(1400))
    assert np.mean(sampson(fundamental(matrix), pixels) < threshold) == pytest.approx(0.7, abs=0.01)


def test_settling_gives_back_the_noise_that_a_fit_to_few_matches_absorbs():
    pairs = [noisy_pair(60, 1.0, 0, seed) for seed in range(400)]
    wide = 10.0  # in sigmas; the correction is that of least squares, which cuts nothing off
    sigmas = [settle(rays, E, wide, wide, 0.05, True)[1] / wide for rays, _, E in pairs]
    assert np.mean(sigmas) == pytest.approx(1, abs=3 * sem(sigmas))  # without it, sqrt(53 / 60) = 0.94


def test_settling_stops_at_the_lowest_threshold_and_is_nan_without_inliers():
    assert settle(sideways_pair(np.full(50, 0.001))[0], SIDEWAYS, 1.0, SIGMAS, 0.05, False)[1] == 0.05
    assert np.isnan(settle(sideways_pair(np.full(50, 9.0))[0], SIDEWAYS, 1.0, SIGMAS, 0.05, False)[1])


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("train_fraction", [0.5, 0.7])
def test_a_round_fits_one_part_of_the_matches_and_takes_the_median_of_the_rest(train_fraction, correct):
    rays, pixels, E = noisy_pair(120, 0.5, 0, 0)
    order, split = some(np.array([5]), np.arange(120), 120), int(120 * train_fraction)
    threshold = 5.0  # ten sigmas, which cut nothing off
    fitted = scipy_fit(E, pixels[order[:split]], threshold)
    inflation = np.sqrt(1 + 7 / (split - 7 - 1)) if correct else 1
    held_out = sampson(fundamental(fitted), pixels[order[split:]]) / inflation
    mean, estimates, squared = held_out_rounds(
        rays, E, threshold, 1, 5, train_fraction=train_fraction, corrects=correct
    )
    np.testing.assert_allclose(np.sqrt(squared), held_out, atol=1e-3)
    assert mean == pytest.approx(SIGMAS * np.sqrt(np.median(held_out**2)) / norm.ppf(0.75), rel=1e-3)
    assert estimates == pytest.approx([mean])


def test_the_correction_removes_nine_tenths_of_the_bias_of_small_pairs():
    pairs = [noisy_pair(80, 1.0, 0, seed) for seed in range(400)]
    plain, corrected = (
        [held_out_rounds(rays, E, SIGMAS, 4, corrects=correct)[0] / SIGMAS for rays, _, E in pairs]
        for correct in (False, True)
    )
    assert np.mean(plain) > 1 + 6 * sem(plain)
    assert np.mean(corrected) == pytest.approx(1, abs=0.1 * (np.mean(plain) - 1) + 3 * sem(corrected))


def test_the_threshold_is_the_mean_of_the_rounds_within_bounds():
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    mean, estimates, _ = held_out_rounds(rays, E, SIGMAS, 30, low=2.3, high=2.7)
    assert len(estimates) == 30
    assert estimates.min() < 2.3 and estimates.max() > 2.7
    assert mean == pytest.approx(estimates[(estimates >= 2.3) & (estimates <= 2.7)].mean())


def test_no_round_within_bounds_gives_no_threshold():
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    mean, estimates, _ = held_out_rounds(rays, E, SIGMAS, 4, high=1.0)
    assert np.isnan(mean)
    assert len(estimates) == 4 and (estimates > 1).all()


@pytest.mark.parametrize("ftol", [0.01, 0.03, 100.0])
def test_rounds_end_once_the_running_mean_moves_by_less_than_ftol(ftol):
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    _, every, _ = held_out_rounds(rays, E, SIGMAS, 30)
    moves = np.abs(np.diff(np.cumsum(every) / np.arange(1, 31)))
    _, estimates, _ = held_out_rounds(rays, E, SIGMAS, 30, ftol=ftol)
    np.testing.assert_array_equal(estimates, every[: np.flatnonzero(moves < ftol)[0] + 2])


@pytest.mark.parametrize(
    ("inliers", "ring", "far", "expected"),
    [
        pytest.param(40, 0, 0, True, id="enough inliers"),
        pytest.param(39, 0, 0, False, id="too few inliers"),
        pytest.param(100, 25, 0, True, id="a thin ring"),
        pytest.param(100, 26, 0, False, id="a crowded ring"),
        pytest.param(61, 0, 139, True, id="a large share"),
        pytest.param(59, 0, 141, False, id="a small share"),
    ],
)
def test_a_clear_overlap_has_many_inliers_that_stand_out(inliers, ring, far, expected):
    rays, pixels = sideways_pair(np.repeat([1.4, 2.9, 3.1], [inliers, ring, far]))
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 1.5, np.inf, True) == expected


@pytest.mark.parametrize(("slow", "expected"), [(50, True), (51, False)])
def test_in_a_clear_overlap_half_of_the_inliers_move_three_thresholds(slow, expected):
    rays, pixels = sideways_pair(np.zeros(100), shift=np.repeat([4.4, 4.6], [slow, 100 - slow]))
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 1.5, np.inf, True) == expected


@pytest.mark.parametrize(("scene_threshold", "expected"), [(1.1, True), (0.9, False)])
def test_a_clear_overlap_holds_within_twice_the_scenes_threshold(scene_threshold, expected):
    rays, pixels = sideways_pair(np.full(100, 2.0))
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 5.0, scene_threshold, True) == expected


@pytest.mark.parametrize(("height", "expected"), [(100, True), (10, False)])
def test_an_overlap_is_not_clear_where_wrong_partners_would_fit_too(height, expected):
    _, pixels = sideways_pair(np.zeros(200))
    pixels[:, 1::2] *= height / 1200  # in a strip this high, 4% and 38% of all re-pairings fit
    assert overlaps_clearly(view(pair_of(pixels)).rays, pixels, SIDEWAYS, 1.5, np.inf, True) == expected


@pytest.mark.parametrize("start", [1.0, 6.0])
@pytest.mark.parametrize("sigma", [0.3, 1.0, 2.0])
def test_measure_finds_the_noise_from_the_matches_alone(sigma, start):
    found = []
    for seed in range(20):
        found.append(taught(make_pair(1000, sigma, 0.4, seed)[0], start, seed).threshold_px / SIGMAS)
    np.testing.assert_allclose(found, sigma, rtol=4 * deviation(600))
    # Wrong matches that fall within the threshold add up to 1%.
    assert np.mean(found) == pytest.approx(sigma, rel=0.01 + 3 * deviation(20 * 600))


def test_measure_does_not_fit_a_known_pose():
    pixels, truth = make_pair(1000, 0.6, 0.4, 0)
    found, residuals = taught(pixels, 4.0, 0, truth), sampson(fundamental(essential(truth)), pixels)
    assert found.threshold_px == pytest.approx(SIGMAS * 0.6, rel=3 * deviation(600))
    assert found.rounds_px == (found.threshold_px,)
    assert np.abs(found.residuals_px[:, None] - residuals).min(axis=1).max() < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_measure_declines_random_matches(seed):
    found = taught(random_matches(500, np.random.default_rng(seed)), 4.0, seed)
    assert (found.threshold_px, found.rounds_px, found.residuals_px) == (None, (), None)
