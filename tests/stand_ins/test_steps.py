"""hloc's single steps, put together as people do in pipelines of their own, give what `main` gives."""

import h5py
import pycolmap
import pytest
from support import geometries, query, write_database, write_photographs, write_reference

from simfitpp_sfm import InputError
from simfitpp_sfm.hloc import reconstruction, triangulation


def inliers(path):
    return [row[:5] for row in geometries(path)]


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("order", [1, -1], ids=["features first", "matches first"])
def test_reconstruction_step_by_step(inputs, tmp_path, skip, order):
    (images, pairs, features, matches), path = inputs, tmp_path / "steps.db"
    path.write_text("earlier")
    reconstruction.create_empty_db(path)
    reconstruction.import_images(images, path, pycolmap.CameraMode.AUTO)
    ids = reconstruction.get_image_ids(path)
    with pycolmap.Database.open(str(path)) as db:
        steps = (
            lambda: reconstruction.import_features(ids, db, features),
            lambda: reconstruction.import_matches(ids, db, pairs, matches, None, skip),
        )
        for step in steps[::order]:
            step()
    if not skip:
        reconstruction.estimation_and_geometric_verification(path, pairs, update_cameras=True)
    expected = reconstruction.main(tmp_path / "main", *inputs, skip_geometric_verification=skip)
    assert inliers(path) == inliers(tmp_path / "main" / "database.db")
    if order == 1:
        model = reconstruction.run_reconstruction(tmp_path / "sfm", path, images)
        assert pycolmap.Reconstruction(str(tmp_path / "sfm")).num_reg_images() == model.num_reg_images()
    else:
        with reconstruction.OutputCapture(verbose=False):
            model = reconstruction.incremental_mapping(path, images, tmp_path / "models")[0]
        assert pycolmap.Reconstruction(str(tmp_path / "models" / "0")).num_points3D() == model.num_points3D()
    assert model.num_reg_images() == expected.num_reg_images() == 6


def triangulation_steps(reference, inputs, path, **options):
    _, pairs, features, matches = inputs
    ids = triangulation.create_db_from_model(reference, path)
    with pycolmap.Database.open(str(path)) as db:
        triangulation.import_features(ids, db, features)
        triangulation.import_matches(ids, db, pairs, matches)
        triangulation.geometric_verification(ids, reference, db, features, pairs, matches, **options)
    return path


def test_triangulation_step_by_step(scene, inputs, tmp_path):
    folder = write_reference(scene, tmp_path / "reference")
    reference = pycolmap.Reconstruction(str(folder))
    path = triangulation_steps(reference, inputs, tmp_path / "steps.db")
    expected = triangulation.main(tmp_path / "main", folder, *inputs)
    assert inliers(path) == inliers(tmp_path / "main" / "database.db")
    assert query(path, "SELECT count(*) FROM matches WHERE rows = 300") == [(15,)]
    model = triangulation.run_triangulation(tmp_path / "sfm", path, inputs[0], reference)
    assert model.num_points3D() == expected.num_points3D() > 200


def test_a_given_max_error_is_a_distance_to_the_epipolar_line(scene, inputs, tmp_path):
    """Both keypoints' noise adds to that distance, so at √2 sigma it keeps 68% of the 2,700 true matches."""
    reference = pycolmap.Reconstruction(str(write_reference(scene, tmp_path / "reference")))
    path = triangulation_steps(reference, inputs, tmp_path / "d.db", max_error=0.6 * 2**0.5)
    assert sum(row[1] for row in geometries(path)) / 2700 == pytest.approx(0.68, abs=0.04)


def test_the_steps_name_what_is_missing_or_left_out(inputs, tmp_path, caplog):
    (images, pairs, features, matches), path = inputs, tmp_path / "d.db"
    write_photographs(images, ["portrait.jpg"], size=(1200, 1600))
    reconstruction.create_empty_db(path)
    reconstruction.import_images(images, path, pycolmap.CameraMode.SINGLE)
    assert "'portrait.jpg' has the size 1200x1600" in caplog.text
    ids = reconstruction.get_image_ids(path) | {"other.jpg": 9}
    pairs.write_text("00000.jpg 00001.jpg\n00000.jpg other.jpg\n")
    with pycolmap.Database.open(str(path)) as db:
        with pytest.raises(InputError, match="features.h5 lacks 'other.jpg'"):
            reconstruction.import_features(ids, db, features)
        with pytest.raises(InputError, match="matches.h5 lacks.*'other.jpg'"):
            reconstruction.import_matches(ids, db, pairs, matches)
        assert (db.num_keypoints(), db.num_matches()) == (0, 0)


def test_importing_follows_links_once_it_is_asked_to(scene, files, tmp_path):
    with h5py.File(tmp_path / "linked.h5", "w") as linked:
        linked["00000.jpg"] = h5py.ExternalLink(str(files[0]), "00000.jpg")
    with pycolmap.Database.open(str(write_database(tmp_path / "d.db", scene))) as db:
        db.clear_keypoints()
        with pytest.raises(InputError, match="--follow-links"):
            reconstruction.import_features({"00000.jpg": 1}, db, tmp_path / "linked.h5")
        reconstruction.import_features({"00000.jpg": 1}, db, tmp_path / "linked.h5", follow_links=True)
        assert db.num_keypoints_for_image(1) == len(scene.keypoints["00000.jpg"])
