import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import GUESS, cycle_checked, geometry_of, with_lookalike, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.scene import ImagePair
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


def relative(first, second, rotation_deg=0.0):
    baseline = np.subtract(first, second) / np.linalg.norm(np.subtract(first, second))
    return np.column_stack([Rotation.from_euler("y", rotation_deg, degrees=True).as_matrix(), baseline])


A, B, C = (0, 0, 0), (1, 0, 0), (1, 1, 0)
AB, AC, BC = ImagePair("a", "b"), ImagePair("a", "c"), ImagePair("b", "c")


@pytest.mark.parametrize(
    ("third", "reason"),
    [
        (relative(B, C), None),
        (relative(B, C, 8), None),
        (relative(B, C, 60), "lookalike"),
        (relative(B, (1, 0, 1)), "lookalike"),
    ],
)
def test_the_weakest_pair_answers_for_a_cycle_that_does_not_close(third, reason):
    by_pair = {AB: geometry_of(90, relative(A, B)), AC: geometry_of(80, relative(A, C)), BC: geometry_of(10, third)}
    checked = cycle_checked(by_pair)
    assert [checked[pair].reason for pair in (AB, AC, BC)] == [None, None, reason]


def test_the_cycle_chooses_between_a_planes_two_poses():
    wrong, right = relative(A, B, 40), relative(A, B)
    by_pair = {
        AB: geometry_of(90, wrong, right),
        AC: geometry_of(80, relative(A, C)),
        BC: geometry_of(10, relative(B, C)),
    }
    checked = cycle_checked(by_pair)
    assert np.array_equal(checked[AB].solutions[0].pose, right)
    assert checked[BC].reason is None


def test_a_longer_cycle_chooses_between_a_planes_two_poses_too():
    D, wrong, right = (0, 1, 0), relative(A, B, 25), relative(A, B)
    by_pair = {
        AB: geometry_of(90, wrong, right),
        BC: geometry_of(80, relative(B, C)),
        ImagePair("c", "d"): geometry_of(70, relative(C, D)),
        ImagePair("a", "d"): geometry_of(60, relative(A, D)),
    }
    assert np.array_equal(cycle_checked(by_pair)[AB].solutions[0].pose, right)


def test_a_pair_that_stays_in_doubt_vouches_for_no_other():
    """Image c is turned by 17 degrees in one pair and by 34 in the next, which only that one would let in."""
    D = 0, 1, 0
    by_pair = {
        AB: geometry_of(90, relative(A, B)),
        AC: geometry_of(80, relative(A, C)),
        ImagePair("b", "d"): geometry_of(70, relative(B, D)),
        BC: geometry_of(60, relative(B, C, 17)),
        ImagePair("c", "d"): geometry_of(50, relative(C, D, -34)),
    }
    assert [two_view.reason for two_view in cycle_checked(by_pair).values()] == [None] * 4 + ["lookalike"]
