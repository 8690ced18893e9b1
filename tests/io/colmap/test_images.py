"""The cameras, frames and priors that images get, whether they come at once or later."""

from dataclasses import replace

import h5py
import numpy as np
import pycolmap
import pytest
from support import KNOWN, query, renamed, write_photographs

from simfitpp_sfm import InputError, learn_threshold, verify_matches
from simfitpp_sfm.hloc import reconstruction

NAMES = [f"{folder}/{index}.jpg" for index, folder in enumerate("ababac")]


def first(scene, number):
    names = list(scene.keypoints)[:number]
    matches = {pair: rows for pair, rows in scene.matches.items() if pair[1] in names}
    return replace(scene, keypoints={name: scene.keypoints[name] for name in names}, matches=matches)


def described(path):
    """For each image by name: those that share its camera, that camera, and whether it has a frame and a position."""
    with pycolmap.Database.open(str(path)) as database:
        images, frames = database.read_all_images(), database.read_all_frames()
        return database.num_pose_priors(), {
            image.name: (
                {other.name for other in images if other.camera_id == image.camera_id},
                database.read_camera(image.camera_id).params.tolist(),
                sum(frame.has_data(image.data_id) for frame in frames),
                len(database.read_keypoints(image.image_id)),
            )
            for image in images
        }


@pytest.mark.parametrize("mode", ["auto", "single", "per_folder", "per_image"])
@pytest.mark.parametrize("source", ["sizes", "parameters", "exif"])
def test_added_images_get_what_a_new_database_gives_them(scene, tmp_path, mode, source):
    scene = renamed(scene, NAMES)
    whole = replace(scene, keypoints=scene.keypoints | {"c/unpaired.jpg": scene.keypoints[NAMES[0]]})
    options = dict(camera_mode=mode, keep_existing=True, threshold_px=2, **(KNOWN if source == "parameters" else {}))
    options["learn_lens"] = False  # which changes only the cameras that its own run adds
    if source == "exif":  # two makes that give one and the same camera
        write_photographs(tmp_path / "images", NAMES[:5], 30, model="One")
        options["image_dir"] = write_photographs(tmp_path / "images", [NAMES[5], "c/unpaired.jpg"], 30, model="Two")
    few, more = first(scene, 3).write_hloc(tmp_path / "few")[:2], whole.write_hloc(tmp_path / "more")[:2]
    verify_matches(*more, tmp_path / "once.db", **options)
    for files in (few, more, more):
        verify_matches(*files, tmp_path / "grown.db", **options)
    priors, images = described(tmp_path / "grown.db")
    assert (priors, images) == described(tmp_path / "once.db")
    assert (priors, len(images)) == (7 if source == "exif" else 0, 7)


@pytest.mark.parametrize("table", ["pose_priors", "images"])
def test_positions_go_where_an_older_schema_keeps_them(scene, files, tmp_path, table):
    path, photographs = tmp_path / "d.db", write_photographs(tmp_path / "images", scene.keypoints, 30, model="One")
    pycolmap.Database.open(str(path)).close()
    query(path, "DROP TABLE pose_priors")
    if table == "pose_priors":
        query(path, "CREATE TABLE pose_priors (image_id INTEGER PRIMARY KEY, position, coordinate_system)")
    for axis in "xyz" if table == "images" else ():
        query(path, f"ALTER TABLE images ADD COLUMN prior_t{axis} REAL")
    verify_matches(*files[:2], path, image_dir=photographs)
    if table == "images":
        positions = query(path, "SELECT prior_tx, prior_ty, prior_tz FROM images")
    else:
        positions = [np.frombuffer(blob) for (blob,) in query(path, "SELECT position FROM pose_priors")]
    np.testing.assert_allclose(positions, [(47.367, 8.534, 400)] * 6, atol=1e-3)


def test_an_added_image_joins_a_shared_camera_that_has_been_refined(scene, files, tmp_path):
    path, options = tmp_path / "d.db", dict(camera_mode="single", keep_existing=True)
    verify_matches(*first(scene, 5).write_hloc(tmp_path / "few")[:2], path, **options)
    query(path, "UPDATE cameras SET params = ?", [np.array([1400.0, 800, 600, 0]).tobytes()])
    with h5py.File(files[0], "a") as features:
        features["00005.jpg/image_size"][:] = 1600, 1300
    with pytest.raises(InputError, match="size differs.*'00005.jpg'"):
        verify_matches(*files[:2], path, **options)
    verify_matches(*scene.write_hloc(tmp_path / "more")[:2], path, **options)
    assert query(path, "SELECT count(*), count(DISTINCT camera_id) FROM images") == [(6, 1)]


@pytest.mark.parametrize("route", ["verify", "threshold", "stand-in"])
def test_a_photograph_that_does_not_fit_the_shared_camera_is_not_called_missing(scene, files, tmp_path, route):
    images = write_photographs(tmp_path / "images", scene.keypoints)
    write_photographs(images, ["00005.jpg"], size=(1200, 1600))
    options = dict(image_dir=images, camera_mode="single", features=files[0], matches=files[1], pairs=files[2])
    call = {
        "verify": lambda: verify_matches(database=tmp_path / "d.db", **options),
        "threshold": lambda: learn_threshold(**options),
        "stand-in": lambda: reconstruction.main(tmp_path / "sfm", **options),
    }
    with pytest.raises(InputError, match="'00005.jpg' has the size 1200x1600, but camera mode single .* 1600x1200"):
        call[route]()


def test_images_that_are_left_out_are_told_with_the_cause(scene, tmp_path):
    extra = dict.fromkeys(["absent.jpg", "text.jpg"], scene.keypoints["00000.jpg"])
    features, matches, _ = replace(scene, keypoints=scene.keypoints | extra).write_hloc(tmp_path)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    (images / "text.jpg").write_text("not a picture")
    (warning,) = verify_matches(features, matches, tmp_path / "a.db", image_dir=images).warnings
    assert "'text.jpg' cannot be read as an image. 'absent.jpg' is not in the image folder" in warning
    with h5py.File(features, "a") as file:
        del file["absent.jpg/image_size"]
        file["text.jpg/image_size"][:] = 1700, 1300
    (warning,) = verify_matches(features, matches, tmp_path / "b.db", camera_mode="single").warnings
    assert "Left out 2 images that no pair uses ('absent.jpg', 'text.jpg')" in warning
