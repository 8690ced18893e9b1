"""A loop that does not close rejects a pair only as far as its poses are known."""

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, rejections, surroundings, verified, with_focal
from scipy.spatial.transform import Rotation
from support import GUESS, cycle_checked, degrees_apart, geometry_of, pair_of, plane_pair

from simfitpp_sfm.calibration.focal_rescaling import RayMatrices, imbalance
from simfitpp_sfm.geometry.rays import view
from simfitpp_sfm.options import Options
from simfitpp_sfm.scene import ImagePair
from simfitpp_sfm.synthetic import CAMERA, make_pair
from simfitpp_sfm.two_view.pose_covariance import PoseDeviation, pose_deviation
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


@pytest.mark.parametrize(
    ("deviation_deg", "inliers", "reason"), [(1, 50, "lookalike"), (20, 50, None), (20, 10, "lookalike")]
)
def test_uncertainty_excuses_only_a_pair_that_clearly_overlaps(deviation_deg, inliers, reason):
    def two_view(strength, rotation_deg):
        pose = np.column_stack([Rotation.from_euler("y", rotation_deg, degrees=True).as_matrix(), (1.0, 0, 0)])
        return geometry_of(strength, pose, inliers=inliers)

    weakest = ImagePair("a", "c")
    by_pair = {ImagePair("a", "b"): two_view(90, 0), ImagePair("b", "c"): two_view(80, 0), weakest: two_view(10, 60)}
    assert (
        cycle_checked(by_pair, deviation_of=lambda *_: PoseDeviation(deviation_deg, 1.0, 10.0))[weakest].reason
        == reason
    )


def test_the_spread_of_a_pose_is_that_of_repeated_estimates():
    exact, truth = make_pair(80, 0, 0, 0)
    rng = np.random.default_rng(0)
    poses = [verify_pair(pair_of(rng.normal(exact, 0.5)), 3.0, Options()).solutions[0].pose for _ in range(150)]
    turns = Rotation.from_matrix([pose[:, :3] @ truth[:, :3].T for pose in poses]).as_rotvec()
    baselines = np.array([pose[:, 3] for pose in poses])
    expected = [np.degrees(np.linalg.eigvalsh(np.cov(each.T))[-1] ** 0.5) for each in (turns, baselines)]
    deviation_of = pose_deviation(view(pair_of(exact)).rays, truth / (1, 1, 1, np.linalg.norm(truth[:, 3])), 0.5)
    assert [deviation_of.rotation_deg, deviation_of.direction_deg] == pytest.approx(expected, rel=0.2)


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
