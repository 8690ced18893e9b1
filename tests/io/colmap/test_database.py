import shutil
from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from support import (
    GUESS,
    KNOWN,
    K,
    degrees_apart,
    dump,
    fundamental,
    geometries,
    needs_colmap4,
    plane_pair,
    query,
    read_by_name,
    sampson,
    transfer,
    write_database,
    write_photographs,
)  # fmt: skip

from simfitpp_sfm import InputError, learn_threshold, verify_database, verify_matches
from simfitpp_sfm.io.colmap.pair_ids import pair_id
from simfitpp_sfm.synthetic import CAMERA, make_scene

FIRST = pair_id(1, 2)


def counts(result):
    return tuple(result.to_dict()[f"num_{name}"] for name in ("verified", "replaced", "kept"))


@pytest.mark.parametrize("seed", range(6))
def test_round_trip_is_the_same_for_any_image_ids(tmp_path, seed):
    scene, camera = make_scene(images=4, matches=150, seed=seed), (CAMERA, GUESS)[seed % 2]
    ids = np.random.default_rng(seed).choice(2**31 - 2, 4, replace=False).tolist()
    paths = write_database(tmp_path / "a.db", scene, camera), write_database(tmp_path / "b.db", scene, camera, ids)
    bounds = {verify_database(path).inlier_bound_px for path in paths}
    ordered, shuffled = map(read_by_name, paths)
    assert (len(bounds), len(shuffled)) == (1, 6)
    for names, (geometry, pixels) in shuffled.items():
        assert int(geometry.config) == (2 if camera.trusted else 3)
        np.testing.assert_array_equal(geometry.inlier_matches, ordered[names][0].inlier_matches)
        assert set(map(tuple, geometry.inlier_matches.tolist())) <= set(map(tuple, scene.matches[names].tolist()))
        for F in (geometry.F, fundamental(geometry.E)) if camera.trusted else (geometry.F,):
            assert sampson(F, pixels).max() <= 1.0001 * min(bounds)


@pytest.mark.parametrize("ids", [[1, 2], [2, 1]])
def test_homography_and_pose_of_a_plane_survive_swapped_ids(tmp_path, ids):
    pixels, truth = plane_pair(200, 0, outliers=0)
    scene = make_scene(images=2)
    names = tuple(scene.keypoints)
    keypoints = {names[0]: pixels[:, :2] - 0.5, names[1]: pixels[:, 2:] - 0.5}
    path = write_database(
        tmp_path / "d.db", replace(scene, keypoints=keypoints, matches={names: np.c_[:200, :200]}), ids=ids
    )
    verify_database(path)
    geometry, inliers = read_by_name(path)[names]
    assert int(geometry.config) == 6
    assert np.abs(transfer(geometry.H, inliers[:, :2]) - inliers[:, 2:]).mean() < 0.7
    assert degrees_apart(geometry.cam2_from_cam1.matrix(), truth) < 0.5
    assert geometry.cam2_from_cam1.translation @ truth[:, 3] > 0.99 * np.linalg.norm(truth[:, 3])


def test_rejected_pair_holds_no_inliers_and_keeps_its_raw_matches(tmp_path):
    path = write_database(tmp_path / "d.db", make_scene(images=3, outliers=1.0))
    raw = query(path, "SELECT * FROM matches")
    verify_database(path)
    assert query(path, "SELECT DISTINCT rows, data, config, F, E, H, qvec FROM two_view_geometries") == [
        (0, None, 1, *[None] * 4)
    ]
    assert query(path, "SELECT * FROM matches") == raw


def test_files_and_database_give_the_same_geometries(files, database, tmp_path):
    verify_database(database)
    verify_matches(*files[:2], tmp_path / "new.db", **KNOWN)
    ours, pycolmaps = ([row[:10] for row in geometries(path)] for path in (tmp_path / "new.db", database))
    assert ours == pycolmaps  # in the columns that every version has


def test_threshold_and_a_second_run_leave_the_bytes_alone(database):
    before = database.read_bytes(), sorted(database.parent.iterdir())
    learned = learn_threshold(database)
    assert (database.read_bytes(), sorted(database.parent.iterdir())) == before
    assert verify_database(database).threshold_px == learned.threshold_px
    once = database.read_bytes()
    assert counts(verify_database(database)) == (15, 15, 0)
    assert (database.read_bytes(), sorted(database.parent.iterdir())) == (once, before[1])


def test_old_schema_and_foreign_data_are_kept(database):
    columns = "pair_id INTEGER PRIMARY KEY NOT NULL, rows INTEGER NOT NULL, cols INTEGER NOT NULL, data BLOB"
    query(database, "DROP TABLE two_view_geometries")
    query(
        database, f"CREATE TABLE two_view_geometries ({columns}, config INTEGER NOT NULL, F BLOB, E BLOB, H BLOB, note)"
    )
    query(
        database,
        "INSERT INTO two_view_geometries (pair_id, rows, cols, config, note) VALUES (?, 0, 2, 0, 'mine')",
        [FIRST],
    )
    query(database, "CREATE TABLE notes AS SELECT 'keep me'")
    query(database, "PRAGMA user_version = 3600")
    query(database, "PRAGMA journal_mode = DELETE")

    def rest():
        pragmas = [query(database, f"PRAGMA {name}") for name in ("user_version", "journal_mode")]
        return pragmas, [line for line in dump(database) if not line.startswith('INSERT INTO "two_view')]

    before = rest()
    assert counts(verify_database(database)) == (15, 1, 0)
    assert rest() == before
    assert query(database, "SELECT config, note FROM two_view_geometries WHERE pair_id = ?", [FIRST]) == [(2, "mine")]


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE two_view_geometries SET config = 9",
        "UPDATE two_view_geometries SET rows = 1, data = x'0000000000000000'",
        "DELETE FROM matches",
    ],
    ids=["rig", "guided", "imported"],
)
def test_rows_that_cannot_be_rebuilt_stay_unless_asked(database, edit):
    verify_database(database, threshold_px=3)
    query(database, f"{edit} WHERE pair_id = {FIRST}")
    precious = geometries(database)[0]
    result = verify_database(database)
    assert counts(result) == (14, 14, 1)
    assert geometries(database)[0] == precious
    assert "--replace-all" in result.warnings[0]
    assert counts(verify_database(database, replace_all=True)) == (15, 15, 0)
    assert geometries(database)[0] != precious


def test_inliers_alone_are_explained_and_can_be_adopted(database):
    verify_database(database, threshold_px=3)
    query(database, "DELETE FROM matches")
    inliers = [row[:4] for row in geometries(database)]
    with pytest.raises(InputError, match="no raw matches.*--replace-all"):
        verify_database(database)
    assert counts(verify_database(database, replace_all=True)) == (15, 15, 0)
    assert query(database, "SELECT * FROM matches") == inliers


def test_output_is_a_copy_and_never_overwrites(database, tmp_path):
    before, copy = database.read_bytes(), tmp_path / "ä dir" / "copy?.db"
    copy.parent.mkdir()
    assert verify_database(database, output=copy).database == copy
    assert (database.read_bytes(), len(geometries(copy)), list(copy.parent.iterdir())) == (before, 15, [copy])
    with pytest.raises(InputError, match="exists already"):
        verify_database(database, output=copy)


def test_keep_existing_adds_images_to_a_scene(scene, files, tmp_path):
    old = {pair: matches for pair, matches in scene.matches.items() if "00005.jpg" not in pair}
    few = replace(scene, keypoints=dict(list(scene.keypoints.items())[:5]), matches=old).write_hloc(tmp_path / "few")
    path = tmp_path / "d.db"
    verify_matches(*few[:2], path, threshold_px=3, **KNOWN)
    before = geometries(path)
    with pytest.raises(InputError, match="00005.jpg.*--keep-existing"):
        verify_matches(*files[:2], path, **KNOWN)
    assert counts(verify_matches(*files[:2], path, keep_existing=True, **KNOWN)) == (5, 0, 10)
    assert set(before) < set(geometries(path))
    assert [query(path, f"SELECT count(*) FROM {table}")[0][0] for table in ("cameras", "rigs", "frames")] == [1, 1, 6]
    assert pycolmap.incremental_mapping(str(path), str(tmp_path), str(tmp_path))[0].num_reg_images() == 6


def test_filling_a_database_that_lists_the_images(files, database):
    for table in ("keypoints", "matches"):
        query(database, f"DELETE FROM {table}")
    cameras = query(database, "SELECT * FROM cameras")
    assert verify_matches(*files[:2], database).to_dict()["configs"] == {"calibrated": 15}
    assert query(database, "SELECT * FROM cameras") == cameras
    with pytest.raises(InputError, match="already gives"):
        verify_matches(*files[:2], database, camera_params="900,800,600,0")


def test_other_keypoints_are_never_overwritten(database, tmp_path):
    before = dump(database)
    with pytest.raises(InputError, match="already holds other keypoints for '00000.jpg'"):
        verify_matches(*make_scene(images=6, matches=300, seed=2).write_hloc(tmp_path / "other")[:2], database)
    assert dump(database) == before


def test_new_raw_matches_replace_the_geometries_built_from_the_old(scene, database, tmp_path):
    verify_database(database)
    fewer = replace(scene, matches={pair: rows[::2] for pair, rows in scene.matches.items()}).write_hloc(tmp_path / "h")
    assert counts(verify_matches(*fewer[:2], database)) == (15, 15, 0)
    assert max(row[1] for row in geometries(database)) < 100


@pytest.mark.parametrize(
    ("options", "cameras"), [({}, 6), ({"camera_mode": "single"}, 1), ({"camera_mode": "PER_FOLDER"}, 1)]
)
def test_cameras_from_sizes_are_colmaps_own_guess(scene, files, tmp_path, options, cameras):
    photographs = write_photographs(tmp_path / "images", scene.keypoints)
    verify_matches(*files[:2], tmp_path / "a.db", **options)
    verify_matches(*files[:2], tmp_path / "b.db", image_dir=photographs, **options)
    for table in ("cameras", "images", "rigs", "frames", "frame_data"):
        assert query(tmp_path / "a.db", f"SELECT * FROM {table}") == query(tmp_path / "b.db", f"SELECT * FROM {table}")
    assert query(tmp_path / "a.db", "SELECT count(*) FROM cameras") == [(cameras,)]


def test_exif_focal_length_is_trusted_and_missing_photographs_are_named(scene, files, tmp_path):
    photographs = write_photographs(tmp_path / "images", scene.keypoints, focal_35mm=30)
    result = verify_matches(*files[:2], tmp_path / "a.db", image_dir=photographs)
    (params, prior), *_ = query(tmp_path / "a.db", "SELECT params, prior_focal_length FROM cameras")
    assert (np.frombuffer(params)[0], prior) == (pytest.approx(K[0, 0], rel=0.06), 1)
    assert result.to_dict()["num_verified"] == 15
    (photographs / "00002.jpg").unlink()
    (photographs / "00004.jpg").write_text("not a picture")
    with pytest.raises(InputError, match="'00002.jpg', '00004.jpg'"):
        verify_matches(*files[:2], tmp_path / "b.db", image_dir=photographs)


def test_wrapped_indices_in_a_database_are_recovered(tmp_path):
    scene = make_scene(images=2, matches=200)
    a, b = scene.keypoints
    matches = (scene.matches[a, b] + (0, 40_000)).astype(np.int16)
    keypoints = scene.keypoints | {b: np.vstack([np.zeros((40_000, 2)), scene.keypoints[b]])}
    path = write_database(tmp_path / "d.db", replace(scene, keypoints=keypoints, matches={(a, b): matches}))
    assert "int16" in verify_database(path).warnings[0]
    assert read_by_name(path)[a, b][0].inlier_matches[:, 1].min() >= 40_000
    assert counts(verify_database(path)) == (1, 1, 0)


def test_partial_frames_warn(files, tmp_path):
    verify_matches(*files[:2], tmp_path / "d.db")
    query(tmp_path / "d.db", "DELETE FROM frame_data WHERE data_id = 1")
    assert "5 of 6 images belong to a frame" in verify_database(tmp_path / "d.db").warnings[0]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("UPDATE matches SET rows = 1, data = x'00000000ffffff00'", "'00000.jpg', '00001.jpg'.*index 16777215"),
        ("UPDATE matches SET rows = rows + 1", "claims 301x2 matches"),
        ("UPDATE matches SET rows = 6000000", "over the limit"),
        ("UPDATE matches SET cols = 3", "3 columns"),
        ("UPDATE matches SET rows = x'2c01000000000000'", "claims 0x2 matches.*NumPy integer"),
        ("UPDATE cameras SET width = x'0000000000000100'", "size 0x1200.*NumPy integer"),
        ("UPDATE keypoints SET cols = 3", "shape"),
        ("DELETE FROM keypoints WHERE image_id = 2", "'00001.jpg', which has 0 keypoints"),
        ("DELETE FROM keypoints", "no keypoints"),
        ("DELETE FROM matches", "no raw matches"),
        ("DELETE FROM images", "no images"),
        ("DELETE FROM cameras WHERE camera_id = 2", "Camera 2.*does not exist"),
        ("UPDATE cameras SET model = 99", "number 99"),
        ("UPDATE cameras SET params = zeroblob(8)", "takes finite fx"),
        ("UPDATE cameras SET params = zeroblob(32)", "focal length must be positive"),
        ("UPDATE cameras SET width = 800", "do not fit its 800x1200 camera"),
        ("UPDATE cameras SET model = 8, prior_focal_length = 0, width = width + camera_id", "fisheye.*--camera-params"),
        ("DROP TABLE cameras", "lacks table cameras"),
        ("DROP TABLE matches", "no raw matches"),
    ],
)
def test_faulty_databases_are_explained_and_untouched(database, edit, cause):
    query(database, edit)
    before = database.read_bytes()
    with pytest.raises(InputError, match=cause):
        verify_database(database)
    assert database.read_bytes() == before


def test_files_that_are_no_database(database, files, tmp_path):
    shutil.copyfile(files[0], tmp_path / "swapped.db")
    database.write_bytes(database.read_bytes()[:100_000])
    causes = {
        tmp_path / "swapped.db": "not an SQLite",
        database: "truncated",
        tmp_path / "no.db": "not exist",
        tmp_path: "not a file",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            verify_database(path)
    with pytest.raises(InputError, match="not an SQLite"):
        verify_matches(*files[:2], tmp_path / "swapped.db")
    assert (tmp_path / "swapped.db").read_bytes() == files[0].read_bytes()
    assert not (tmp_path / "no.db").exists()


@needs_colmap4
def test_colmaps_calibrator_accepts_our_rows_and_finds_the_focal_length(files, tmp_path):
    verify_matches(*files[:2], tmp_path / "d.db", camera_mode="single")
    assert pycolmap.calibrate_view_graph(tmp_path / "d.db", {"reestimate_relative_pose": False})
    assert np.frombuffer(query(tmp_path / "d.db", "SELECT params FROM cameras")[0][0])[0] == pytest.approx(
        1400, rel=0.05
    )
