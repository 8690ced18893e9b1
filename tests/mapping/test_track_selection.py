import numpy as np
import pytest
from filming import box, film, wander
from support import query, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.io.colmap.database import open_database
from simfitpp_sfm.io.colmap.inliers import read_inliers, replace_inliers
from simfitpp_sfm.mapping.track_selection import select_tracks


@pytest.fixture
def verified(tmp_path):
    """Nine tenths of the points lie in one clump."""
    points = np.vstack([box(900, 0, 0.5), box(100, -2.5, 2.5)])
    return verify_database(write_database(tmp_path / "d.db", film(wander(6), points))).database


def read(path):
    with open_database(path, write=False) as database:
        return read_inliers(database, 15)


def test_the_subset_is_small_spread_and_keeps_every_pair(verified):
    whole = read(verified)
    subset = select_tracks(whole, 50, 20)
    nodes = np.unique(subset.nodes)
    images = np.searchsorted(subset.offsets, nodes, "right") - 1
    assert 50 <= np.bincount(images).min() <= np.bincount(images).max() < 100
    assert np.diff(subset.starts).min() >= 20
    assert (nodes - subset.offsets[images] >= 900).mean() > 0.5
    assert set(map(tuple, subset.nodes.tolist())) <= set(map(tuple, whole.nodes.tolist()))
    with open_database(verified, write=True) as database:
        replace_inliers(database, subset)
    assert np.array_equal(read(verified).nodes, subset.nodes)


def test_a_match_of_a_keypoint_that_does_not_exist_is_skipped(verified):
    before = read(verified)
    ((pair, data),) = query(verified, "SELECT pair_id, data FROM two_view_geometries LIMIT 1")
    query(verified, "UPDATE two_view_geometries SET data = ? WHERE pair_id = ?", (b"\xff" * 4 + data[4:], pair))
    assert np.array_equal(read(verified).nodes, before.nodes[1:])
