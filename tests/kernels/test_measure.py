"""The default method's kernels, on pairs whose noise is known."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import norm, sem
from support import SIGMAS, K, essential, fundamental, pair_of, random_matches, sampson

from simfitpp_sfm.kernels.base import shuffled
from simfitpp_sfm.synthetic import make_pair
from simfitpp_sfm.threshold.measure import (
    RoundSettings,
    held_out_rounds,
    measure,
    overlaps_clearly,
    search_subset,
    settle,
)
from simfitpp_sfm.two_view.rays import view

SEEDS = range(4)
UNKNOWN = np.full((3, 3), np.nan)
SIDEWAYS = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1.0, 0]])  # its epipolar lines are the image's rows


def settings(train_fraction=0.5, ftol=0.0, low=0.1, high=20.0):
    return RoundSettings(SIGMAS, train_fraction, ftol, low, high)


def noisy_pair(matches, sigma, outliers, seed):
    """Rays, pixels and the true essential matrix."""
    pixels, truth = make_pair(matches, sigma, outliers, seed)
    return view(pair_of(pixels)).rays, pixels, np.ascontiguousarray(essential(truth))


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

    return rank_two(least_squares(residuals, E.ravel(), loss="cauchy", f_scale=scale, x_scale=1e-3).x)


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
    rough = E @ np.array([[1, 0, 0], [0, 1, 2 / K[1, 1]], [0, 0, 1]])  # image 1 is off by 2 px
    matrix, threshold = settle(rays, rough, start, SIGMAS, 0.05, True)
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
    order, split = shuffled(np.array([5], np.uint64), 120), int(120 * train_fraction)
    threshold = 5.0  # ten sigmas, which cut nothing off
    fitted = scipy_fit(E, pixels[order[:split]], 2 * threshold)
    inflation = np.sqrt(1 + 7 / (split - 7 - 1)) if correct else 1
    held_out = sampson(fundamental(fitted), pixels[order[split:]]) / inflation
    mean, estimates, squared = held_out_rounds(rays, E, threshold, settings(train_fraction), 1, correct, 5)
    np.testing.assert_allclose(np.sqrt(squared), held_out, atol=1e-3)
    assert mean == pytest.approx(SIGMAS * np.sqrt(np.median(held_out**2)) / norm.ppf(0.75), rel=1e-3)
    assert estimates == pytest.approx([mean])


def test_the_correction_removes_nine_tenths_of_the_bias_of_small_pairs():
    pairs = [noisy_pair(80, 1.0, 0, seed) for seed in range(400)]
    plain, corrected = (
        [held_out_rounds(rays, E, SIGMAS, settings(), 4, correct, 0)[0] / SIGMAS for rays, _, E in pairs]
        for correct in (False, True)
    )
    assert np.mean(plain) > 1 + 6 * sem(plain)
    assert np.mean(corrected) == pytest.approx(1, abs=0.1 * (np.mean(plain) - 1) + 3 * sem(corrected))


def test_the_threshold_is_the_mean_of_the_rounds_within_bounds():
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    mean, estimates, _ = held_out_rounds(rays, E, SIGMAS, settings(low=2.3, high=2.7), 30, True, 0)
    assert len(estimates) == 30
    assert estimates.min() < 2.3 and estimates.max() > 2.7
    assert mean == pytest.approx(estimates[(estimates >= 2.3) & (estimates <= 2.7)].mean())


def test_no_round_within_bounds_gives_no_threshold():
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    mean, estimates, _ = held_out_rounds(rays, E, SIGMAS, settings(high=1.0), 4, True, 0)
    assert np.isnan(mean)
    assert len(estimates) == 4 and (estimates > 1).all()


@pytest.mark.parametrize("ftol", [0.01, 0.03, 100.0])
def test_rounds_end_once_the_running_mean_moves_by_less_than_ftol(ftol):
    rays, _, E = noisy_pair(200, 1.0, 0.2, 0)
    _, every, _ = held_out_rounds(rays, E, SIGMAS, settings(), 30, True, 0)
    moves = np.abs(np.diff(np.cumsum(every) / np.arange(1, 31)))
    _, estimates, _ = held_out_rounds(rays, E, SIGMAS, settings(ftol=ftol), 30, True, 0)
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
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 1.5, np.inf) == expected


@pytest.mark.parametrize(("slow", "expected"), [(50, True), (51, False)])
def test_in_a_clear_overlap_half_of_the_inliers_move_three_thresholds(slow, expected):
    rays, pixels = sideways_pair(np.zeros(100), shift=np.repeat([4.4, 4.6], [slow, 100 - slow]))
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 1.5, np.inf) == expected


@pytest.mark.parametrize(("scene_threshold", "expected"), [(1.1, True), (0.9, False)])
def test_a_clear_overlap_holds_within_twice_the_scenes_threshold(scene_threshold, expected):
    rays, pixels = sideways_pair(np.full(100, 2.0))
    assert overlaps_clearly(rays, pixels, SIDEWAYS, 5.0, scene_threshold) == expected


@pytest.mark.parametrize(("height", "expected"), [(100, True), (10, False)])
def test_an_overlap_is_not_clear_where_wrong_partners_would_fit_too(height, expected):
    _, pixels = sideways_pair(np.zeros(200))
    pixels[:, 1::2] *= height / 1200  # in a strip this high, 4% and 38% of all re-pairings fit
    assert overlaps_clearly(view(pair_of(pixels)).rays, pixels, SIDEWAYS, 1.5, np.inf) == expected


@pytest.mark.parametrize("matches", [40, 256, 257, 2048])
def test_the_search_subset_is_spread_evenly(matches):
    expected = np.linspace(0, matches, min(matches, 256), endpoint=False).astype(int)
    np.testing.assert_array_equal(search_subset(matches), expected)


@pytest.mark.parametrize("start", [1.0, 6.0])
@pytest.mark.parametrize("sigma", [0.3, 1.0, 2.0])
def test_measure_finds_the_noise_from_the_matches_alone(sigma, start):
    found = []
    for seed in range(20):
        rays, pixels, _ = noisy_pair(1000, sigma, 0.4, seed)
        threshold, *_ = measure(rays, pixels, UNKNOWN, start, np.inf, settings(), 4, True, 500, seed)
        found.append(threshold / SIGMAS)
    np.testing.assert_allclose(found, sigma, rtol=4 * deviation(600))
    # Wrong matches that fall within the threshold add up to 1%.
    assert np.mean(found) == pytest.approx(sigma, rel=0.01 + 3 * deviation(20 * 600))


def test_measure_does_not_fit_a_known_matrix():
    rays, pixels, E = noisy_pair(1000, 0.6, 0.4, 0)
    threshold, estimates, squared = measure(rays, pixels, E, 4.0, np.inf, settings(), 0, True, 500, 0)
    assert threshold == pytest.approx(SIGMAS * 0.6, rel=3 * deviation(600))
    assert estimates.tolist() == [threshold]
    np.testing.assert_allclose(squared, sampson(fundamental(E), pixels) ** 2, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_measure_declines_random_matches(seed):
    pixels = random_matches(500, np.random.default_rng(seed))
    rays = view(pair_of(pixels)).rays
    threshold, estimates, squared = measure(rays, pixels, UNKNOWN, 4.0, np.inf, settings(), 4, True, 500, seed)
    assert np.isnan(threshold)
    assert len(estimates) == len(squared) == 0
