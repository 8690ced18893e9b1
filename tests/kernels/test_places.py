import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from simfitpp_sfm.kernels import places, tracks
from simfitpp_sfm.kernels.places import GRID, PLACES


def scattered(number, seed=0):
    return np.random.default_rng(seed).integers(0, PLACES, (number, 2)).astype(np.uint8)


def test_cell_counts_are_a_histogram():
    found = scattered(500)
    expected = np.histogram2d(found[:, 1], found[:, 0], GRID, [[0, PLACES]] * 2)[0]
    assert np.array_equal(places.cell_counts(found), expected.ravel())


@pytest.mark.parametrize("axis", [0, 1])
def test_affine_fit_is_least_squares(axis):
    source, target = scattered(40), scattered(40, 1)
    expected = np.linalg.lstsq(np.column_stack([source, np.ones(40)]), target[:, axis].astype(float), rcond=None)[0]
    assert places.fit_affine(source, target, axis) == pytest.approx(expected, abs=1e-5)


def test_holes_are_the_unmatched_share_of_the_overlap():
    good = scattered(3000)
    counts, left = places.cell_counts(good), good[good[:, 0] < 0.6 * PLACES]
    assert places.hole_share(left, left, good, counts) == pytest.approx(0.4, abs=0.01)
    assert places.hole_share(good[:150], good[:150], good, counts) < 0.2  # few matches, but all over
    shifted = left + np.uint8([0.4 * PLACES, 0])  # the rest leaves the other image
    assert places.hole_share(left, shifted, good, counts) < 0.01
    assert places.hole_share(left, left, good, places.cell_counts(left)) < 0.01  # or meets no keypoints there


def test_move_and_turn_agree_with_scipy():
    first, second, turn = scattered(30), scattered(30, 1), Rotation.from_rotvec([0.1, -0.3, 0.2])
    rays = [np.column_stack([(each + 0.5 - PLACES / 2) * (0.004, 0.003), np.ones(30)]) for each in (first, second)]
    rays = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in rays]
    inliers, pose = np.uint32(np.c_[:30, :30]), np.column_stack([turn.as_matrix(), np.ones(3)])
    found = places.move_and_turn(inliers, first, (0.004, 0.003), second, (0.004, 0.003), np.ascontiguousarray(pose))
    assert found == pytest.approx((np.linalg.norm(turn.apply(rays[0]) - rays[1], axis=1).mean(), turn.magnitude()))


def test_uses_are_counted_up_to_a_byte_and_weigh_the_inliers():
    uses = np.zeros((2, 3), np.uint8)
    tracks.count_uses(np.uint32([[0, 1], [1, 1]] + [[2, 2]] * 300), *uses)
    assert uses.tolist() == [[1, 1, 255], [0, 2, 255]]
    assert tracks.distinctiveness(np.uint32([[0, 1], [2, 1], [0, 0]]), *uses) == pytest.approx(1 / 2 + 1 / 510 + 1)


def test_tracks_are_connected_components():
    rng, parents, edges = np.random.default_rng(0), np.arange(300, dtype=np.int32), []
    for offsets in ((100, 200), (0, 100), (0, 200)):
        inliers = rng.integers(0, 100, (50, 2)).astype(np.uint32)
        tracks.join(parents, inliers, *offsets)
        edges.append(inliers + np.array(offsets))
    tracks.flatten(parents)
    labels = connected_components(sparse.coo_array((np.ones(150), np.vstack(edges).T), (300, 300)), directed=False)[1]
    assert np.array_equal(parents[:, None] == parents, labels[:, None] == labels)
    asked = np.vstack([inliers[:20], rng.integers(0, 100, (80, 2))]).astype(np.uint32)
    carried = np.count_nonzero(labels[asked[:, 0]] == labels[200 + asked[:, 1]])
    assert tracks.count_carried(asked, parents[:100], parents[200:]) == carried >= 20


def test_track_sizes_are_counts_that_stop_at_a_byte():
    assert tracks.track_sizes(np.int32([0] * 300 + [300, 301, 301]))[[0, 1, 300, 301]].tolist() == [255, 0, 1, 2]


@pytest.mark.parametrize(
    ("match", "if_likely", "if_sure"),
    [
        ((0, 0), True, True),  # closes a track
        ((1, 1), True, True),  # starts one
        ((2, 1), True, True),  # gives one its third view
        ((3, 1), False, True),  # adds to an established one
        ((2, 2), False, False),  # joins two
        ((0, 1), False, False),  # gives one a second keypoint in an image
    ],
)
def test_harmless_matches(match, if_likely, if_sure):
    first, second, sizes = np.int32([0, 1, 2, 3]), np.int32([0, 4, 5]), np.uint8([2, 1, 2, 3, 1, 2])
    scratch = np.zeros(6, np.uint8)
    found = tracks.harmless(np.uint32([match, match]), np.array([False, True]), first, second, sizes, scratch)
    assert (found.tolist(), scratch.any()) == ([if_likely, if_sure], False)
