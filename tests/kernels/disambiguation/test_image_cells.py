import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from simfitpp_sfm.kernels.disambiguation import image_cells, pose_chain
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


def test_holes_are_the_unmatched_share_of_the_overlap():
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


def test_mean_parallax_agrees_with_scipy():
    first, second, turn = scattered(30), scattered(30, 1), Rotation.from_rotvec([0.1, -0.3, 0.2])
    rays = [np.column_stack([(each + 0.5 - PLACES / 2) * (0.004, 0.003), np.ones(30)]) for each in (first, second)]
    rays = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in rays]
    block, found = (np.uint32(np.c_[:30, :30]), np.array([0, 30]), np.array([[0, 30]])), np.empty(1)
    poses, spreads = np.column_stack([turn.as_matrix(), np.ones(3)])[None].copy(), np.tile((0.004, 0.003), (1, 2, 1))
    image_cells.mean_parallax(*block, np.vstack([first, second]), spreads, poses, found)
    assert found[0] == pytest.approx(np.linalg.norm(turn.apply(rays[0]) - rays[1], axis=1).mean())


def test_a_links_inliers_are_weighed_by_the_uses_of_their_keypoints():
    spots, uses, offsets = scattered(6), np.uint8([1, 1, 255, 0, 2, 1]), np.array([0, 3, 6])
    good = np.empty((5, 2), np.uint8), np.zeros(3, np.int64), np.zeros((2, GRID**2))
    image_cells.survey_used(spots, uses, offsets, *good)
    assert good[0].tolist() == spots[uses > 0].tolist() and good[1].tolist() == [0, 3, 5]
    assert np.array_equal(good[2][1], image_cells.cell_counts(spots[4:]))
    block, ratings = (np.uint32([[0, 1], [2, 1], [1, 2]]), np.array([0, 3]), np.array([[0, 3]])), np.empty((1, 4))
    image_cells.rate_edges(*block, np.array([[0, 1]]), spots, uses, *good, ratings)
    assert ratings[0, 1:] == pytest.approx([1 / 2 + 1 / 510 + 1, 0, 0])


def test_chained_poses_are_the_cameras_whichever_way_their_pairs_lead():
    rng, parents, children = np.random.default_rng(0), np.array([-1, 0, 1, 1]), np.arange(1, 4)
    rotations = Rotation.from_rotvec(np.vstack([np.zeros(3), rng.normal(0, 0.5, (3, 3))])).as_matrix()
    centres, forward = np.vstack([np.zeros(3), rng.normal(size=(3, 3))]), np.array([True, False, True])
    moves, poses = np.linalg.norm(centres[children] - centres[parents[children]], axis=1), np.empty((3, 3, 4))
    for k, child in enumerate(children):
        a, b = (parents[child], child) if forward[k] else (child, parents[child])
        poses[k] = np.column_stack([rotations[b] @ rotations[a].T, rotations[b] @ (centres[a] - centres[b]) / moves[k]])
    found = np.tile(np.eye(3), (4, 1, 1)), np.zeros((4, 3)), np.zeros(4)
    pose_chain.chain_poses(children, parents, poses, forward, moves, *found)
    assert found[0] == pytest.approx(rotations) and found[1] == pytest.approx(centres)
    assert found[2][1] == pytest.approx(moves[0] + Rotation.from_matrix(rotations[1]).magnitude())
