"""Matches that do not move, and matches on one line."""

import numpy as np
import pytest
from support import random_matches

from simfitpp_sfm.geometry.rays import are_stationary
from simfitpp_sfm.kernels.two_view.degeneracy import is_collinear, motions


def on_a_line(side, off_line, width, seed=0):
    """200 random matches. In one image all but the first `off_line` lie in a slanted band of this half-width."""
    rng = np.random.default_rng(seed)
    pixels = random_matches(200, rng)
    along, across = rng.uniform(0, 1200, 200), rng.uniform(-width, width, 200)
    line = (200, 100) + np.outer(along, (0.8, 0.6)) + np.outer(across, (-0.6, 0.8))
    pixels[off_line:, side : side + 2] = line[off_line:]
    return pixels


def test_motionless_matches_are_within_the_threshold_of_one_common_point():
    rng = np.random.default_rng(0)
    first = rng.uniform(0, 1000, (300, 2))
    second = first + rng.normal(0, 2, (300, 2))
    pixels, middle = np.hstack([first, second]), (first + second) / 2
    expected = np.linalg.norm(pixels - np.hstack([middle, middle]), axis=1) < 1.5
    np.testing.assert_array_equal(are_stationary(pixels, 1.5), expected)
    np.testing.assert_array_equal(motions(pixels) < 1.5**2, expected)
    assert 0 < expected.sum() < 300


@pytest.mark.parametrize("side", [0, 2])
@pytest.mark.parametrize(
    ("off_line", "width", "expected"), [(0, 1, True), (25, 1, True), (40, 1, False), (0, 10, False), (200, 1, False)]
)
def test_collinear_means_85_percent_close_to_a_line_in_either_image(side, off_line, width, expected):
    assert is_collinear(on_a_line(side, off_line, width), np.zeros(200), 1.5) == expected


def test_only_inliers_count_for_collinearity():
    pixels, errors = on_a_line(0, 100, 1), np.repeat([2.5, 2.0], 100)
    assert is_collinear(pixels, errors, 1.5)
    assert not is_collinear(pixels, errors, 1.6)
    assert not is_collinear(pixels, errors, 1.4)
