"""The commands of "What next?", pasted into a shell in another folder."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pycolmap
import pytest
from support import KNOWN, geometries, needs_colmap4, query, run_cli, write_database, write_photographs

from simfitpp_sfm import learn_threshold, load_report, reconstruct, verify_database
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.report.commands import next_commands, overrule_command
from simfitpp_sfm.synthetic import make_scene

needs_colmap = pytest.mark.skipif(not shutil.which("colmap"), reason="there is no colmap on the PATH")


def paste(command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(command, shell=True, cwd="/", env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def here(tmp_path, monkeypatch):
    (folder := tmp_path / "Ada's scans").mkdir()
    monkeypatch.chdir(folder)
    return folder


def test_a_threshold_report_verifies_the_same_input_with_the_same_options(scene, here):
    features, matches, pairs = (path.name for path in scene.write_hloc(here))
    (here / "database.db").write_text("the user's")
    options = dict(pairs=pairs, alpha=0.95, chance_test=False, min_match_score=0.1, file_locking=False, **KNOWN)
    result = learn_threshold(features=features, matches=matches, report="report", **options)
    (command,) = next_commands(load_report("report")).values()
    paste(f"{command} --report '{here.parent / 'verified'}'")
    verified = load_report(here.parent / "verified")
    assert (verified.threshold_px, verified.options) == (result.threshold_px, result.options)
    assert verified.to_dict()["configs"] == {"calibrated": 15}
    assert (verified.database.name, (here / "database.db").read_text()) == ("database-2.db", "the user's")


def test_our_own_commands_map_the_verified_rows_and_overwrite_nothing(scene, here):
    result = verify_database(write_database(Path("my scene.db"), scene), seed=3, strict_inliers=True)
    (here / "model").mkdir()
    own = [each for each in next_commands(result).values() if each.startswith("simfitpp-sfm")]
    assert own[0] == next(iter(next_commands(result).values()))  # COLMAP 3.8 could not open this one
    for command, folder in zip(own, ("model-2", "global-model"), strict=False):
        assert "6 of 6 images registered" in paste(command)
        assert geometries(here / folder / "database.db") == geometries(here / "my scene.db")


@pytest.mark.parametrize("source", ["database", "files", "stand-in"])
def test_overruling_repeats_the_run_and_replaces_its_model(scene, here, source):
    output, options = here / "sparse" / "0", {"report": "report", "plain_mapper": True}
    features, matches, pairs = scene.write_hloc(here)
    if source == "stand-in":
        images = write_photographs(here / "images", scene.keypoints)
        reconstruction.main(output, images, pairs, features, matches, pycolmap.CameraMode.SINGLE, **options)
    elif source == "files":
        reconstruct(features, matches, output, camera_mode="single", **options)
    else:
        reconstruct(database=write_database(Path("raw.db"), scene), output=output, **options)
    (here / "keep-pairs.txt").touch()
    (here / "reject-pairs.txt").write_text("".join(f"0000{other}.jpg 00005.jpg\n" for other in range(5)))
    command = overrule_command(load_report("report"), Path("report"))
    assert "plain incremental mapper: as asked" in paste(f"cd {shlex.quote(str(here))} && {command}")
    assert pycolmap.Reconstruction(str(output)).num_reg_images() == load_report("report").mapped.registered_images == 5


@needs_colmap
@pytest.mark.parametrize("sigma_px", [0.5, 2.0])
def test_colmaps_mapper_takes_its_command(here, capsys, sigma_px):
    written = write_database(here / "new.db", make_scene(images=6, matches=400, sigma_px=sigma_px))
    paste(f'colmap database_creator --database_path "{here / "own.db"}"')
    for table, columns in (
        ("cameras", "*"),
        ("images", "image_id, name, camera_id"),
        ("keypoints", "*"),
        ("matches", "*"),
    ):
        for row in query(written, f"SELECT {columns} FROM {table}"):
            named = "" if columns == "*" else f"({columns})"
            query(here / "own.db", f"INSERT INTO {table} {named} VALUES ({', '.join('?' * len(row))})", row)
    out = run_cli(capsys, "verify", "--database_path", "own.db", "--report", "report")[1]
    (command,) = (each for each in next_commands(load_report("report")).values() if "colmap mapper" in each)
    assert ("--Mapper.filter_max_reproj_error 6" in command) == (sigma_px == 2)
    assert "Next       " in out
    paste(command)
    assert pycolmap.Reconstruction(str(here / "sparse" / "0")).num_reg_images() == 6


@needs_colmap4
def test_the_global_mapper_comes_first_where_the_other_would_leave_images_out(database):
    result = verify_database(database)
    doubted = replace(result, view_graph=replace(result.view_graph, unlikely_images=(3,)))
    assert ["--mapper global" in next(iter(next_commands(each).values())) for each in (result, doubted)] == [
        False,
        True,
    ]


def test_a_scene_that_cannot_map_gets_no_mapper_command(database):
    result = verify_database(database)
    assert next_commands(result)
    assert not next_commands(replace(result, view_graph=replace(result.view_graph, can_map=False)))
