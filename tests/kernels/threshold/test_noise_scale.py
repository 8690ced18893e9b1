import numpy as np
import pytest
from scipy.stats import chi2, gmean, t

from simfitpp_sfm.kernels.threshold.noise_scale import median_sigma
from simfitpp_sfm.options import Options
from simfitpp_sfm.threshold.multi import GeometricMean

SQUARES = chi2.ppf(np.linspace(0, 1, 100_001)[1:-1], 1)  # sigma = 1, without sampling noise


@pytest.mark.parametrize("threshold", [0.5, 1.0, 1.3, 2.0, 2.576, 6.0])
def test_correction_is_the_papers_fixed_point(threshold):
    median, q = np.median(SQUARES[threshold**2 > SQUARES]), 0.5
    for _ in range(5 if threshold**2 / median >= 5 else 0):
        q = chi2.cdf(threshold**2 / (median / chi2.ppf(q, 1)), 1) / 2
    assert median_sigma(SQUARES, threshold, corrected=True) == pytest.approx(np.sqrt(median / chi2.ppf(q, 1)), rel=1e-9)


def test_correction_removes_the_truncation_bias():
    assert median_sigma(SQUARES, 1.6, corrected=False) < 0.89
    assert median_sigma(SQUARES, 1.6, corrected=True) == pytest.approx(1, abs=0.01)


def test_no_residual_below_the_threshold_gives_no_estimate():
    assert np.isnan(median_sigma(np.array([9.0, np.nan]), 1.0, corrected=True))


@pytest.mark.parametrize("alpha", [0.95, 0.99])
def test_thresholds_are_roots_of_chi_squared_quantiles(alpha):
    options = Options(alpha=alpha)
    assert options.sigmas == pytest.approx(np.sqrt(chi2.ppf(alpha, 1)))
    assert options.sigmas * options.homography_factor == pytest.approx(np.sqrt(chi2.ppf(alpha, 2)))


def test_online_mean_and_interval_match_the_batch_formulas():
    values, mean = np.random.default_rng(0).lognormal(0.3, 0.4, 25), GeometricMean()
    for value in values:
        mean.add(value)
    logs = np.log(values)
    assert mean.value == pytest.approx(gmean(values))
    assert mean.interval == pytest.approx(np.exp(t.interval(0.95, 24, logs.mean(), logs.std(ddof=1) / 5)))
