"""A scene that grows comes out like one built at once, and what cannot be judged stays as it is."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from support import KNOWN, geometries, needs_colmap4, query, with_lookalike, write_database

from simfitpp_sfm import verify_database, verify_matches
from simfitpp_sfm.io.colmap.pair_ids import pair_id
from simfitpp_sfm.scene import Camera
from simfitpp_sfm.synthetic import CAMERA, make_scene

ENDS = "00000.jpg", "00005.jpg"
AS_IF_VERIFIED = "INSERT INTO two_view_geometries (pair_id, rows, cols, data, config) SELECT *, 3 FROM matches"


def only(scene, wanted):
    return replace(scene, matches={pair: rows for pair, rows in scene.matches.items() if wanted(pair)})


def outcome(result, pair):
    return next(each for each in result.pairs if (each.image1, each.image2) == pair)


@pytest.mark.parametrize("given", ["all pairs", "the new pair"])
def test_a_pair_added_between_old_images_is_judged_with_the_whole_scene(tmp_path, given):
    scene = with_lookalike(make_scene(images=6), *ENDS)
    whole, path = scene.write_hloc(tmp_path / "whole")[:2], tmp_path / "grown.db"
    at_once = verify_matches(*whole, tmp_path / "once.db", **KNOWN)
    verify_matches(*only(scene, lambda pair: pair != ENDS).write_hloc(tmp_path / "old")[:2], path, **KNOWN)
    added = whole if given == "all pairs" else only(scene, lambda pair: pair == ENDS).write_hloc(tmp_path / "new")[:2]
    grown = verify_matches(*added, path, keep_existing=True, **KNOWN)
    assert outcome(grown, ENDS).reason == "lookalike"
    assert (grown.threshold_px, outcome(grown, ENDS)) == (at_once.threshold_px, outcome(at_once, ENDS))


@pytest.mark.parametrize("raw_matches", [True, False])
def test_a_listed_pair_is_judged_beside_the_stored_ones(tmp_path, raw_matches):
    scene = with_lookalike(make_scene(images=6), *ENDS)
    path = write_database(tmp_path / "d.db", scene)
    verify_database(path, lookalike_test=False)
    if not raw_matches:
        query(path, f"DELETE FROM matches WHERE pair_id != {pair_id(1, 6)}")
    before = geometries(path)
    (tmp_path / "new.txt").write_text(" ".join(ENDS))
    result = verify_database(path, pairs=tmp_path / "new.txt")
    assert outcome(result, ENDS).reason == "lookalike"
    assert [row[0] for row in set(geometries(path)) - set(before)] == [pair_id(1, 6)]
    assert outcome(result, ("00000.jpg", "00001.jpg")).matches == (600 if raw_matches else None)


def test_the_recipe_after_colmaps_own_verification_gives_the_rows_of_one_run(scene, database, tmp_path):
    grown = write_database(tmp_path / "grown.db", scene)
    (tmp_path / "old.txt").write_text("".join(f"{a} {b}\n" for a, b in scene.matches if b != ENDS[1]))
    (tmp_path / "all.txt").write_text("".join(f"{a} {b}\n" for a, b in scene.matches))
    verify_database(grown, pairs=tmp_path / "old.txt")
    pycolmap.verify_matches(str(grown), str(tmp_path / "all.txt"))  # as its matchers do, it stores the new pairs
    kept = verify_database(grown, keep_existing=True)
    assert (kept.to_dict()["num_kept"], "without --keep-existing" in kept.warnings[0]) == (15, True)
    verify_database(grown), verify_database(database)
    assert geometries(grown) == geometries(database)


@pytest.mark.parametrize("options", [{}, {"replace_all": True}])
def test_a_fisheye_without_a_focal_length_keeps_its_stored_geometries(scene, tmp_path, options):
    fisheye = Camera("OPENCV_FISHEYE", 1600, 1200, (1400, 1400, 800, 600, 0, 0, 0, 0), trusted=False)
    path = write_database(tmp_path / "d.db", scene, lambda name: fisheye if name == ENDS[1] else CAMERA)
    query(path, AS_IF_VERIFIED)
    before = geometries(path)
    result = verify_database(path, **options)
    assert {row[0] for row in set(geometries(path)) & set(before)} == {pair_id(other, 6) for other in range(1, 6)}
    assert "Kept 5 pairs as stored" in result.warnings[0]
    assert len(result.view_graph.components) == 1
    fewer = replace(scene, matches={pair: rows[::2] for pair, rows in scene.matches.items()})
    verify_matches(*fewer.write_hloc(tmp_path)[:2], path, **options)
    assert len(set(geometries(path)) & set(before)) == 5


@pytest.mark.parametrize(("options", "inliers"), [({}, 6), ({"replace_all": True}, 0), ({"min_inliers": 30}, 0)])
def test_a_few_verified_markers_stay_unless_the_user_says_otherwise(scene, tmp_path, options, inliers):
    path = write_database(tmp_path / "d.db", replace(scene, matches=scene.matches | {ENDS: scene.matches[ENDS][:6]}))
    query(path, AS_IF_VERIFIED)
    assert outcome(verify_database(path, **options), ENDS).inliers == inliers
    assert query(path, "SELECT rows FROM two_view_geometries WHERE pair_id = ?", [pair_id(1, 6)]) == [(inliers,)]


@needs_colmap4
def test_our_spherical_rows_do_not_pass_for_rig_verified(scene, tmp_path):
    sphere = pycolmap.Camera(model="EQUIRECTANGULAR", width=8000, height=4000, params=[8000, 4000])
    rays = {name: np.c_[(xy - (799.5, 599.5)) / 1400, np.ones(len(xy))] for name, xy in scene.keypoints.items()}
    scene = replace(scene, keypoints={name: sphere.img_from_cam(each) - 0.5 for name, each in rays.items()})
    path = write_database(tmp_path / "d.db", scene, Camera("EQUIRECTANGULAR", 8000, 4000, (8000, 4000), trusted=True))
    query(path, "INSERT INTO rig_sensors VALUES (1, 2, 0, NULL)")
    assert verify_database(path).to_dict()["configs"] == {"calibrated": 15}
    query(path, f"UPDATE two_view_geometries SET tvec = ? WHERE pair_id = {pair_id(1, 2)}", [np.ones(3).tobytes()])
    facts = verify_database(path).to_dict()
    assert (facts["num_verified"], facts["num_kept"]) == (14, 1)
