"""The user's word on a pair stands, and steers the rest."""

import pytest
from support import geometries, query, with_lookalike, write_database, write_photographs

from simfitpp_sfm import InputError, learn_threshold, verify_database
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.synthetic import make_scene, repeats, world

FIRST = "00000.jpg", "00001.jpg"


def listing(folder, name, *pairs):
    (path := folder / f"{name}.txt").write_text("".join(f"{first} {second}\n" for first, second in pairs))
    return path


def outcome(result, names):
    return next(pair for pair in result.pairs if (pair.image1, pair.image2) == names)


def test_a_rejected_pair_counts_for_nothing(scene, database, tmp_path):
    options = {"reject_pairs": listing(tmp_path, "reject", FIRST[::-1]), "keep_pairs": listing(tmp_path, "keep")}
    result = verify_database(database, **options)
    assert (outcome(result, FIRST).reason, geometries(database)[0][1]) == ("user", 0)
    absent = write_database(tmp_path / "without.db", scene)
    query(absent, "DELETE FROM matches WHERE pair_id = (SELECT min(pair_id) FROM matches)")
    assert (
        verify_database(absent).threshold_px == result.threshold_px == learn_threshold(database, **options).threshold_px
    )
    assert geometries(absent) == geometries(database)[1:]


def test_a_stored_row_is_rejected_too_and_its_only_matches_are_not_lost(database, tmp_path):
    inliers = outcome(verify_database(database), FIRST).inliers
    query(database, "DELETE FROM matches WHERE pair_id = (SELECT min(pair_id) FROM matches)")
    verify_database(database, keep_existing=True, reject_pairs=listing(tmp_path, "reject", FIRST))
    assert (geometries(database)[0][1], query(database, "SELECT min(pair_id), rows FROM matches")[0][1]) == (0, inliers)


def test_a_kept_pair_stays_even_if_nothing_fits_it(tmp_path):
    ends = "00000.jpg", "00005.jpg"
    path = write_database(tmp_path / "d.db", with_lookalike(make_scene(images=6), *ends))
    assert outcome(verify_database(path), ends).reason == "lookalike"
    assert outcome(verify_database(path, keep_pairs=listing(tmp_path, "keep", ends)), ends).used


def test_one_true_bridge_unfolds_a_scene(tmp_path):
    """The wall behind the two copies is nearly bare, so the matches alone fold the scene."""
    scene = world.capture(repeats.row_of_copies(seed=3, copies=2, background=4))
    path = write_database(tmp_path / "d.db", scene, world.CAMERA, camera_of=lambda name: 0)
    bridge = tuple(sorted(list(scene.cam_from_world)[4:6]))

    def false_pairs(result):
        used = ((pair.image1, pair.image2) for pair in result.pairs if pair.used)
        return sum(scene.is_true(*names, scene.matches[names]).sum() < 8 for names in used)

    folded = verify_database(path)
    assert (outcome(folded, bridge).reason, false_pairs(folded) > 4) == ("lookalike", True)
    assert (len(folded.view["layouts"]), bool(folded.unfolding.doubtful_images)) == (2, True)
    assert false_pairs(verify_database(path, keep_pairs=listing(tmp_path, "keep", bridge))) == 0


@pytest.mark.parametrize(
    ("keep", "reject", "cause"),
    [([FIRST], [FIRST[::-1]], "both kept and rejected"), ([("00000.jpg", "nowhere.jpg")], [], "'nowhere.jpg'")],
)
def test_faulty_lists_are_refused(database, tmp_path, keep, reject, cause):
    with pytest.raises(InputError, match=cause):
        verify_database(
            database, keep_pairs=listing(tmp_path, "k", *keep), reject_pairs=listing(tmp_path, "r", *reject)
        )
    assert not geometries(database)


def test_a_kept_pair_without_a_geometry_is_told(tmp_path):
    scene = make_scene(images=4, matches=200)
    scene.matches[FIRST] = scene.matches[FIRST][:10]
    del scene.matches["00002.jpg", "00003.jpg"]
    keep = listing(tmp_path, "keep", FIRST, ("00002.jpg", "00003.jpg"))
    said = " ".join(verify_database(write_database(tmp_path / "d.db", scene), keep_pairs=keep).warnings)
    assert "no geometry that 15 matches fit, such as '00000.jpg', '00001.jpg'" in said
    assert "no raw matches in this run, such as '00002.jpg', '00003.jpg'" in said


def test_the_stand_in_takes_both(scene, files, tmp_path):
    images, lists = write_photographs(tmp_path / "images", scene.keypoints), {"keep_pairs": listing(tmp_path, "keep")}
    reconstruction.main(
        tmp_path / "sfm", images, files[2], *files[:2], **lists, reject_pairs=listing(tmp_path, "r", FIRST)
    )
    assert [row[1] > 0 for row in geometries(tmp_path / "sfm" / "database.db")] == [False] + [True] * 14
