"""Position priors part what the matches cannot, and bad ones cost no pair."""

import numpy as np
import pytest
from filming import box, film, orbit
from reconstructing import before_arranging
from support import query

from simfitpp_sfm import load_report, pipeline, verify_database, verify_matches
from simfitpp_sfm.disambiguation.position_priors import PositionPriors
from simfitpp_sfm.synthetic import CAMERA

CIRCLE = orbit(14, 8, distance=30)
TWINS = orbit(7, 12, distance=30) + orbit(7, 11, distance=33)  # of two houses, which the matches take for one
KNOWN = {"camera_model": "PINHOLE", "camera_params": CAMERA.params}


def true_positions(poses, error=1.5):
    """East, north and up."""
    centres = np.array([-pose[:, 3] @ pose[:, :3] for pose in poses])
    return centres[:, [0, 2, 1]] * (1, 1, -1) + np.random.default_rng(0).normal(0, error, centres.shape)


def as_gps(metres):
    return np.column_stack([47 + metres[:, 1] / 111_200, 8 + metres[:, 0] / 75_900, 400 + metres[:, 2]])


@pytest.fixture(scope="module")
def databases(tmp_path_factory):
    """The bytes of a database for each scene, in the layout that has room for priors of every COLMAP."""
    found = {}
    for name, poses in {"circle": CIRCLE, "twins": TWINS}.items():
        folder = tmp_path_factory.mktemp(name)
        verify_matches(*film(poses, box(150, -8, 8)).write_hloc(folder)[:2], folder / "d.db", **KNOWN)
        found[name] = (folder / "d.db").read_bytes()
    return found


def with_positions(data, folder, positions, system=0, deviation=np.nan):
    """NaN stands for none. `system` is COLMAP's number, or None for the columns of COLMAP 3.8."""
    (path := folder / "d.db").write_bytes(data)
    for image, position in enumerate(positions, 1):
        if system is None:
            query(
                path,
                "UPDATE images SET prior_tx = ?, prior_ty = ?, prior_tz = ? WHERE image_id = ?",
                (*position, image),
            )
        elif not np.isnan(position).all():
            row = image, position.tobytes(), system, (deviation**2 * np.eye(3)).tobytes()
            query(path, "INSERT INTO pose_priors VALUES (?, ?, ?, ?)", row)
    return path


def lost(result):
    return {(int(pair.image1[:3]), int(pair.image2[:3])) for pair in result.pairs if not pair.used}


ACROSS = {(first, second) for first in range(7) for second in range(7, 14)}


@pytest.mark.parametrize("system", [0, 1, None], ids=["geographic", "Cartesian", "COLMAP 3.8"])
def test_twin_buildings_are_parted(databases, tmp_path, system):
    positions = true_positions(TWINS) + np.repeat([(0, 0, 0), (200, 0, 0)], 7, axis=0)
    path = with_positions(databases["twins"], tmp_path, positions if system == 1 else as_gps(positions), system)
    result = verify_database(path)
    assert (lost(result), result.positions.rejected_pairs, result.positions.wrong_images) == (ACROSS, 49, ())
    assert result.positions.error == pytest.approx(1.5, rel=0.5)
    assert "49 pairs between distant places rejected" in result.summary()


@pytest.mark.parametrize(("deviation", "parted"), [(np.nan, False), (1.5, True), (20, False)])
def test_a_shift_that_gps_may_make_parts_them_only_by_the_stated_covariance(databases, tmp_path, deviation, parted):
    near = orbit(7, 12, distance=10) + orbit(7, 11, distance=11)
    positions = true_positions(near, 0.3) + np.repeat([(0, 0, 0), (45, 0, 0)], 7, axis=0)
    result = verify_database(with_positions(databases["twins"], tmp_path, as_gps(positions), deviation=deviation))
    assert lost(result) == (ACROSS if parted else set())


@pytest.mark.parametrize(
    ("images", "spoil", "named"),
    [
        (slice(4, 10), lambda gps: gps[0], True),
        (slice(0, 14, 3), lambda gps: 0, True),
        (slice(9, 14), lambda gps: gps + (0, 0, 100), True),
        (slice(2, 14, 5), lambda gps: gps + (0.01, 0, 0), True),
        (slice(0, 14, 2), lambda gps: np.nan, False),
        (slice(0, 14), lambda gps: np.random.default_rng(0).normal(gps, 0.001), False),
    ],
    ids=["stale", "zero", "height", "far off", "missing", "unrelated"],
)
def test_bad_positions_cost_no_pair_and_are_named(databases, tmp_path, images, spoil, named):
    gps = as_gps(true_positions(CIRCLE))
    gps[images] = spoil(gps[images])
    result = verify_database(with_positions(databases["circle"], tmp_path, gps))
    assert lost(result) == set()
    assert result.positions.wrong_images == (result.images[images] if named else ())
    assert any("position priors" in each for each in result.warnings) == named


def test_the_report_keeps_what_was_found(databases, tmp_path):
    path = with_positions(databases["circle"], tmp_path, as_gps(true_positions(CIRCLE)))
    assert verify_database(path, report=tmp_path / "report").positions == load_report(tmp_path / "report").positions


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_fold_scores_lower_than_the_truth(databases, tmp_path, mirrored):
    """With errors of a tenth of the scene's size."""

    def gain(state):
        model, priors = pipeline.disambiguate(state)["coarse"], PositionPriors.of(state.scene)
        folded = model.arrays.views[np.arange(14) % 7]
        return priors.evidence(model.arrays.views, model.part) - priors.evidence(folded, model.part)

    positions = true_positions(CIRCLE, error=4.5) * (-1 if mirrored else 1, 1, 1)
    assert before_arranging(with_positions(databases["circle"], tmp_path, positions, system=1), gain) > 3
