from dataclasses import replace

import h5py
import numpy as np
import pytest
from filming import box, film, orbit, with_focal
from scipy.stats import gmean
from support import GUESS, KNOWN, SIGMAS, write_database

from simfitpp_sfm import learn_threshold, verify_database, verify_matches
from simfitpp_sfm.synthetic import CAMERA, make_scene
from simfitpp_sfm.threshold.resolution import rounding_sigma


def learn(scene, folder, **options):
    features, matches, _ = scene.write_hloc(folder)
    return learn_threshold(features=features, matches=matches, **options)


def scaled_camera(factor):
    return CAMERA._replace(width=1600 * factor, height=1200 * factor, params=tuple(p * factor for p in CAMERA.params))


def with_keypoints(scene, change, **fields):
    return replace(scene, keypoints={name: change(name, points) for name, points in scene.keypoints.items()}, **fields)


@pytest.mark.parametrize("sigma", [0.2, 0.7, 2.0])
@pytest.mark.parametrize("cameras", [KNOWN, {}])
def test_threshold_is_within_7_percent_whatever_the_guess(tmp_path, sigma, cameras):
    scene = make_scene(images=6, sigma_px=sigma, matches=2000, outliers=0.5)
    low, high = (learn(scene, tmp_path, initial_threshold_px=guess, **cameras) for guess in (0.5, 4))
    assert low.learned
    assert low.threshold_px == pytest.approx(SIGMAS * sigma, rel=0.07)
    assert low.threshold_px == pytest.approx(high.threshold_px, rel=0.05)


def test_small_pairs_through_a_long_lens_do_not_settle_on_their_precise_keypoints(tmp_path):
    """The points differ sevenfold in their noise, and eight of the matches are there twice."""
    rng, sigmas = np.random.default_rng(0), np.geomspace(0.1, 0.7, 60)[:, None]
    exact = film(orbit(16, 22, distance=12), box(60, (-1, -1, -1), (1, 1, 1)), with_focal(3800.0), 0, window=1)

    def noisy(_, points):
        return np.resize(points[:60] + rng.normal(0, sigmas, (60, 2)), (68, 2))

    scene = with_keypoints(exact, noisy, matches=dict.fromkeys(exact.matches, np.c_[:68, :68]))
    results = [learn(scene, tmp_path, seed=seed, initial_threshold_px=0.5) for seed in range(6)]
    by_median = SIGMAS * np.median(np.abs(rng.normal(0, sigmas, (60, 1000)))) / 0.6745
    assert gmean([result.threshold_px for result in results]) == pytest.approx(by_median, rel=0.1)
    assert min(min(result.taught_px) for result in results) > by_median / 2


def test_only_overlapping_pairs_count_and_learning_stops_at_5_percent(tmp_path):
    scene = make_scene(images=24, matches=300)
    early, every = learn(scene, tmp_path), learn(scene, tmp_path, all_pairs=True)
    assert {(pair.image1, pair.image2) for pair in every.pairs if pair.taught_px} <= scene.overlapping
    assert all(pair.draw is not None for pair in every.pairs)
    assert len(early.taught_px) < len(every.taught_px) / 2
    assert early.threshold_px == pytest.approx(gmean(early.taught_px))
    assert 0.04 < early.interval_px[1] / early.threshold_px - 1 <= 0.05


def test_nothing_to_learn_gives_the_stated_fallback(tmp_path):
    result = learn(make_scene(images=4, outliers=1.0), tmp_path)
    assert (result.learned, result.source, result.threshold_px, result.interval_px) == (False, "fallback", 4.0, None)
    assert "nothing was learned" in result.warnings[0]
    assert "not learned" in result.summary()


def test_four_times_the_resolution_gives_four_times_the_threshold(tmp_path):
    small = make_scene(images=6, sigma_px=1.5)
    large = with_keypoints(small, lambda _, points: points * 4, camera=scaled_camera(4))
    assert learn(large, tmp_path).threshold_px == pytest.approx(4 * learn(small, tmp_path).threshold_px, rel=0.02)


def test_noise_beyond_a_bound_is_reported(scene, tmp_path):
    result = learn(scene, tmp_path, max_threshold_px=0.8)
    assert (result.source, result.threshold_px) == ("bound", 0.8)
    assert "--max-threshold" in result.warnings[0]


def test_exact_matches_stop_at_the_lower_bound_and_still_verify(tmp_path):
    result = verify_database(write_database(tmp_path / "d.db", make_scene(images=4, sigma_px=0, outliers=0)))
    assert (result.source, result.threshold_px) == ("bound", result.bounds_px[0])
    assert all(pair.inliers == pair.matches for pair in result.pairs)


@pytest.mark.parametrize(
    ("store", "step"),
    [(lambda p: p, 0), (np.round, 1), (lambda p: np.round(p / 1.6) * 1.6, 1.6), (lambda p: p.astype(np.float16), 2)],
)
def test_rounding_noise_is_that_of_the_step(store, step):
    points = store(np.random.default_rng(0).uniform(2100, 4000, (900, 2))).astype(np.float32) + 0.5
    assert rounding_sigma(points) == pytest.approx(step / np.sqrt(12), abs=0.005)


def test_threshold_is_never_below_the_rounding_noise(tmp_path):
    """In rectified stereo both keypoints round to the same row, so every residual is exactly zero."""
    rng, scene = np.random.default_rng(0), make_scene(images=2)
    left = np.round(rng.uniform(200, 1100, (500, 2)))
    right = left - np.column_stack([rng.integers(10, 150, 500), np.zeros(500)])
    names = tuple(scene.keypoints)
    scene = replace(scene, keypoints=dict(zip(names, (left, right), strict=True)), matches={names: np.c_[:500, :500]})
    result = learn(scene, tmp_path)
    assert result.threshold_px == pytest.approx(SIGMAS / np.sqrt(12), rel=1e-3)
    assert any("rounded" in warning for warning in result.warnings)


def test_mixed_resolutions_warn_and_can_be_scaled_per_pair(tmp_path):
    def factor(name):
        return 4 if name >= "00004" else 1

    scene = with_keypoints(make_scene(images=8, window=4), lambda name, points: points * factor(name))
    path = write_database(tmp_path / "d.db", scene, lambda name: scaled_camera(factor(name)))
    single, scaled = verify_database(path), verify_database(path, scale_per_pair=True)
    assert any("--scale-per-pair" in warning for warning in single.warnings)
    assert not scaled.warnings
    assert scaled.pairs[0].threshold_px == pytest.approx(SIGMAS * 0.6, rel=0.15)
    assert scaled.pairs[-1].threshold_px == pytest.approx(4 * scaled.pairs[0].threshold_px)
    assert single.pairs[-1].inliers < 0.9 * scaled.pairs[-1].inliers


def test_mixed_uncertainties_warn(files):
    with h5py.File(files[0], "r+") as features:
        for index, image in enumerate(features.values()):
            image["keypoints"].attrs["uncertainty"] = 1.0 + index
    assert "uncertainties differ" in learn_threshold(features=files[0], matches=files[1]).warnings[0]


def test_already_verified_matches_are_noticed(scene, tmp_path):
    assert not learn(scene, tmp_path).warnings
    assert "already verified" in learn(make_scene(images=4, outliers=0), tmp_path).warnings[0]


def test_multi_uses_every_pair_and_the_papers_bounds(tmp_path):
    scene = make_scene(images=14, matches=200)
    result = learn(scene, tmp_path, method="multi", all_pairs=True, learning_iterations=100)
    assert result.bounds_px == (0.25, 8.0)
    assert {(pair.image1, pair.image2) for pair in result.pairs if pair.taught_px} - scene.overlapping
    assert result.threshold_px == pytest.approx(gmean(result.taught_px))


@pytest.mark.parametrize("method", ["pair", "simfit"])
def test_per_pair_methods_verify_each_pair_at_its_own_threshold(scene, tmp_path, method):
    result = verify_database(write_database(tmp_path / "d.db", scene, GUESS), method=method, learning_iterations=200)
    assert [pair.threshold_px for pair in result.pairs] == [pair.taught_px for pair in result.pairs]
    assert len(set(result.taught_px)) == 15


def test_fixed_threshold_skips_learning(database):
    result = verify_database(database, threshold_px=2.5)
    assert (result.source, result.taught_px, {pair.threshold_px for pair in result.pairs}) == ("fixed", [], {2.5})


@pytest.mark.parametrize("method", ["default", "multi", "pair", "simfit"])
@pytest.mark.parametrize("matches", [30, 100])
def test_with_nothing_learned_the_reported_threshold_is_the_one_used(tmp_path, method, matches):
    files = make_scene(images=3, matches=matches, sigma_px=0.001, outliers=0).write_hloc(tmp_path)[:2]
    result = verify_matches(*files, tmp_path / "d.db", method=method)
    assert not result.learned
    assert {pair.threshold_px for pair in result.pairs} == {result.threshold_px}
    assert any(f" {result.threshold_px:.3g} px" in warning for warning in result.warnings)


def test_the_summary_gives_the_range_where_pairs_have_thresholds_of_their_own(files, tmp_path):
    result = verify_matches(*files[:2], tmp_path / "d.db", method="pair")
    low, *_, high = sorted(pair.threshold_px for pair in result.pairs)
    assert f"each pair uses its own, from {low:.3g} to {high:.3g} px" in result.summary()
