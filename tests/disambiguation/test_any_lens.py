"""True pairs stay and look-alikes go, however wrong the guessed focal length is."""

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, rejections, surroundings, verified, with_focal
from support import GUESS, degrees_apart, pair_of, plane_pair

from simfitpp_sfm.calibration.focal_rescaling import RayMatrices, imbalance
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import CAMERA, make_pair
from simfitpp_sfm.two_view.two_view_geometry import GeometryBlock
from simfitpp_sfm.two_view.verification import verify_pair

both_cameras = pytest.mark.parametrize("camera", [None, GUESS], ids=["known", "guessed"])


def cut_spheres(lenses):
    poses = [pose_at((step, 0, 0.2 * step**2), yaw) for step in range(3) for yaw in range(0, 360, 60)]
    return film(poses, surroundings(1000), lenses)


def circled(focal_px, step_deg, depth=1.0, sigma_px=0.5):
    points = box(200, (-1.5, -1.5, -1.5 * depth), (1.5, 1.5, 1.5 * depth))
    return film(orbit(10, step_deg, max(focal_px / 220, 3)), points, with_focal(focal_px), sigma_px)


@both_cameras
@pytest.mark.parametrize("focal_px", [350, 550])
def test_very_wide_views_are_no_lookalikes(tmp_path, camera, focal_px):
    assert "lookalike" not in rejections(verified(cut_spheres(with_focal(focal_px)), tmp_path, camera)[0])


@both_cameras
@pytest.mark.parametrize(
    ("focal_px", "step_deg", "depth"), [(400, 30, 1), (12_000, 30, 1), (30_000, 3, 0.1), (80_000, 10, 1)]
)
def test_an_orbit_has_no_lookalikes_through_any_lens(tmp_path, camera, focal_px, step_deg, depth):
    assert rejections(verified(circled(focal_px, step_deg, depth, sigma_px=1.0), tmp_path, camera)[0]) == {}


@both_cameras
@pytest.mark.parametrize("focal_px", [400, 12_000])
def test_a_real_lookalike_is_rejected_through_any_lens(tmp_path, camera, focal_px):
    ends = "002.jpg", "004.jpg"
    scene = film(orbit(10, 25, max(focal_px / 220, 3)), box(600, -1.5, 1.5), with_focal(focal_px))
    # The second image's keypoints again, upside down: a sound pair by itself.
    upside_down = (1599, 1199) - scene.keypoints[ends[1]]
    scene.matches[ends] = scene.matches[ends][::3] + np.array([0, len(upside_down)])
    scene.keypoints[ends[1]] = np.vstack([scene.keypoints[ends[1]], upside_down])
    result, _ = verified(scene, tmp_path, camera)
    assert {(pair.image1, pair.image2): pair.reason for pair in result.pairs if pair.reason} == {ends: "lookalike"}


@pytest.mark.parametrize("factor", [0.3, 4.0])
@pytest.mark.parametrize("planar", [False, True])
def test_the_true_focal_length_gives_the_true_pose_from_a_guessed_pairs_matrix(factor, planar):
    pixels, truth = plane_pair(300, 0, sigma=0.2) if planar else make_pair(300, 0.2, 0, 0)
    guess = with_focal(CAMERA.params[0] / factor)._replace(trusted=False)
    two_view = verify_pair(pair_of(pixels, guess), 0.6, Options())
    found = RayMatrices.of(GeometryBlock.of([two_view]).records, [(guess, guess)])
    assert found.planar.tolist() == [planar]
    assert min(degrees_apart(pose, truth) for pose in found.poses(np.full((1, 2), factor))[0]) < 0.2


def test_imbalance_compares_the_two_singular_values():
    matrix = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1.0, 0]])
    assert imbalance(matrix, np.array([1.0, 2.0]), np.ones(2)) == pytest.approx([0, (4 - 1) / (4 + 1)], abs=1e-6)


def test_a_mix_of_lenses_under_one_guess_has_no_lookalikes(tmp_path):
    lenses = [with_focal((900, 4000, 14_000)[index % 3]) for index in range(12)]
    poses = [orbit(12, 22, lens.params[0] / 220)[index] for index, lens in enumerate(lenses)]
    assert rejections(verified(film(poses, box(300, -1.5, 1.5), lenses), tmp_path, GUESS)[0]) == {}


@pytest.mark.parametrize("radius", [0.0, 1.0], ids=["on a tripod", "walking"])
def test_a_bare_ring_of_wide_views_keeps_the_pair_that_closes_it(tmp_path, radius):
    angles = np.radians(range(0, 360, 60))
    poses = [pose_at(radius * np.array([np.sin(a), 0, np.cos(a)]), np.degrees(a), 5 * np.cos(3 * a)) for a in angles]
    result, _ = verified(film(poses, surroundings(3000), with_focal(800)), tmp_path, GUESS)
    assert (len(result.pairs), rejections(result)) == (6, {})
