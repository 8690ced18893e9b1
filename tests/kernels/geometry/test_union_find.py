import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from simfitpp_sfm.kernels.geometry import union_find


def block_of(matches, *offsets):
    """Of one pair."""
    return np.uint32(matches), np.array([0, len(matches)]), np.array([offsets])


def test_uses_are_counted_up_to_a_byte():
    uses = np.zeros(6, np.uint8)
    union_find.count_uses(*block_of([[0, 1], [1, 1]] + [[2, 2]] * 300, 0, 3), uses)
    assert uses.tolist() == [1, 1, 255, 0, 2, 255]


def test_tracks_are_connected_components():
    rng, parents, edges = np.random.default_rng(0), np.arange(300, dtype=np.int32), []
    for offsets in ((100, 200), (0, 100), (0, 200)):
        inliers = rng.integers(0, 100, (50, 2))
        union_find.join(*block_of(inliers, *offsets), parents)
        edges.append(inliers + np.array(offsets))
    union_find.flatten(parents, sizes := np.zeros(300, np.uint8))
    labels = connected_components(sparse.coo_array((np.ones(150), np.vstack(edges).T), (300, 300)), directed=False)[1]
    assert np.array_equal(parents[:, None] == parents, labels[:, None] == labels)
    assert np.array_equal(sizes[parents], np.bincount(labels)[labels])
    asked, carried = np.vstack([inliers[:20], rng.integers(0, 100, (80, 2))]), np.zeros(1, np.int64)
    union_find.count_carried(*block_of(asked, 0, 200), parents, carried)
    assert carried[0] == np.count_nonzero(labels[asked[:, 0]] == labels[200 + asked[:, 1]]) >= 20


def test_track_sizes_stop_at_a_byte():
    union_find.flatten(np.int32([0] * 300 + [300, 301, 301]), sizes := np.zeros(303, np.uint8))
    assert sizes[[0, 1, 300, 301]].tolist() == [255, 0, 1, 2]


def test_spanning_edges_are_those_that_close_no_cycle():
    union_find.spanning(
        np.array([[0, 1], [2, 3], [1, 2], [0, 3]]), np.arange(4, dtype=np.int32), joins := np.empty(4, bool)
    )
    assert joins.tolist() == [True, True, True, False]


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
def test_only_harmless_marginal_inliers_are_admitted(match, if_likely, if_sure):
    of_node, sizes = np.int32([0, 1, 2, 3, 0, 4, 5]), np.uint8([2, 1, 2, 3, 1, 2, 0])
    residuals, admitted, spans = np.uint8([64, 50, 39]), np.zeros(1, np.int64), np.array([[[0, 4], [4, 7]]])
    block = block_of([match] * 3)[:2]
    union_find.admit(*block, spans, residuals, np.zeros(1, np.int64), (40.0, 64.0), of_node, sizes, admitted)
    assert ((residuals == 0).tolist(), admitted[0]) == ([False, if_likely, if_sure], if_likely + if_sure)
