"""What `reconstruct` leaves in its folder, whatever was there before and however it ends."""

import os
import signal
from dataclasses import replace

import pycolmap
import pytest
from support import KNOWN, geometries, needs_colmap4, query, run_cli, write_photographs
from tqdm import tqdm

from simfitpp_sfm import InputError, reconstruct, verify_database
from simfitpp_sfm.mapping.mappers import MapperRun
from simfitpp_sfm.synthetic import make_scene

MAPPERS = ["incremental", pytest.param("global", marks=needs_colmap4)]


@pytest.fixture(scope="module")
def two_parts(tmp_path_factory):
    """Many images with few points, and apart from them fewer images with many points."""
    parts = {
        "long-": make_scene(images=13, matches=200, outliers=0.1, seed=1, window=4),
        "dense-": make_scene(images=10, matches=500, outliers=0.1, seed=2, window=4),
    }
    keypoints = {prefix + name: xy for prefix, part in parts.items() for name, xy in part.keypoints.items()}
    matches = {(p + a, p + b): rows for p, part in parts.items() for (a, b), rows in part.matches.items()}
    return replace(parts["long-"], keypoints=keypoints, matches=matches).write_hloc(tmp_path_factory.mktemp("two"))[:2]


def size(model):
    return model.num_reg_images(), model.num_points3D()


def other_models(folder):
    places = sorted(path.parent for path in folder.glob("models/*/images.bin"))
    return {place: pycolmap.Reconstruction(str(place)).num_reg_images() for place in places}


@pytest.mark.parametrize("mapper", MAPPERS)
def test_the_saved_model_is_the_returned_one(two_parts, tmp_path, mapper):
    model = reconstruct(*two_parts, tmp_path, mapper=mapper, **KNOWN).model
    assert size(pycolmap.Reconstruction(str(tmp_path))) == size(model)
    assert (model.num_reg_images(), list(other_models(tmp_path).values())) == (13, [10])


@pytest.mark.parametrize("touched", [None, "edited", "renamed"])
def test_a_rerun_deletes_our_earlier_models_and_nothing_else(two_parts, files, tmp_path, touched):
    out = tmp_path / "out"
    own = [out / "models" / name for name in ("0/points3D.bin", "1/cameras.bin", "3dgs/weights.bin", "2")]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("the user's")
    reconstruct(*two_parts, out, **KNOWN)
    (ours,) = other_models(out)
    (ours / "dense.bin").write_text("the user's")
    if touched == "edited":
        refined = pycolmap.Reconstruction(str(ours))
        refined.delete_point3D(min(refined.point3D_ids()))
        refined.write(str(ours))
    elif touched == "renamed":
        ours = ours.rename(ours.with_name("best"))
    (out / "database.db").unlink()
    reconstruct(*files[:2], out, **KNOWN)
    assert {path.read_text() for path in (*own, ours / "dense.bin")} == {"the user's"}
    assert other_models(out) == ({ours: 10} if touched else {})


def test_ctrl_c_keeps_finished_models_and_an_earlier_runs(two_parts, tmp_path, monkeypatch, caplog):
    real = tqdm.update

    def press_during_the_second_model(bar, *arguments):
        if list(tmp_path.glob("mapping-*/0/images.bin")):
            os.kill(os.getpid(), signal.SIGINT)
        return real(bar, *arguments)

    monkeypatch.setattr(tqdm, "update", press_during_the_second_model)
    (tmp_path / "images.bin").write_text("an earlier run's")
    with pytest.raises(KeyboardInterrupt):
        reconstruct(*two_parts, tmp_path, **KNOWN)
    assert other_models(tmp_path) in ({tmp_path / "models" / "0": images} for images in (10, 13))
    assert str(tmp_path / "models" / "0") in caplog.text
    assert (tmp_path / "images.bin").read_text() == "an earlier run's"
    assert not list(tmp_path.glob("mapping-*"))


def test_a_file_in_the_place_of_models_is_found_before_the_work(files, tmp_path):
    (tmp_path / "models").touch()
    with pytest.raises(InputError, match="models is not a folder"):
        reconstruct(*files[:2], tmp_path)
    assert not (tmp_path / "database.db").exists()


def test_demo_does_not_overwrite_a_users_report(tmp_path, capsys):
    (tmp_path / "report").mkdir()
    status, _, err = run_cli(capsys, "demo", tmp_path)
    assert (status, "already holds report" in err) == (2, True)


def test_a_database_is_mapped_in_a_copy_that_only_a_rerun_replaces(database, tmp_path):
    before, folder = database.read_bytes(), tmp_path / "out"
    for _ in range(2):
        assert reconstruct(database=database, output=folder).model.num_reg_images() == 6
    assert (database.read_bytes(), len(geometries(folder / "database.db"))) == (before, 15)
    with pytest.raises(InputError, match="would overwrite"):
        reconstruct(database=folder / "database.db", output=folder)
    query(folder / "database.db", "DELETE FROM two_view_geometries")
    with pytest.raises(InputError, match="would overwrite"):
        reconstruct(database=database, output=folder)
    assert not geometries(folder / "database.db")


def test_reconstruct_takes_one_kind_of_input(files, database, tmp_path):
    for inputs in ({}, {"features": files[0]}, {"features": files[0], "matches": files[1], "database": database}):
        with pytest.raises(InputError, match="either a database"):
            reconstruct(output=tmp_path / "out", **inputs)
    assert not (tmp_path / "out").exists()


def test_a_mapper_that_stalls_far_below_the_forecast_is_started_again(database, tmp_path, monkeypatch):
    """The real mapper, but kept to two images unless it is told where to start."""
    real, starts = MapperRun.map, []

    def stalling(run, *arguments):
        starts.append(run.overrides.get("init_image_id1"))
        two = {"image_names": ["00000.jpg", "00003.jpg"], "triangulation": {"ignore_two_view_tracks": False}}
        return real(run if starts[-1] else replace(run, overrides=two), *arguments)

    monkeypatch.setattr(MapperRun, "map", stalling)
    assert reconstruct(database=database, output=tmp_path / "out", plain_mapper=True).mapped.left_out == ()
    assert starts == [None, 1]
    assert pycolmap.Reconstruction(str(tmp_path / "out")).num_reg_images() == 6


def test_an_image_folder_without_the_images_is_told(database, tmp_path):
    assert "check --image-dir" in reconstruct(database=database, output=tmp_path / "o", image_dir=tmp_path).warnings[-1]


def test_photographs_that_the_database_lacks_are_told(database, tmp_path):
    images = write_photographs(tmp_path / "images", [f"0000{number}.jpg" for number in range(6)])
    (images / "notes.txt").touch()
    assert not verify_database(database, image_dir=images).warnings
    (images / "portrait.JPG").touch()
    (warning,) = verify_database(database, image_dir=images).warnings
    assert "lacks 1 photograph" in warning and "'portrait.JPG'" in warning
