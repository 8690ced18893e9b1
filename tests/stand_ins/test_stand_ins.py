import inspect
import subprocess
import sys

import pycolmap
import pytest
from support import SIGMAS, geometries, query, write_photographs, write_reference

from simfitpp_sfm import InputError, load_report
from simfitpp_sfm.hloc import estimation_and_geometric_verification, reconstruction, triangulation
from simfitpp_sfm.synthetic import make_scene

MODEL_FILES = {"cameras.bin", "frames.bin", "images.bin", "points3D.bin", "rigs.bin"}


def test_reconstruction_returns_the_model_and_leaves_hlocs_files(inputs, tmp_path):
    sfm, options = tmp_path / "sfm", {"camera_model": "PINHOLE", "camera_params": "1400,1400,800,600"}
    for _ in range(2):  # the second run replaces the first
        model = reconstruction.main(
            sfm, *inputs, pycolmap.CameraMode.SINGLE, image_options=options, mapper_options={"min_model_size": 3}
        )
    assert (model.num_reg_images(), model.num_cameras()) == (6, 1)
    assert {path.name for path in sfm.iterdir() if "LOG" not in path.name} == MODEL_FILES | {"database.db", "models"}
    assert pycolmap.Reconstruction(str(sfm)).num_points3D() == model.num_points3D() > 300
    assert next(iter(model.points3D.values())).color.tolist() == pytest.approx([200, 100, 50], abs=3)


def test_reconstruction_returns_none_without_a_model(tmp_path):
    scene = make_scene(images=3, outliers=1.0)
    features, matches, pairs = scene.write_hloc(tmp_path)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    assert reconstruction.main(tmp_path / "sfm", images, pairs, features, matches) is None


def test_skipping_verification_keeps_every_match_in_rows_that_map(tmp_path):
    scene = make_scene(images=5, matches=300, outliers=0.05)
    features, matches, pairs = scene.write_hloc(tmp_path)
    images = write_photographs(tmp_path / "images", scene.keypoints)
    model = reconstruction.main(tmp_path / "sfm", images, pairs, features, matches, skip_geometric_verification=True)
    assert {row[1] for row in geometries(tmp_path / "sfm" / "database.db")} == {300}
    assert model.num_reg_images() == 5


def test_bad_input_leaves_an_earlier_database_alone(inputs, tmp_path):
    (tmp_path / "sfm").mkdir()
    (tmp_path / "sfm" / "database.db").write_text("earlier")
    bad = {"image_list": ["00000.jpg", "00001.jpg"]}, {"mapper_options": {"nope": 1}}, {"image_options": {"nope": 1}}
    for options in bad:
        with pytest.raises(InputError, match="00005.jpg|nope"):
            reconstruction.main(tmp_path / "sfm", *inputs, **options)
    assert [path.read_text() for path in (tmp_path / "sfm").iterdir()] == ["earlier"]


@pytest.mark.parametrize("mode", [None, "estimate_two_view_geometries", "skip_geometric_verification"])
def test_triangulation_gives_points(scene, inputs, tmp_path, mode):
    reference = write_reference(scene, tmp_path / "reference")
    model = triangulation.main(tmp_path / "sfm", reference, *inputs, **({mode: True} if mode else {}))
    assert model.num_points3D() > 200
    assert model.compute_mean_reprojection_error() < 1
    assert {path.name for path in (tmp_path / "sfm").iterdir()} >= MODEL_FILES | {"database.db"}
    assert query(tmp_path / "sfm" / "database.db", "SELECT image_id FROM images WHERE name = '00000.jpg'") == [(50,)]


def test_triangulation_learns_and_verifies_under_the_known_poses(scene, inputs, tmp_path):
    reference = write_reference(scene, tmp_path / "reference")
    lines = (reference / "images.txt").read_text().splitlines()
    lines[0] = "50 0.98 0.2 0 0 0 0 0 7 00000.jpg"  # a wrong pose, which estimating would never notice
    (reference / "images.txt").write_text("\n".join(lines) + "\n")
    triangulation.main(tmp_path / "sfm", reference, *inputs, report=tmp_path / "report")
    result = load_report(tmp_path / "report")
    assert result.threshold_px == pytest.approx(SIGMAS * 0.6, rel=0.1)
    assert all((pair.status == "rejected") == (pair.image1 == "00000.jpg") for pair in result.pairs)
    with pytest.raises(InputError, match="reference model"):
        triangulation.main(tmp_path / "sfm", tmp_path / "images", *inputs)


def test_verification_step_keeps_to_the_listed_pairs(database, tmp_path):
    (tmp_path / "pairs.txt").write_text("00001.jpg 00000.jpg\n00002.jpg 00003.jpg\n00002.jpg elsewhere.jpg\n")
    assert estimation_and_geometric_verification(database, tmp_path / "pairs.txt", False) is None
    assert [row[4] for row in geometries(database)] == [2, 2]


def test_neither_torch_nor_hloc_is_imported():
    script = "import sys, simfitpp_sfm.hloc.reconstruction; print(sorted({'torch', 'hloc'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("ours", [reconstruction, triangulation])
def test_every_public_function_of_the_real_hloc_is_here_with_its_arguments(ours):
    theirs = pytest.importorskip(ours.__name__.removeprefix("simfitpp_sfm."), reason="hloc is not installed")

    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [(each.name, each.default) for each in parameters if each.kind != each.VAR_KEYWORD]

    modules = "hloc.reconstruction", "hloc.triangulation"
    public = {name: each for name, each in vars(theirs).items() if getattr(each, "__module__", "") in modules}
    assert sorted(public) == sorted(ours.__all__)
    for name, function in public.items():
        assert arguments(getattr(ours, name)) == arguments(function)
