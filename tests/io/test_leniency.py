"""What COLMAP or hloc would take is taken, read as they read it, and nothing is left out in silence."""

from dataclasses import replace

import h5py
import numpy as np
import poselib
import pycolmap
import pytest
from support import KNOWN, geometries, query, read_by_name, write_database

from simfitpp_sfm import InputError, estimate_pair_threshold, learn_threshold, verify_database, verify_matches
from simfitpp_sfm.io.colmap.pair_ids import PAIR_BASE, pair_id
from simfitpp_sfm.synthetic import CAMERA, make_pair

A, B, LAST = "00000.jpg", "00001.jpg", "00005.jpg"
OLD_TABLE = (
    "CREATE TABLE two_view_geometries (pair_id INTEGER {}, rows INTEGER, cols INTEGER, data BLOB, config INTEGER)"
)


def inliers(path):
    return [row[:5] for row in geometries(path)]


@pytest.fixture(scope="module")
def expected(scene, tmp_path_factory):
    """The inliers and configs of the untouched scene."""
    path = write_database(tmp_path_factory.mktemp("clean") / "d.db", scene)
    verify_database(path)
    return inliers(path)


@pytest.mark.parametrize(
    "edits",
    [
        ["DROP TABLE two_view_geometries"],
        ["ALTER TABLE two_view_geometries RENAME TO inlier_matches"],
        ["DROP TABLE two_view_geometries", OLD_TABLE.format("PRIMARY KEY")],
        ["DROP TABLE two_view_geometries", OLD_TABLE.format("")],
        ["UPDATE cameras SET width = 1600.4, model = 1.2, prior_focal_length = x'31'"],
        ["UPDATE matches SET rows = 300.5, cols = '2 '"],
        [
            "INSERT INTO two_view_geometries (pair_id, rows, cols, data, config) "
            "SELECT pair_id, 9, 2, x'00', 2 FROM matches"
        ],
    ],
    ids=["no table", "old name", "no matrices", "no key", "loose camera", "loose shape", "damaged geometries"],
)
def test_what_colmap_would_verify_gives_the_same_rows(database, expected, edits):
    for edit in edits:
        query(database, edit)
    before = database.read_bytes()
    assert learn_threshold(database).learned
    assert database.read_bytes() == before
    for _ in range(2):
        assert verify_database(database).warnings == ()
        assert inliers(database) == expected
    assert len(read_by_name(database)) == 15


@pytest.mark.parametrize("value", [np.False_.tobytes(), np.True_.tobytes(), 0.5, "false", 2])
def test_the_prior_flag_is_read_as_colmap_reads_it(database, value):
    query(database, "UPDATE cameras SET prior_focal_length = ?", [value])
    configs = verify_database(database).to_dict()["configs"]
    with pycolmap.Database.open(str(database)) as tables:
        assert configs == {"calibrated" if tables.read_camera(1).has_prior_focal_length else "uncalibrated": 15}


@pytest.mark.parametrize("stray", [(1800, 600), (-500, -500), (np.nan, np.nan), (np.inf, 3), (-1e9, 1e9)])
def test_unmatched_keypoints_may_lie_anywhere(scene, expected, tmp_path, stray):
    scene = replace(scene, keypoints={name: np.vstack([xy, [stray] * 200]) for name, xy in scene.keypoints.items()})
    features, matches, _ = scene.write_hloc(tmp_path)
    results = [verify_database(write_database(tmp_path / "a.db", scene))]
    results += [verify_matches(features, matches, tmp_path / "b.db", **KNOWN) for _ in range(2)]
    results += [learn_threshold(features=features, matches=matches, **KNOWN)]
    assert inliers(tmp_path / "a.db") == inliers(tmp_path / "b.db") == expected
    assert {(result.threshold_px, result.warnings) for result in results} == {(results[0].threshold_px, ())}


@pytest.mark.parametrize(("stray", "word"), [(np.nan, "not finite"), (5000, "outside the image")])
def test_a_few_matched_strays_are_no_inliers_and_are_told(scene, tmp_path, stray, word):
    points, spoilt = scene.keypoints[A].copy(), scene.matches[A, B][:3, 0]
    points[spoilt] = stray
    scene = replace(scene, keypoints=scene.keypoints | {A: points})
    features, matches, _ = scene.write_hloc(tmp_path)
    verified = verify_matches(features, matches, tmp_path / "d.db")
    for result in (verified, learn_threshold(features=features, matches=matches)):
        assert [word in warning and A in warning for warning in result.warnings] == [True]
    geometry, pixels = read_by_name(tmp_path / "d.db")[A, B]
    assert len(pixels) > 160
    assert not np.isin(geometry.inlier_matches[:, 0], spoilt).any()


def test_keypoints_that_spill_over_every_edge_are_verified(scene, tmp_path):
    scene = replace(scene, keypoints={name: xy - (150, 100) for name, xy in scene.keypoints.items()})
    cropped = CAMERA._replace(width=1300, height=1000, params=(1400, 1400, 650, 500))
    result = verify_database(write_database(tmp_path / "d.db", scene, cropped))
    assert result.to_dict()["num_verified"] == 15
    assert "outside the image" in result.warnings[0]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("UPDATE cameras SET model = 99 WHERE camera_id = 6", "number 99"),
        ("DELETE FROM cameras WHERE camera_id = 6", "does not exist"),
        ("UPDATE keypoints SET cols = 3 WHERE image_id = 6", "shape"),
        (f"UPDATE matches SET rows = 7 WHERE pair_id % {PAIR_BASE} = 6", "claims 7x2"),
    ],
)
def test_a_fault_counts_only_where_the_run_uses_it(scene, database, tmp_path, edit, cause):
    verify_database(database)
    query(database, edit)
    with pytest.raises(InputError, match=cause):
        verify_database(database)
    (tmp_path / "pairs.txt").write_text("".join(f"{a} {b}\n" for a, b in scene.matches if b != LAST))
    result = verify_database(database, pairs=tmp_path / "pairs.txt")
    assert result.to_dict()["num_verified"] == 10
    assert (LAST in result.images) != any(cause in warning and LAST in warning for warning in result.warnings)


@pytest.mark.parametrize("edit", ["UPDATE matches SET rows = 7", "DROP TABLE matches", "DROP TABLE keypoints"])
def test_an_import_overwrites_what_is_damaged_or_absent(files, database, expected, edit):
    query(database, edit)
    verify_matches(*files[:2], database)
    assert inliers(database) == expected


def test_rows_that_stand_for_no_pair_are_told(database, tmp_path):
    swap = f"UPDATE matches SET pair_id = pair_id % {PAIR_BASE} * {PAIR_BASE} + pair_id / {PAIR_BASE}"
    query(database, f"{swap} WHERE pair_id = {pair_id(1, 2)}")
    query(database, f"UPDATE matches SET pair_id = {pair_id(3, 3)} WHERE pair_id = {pair_id(3, 4)}")
    query(database, "DELETE FROM images WHERE image_id = 6")
    result = verify_database(database)
    assert (len(result.pairs), result.self_pairs) == (8, 1)
    assert "1 pair in" in result.warnings[0] and "larger image id first (ids (2, 1))" in result.warnings[0]
    assert "5 pairs in" in result.warnings[1] and "does not list (ids (1, 6)" in result.warnings[1]
    (tmp_path / "pairs.txt").write_text(f"{A} {B}\n")
    with pytest.raises(InputError, match="larger image id first"):
        verify_database(database, pairs=tmp_path / "pairs.txt")
    query(database, f"{swap} WHERE pair_id != {2 * PAIR_BASE + 1}")
    with pytest.raises(InputError, match="larger image id first"):
        learn_threshold(database)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("options", [{}, {"min_match_score": 0.5}])
def test_an_image_without_keypoints_has_matches0_of_any_length(scene, files, tmp_path, order, options):
    with h5py.File(files[0], "a") as features, h5py.File(files[1], "a") as matches:
        features["black.jpg/keypoints"], features["black.jpg/image_size"] = np.zeros((0, 2), "f2"), (1600, 1200)
        for name in scene.keypoints:
            matches["/".join((name, "black.jpg")[::order]) + "/matches0"] = np.full(128, -1, np.int16)
    facts = verify_matches(*files[:2], tmp_path / "d.db", **options).to_dict()
    assert (facts["num_verified"], facts["rejections"]) == (15, {"few_matches": 6})


def test_hlocs_image_size_is_width_first_also_in_float16(scene, files, tmp_path):
    with h5py.File(files[0], "a") as features:
        for name in scene.keypoints:
            del features[name]["image_size"]
            features[name]["image_size"] = np.float16([1600, 1200])
    verify_matches(*files[:2], tmp_path / "d.db")
    assert set(query(tmp_path / "d.db", "SELECT width, height FROM cameras")) == {(1600, 1200)}


def test_objects_in_the_files_that_no_pair_uses_stop_nothing(files, tmp_path):
    with h5py.File(files[0], "a") as features, h5py.File(files[1], "a") as matches:
        features["query.jpg/keypoints"] = np.zeros((5, 3))
        matches["version"], matches["!notes/matcher"] = 3, [1, 2, 3]
    result = verify_matches(*files[:2], tmp_path / "d.db", pairs=files[2])
    assert result.to_dict()["num_verified"] == 15
    assert "'query.jpg'" in result.warnings[0]


@pytest.mark.parametrize(
    "camera",
    [
        {"model": "PINHOLE", "params": CAMERA.params},
        {"model": "PINHOLE", "width": -1, "height": -1, "params": CAMERA.params},
        poselib.Camera("PINHOLE", list(CAMERA.params), 0, 0),
        pycolmap.Camera(model="PINHOLE", params=CAMERA.params),
    ],
    ids=["dict", "placeholder", "poselib", "pycolmap"],
)
def test_a_camera_for_one_pair_needs_no_size(camera):
    pixels = make_pair(300, 0.5, 0.2, 0)[0]
    sized = {"model": "PINHOLE", "width": 1600, "height": 1200, "params": CAMERA.params}
    found, expected = (estimate_pair_threshold(pixels[:, :2], pixels[:, 2:], each, each) for each in (camera, sized))
    assert found.success
    assert found.threshold_px == pytest.approx(expected.threshold_px, rel=0.03)
