import pytest
from support import GUESS, with_lookalike, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.synthetic import CAMERA, make_scene


def outcomes(result):
    return {(pair.image1, pair.image2): pair.reason for pair in result.pairs if pair.reason}


@pytest.mark.parametrize("camera", [CAMERA, GUESS])
@pytest.mark.parametrize("window", [None, 1], ids=["triangles", "one long cycle"])
def test_lookalike_is_rejected_unless_the_test_is_off(tmp_path, camera, window):
    ends = "00000.jpg", "00005.jpg"
    path = write_database(tmp_path / "d.db", with_lookalike(make_scene(images=6, window=window), *ends), camera)
    assert outcomes(verify_database(path)) == {ends: "lookalike"}
    assert outcomes(verify_database(path, lookalike_test=False)) == {}


def test_new_pairs_are_checked_against_kept_ones(tmp_path):
    ends, pairs = ("00000.jpg", "00005.jpg"), tmp_path / "pairs.txt"
    scene = with_lookalike(make_scene(images=6), *ends)
    path = write_database(tmp_path / "d.db", scene)
    pairs.write_text("".join(f"{a} {b}\n" for a, b in scene.matches if b != ends[1]))
    verify_database(path, pairs=pairs)
    assert outcomes(verify_database(path, keep_existing=True)) == {ends: "lookalike"}


@pytest.mark.parametrize("camera", [CAMERA, GUESS])
def test_the_loop_error_tells_a_lookalike_from_true_pairs(tmp_path, camera):
    path = write_database(tmp_path / "d.db", with_lookalike(make_scene(images=6), "00000.jpg", "00005.jpg"), camera)
    errors = {None: [], "lookalike": []}
    for pair in verify_database(path).pairs:
        errors[pair.reason].append(pair.loop_error_deg)
    assert max(errors[None]) < 3 and min(errors["lookalike"]) > 15
