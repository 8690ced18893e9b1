import numpy as np
import poselib
import pytest
from scipy.spatial.transform import Rotation
from support import as_tuples, essential

from simfitpp_sfm.kernels.calibration import division_model
from simfitpp_sfm.kernels.geometry import epipolar, homography
from simfitpp_sfm.kernels.geometry.homography_decomposition import decompose_homography
from simfitpp_sfm.kernels.two_view.raw_pixels import epipolar_for_raw, homography_for_raw

LENS = np.array([0.2, -0.1, 0.02, 0.01, -0.02, 0.003])
POSE = np.column_stack([Rotation.from_rotvec([0.1, -0.2, 0.05]).as_matrix(), [0.8, 0.0, 0.6]])


def rays_in_numpy(points, values):
    x, y = (points - values[3:5]).T
    square = x**2 + y**2
    return np.array([x, y * np.exp(values[5]), np.exp(values[0]) * (1 + values[1] * square + values[2] * square**2)])


def matches(depths, sigma=0.0):
    """Through LENS, from POSE."""
    rng = np.random.default_rng(0)
    first = rng.uniform(-0.5, 0.5, (len(depths), 2))
    rays = rays_in_numpy(first, LENS)
    moved = POSE[:, :3] @ (rays / rays[2] * depths) + POSE[:, 3:]
    second = np.zeros_like(first)
    for _ in range(50):
        second = LENS[3:5] + (moved[:2] / moved[2] * rays_in_numpy(second, LENS)[2]).T * (1, np.exp(-LENS[5]))
    return np.hstack([first, second]) + rng.normal(0, sigma, (len(depths), 4)), np.array([0, len(depths)])


def rays_of(points, values):
    return division_model.rays_of(points.T.copy(), 0, len(points), values)


def test_rays_and_their_derivatives():
    points = matches(np.linspace(4, 9, 20))[0]
    rays, scale = rays_of(points, LENS), np.exp(-LENS[0])
    assert rays[9:12] == pytest.approx(scale * rays_in_numpy(points[:, 2:], LENS))
    for row, step in ((3, (1e-7, 0)), (6, (0, 1e-7))):
        slopes = (scale * rays_in_numpy(points[:, :2] + step, LENS) - rays[:3]) / 1e-7
        assert rays[row : row + 3] == pytest.approx(slopes, abs=1e-5)


def test_the_normal_equations_hold_the_slopes_of_the_loss():
    points, ends = matches(np.linspace(4, 9, 200), sigma=1e-3)
    matrix, normals = essential(POSE).copy(), np.empty((1, 2, 16, 16))
    (loss,) = division_model.linearise(points.T.copy(), ends, LENS, matrix[None], 3e-3, True, normals)

    def loss_at(values):
        squared = epipolar.squared_errors(rays_of(points, values), matrix)
        return np.log1p(squared / (0.4 * 3e-3) ** 2).sum()

    assert loss == pytest.approx(loss_at(LENS))
    slopes = [(loss_at(LENS + step) - loss_at(LENS - step)) / 2e-7 for step in 1e-7 * np.eye(6)]
    assert 2 * normals[0, 0, 9:15, 15] / (0.4 * 3e-3) ** 2 == pytest.approx(
        slopes, rel=0.05, abs=0.02 * np.abs(slopes).max()
    )


def test_a_planes_pose_is_found_from_a_matrix_with_any_epipole():
    points, ends = matches(np.full(100, 6.0), sigma=1e-4)
    plane = POSE[:, :3] + np.outer(POSE[:, 3], (0, 0, 1 / 6))
    wrong = np.cross((0.0, 1.0, 0.1), plane.T).T.copy()
    planes, shares, errors, found = np.empty((1, 3, 3)), np.empty(1), np.empty(100), np.empty((3, 3))
    division_model.refit_pairs(points.T.copy(), ends, LENS, wrong[None].copy(), 3e-4, planes, shares, errors)
    assert shares[0] == pytest.approx(1, abs=0.05) and np.median(errors) < 1e-4**2
    assert planes[0] / planes[0, 2, 2] == pytest.approx(plane / plane[2, 2], abs=1e-3)
    (loss,) = division_model.fit_essentials(points.T.copy(), ends, LENS, wrong[None], planes, 1.0, 3e-4, found[None])
    values = np.linalg.svd(found)[1]
    assert values[0] == pytest.approx(values[1]) and loss < 0.7 * len(points)


@pytest.mark.parametrize("seed", range(10))
def test_a_homography_decomposes_as_in_poselib(seed):
    rng = np.random.default_rng(seed)
    plane = Rotation.from_rotvec(rng.normal(0, 0.3, 3)).as_matrix() + np.outer(rng.normal(0, 0.2, 3), (0.2, 0.1, 1))
    theirs = poselib.motion_from_homography(plane)[0]
    ours = [decompose_homography(as_tuples(-3 * plane), twin) for twin in (1.0, -1.0)]
    for each in theirs:
        rotation, translation = min(ours, key=lambda pose: np.abs(pose[0] - each.R).max())
        assert np.array(rotation) == pytest.approx(each.R, abs=1e-7)
        assert np.abs(translation) == pytest.approx(np.abs(each.t), abs=1e-7)


def test_a_homography_is_refitted_to_raw_pixels_only_where_it_does_not_fit():
    rays = rays_of(matches(np.full(50, 6.0))[0], LENS)
    plane = POSE[:, :3] + np.outer(POSE[:, 3], (0, 0, 1 / 6)) + 0.003
    assert homography.squared_errors(rays, np.array(homography_for_raw(rays, as_tuples(plane), 1e-5))).max() < 1e-12
    assert homography_for_raw(rays, as_tuples(plane), 1.0) == as_tuples(plane)


def test_a_matrix_for_raw_pixels_fits_them_and_stays_nearer_the_pose_than_their_best():
    rays = rays_of(matches(np.linspace(5.9, 6.1, 200), sigma=1e-4)[0], LENS * (1, 0, 0, 1, 1, 1))
    true = essential(POSE) / np.linalg.norm(essential(POSE))
    before = epipolar.squared_errors(rays, true).mean() ** 0.5
    assert np.array(epipolar_for_raw(rays, as_tuples(true), 1.1 * before)) == pytest.approx(true)
    found = np.array(epipolar_for_raw(rays, as_tuples(true), 0.7 * before))
    best = epipolar.refine(rays, true, 1.0, 1.0, 20)
    assert epipolar.squared_errors(rays, found).mean() ** 0.5 < 0.8 * before and abs(np.linalg.det(found)) < 1e-12
    assert np.linalg.norm(found - true) < np.linalg.norm(best - true) / 2
