import numpy as np
import pytest
from scipy.stats import gmean
from support import SIGMAS, K, essential, fundamental, plane_pair, random_matches

from simfitpp_sfm import InputError, estimate_pair_threshold
from simfitpp_sfm.geometry.rays import to_colmap
from simfitpp_sfm.synthetic import CAMERA, make_pair


def estimate(pixels, *cameras, **options):
    return estimate_pair_threshold(pixels[:, :2], pixels[:, 2:], *cameras, **options)


def bias(make, pairs, **options):
    found = [estimate(make(seed), seed=seed, **options) for seed in range(pairs)]
    assert sum(each.success for each in found) > 0.9 * pairs
    return gmean([each.sigma_px for each in found if each.success]) / 0.5


@pytest.mark.parametrize("estimator", ["poselib", "poselib-f", "fast", "magsac"])
def test_simfitpp_is_within_3_percent_without_outliers(estimator):
    if estimator == "magsac":
        pytest.importorskip("cv2")
    options = dict(estimator=estimator, initial_threshold_px=2, learning_iterations=30)
    assert bias(lambda seed: make_pair(1000, 0.5, 0, seed)[0], 25, **options) == pytest.approx(1, abs=0.035)


def test_default_is_within_5_percent_on_small_pairs_and_needs_its_correction_for_that():
    def make(seed):
        return make_pair(300, 0.5, 0.5, seed)[0]

    corrected = bias(make, 200, method="default")
    assert corrected == pytest.approx(1, abs=0.025)
    assert bias(make, 200, method="default", small_pair_correction=False) > corrected + 0.04


@pytest.mark.parametrize("baseline", [1.0, 0.0])
def test_planes_and_rotations_do_not_skew_the_default(baseline):
    assert bias(lambda seed: plane_pair(400, seed, baseline=baseline)[0], 40, method="default") == pytest.approx(
        1, abs=0.05
    )


def test_simfit_reads_low_from_a_tight_guess_and_the_model_shift_lets_matches_back():
    def make(seed):
        return make_pair(400, 0.5, 0.2, seed)[0]

    options = dict(method="simfit", initial_threshold_px=0.6, learning_iterations=50)
    plain = bias(make, 10, **options)
    assert plain < 0.85
    assert bias(make, 10, model_shift=True, **options) > plain * 1.1


def test_threshold_is_the_mean_of_the_rounds_within_bounds_and_the_guess_is_no_part_of_it():
    pixels = make_pair(300, 0.5, 0.2, 0)[0]
    free = estimate(pixels, initial_threshold_px=4, ftol=0, rounds=6)
    assert len(free.rounds_px) == 6
    assert free.threshold_px == pytest.approx(np.mean(free.rounds_px))
    assert free.sigma_px == pytest.approx(free.threshold_px / SIGMAS, rel=1e-4)
    limit = float(np.median(free.rounds_px))
    bounded = estimate(pixels, initial_threshold_px=4, ftol=0, rounds=6, max_threshold_px=limit)
    kept = [value for value in bounded.rounds_px if value <= limit]
    assert 0 < len(kept) < 6
    assert bounded.threshold_px == pytest.approx(np.mean(kept))


@pytest.mark.parametrize("method", ["pair", "simfit", "default"])
@pytest.mark.parametrize("matches", [0, 5])
def test_failure_returns_the_guess(method, matches):
    found = estimate(make_pair(20, 0.5, 0, 0)[0][:matches], method=method, initial_threshold_px=1.25)
    assert (found.success, found.threshold_px) == (False, 1.25)


def test_default_declines_random_matches_and_duplicate_frames():
    rng = np.random.default_rng(0)
    noise = random_matches(800, rng)
    duplicate = np.hstack([noise[:, :2], noise[:, :2] + rng.normal(0, 0.2, (800, 2))])
    assert not any(estimate(pixels, method="default").success for pixels in (noise, duplicate))


def test_cameras_come_in_three_forms():
    pixels = make_pair(300, 0.5, 0.2, 0)[0]
    forms = K, to_colmap(CAMERA), {"model": "PINHOLE", "width": 1600, "height": 1200, "params": CAMERA.params}
    found = {estimate(pixels, form, form, initial_threshold_px=2, learning_iterations=30) for form in forms}
    assert len(found) == 1
    assert found != {estimate(pixels, initial_threshold_px=2, learning_iterations=30)}


@pytest.mark.parametrize("is_essential", [True, False])
def test_a_users_estimator_gets_the_units_it_asks_for(is_essential):
    pixels, pose = make_pair(2000, 0.5, 0, 0)
    calls = []

    class Oracle:
        essential = is_essential

        def fit(self, points1, points2, threshold, iterations, seed):
            calls.append((len(points1), np.abs(points1).max() < 1, threshold, iterations))
            return essential(pose) if is_essential else fundamental(essential(pose))

    found = estimate(pixels, K, K, estimator=Oracle(), initial_threshold_px=2.8)
    assert calls[0] == (1000, is_essential, pytest.approx(0.002 if is_essential else 2.8), 500)
    assert found.sigma_px == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros((9, 3)), np.zeros((9, 2))), "shape"),
        ((np.zeros((9, 2)), np.zeros((8, 2))), "9 rows"),
        ((np.full((9, 2), np.nan), np.zeros((9, 2))), "not finite"),
        ((np.zeros((9, 2)), np.zeros((9, 2)), "camera"), "camera1"),
    ],
)
def test_bad_arrays_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        estimate_pair_threshold(*arguments)
