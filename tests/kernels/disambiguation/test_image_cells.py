import numpy as np
import pytest

from simfitpp_sfm.kernels.disambiguation import image_cells
from simfitpp_sfm.kernels.disambiguation.image_cells import GRID, PLACES


def scattered(number, seed=0):
    return np.random.default_rng(seed).integers(0, PLACES, (number, 2)).astype(np.uint8)


def test_cell_counts_are_a_histogram():
    found = scattered(500)
    expected = np.histogram2d(found[:, 1], found[:, 0], GRID, [[0, PLACES]] * 2)[0]
    assert np.array_equal(image_cells.cell_counts(found), expected.ravel())


@pytest.mark.parametrize("axis", [0, 1])
def test_affine_fit_is_least_squares(axis):
    source, target = scattered(40), scattered(40, 1)
    expected = np.linalg.lstsq(np.column_stack([source, np.ones(40)]), target[:, axis].astype(float), rcond=None)[0]
    assert image_cells.fit_affine(source, target, axis) == pytest.approx(expected, abs=1e-5)


def test_missing_correspondences_are_the_unmatched_share_of_the_overlap():
    good = scattered(3000)
    counts, left = image_cells.cell_counts(good), good[good[:, 0] < 0.6 * PLACES]
    assert image_cells.missing_share(left, left, good, counts) == pytest.approx(0.4, abs=0.01)
    assert image_cells.missing_share(good[:150], good[:150], good, counts) < 0.2  # few matches, but all over
    shifted = left + np.uint8([0.4 * PLACES, 0])  # the rest leaves the other image
    assert image_cells.missing_share(left, shifted, good, counts) < 0.01
    assert (
        image_cells.missing_share(left, left, good, image_cells.cell_counts(left)) < 0.01
    )  # or meets no keypoints there


def test_places_are_steps_across_the_image_whatever_the_keypoints():
    found = np.empty((3, 2), np.uint8)
    image_cells.put_places(np.float32([[400, 900], [-3, 1e9], [np.nan, 1200]]), (1600, 1200), found)
    assert found.tolist() == [[62, 187], [0, 249], [0, 249]]


def test_an_edges_inliers_are_weighed_by_the_uses_of_their_keypoints():
    spots, uses, offsets = scattered(6), np.uint8([1, 1, 255, 0, 2, 1]), np.array([0, 3, 6])
    good = np.empty((5, 2), np.uint8), np.zeros(3, np.int64), np.zeros((2, GRID**2))
    image_cells.survey_used(spots, uses, offsets, *good)
    assert good[0].tolist() == spots[uses > 0].tolist() and good[1].tolist() == [0, 3, 5]
    assert np.array_equal(good[2][1], image_cells.cell_counts(spots[4:]))
    block, ratings = (np.uint32([[0, 1], [2, 1], [1, 2]]), np.array([0, 3]), np.array([[0, 3]])), np.empty((1, 4))
    image_cells.rate_edges(*block, np.array([[0, 1]]), spots, uses, *good, ratings)
    assert ratings[0, 1:] == pytest.approx([1 / 2 + 1 / 510 + 1, 0, 0])
