"""What is stored beyond the threshold."""

import json
from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from filming import film_heavy_tailed, recall, verified
from support import GUESS, geometries, pair_of, read_by_name, run_cli, sampson, write_database

from simfitpp_sfm import load_report, verify_database
from simfitpp_sfm.options import Options
from simfitpp_sfm.synthetic import CAMERA, make_pair, make_scene
from simfitpp_sfm.two_view.batch import PairBatch
from simfitpp_sfm.two_view.quantised_residuals import FAR, INLIER, REACH, STEPS, quantise
from simfitpp_sfm.two_view.table import GeometryTable
from simfitpp_sfm.two_view.two_view_geometry import GeometryBlock, Solution, TwoViewGeometry
from simfitpp_sfm.two_view.verification import verify_batch
from simfitpp_sfm.view_graph.marginal_inliers import bounds_of

POINTS = 600
both_cameras = pytest.mark.parametrize("camera", [CAMERA, GUESS], ids=["known", "guessed"])


@pytest.fixture(scope="module")
def heavy_tailed():
    return film_heavy_tailed(POINTS)


@both_cameras
def test_true_marginal_inliers_are_stored(heavy_tailed, tmp_path_factory, camera):
    result, inliers = verified(heavy_tailed, folder := tmp_path_factory.mktemp("wide"), camera)
    strict, fewer = verified(heavy_tailed, tmp_path_factory.mktemp("strict"), camera, strict_inliers=True)
    assert result.threshold_px == strict.threshold_px == strict.inlier_bound_px < result.inlier_bound_px / 1.5
    assert recall(heavy_tailed, fewer, POINTS) < 0.96 < 0.985 < recall(heavy_tailed, inliers, POINTS)
    assert np.mean(inliers[:, 0] >= POINTS) < (0.002 if camera.trusted else 0.004)  # of 9% wrong raw matches
    residuals = np.concatenate([sampson(found.F, pixels) for found, pixels in read_by_name(folder / "d.db").values()])
    assert 1.5 * result.threshold_px < residuals.max() <= 1.0001 * result.inlier_bound_px


@pytest.mark.parametrize("options", [{"threshold_px": 1.0}, {"method": "multi"}, {"strict_inliers": True}])
def test_a_given_threshold_a_papers_method_or_the_option_stores_nothing_beyond(heavy_tailed, tmp_path, options):
    result, _ = verified(heavy_tailed, tmp_path, **options)
    assert result.inlier_bound_px == result.threshold_px
    assert "out to" not in result.summary()
    for found, pixels in read_by_name(tmp_path / "d.db").values():
        assert sampson(found.F, pixels).max() <= 1.0001 * result.threshold_px


def test_the_bound_is_reported(heavy_tailed, tmp_path, capsys):
    path = write_database(tmp_path / "d.db", heavy_tailed)
    facts = json.loads(run_cli(capsys, "verify", "--database", path, "--json", "--report", tmp_path / "report")[1])
    assert (
        f"inliers with errors of up to {facts['inlier_bound_px']:.3g} px" in load_report(tmp_path / "report").summary()
    )
    assert f"{facts['inlier_bound_px']:.3g} px" in (tmp_path / "report" / "report.html").read_text()
    assert facts["num_inliers"] == sum(row[1] for row in geometries(path))
    strict = json.loads(run_cli(capsys, "verify", "--database", path, "--json", "--strict-inliers")[1])
    assert strict["num_inliers"] < facts["num_inliers"]


def test_short_tracks_give_about_as_many_points_as_with_stock(heavy_tailed, tmp_path):
    names, pairs = list(heavy_tailed.keypoints)[:3], tmp_path / "pairs.txt"
    matches = {pair: heavy_tailed.matches[pair] for pair in zip(names, names[1:], strict=False)}
    scene = replace(heavy_tailed, keypoints={name: heavy_tailed.keypoints[name] for name in names}, matches=matches)
    pairs.write_text("".join(f"{a} {b}\n" for a, b in matches))

    def points(name, verify):
        verify(path := str(write_database(tmp_path / name, scene)))
        options = dict(random_seed=0, num_threads=1, extract_colors=False, min_model_size=3)
        model = pycolmap.incremental_mapping(path, str(tmp_path), str(tmp_path), options)[0]
        return sum(point.track.length() == 3 for point in model.points3D.values())

    stock = points("stock.db", lambda path: pycolmap.verify_matches(path, str(pairs)))
    strict = points("strict.db", lambda path: verify_database(path, strict_inliers=True))
    assert strict < 0.95 * stock < 0.98 * stock < points("ours.db", verify_database)


def test_gaussian_noise_among_many_outliers_has_a_short_tail(tmp_path):
    result = verify_database(write_database(tmp_path / "d.db", make_scene(images=6, matches=1000, outliers=0.6)))
    assert result.threshold_px < result.inlier_bound_px < 2 * result.threshold_px


def tail_of(distances, calibrated=True):
    quantise(residuals := np.empty(len(distances), np.uint8), distances**2, 1.0, 0)
    geometry = Solution(residuals, 0, np.eye(3, 4))
    return GeometryTable.of(
        {"pair": TwoViewGeometry(len(residuals), 1.0, solutions=(geometry,), calibrated=calibrated)}
    )


def test_the_bounds_lie_where_the_true_density_crosses_the_floor():
    """True residuals fall off as 400,000 exp(-3 (r - 1)), over a floor of 2,000 in each threshold."""
    rng = np.random.default_rng(0)
    residuals = np.r_[1 + rng.exponential(1 / 3, 400_000 // 3), rng.uniform(1, REACH, 2000 * (REACH - 1))]
    bounds = bounds_of(tail_of(residuals), 1.0)
    assert bounds == pytest.approx((1 + np.log(200 / 99) / 3, 1 + np.log(200) / 3), abs=0.1)
    assert bounds_of(tail_of(residuals, calibrated=False), 1.0) == (bounds.sure, 4.0)
    assert bounds_of(tail_of(residuals), 2.0).likely == 2.0  # the mappers' own limit
    assert bounds_of(tail_of(residuals), 5.0) == bounds_of(GeometryTable([]), 1.0) == (1.0, 1.0)


def test_quantised_residuals_name_their_matches_in_part_of_a_pair_and_in_a_checkpoint():
    pixels, kept = make_pair(400, 1.0, 0.2, 0)[0], np.arange(400) % 3 > 0
    block = verify_batch(PairBatch.of(pair_of(pixels)), 1.0, Options(), kept=kept)
    geometry = GeometryBlock.from_json(json.loads(json.dumps(block.to_json()))).geometry(0).solutions[0]
    tail, residuals = (geometry.residuals != INLIER) & (geometry.residuals != FAR), sampson(geometry.F, pixels)
    assert np.array_equal(tail, kept & (residuals >= 1) & (residuals < REACH))
    assert (geometry.residuals[tail] + 0.5) / STEPS == pytest.approx(residuals[tail], abs=0.6 / STEPS)
