"""The chance test against SciPy's binomial distribution and against counting every re-pairing."""

import numpy as np
import pytest
from scipy.special import comb
from scipy.stats import binom
from support import as_tuples, essential, fundamental, pair_of, random_matches, sampson

from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.kernels.two_view import a_contrario
from simfitpp_sfm.synthetic import make_pair

SEEDS = range(8)


def re_pairings(pixels):
    """Every point of image 1 with every point of image 2."""
    return np.hstack([np.repeat(pixels[:, :2], len(pixels), axis=0), np.tile(pixels[:, 2:], (len(pixels), 1))])


@pytest.mark.parametrize(("n", "k", "p"), [(20, 15, 0.01), (500, 30, 0.008), (5000, 120, 0.01)])
def test_false_alarms_bound_the_binomial_tail_closely(n, k, p):
    exact = np.log10(3 * comb(n, 7) * binom.sf(k - 8, n - 7, p))
    assert exact - 1e-9 <= a_contrario.log_false_alarms(n, k, p, 7, 3) < exact + 0.05


@pytest.mark.parametrize("inliers", [0, 7, 11])
def test_support_that_chance_gives_on_average_is_never_significant(inliers):
    assert a_contrario.log_false_alarms(500, inliers, 0.01, 7, 3) == np.inf


def test_chance_of_fit_is_the_rate_among_all_re_pairings():
    pixels, E = random_matches(400, np.random.default_rng(0)), np.ascontiguousarray(essential(make_pair(9, 0, 0, 0)[1]))
    rate = np.mean(sampson(fundamental(E), re_pairings(pixels)) < 12)
    assert a_contrario.chance_of_fit(view(pair_of(pixels)).rays, pixels, as_tuples(E), 12.0, 2048) == pytest.approx(
        rate, rel=0.35
    )


def test_chance_of_fit_is_the_rate_within_clusters_that_correspond_as_wholes():
    centres, truth = make_pair(8, 0, 0, 0)
    clusters = centres[:, None] + np.random.default_rng(0).normal(0, 15, (8, 100, 4))
    pixels, E = np.vstack(clusters), np.ascontiguousarray(essential(truth))
    rate = np.mean([sampson(fundamental(E), re_pairings(cluster)) < 1.5 for cluster in clusters])
    found = a_contrario.chance_of_fit(view(pair_of(pixels)).rays, pixels, as_tuples(E), 1.5, 2048)
    assert found == pytest.approx(rate, rel=0.2)  # some 380 hits deviate by 5%


def test_matches_that_share_a_cell_in_both_images_follow_each_other():
    rng = np.random.default_rng(0)
    cells = rng.choice([0, 3, 4, 7], (1000, 4))
    pixels = 100 * cells + rng.uniform(10, 90, cells.shape)
    order = a_contrario._by_cell(pixels)
    assert sorted(order) == list(range(1000))
    np.testing.assert_array_equal(cells[order], cells[np.lexsort(cells.T[::-1])])


@pytest.mark.parametrize(("freedom", "solutions"), [(7, 3), (5, 10), (0, 1)])
def test_false_alarms_of_a_model_count_its_solutions_and_each_inlier_once(freedom, solutions):
    once, truth = make_pair(180, 0.5, 0.85, 0)
    pixels, E = np.vstack([once, once[:60]]), np.ascontiguousarray(essential(truth))
    rays, distances = view(pair_of(pixels)).rays, sampson(fundamental(E), pixels)
    inliers, probability = (
        np.sum(distances[:180] < 1.5),
        a_contrario.chance_of_fit(rays, pixels, as_tuples(E), 1.5, 2048),
    )
    tail = binom.sf(inliers - freedom - 1, 240 - freedom, probability)
    expected = np.log10(solutions * comb(240, freedom) * tail)
    assert a_contrario.false_alarms(rays, pixels, as_tuples(E), distances**2, 1.5, freedom) == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_distinct_counts_places(seed):
    pixels = np.random.default_rng(seed).integers(0, (9, 9, 7, 12), (100, 4)).astype(float)
    assert a_contrario.distinct(pixels, np.arange(100)) == min(
        len(np.unique(pixels[:, at : at + 2], axis=0)) for at in (0, 2)
    )
