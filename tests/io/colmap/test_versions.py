"""A database that we create, in the hands of each real COLMAP.

The programs are `colmap` on the PATH and those that SIMFITPP_COLMAP lists, separated as on the PATH.
"""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pycolmap
import pytest
from support import KNOWN, dump, query, write_photographs, write_reference

from simfitpp_sfm import reconstruct, verify_database, verify_matches
from simfitpp_sfm.hloc import reconstruction, triangulation
from simfitpp_sfm.report.commands import next_commands

FOUND = [each for each in (shutil.which("colmap"), *os.environ.get("SIMFITPP_COLMAP", "").split(os.pathsep)) if each]
ABSENT = pytest.param(None, marks=pytest.mark.skip(reason="there is no colmap on the PATH or in SIMFITPP_COLMAP"))
each_colmap = pytest.mark.parametrize("program", FOUND or [ABSENT])
POSITION = 47 + 22 / 60 + 1 / 3600, 8 + 32 / 60 + 1 / 3600, 400  # in the EXIF of `write_photographs`
ROUTES = "verify", "reconstruct", "stand-in", "steps", "triangulation"


def colmap(program, command, **options):
    flags = [str(word) for name, value in options.items() for word in (f"--{name}", value)]
    done = subprocess.run([program, command, *flags], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@cache
def without_gpu(program, command):
    """The option has had two names."""
    text = subprocess.run([program, command, "--help"], capture_output=True, text=True, timeout=300)
    return dict.fromkeys(re.findall(r"--(\w+\.use_gpu)", text.stdout + text.stderr), 0)


def mapped_by(program, database):
    (folder := database.with_name("sparse")).mkdir()
    options = {"Mapper.extract_colors": 0, "Mapper.num_threads": 1}
    colmap(program, "mapper", database_path=database, image_path=folder, output_path=folder, **options)
    return pycolmap.Reconstruction(str(folder / "0")).num_reg_images()


def priors_in_pycolmap(path):
    with pycolmap.Database.open(str(path)) as database:
        ids = sorted(image.image_id for image in database.read_all_images())
        if not hasattr(database, "read_all_pose_priors"):
            return [database.read_pose_prior(each) for each in ids]
        by_image = {prior.corr_data_id.id: prior for prior in database.read_all_pose_priors()}
        assert all(prior.corr_data_id == database.read_image(each).data_id for each, prior in by_image.items())
        return [by_image[each] for each in ids]


def assert_has_priors(path, number):
    priors = priors_in_pycolmap(path)
    np.testing.assert_allclose([prior.position for prior in priors], [POSITION] * number)
    assert {prior.coordinate_system.name for prior in priors} == {"WGS84"}
    assert np.isnan([prior.position_covariance for prior in priors]).all()  # COLMAP's way to say unknown


@pytest.fixture(scope="module")
def made(scene, tmp_path_factory):
    """The photographs, and a database from each way to create one."""
    folder = tmp_path_factory.mktemp("made")
    features, matches, pairs = scene.write_hloc(folder)
    images = write_photographs(folder / "images", scene.keypoints, 30, model="One")
    paths = {route: folder / route / "database.db" for route in ROUTES}
    for path in paths.values():
        path.parent.mkdir()
    verify_matches(features, matches, paths["verify"], image_dir=images)
    reconstruct(features, matches, folder / "reconstruct", image_dir=images)
    reconstruction.main(folder / "stand-in", images, pairs, features, matches)
    reconstruction.create_empty_db(paths["steps"])
    reconstruction.import_images(images, paths["steps"], pycolmap.CameraMode.AUTO)
    verify_matches(features, matches, paths["steps"])
    reference = write_reference(scene, folder / "reference")
    triangulation.main(folder / "triangulation", reference, images, pairs, features, matches)
    return images, paths


@pytest.fixture
def ours(made, tmp_path):
    return shutil.copyfile(made[1]["verify"], tmp_path / "database.db")


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_leaves_the_same_unmigrated_layout(made, route):
    path, layout = made[1][route], "SELECT sql FROM sqlite_master"
    assert query(path, layout) == query(made[1]["verify"], layout)
    assert query(path, "SELECT * FROM pragma_user_version, pragma_journal_mode") == [(3900, "wal")]
    assert query(path, "SELECT count(*) FROM frame_data") == [(6,)]
    if route != "triangulation":  # a model has no priors
        old = query(path, "SELECT prior_tx, prior_ty, prior_tz FROM images")
        new = [np.frombuffer(blob) for (blob,) in query(path, "SELECT position FROM pose_priors")]
        np.testing.assert_allclose([old, new], [[POSITION] * 6] * 2)


@each_colmap
@pytest.mark.parametrize("route", ["verify", "triangulation"])
def test_each_colmap_maps_it_and_pycolmap_still_does_afterwards(made, tmp_path, program, route):
    path = shutil.copyfile(made[1][route], tmp_path / "database.db")
    assert mapped_by(program, path) == 6
    assert pycolmap.incremental_mapping(str(path), str(tmp_path), str(tmp_path))[0].num_reg_images() == 6
    if route == "verify":
        assert_has_priors(path, 6)


@each_colmap
def test_each_colmap_adds_a_photograph_and_finds_pairs_by_the_priors(made, ours, tmp_path, program):
    images = write_photographs(tmp_path / "images", ["later.jpg"], 30, size=(160, 120), model="Two")
    extraction = without_gpu(program, "feature_extractor")
    colmap(program, "feature_extractor", database_path=ours, image_path=images, **extraction)
    assert query(ours, "SELECT count(*) FROM descriptors") == [(1,)]
    # Matchers need descriptors, which hloc's files do not bring.
    query(
        ours,
        "INSERT OR IGNORE INTO descriptors (image_id, rows, cols, data) "
        "SELECT image_id, rows, 128, zeroblob(128 * rows) FROM keypoints",
    )
    colmap(program, "spatial_matcher", database_path=ours, **without_gpu(program, "spatial_matcher"))
    assert query(ours, "SELECT count(*) FROM matches") == [(21,)]
    assert verify_database(ours).to_dict()["num_verified"] == 15
    assert pycolmap.incremental_mapping(str(ours), str(tmp_path), str(tmp_path))[0].num_reg_images() == 6
    assert_has_priors(ours, 7)


@pytest.mark.parametrize("opener", [*FOUND, "pycolmap"])
def test_it_grows_after_each_colmap_has_opened_it(scene, made, files, tmp_path, opener):
    old = {pair: rows for pair, rows in scene.matches.items() if "00005.jpg" not in pair}
    few = replace(scene, keypoints=dict(list(scene.keypoints.items())[:5]), matches=old).write_hloc(tmp_path / "few")
    verify_matches(*few[:2], path := tmp_path / "database.db", image_dir=made[0])
    if opener == "pycolmap":
        pycolmap.Database.open(str(path)).close()
    else:
        colmap(opener, "database_creator", database_path=path)
    result = verify_matches(*files[:2], path, image_dir=made[0], keep_existing=True)
    assert result.to_dict()["num_verified"] == 5
    migrated = bool(query(path, "SELECT 1 FROM pragma_table_info('pose_priors') WHERE name = 'corr_data_id'"))
    assert ("Map with COLMAP" in next_commands(result)) != migrated
    np.testing.assert_allclose(query(path, "SELECT prior_tx, prior_ty, prior_tz FROM images"), [POSITION] * 6)
    assert_has_priors(path, 6)
    assert pycolmap.incremental_mapping(str(path), str(tmp_path), str(tmp_path))[0].num_reg_images() == 6


def test_pycolmap_finds_the_rows_of_its_own_import(made, ours, tmp_path):
    theirs = tmp_path / "colmap.db"
    for path in (ours, theirs):
        pycolmap.Database.open(str(path)).close()
    pycolmap.import_images(str(theirs), str(made[0]))
    for table in ("cameras", "images", "rigs", "frames", "frame_data", "pose_priors"):
        columns = ", ".join(name for (name,) in query(theirs, "SELECT name FROM pragma_table_info(?)", [table]))
        assert query(ours, f"SELECT {columns} FROM {table}") == query(theirs, f"SELECT * FROM {table}") != []


def test_mapping_migrates_neither_the_input_nor_its_copy(made, ours, tmp_path):
    before = dump(ours)
    reconstruct(database=ours, output=tmp_path / "out")
    reconstruction.run_reconstruction(tmp_path / "sfm", ours, made[0])
    assert dump(ours) == before
    assert query(tmp_path / "out" / "database.db", "PRAGMA user_version") == [(3900,)]


def test_importing_again_keeps_the_rows_and_reuses_no_id(made, ours, tmp_path):
    query(ours, "DELETE FROM images WHERE image_id = 6")  # its matches stay
    before = query(ours, "SELECT * FROM images")
    images = write_photographs(shutil.copytree(made[0], tmp_path / "images"), ["new.jpg"])
    reconstruction.import_images(images, ours, pycolmap.CameraMode.AUTO, ["00000.jpg", "new.jpg"])
    *kept, added = query(ours, "SELECT * FROM images")
    assert (kept, added[:2]) == (before, (7, "new.jpg"))


def test_a_camera_model_that_old_colmap_lacks_is_told(files, tmp_path):
    newer = {"camera_model": "RAD_TAN_THIN_PRISM_FISHEYE", "camera_params": (*KNOWN["camera_params"], *[0] * 12)}
    assert not verify_matches(*files[:2], tmp_path / "d.db", **newer).origin.fits_old_colmap
