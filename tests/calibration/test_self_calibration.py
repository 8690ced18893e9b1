"""Which lenses are learned, and when none is."""

import numpy as np
import pytest
from filming import box, film, orbit, pose_at, wander
from support import GUESS, SIGMAS, renamed, write_database

from simfitpp_sfm import learn_threshold
from simfitpp_sfm.scene import Camera

POINTS = box(500, (-7, -5, -2), (7, 5, 3))


def radial(focal_px, k1=0.0, k2=0.0, centre=(800.0, 600.0)):
    return Camera("RADIAL", 1600, 1200, (focal_px, *centre, k1, k2), trusted=True)


def learned(scene, folder, camera=GUESS, shared=True, **options):
    path = write_database(
        folder / "d.db", scene, camera, camera_of=(lambda name: 0) if shared is True else shared or None
    )
    return learn_threshold(path, progress=False, **options)


@pytest.mark.parametrize(
    "truth", [radial(700.0), radial(1100.0, -0.25, 0.07), radial(1400.0, 0.06), radial(3000.0, -0.1)], ids=str
)
def test_one_camera_gives_its_intrinsics_and_the_noise_without_the_distortion(truth, tmp_path):
    points = POINTS * min(1, 1400 / truth.params[0])
    result = learned(film(wander(10), points, truth), tmp_path)
    (lens,), (focal, _, _, k1, k2) = result.lenses, truth.params
    assert (lens.outcome, len(lens.images), lens.cameras, lens.given_focal_px) == ("learned", 10, 1, 1920)
    assert lens.focal_interval_px[0] < focal < lens.focal_interval_px[1] < 1.02 * focal
    straight = np.linspace(0, 2, 4000)
    bends = k1 * straight**2 + k2 * straight**4
    corner = bends[np.argmax(straight * (1 + bends) > 1000 / focal)]
    assert (lens.distortion or 0) == pytest.approx(corner, rel=0.12, abs=0.01) and bool(lens.distortion) == bool(k1)
    assert result.threshold_px == pytest.approx(0.5 * SIGMAS, rel=0.07)


def test_without_self_calibration_distortion_counts_as_noise(tmp_path):
    scene = film(wander(10), POINTS, radial(1100.0, -0.25, 0.07))
    result = learned(scene, tmp_path, learn_lens=False)
    assert result.lenses == () and result.threshold_px > 1.5 * 0.5 * SIGMAS


@pytest.mark.parametrize("method", ["multi", "pair", "simfit"])
def test_the_papers_methods_do_not_self_calibrate(method, tmp_path):
    assert learned(film(wander(5), POINTS[:150], radial(1100.0)), tmp_path, method=method).lenses == ()


def drive(rng):
    poses = [pose_at((0, 0, step), *rng.normal(0, 0.1, 2)) for step in range(14)]
    return poses, box(700, (-12, -4, 8), (12, 3, 45)), radial(1000.0, centre=(785.0, 608.0))


def level_flight(rng):
    poses = [pose_at((2 * (step % 5), 3 * (step // 5), -10), *rng.normal(0, 0.05, 2)) for step in range(15)]
    return poses, box(900, (-8, -6, -0.01), (16, 12, 0.01)), radial(1200.0)


def long_orbit(rng):
    return orbit(14, 9, distance=30), box(300, (-1, -1, -1), (1, 1, 1)), radial(9000.0, centre=(770.0, 615.0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("motion", [drive, level_flight, long_orbit])
def test_a_motion_that_leaves_the_focal_length_open_gives_none(motion, seed, tmp_path):
    result = learned(film(*motion(np.random.default_rng(seed)), window=5, seed=seed), tmp_path, seed=seed)
    (lens,) = result.lenses
    assert (lens.outcome, lens.focal_px, lens.distortion) == ("free", None, None)
    assert "leaves the focal length open" in result.summary()


def test_a_camera_that_only_rotates_shows_its_focal_length(tmp_path):
    poses = [pose_at((0, 0, -8), 4 * step - 20) for step in range(10)]
    (lens,) = learned(film(poses, POINTS, radial(1200.0)), tmp_path).lenses
    assert lens.focal_px == pytest.approx(1200, rel=0.02)


def test_distortion_is_learned_where_the_focal_length_is_not(tmp_path):
    poses = [pose_at((step % 4, step // 4, -8)) for step in range(12)]  # no turn at all
    result = learned(film(poses, POINTS, radial(1200.0, -0.12)), tmp_path)
    (lens,) = result.lenses
    assert (lens.outcome, lens.focal_px) == ("free", None)
    assert lens.distortion == pytest.approx(-0.103, abs=0.01)
    assert result.threshold_px == pytest.approx(0.5 * SIGMAS, rel=0.07)


def test_each_camera_of_a_rig_gets_its_own_intrinsics(tmp_path):
    scene = film(wander(14), POINTS, [radial(1000.0, -0.1), radial(1500.0)] * 7)
    first, second = learned(scene, tmp_path, shared=lambda name: int(name[:3]) % 2).lenses
    assert (first.focal_px, second.focal_px) == pytest.approx((1000, 1500), rel=0.01)
    assert first.distortion < -0.05 and second.distortion is None


def test_images_with_their_own_cameras_are_shown_to_share_intrinsics(tmp_path):
    result = learned(film(wander(10), POINTS, radial(1200.0)), tmp_path, shared=False)
    (lens,) = result.lenses
    assert (lens.outcome, lens.cameras) == ("learned", 10) and lens.focal_px == pytest.approx(1200, rel=0.01)
    assert "--ImageReader.single_camera 1" in result.summary()


def test_folders_are_tried_where_all_images_share_no_intrinsics(tmp_path):
    scene = film(wander(14), POINTS, [radial(1000.0)] * 7 + [radial(1250.0)] * 7)
    scene = renamed(scene, [f"cam{index // 7}/{index}.jpg" for index in range(14)])
    result = learned(scene, tmp_path, shared=False)
    assert [lens.focal_px for lens in result.lenses] == pytest.approx([1000, 1250], rel=0.01)
    assert "--ImageReader.single_camera_per_folder 1" in result.summary() and "all images" not in result.summary()


FOCAL_SCALES = {
    "web": np.exp(np.random.default_rng(0).normal(0, 0.3, 12)),
    "unsteady": np.exp(np.random.default_rng(0).normal(0, 0.06, 12)),
    "slow": np.linspace(0.85, 1.15, 12),
}


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("focal_scales", FOCAL_SCALES.values(), ids=list(FOCAL_SCALES))
def test_zooms_and_unrelated_photographs_are_not_merged(focal_scales, shared, tmp_path):
    result = learned(
        film(wander(12), POINTS, [radial(1200.0 * zoom) for zoom in focal_scales]), tmp_path, shared=shared
    )
    assert [(lens.outcome, lens.focal_px) for lens in result.lenses] == [("unlike", None)]
    assert "--camera-mode" not in result.summary()


def test_a_long_slow_zoom_is_not_called_learned(tmp_path):
    """The two images of each pair are within half a percent."""
    cameras = [radial(focal) for focal in np.linspace(1130, 1270, 50)]
    (lens,) = learned(film(wander(50), POINTS[:250], cameras, window=2), tmp_path, shared=False).lenses
    assert lens.outcome in ("rough", "unlike")


def test_too_little_to_learn_from_is_said(tmp_path):
    assert [lens.outcome for lens in learned(film(wander(3), POINTS), tmp_path).lenses] == ["alone"]
    (tmp_path / "d.db").unlink()
    assert [lens.outcome for lens in learned(film(wander(5), POINTS, window=1), tmp_path).lenses] == ["few_pairs"]


def test_a_trusted_focal_length_is_confirmed_and_a_calibration_is_not_examined(tmp_path):
    scene = film(wander(8), POINTS, radial(1200.0))
    (lens,) = learned(scene, tmp_path, radial(1200.0)).lenses
    assert (lens.outcome, lens.camera_model) == ("confirmed", None)
    (tmp_path / "d.db").unlink()
    (lens,) = learned(scene, tmp_path, radial(1250.0, 0.001)).lenses
    assert (lens.outcome, lens.pairs) == ("given", 0)


def test_the_sample_is_bounded(tmp_path):
    (lens,) = learned(film(wander(24), POINTS[:250], radial(1200.0)), tmp_path).lenses
    assert lens.outcome == "learned" and 32 <= lens.pairs <= 40  # of 276
