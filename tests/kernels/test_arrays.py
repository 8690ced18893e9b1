"""Indexing, ordering and random numbers, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.stats import binom

from simfitpp_sfm.kernels import arrays


def test_some_is_a_fair_sample_in_a_random_order():
    state = np.array([1])
    orders = np.array([arrays.some(state, np.arange(5), 3) for _ in range(5000)])
    assert (np.diff(np.sort(orders)) > 0).all()
    np.testing.assert_allclose((orders[:, :, None] == np.arange(5)).mean(axis=0), 0.2, atol=0.025)


def test_select_takes_columns_of_rays_and_rows_of_pixels():
    rays, indices = np.random.default_rng(0).normal(size=(18, 30)), np.array([29, 3, 3, 0, 17])
    np.testing.assert_array_equal(arrays.select(rays, indices), rays[:, indices])
    np.testing.assert_array_equal(arrays.select_pixels(rays[:4].T.copy(), indices), rays[:4].T[indices])


@pytest.mark.parametrize("matches", [40, 256, 257, 2048])
def test_thinning_spreads_evenly(matches):
    expected = np.linspace(0, matches, min(matches, 256), endpoint=False).astype(int)
    np.testing.assert_array_equal(arrays.thinned(np.arange(matches), 256), expected)


@pytest.mark.parametrize("limit", [0.0, 2.0, np.inf])
def test_nan_is_on_neither_side_of_a_limit(limit):
    values = np.array([3, 1, 2, np.nan, 0, np.inf, 1.5])
    np.testing.assert_array_equal(arrays.under(values, limit), np.flatnonzero(values < limit))
    np.testing.assert_array_equal(arrays.at_least(values, limit), np.flatnonzero(values >= limit))
    assert arrays.count_under(values, limit) == np.count_nonzero(values < limit)


@pytest.mark.parametrize("distinct", [1, 5, 10**6])
def test_ascending_keeps_ties_in_order(distinct):
    values = np.random.default_rng(0).integers(0, distinct, 200).astype(float) ** 3
    np.testing.assert_array_equal(arrays.ascending(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("distinct", [2, 10**6])
def test_ranks_and_medians_are_numpys(distinct):
    for size in range(1, 40):
        values = np.random.default_rng(size).integers(0, distinct, size).astype(float)
        assert arrays.median(values.copy()) == np.median(values)
        assert [arrays.ranked_value(values.copy(), rank) for rank in range(size)] == sorted(values)


@pytest.mark.parametrize(("share", "sample_size"), [(0.1, 2), (0.6, 4), (0.3, 7), (0.9, 7)])
def test_samples_needed_miss_a_clean_sample_once_in_a_thousand(share, sample_size):
    needed = int(np.ceil(arrays.samples_needed(share, sample_size)))
    assert binom.pmf(0, needed, share**sample_size) <= 1e-3 < binom.pmf(0, needed - 1, share**sample_size)


def test_samples_needed_stay_finite_without_inliers_and_without_outliers():
    assert 1e9 < arrays.samples_needed(0.0, 7) < np.inf
    assert arrays.samples_needed(1.0, 7) == pytest.approx(1)
