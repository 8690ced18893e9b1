import numpy as np
import pycolmap
import pytest
from support import (
    GUESS,
    K,
    degrees_apart,
    essential,
    fundamental,
    pair_of,
    plane_pair,
    random_matches,
    sampson,
    transfer,
)

from simfitpp_sfm.geometry.rays import from_colmap
from simfitpp_sfm.io.checks import CAMERA_MODELS
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import CAMERA, RANDOM_LAYOUTS, make_pair, make_random_pair
from simfitpp_sfm.two_view.batch import PairBatch
from simfitpp_sfm.two_view.records import Config
from simfitpp_sfm.two_view.two_view_geometry import GeometryBlock
from simfitpp_sfm.two_view.verification import verify_batch, verify_pair

both_cameras = pytest.mark.parametrize("camera", [CAMERA, GUESS], ids=["known", "guessed"])


def verify(pixels, camera=CAMERA, threshold=1.29, seed=0, **options):
    return verify_pair(pair_of(pixels, camera, seed), threshold, Options(**options))


def inliers(two_view):
    return two_view.solutions[0].inliers(np.arange(two_view.num_matches))


@both_cameras
@pytest.mark.parametrize("estimator", ["fast", "poselib", "poselib-f"])
def test_general_pair_keeps_its_true_matches_and_real_matrices(camera, estimator):
    pixels, truth = make_pair(500, 0.5, 0.5, 0)
    two_view = verify(pixels, camera, estimator=estimator)
    geometry, true = two_view.solutions[0], sampson(fundamental(essential(truth)), pixels) < 1.29
    assert two_view.config == (Config.CALIBRATED if camera.trusted else Config.UNCALIBRATED)
    assert true[inliers(two_view)].sum() > 0.97 * true.sum()
    assert sampson(geometry.F, pixels[inliers(two_view)]).max() < 1.2901
    if camera.trusted:
        assert degrees_apart(geometry.pose, truth) < 0.2
        assert sampson(fundamental(essential(geometry.pose)), pixels[inliers(two_view)]).max() < 1.2901


@both_cameras
@pytest.mark.parametrize("layout", RANDOM_LAYOUTS)
def test_random_matches_are_rejected(camera, layout):
    sizes = enumerate(np.geomspace(50, 5000, 40).astype(int))
    assert all(
        verify(make_random_pair(size, layout, seed), camera, (1.0, 4.0)[seed % 2], seed).reason for seed, size in sizes
    )


def test_it_is_the_a_contrario_test_that_rejects_them():
    pixels = random_matches(2000, np.random.default_rng(0))
    assert verify(pixels, GUESS, 4.0).reason == "chance"
    assert verify(pixels, GUESS, 4.0, chance_test=False).num_inliers > 15


@both_cameras
@pytest.mark.parametrize(("matches", "outliers"), [(20, 0.1), (40, 0.5), (300, 0.8)])
def test_weak_true_pairs_are_kept(camera, matches, outliers):
    by_pair = [verify(make_pair(matches, 0.5, outliers, seed)[0], camera, seed=seed) for seed in range(20)]
    assert sum(two_view.reason is None for two_view in by_pair) >= 18


@both_cameras
@pytest.mark.parametrize("baseline", [1.0, 0.0], ids=["plane", "rotation"])
def test_planes_and_rotations_get_a_homography(camera, baseline):
    for seed in range(10):
        pixels, truth = plane_pair(300, seed, baseline=baseline)
        two_view = verify(pixels, camera, seed=seed)
        assert two_view.config == Config.PLANAR_OR_PANORAMIC
        assert 292 <= two_view.num_inliers <= 301
        assert np.abs(transfer(two_view.solutions[0].H, pixels[:300, :2]) - pixels[:300, 2:]).mean() < 0.7
        if camera.trusted:
            assert min(degrees_apart(geometry.pose, truth) for geometry in two_view.solutions) < 0.5
            assert two_view.solutions[0].pose[:, 3].any() == bool(baseline)


@both_cameras
def test_a_dominant_plane_does_not_hide_the_geometry(camera):
    for seed in range(10):
        pixels, _ = plane_pair(400, seed, off_plane=0.05)
        two_view = verify(pixels, camera, seed=seed)
        assert two_view.config in (Config.CALIBRATED, Config.UNCALIBRATED)
        assert (inliers(two_view) < 20).sum() >= 18


def watermark(rng, number, shift=(0, 0)):
    points = rng.uniform((1200, 1080), (1550, 1170), (number, 2))
    return np.hstack([points, points + shift]) + rng.normal(0, 0.1, (number, 4))


@both_cameras
@pytest.mark.parametrize("shift", [(0, 0), (-300, 10)])
def test_a_watermark_alone_is_labelled_and_holds_no_inliers(camera, shift):
    rng = np.random.default_rng(0)
    two_view = verify(np.vstack([watermark(rng, 80, shift), random_matches(60, rng)]), camera)
    assert (two_view.config, two_view.reason, two_view.num_inliers) == (Config.WATERMARK, "watermark", 0)


@both_cameras
def test_a_large_watermark_does_not_displace_the_scene(camera):
    two_view = verify(np.vstack([make_pair(100, 0.5, 0, 0)[0], watermark(np.random.default_rng(0), 300)]), camera)
    assert 95 <= two_view.num_inliers <= 100
    assert inliers(two_view).max() < 100


@both_cameras
@pytest.mark.parametrize("noise", [0, 0.1])
def test_duplicate_frames_are_panoramic(camera, noise):
    rng = np.random.default_rng(0)
    points = random_matches(200, rng)[:, :2]
    two_view = verify(np.hstack([points, points + rng.normal(0, noise, points.shape)]), camera)
    assert (two_view.config, two_view.num_inliers) == (Config.PLANAR_OR_PANORAMIC, 200)
    np.testing.assert_allclose(transfer(two_view.solutions[0].H, points), points, atol=0.1)


@both_cameras
@pytest.mark.parametrize("chance_test", [True, False])
@pytest.mark.parametrize("estimator", ["fast", "poselib"])
def test_degenerate_point_sets_end_in_a_finite_geometry(camera, chance_test, estimator):
    pixels = make_pair(60, 0.5, 0, 0)[0]
    line = np.linspace((100, 100, 300, 200), (900, 500, 1200, 700), 60)
    for case in (
        pixels * (0, 0, 1, 1),
        pixels * (1, 1, 0, 0),
        pixels * 0 + 5,
        line,
        pixels * (1, 0, 1, 0),
        pixels[:14],
    ):
        two_view = verify(case, camera, chance_test=chance_test, estimator=estimator, max_iterations=200)
        assert two_view.reason or not chance_test
        assert all(np.isfinite(m).all() for g in two_view.solutions for m in (g.pose, g.F, g.H) if m is not None)


@pytest.mark.parametrize("model", CAMERA_MODELS.values())
def test_every_camera_model_gives_the_pose_with_residuals_in_pixels(model):
    rng, truth = np.random.default_rng(0), make_pair(9, 0, 0, 0)[1]
    create = getattr(pycolmap.Camera, "create_from_model_id", None) or pycolmap.Camera.create
    wide = "FISHEYE" in model or model in ("EUCM", "EQUIRECTANGULAR")
    camera = create(1, pycolmap.CameraModelId.__members__[model], 550.0 if wide else 1100.0, 1600, 1200)
    params = camera.params.copy()
    params[camera.extra_params_idxs()[:1]] = {"FOV": 0.7, "EUCM": 0.5}.get(model, -0.05)
    camera.params = params
    points = rng.normal(size=(1500, 3))
    points *= rng.uniform(4, 9, (1500, 1)) / np.linalg.norm(points, axis=1, keepdims=True)
    if model != "EQUIRECTANGULAR":
        points = points[points[:, 2] > (0.45 if wide else 0.85) * np.linalg.norm(points, axis=1)]
    pixels = np.hstack([camera.img_from_cam(points), camera.img_from_cam(points @ truth[:, :3].T + truth[:, 3])])
    pixels = pixels[((pixels > 0) & (pixels < (1600, 1200, 1600, 1200))).all(axis=1)]
    noisy = np.vstack([pixels + rng.normal(0, 0.5, pixels.shape), random_matches(len(pixels) // 3, rng)])
    two_view = verify(noisy, from_colmap(camera, trusted=True))
    assert two_view.config == Config.CALIBRATED
    assert degrees_apart(two_view.solutions[0].pose, truth) < 0.3
    assert (inliers(two_view) < len(pixels)).sum() > 0.95 * len(pixels)
    one_sigma = verify(noisy, from_colmap(camera, trusted=True), 0.5)
    assert one_sigma.num_inliers / len(pixels) == pytest.approx(0.68, abs=0.1)


def test_placeholder_distortion_is_never_undone():
    pixels = make_pair(300, 0.5, 0.3, 0)[0]
    placeholder = GUESS._replace(params=(*GUESS.params[:3], 0.1))
    assert repr(verify(pixels, placeholder)) == repr(verify(pixels, GUESS))


def test_fisheye_without_a_focal_length_is_not_guessed_at():
    fisheye = GUESS._replace(model="SIMPLE_RADIAL_FISHEYE")
    assert verify(make_pair(300, 0.5, 0.3, 0)[0], fisheye).reason == "no_focal_length"


def test_f_of_a_distorted_calibrated_pair_is_between_raw_pixels():
    camera = pycolmap.Camera(model="SIMPLE_RADIAL", width=1600, height=1200, params=[1400, 800, 600, -0.1])
    ideal = make_pair(300, 0.1, 0, 2)[0].reshape(-1, 2)
    pixels = camera.img_from_cam(np.column_stack([ideal, np.ones(600)]) @ np.linalg.inv(K).T).reshape(-1, 4)
    geometry = verify(pixels, from_colmap(camera, trusted=True), threshold=0.26).solutions[0]
    stored, undistorted = (
        sampson(F, geometry.inliers(pixels)) for F in (geometry.F, fundamental(essential(geometry.pose)))
    )
    assert np.mean(stored**2) < 0.5 * np.mean(undistorted**2)


def test_geometries_survive_json_exactly():
    two_view = verify(plane_pair(100, 0)[0])
    np.testing.assert_equal(GeometryBlock.from_json(GeometryBlock.of([two_view]).to_json()).geometry(0), two_view)


@both_cameras
def test_a_pairs_geometry_does_not_depend_on_its_batch(camera):
    wrong = random_matches(90, np.random.default_rng(0))
    pairs = [make_pair(200, 0.5, 0.3, 0)[0], wrong, plane_pair(100, 0)[0], wrong[:0], make_pair(50, 0.5, 0, 1)[0]]
    batch = PairBatch(np.vstack(pairs), np.cumsum([0, *map(len, pairs)]), [camera], np.zeros((5, 2), int), np.arange(5))
    block = verify_batch(batch, 1.29, Options())
    for seed, pixels in enumerate(pairs):
        np.testing.assert_equal(block.geometry(seed), verify(pixels, camera, seed=seed))
