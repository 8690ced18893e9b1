"""Every flag that a message suggests is provoked, taken from the message, and followed.

The commands that a report prints are run in report/test_commands.py.
"""

import ast
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pycolmap
import pytest
from filming import box, film, pose_at, wander
from support import GUESS, query, renamed, run_cli, with_lookalike, write_database, write_photographs

import simfitpp_sfm
from simfitpp_sfm.geometry.rays import from_colmap
from simfitpp_sfm.scene import Camera
from simfitpp_sfm.synthetic import CAMERA, make_scene

FLAG = r"--[A-Za-z][\w.-]*\w"
POINTS = box(400, (-7, -5, -2), (7, 5, 3))
LENS = Camera("SIMPLE_RADIAL", 1600, 1200, (1200.0, 800.0, 600.0, -0.04), trusted=True)
# These only say which input a message is about.
INPUTS = {"--database", "--features", "--matches"}
FOLLOWED = set()
needs_colmap = pytest.mark.skipif(not shutil.which("colmap"), reason="there is no colmap on the PATH")


def follows(*flags):
    FOLLOWED.update(flags)
    return lambda test: test


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """All that a command says. It must end with the given status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found, out, error = run_cli(capsys, *arguments, "--no-progress")
        assert found == status, error
        return out + error

    return run


def suggested(said, flag, values=0):
    """The flag with that many words after it, as the message has them."""
    found = re.search(re.escape(flag) + r"(?![\w-])" + r" [\w.,+-]*\w" * values, said)
    assert found, said
    return found[0].split()


def verify_files(scene, folder=Path("input")):
    features, matches, _ = scene.write_hloc(folder)
    return "verify", "--features", features, "--matches", matches, "--database"


def colmap(*arguments):
    done = subprocess.run(["colmap", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def extracted_cameras(names, flags):
    """The camera that COLMAP gives each image, with its id."""
    write_photographs(Path("images"), names)
    small = "--SiftExtraction.use_gpu", 0, "--SiftExtraction.max_image_size", 64
    colmap("feature_extractor", "--database_path", "extracted.db", "--image_path", "images", *small, *flags)
    with pycolmap.Database.open("extracted.db") as database:
        images = database.read_all_images()
        return {each.name: (each.camera_id, from_colmap(database.read_camera(each.camera_id))) for each in images}


def verify_again_with(run, scene, flags, from_files):
    if from_files:
        return run(*verify_files(scene), "again.db", *flags)
    cameras = extracted_cameras(scene.keypoints, flags)
    write_database("again.db", scene, lambda name: cameras[name][1], camera_of=lambda name: cameras[name][0])
    return run("verify", "--database", "again.db", "--update-cameras")


def camera_flags(said):
    """Of the last such advice, since warnings come after the summary."""
    return re.findall(r"into a new database with (?:COLMAP's )?(--.*?)\.(?:\s|$)", said)[-1].split()


BOTH_INPUTS = pytest.mark.parametrize("from_files", [True, pytest.param(False, marks=needs_colmap)])


@follows("--camera-mode", "--ImageReader.single_camera", "--ImageReader.single_camera_per_folder")
@BOTH_INPUTS
@pytest.mark.parametrize("folders", [1, 2])
def test_sharing_a_camera(run, from_files, folders):
    lenses = [LENS._replace(params=(1200.0 + 500 * (index % folders), *LENS.params[1:])) for index in range(14)]
    scene = renamed(film(wander(14), POINTS, lenses), [f"{index % folders}/{index:02d}.jpg" for index in range(14)])
    first = verify_files(scene) if from_files else ("verify", "--database")
    said = run(*first, "d.db" if from_files else write_database("d.db", scene, GUESS))
    assert "own camera" not in verify_again_with(run, scene, camera_flags(said), from_files)
    assert query("again.db", "SELECT count(*), sum(prior_focal_length) FROM cameras") == [(folders, folders)]


@follows("--ImageReader.single_camera_per_image")
@BOTH_INPUTS
def test_parting_a_camera_that_was_zoomed(run, from_files):
    scene = film(wander(12), POINTS, [LENS] * 11 + [LENS._replace(params=(1700.0, 800.0, 600.0, 0.0))])
    if from_files:
        said = run(*verify_files(scene), "d.db", "--camera-mode", "single")
    else:
        said = run("verify", "--database", write_database("d.db", scene, GUESS, camera_of=bool), "--update-cameras")
    assert "after zooming" not in verify_again_with(run, scene, camera_flags(said), from_files)
    assert query("again.db", "SELECT count(*), sum(prior_focal_length) FROM cameras") == [(12, 11)]


@follows("--camera-model", "--camera-params", "--ImageReader.camera_model", "--ImageReader.camera_params")
@BOTH_INPUTS
@pytest.mark.parametrize(
    "lens",
    [
        LENS._replace(params=(1200.0, 800.0, 600.0, -0.15)),
        Camera("OPENCV_FISHEYE", 1600, 1200, (740.0, 740.0, 800.0, 600.0, 0.05, 0.0, 0.0, 0.0), trusted=True),
    ],
    ids=["barrel", "action camera"],
)
def test_another_camera_model(run, from_files, lens):
    scene = film(wander(8), POINTS * (1200 / lens.params[0]) ** np.array([2, 2, 0]), lens)
    if from_files:
        said = run(*verify_files(scene), "d.db", "--camera-model", "SIMPLE_PINHOLE")
    else:
        pinhole = Camera("SIMPLE_PINHOLE", 1600, 1200, (1920.0, 800.0, 600.0), trusted=False)
        said = run("verify", "--database", write_database("d.db", scene, pinhole), "--update-cameras")
    flags = camera_flags(said)
    assert ("FISHEYE" in flags[1]) == ("FISHEYE" in lens.model)
    assert "warning" not in verify_again_with(run, scene, flags, from_files)
    assert query("again.db", "SELECT DISTINCT config FROM two_view_geometries") == [(2,)]


@follows("--update-cameras", "--pairs")
def test_storing_a_lens(run):
    scene = film(wander(10), POINTS, LENS)
    start = "verify", "--database", "d.db"
    write_database("d.db", scene, LENS._replace(params=(1300.0, 800.0, 600.0, 0.0)), camera_of=bool)
    Path("some.txt").write_text("".join(f"{a} {b}\n" for a, b in scene.matches if b < "006"))
    update = suggested(run(*start, "--pairs", "some.txt"), "--update-cameras")
    assert "without --pairs" in run(*start, "--pairs", "some.txt", *update)
    assert "written to the cameras" in run(*start, *update)


@follows("--Mapper.init_max_forward_motion", "--Mapper.max_extra_param")
@needs_colmap
@pytest.mark.parametrize("flag", ["--Mapper.init_max_forward_motion", "--Mapper.max_extra_param"])
def test_the_mappers_limits(run, flag):
    if "forward" in flag:
        scene = film([pose_at((0, 0, step)) for step in range(6)], box(900, (-7, -5, 7), (7, 5, 16)))
    else:
        lens = Camera("SIMPLE_RADIAL", 1600, 1200, (2400.0, 800.0, 600.0, 1.2), trusted=True)
        scene = film(wander(6), POINTS / 2, lens)
    features, matches, _ = scene.write_hloc(Path("input"))
    camera = "--camera-model", scene.camera.model, "--camera-params", ",".join(map(str, scene.camera.params))
    said = run("verify", "--features", features, "--matches", matches, "--database", "d.db", *camera)
    assert "6 of 6 images registered" in run("reconstruct", "--database", "d.db", "--output", "model")
    paths = "--database_path", "d.db", "--image_path", ".", "--output_path", "."
    colmap("mapper", *paths, "--Mapper.extract_colors", 0, *suggested(said, flag, 1))
    assert pycolmap.Reconstruction("0").num_reg_images() == 6


@follows("--threshold", "--min-threshold", "--max-threshold", "--scale-per-pair", "--method", "--model-shift")
def test_the_threshold(run, database):
    start = "threshold", "--database", database
    for flag, tight, wide in (("--max-threshold", 0.8, 5), ("--min-threshold", 3, 0.5)):
        assert "warning" not in run(*start, *suggested(run(*start, flag, tight), flag), wide)
    assert "set both --min-threshold and --max-threshold" in run(*start, "--min-threshold", 99, status=2)
    run(*start, "--min-threshold", 99, "--max-threshold", 200)
    run(*start, "--model-shift", *suggested(run(*start, "--model-shift", status=2), "--method", 1))

    start = "threshold", "--database", write_database("noise.db", make_scene(images=3, outliers=1.0))
    assert "warning" not in run(*start, *suggested(run(*start), "--threshold"), 2)
    larger = CAMERA._replace(width=6400, height=4800)
    mixed = write_database("mixed.db", make_scene(images=5), lambda name: CAMERA if name < "00003" else larger)
    start = "threshold", "--database", mixed
    assert "fits badly" not in run(*start, *suggested(run(*start), "--scale-per-pair"))


@follows("--min-inliers")
def test_small_pairs(run):
    start = "verify", "--database", write_database("d.db", make_scene(images=3, matches=14, outliers=0, sigma_px=0.1))
    assert "3 verified" in run(*start, *suggested(run(*start), "--min-inliers", 1))


@follows("--keep-existing", "--replace-all", "--skip-missing")
def test_what_a_database_holds_already(run, scene):
    few = {name: scene.keypoints[name] for name in list(scene.keypoints)[:4]}
    part = replace(scene, keypoints=few, matches={pair: m for pair, m in scene.matches.items() if pair[1] in few})
    run(*verify_files(part, Path("part")), "d.db")
    start = *verify_files(scene), "d.db"
    refusal = run(*start, status=2)
    assert "4 images" in run(*start, *suggested(refusal, "--skip-missing"))
    assert "6 of 6 images" in run(*start, *suggested(refusal, "--keep-existing"))
    assert "without --keep-existing" in run(*start, "--keep-existing")
    assert "15 verified" in run(*start)
    query("d.db", "DELETE FROM matches")
    refusal = run("verify", "--database", "d.db", status=2)
    assert "15 verified" in run("verify", "--database", "d.db", *suggested(refusal, "--replace-all"))


@follows("--image-size", "--image-dir", "--min-match-score", "--follow-links")
def test_what_files_lack(run, scene):
    start = verify_files(scene)
    with h5py.File(start[2], "a") as features, h5py.File(start[4], "a") as matches:
        for image in features.values():
            del image["image_size"]
        del matches["00000.jpg/00001.jpg/matching_scores0"]
    refusal = run(*start, "d.db", status=2)
    size = *suggested(refusal, "--image-size"), 1600, 1200
    run(*start, "sized.db", *size)
    run(*start, "seen.db", *suggested(refusal, "--image-dir"), write_photographs(Path("images"), scene.keypoints))
    assert "drop --min-match-score" in run(*start, "d.db", *size, "--min-match-score", 0.1, status=2)
    start[2].rename("input/linked.h5")
    with h5py.File(start[2], "w") as features:
        for name in scene.keypoints:
            features[name] = h5py.ExternalLink("linked.h5", name)
    run(*start, "d.db", *size, *suggested(run(*start, "d.db", *size, status=2), "--follow-links"))


@follows("--report", "--output", "--mapper", "--seed")
def test_the_report_and_the_mappers(run, scene, capsys):
    start = "verify", "--database", write_database("d.db", with_lookalike(scene, "00001.jpg", "00004.jpg"))
    assert "1 as look-alike" in run(*start, *suggested(run_cli(capsys, "compare", "absent")[2], "--report"), "report")
    assert "another name" in run(*start, "--output", "d.db", status=2)
    run(*start, "--output", "copy.db")

    result = simfitpp_sfm.reconstruct(database="copy.db", output="model", progress=False)
    for mapper in ("incremental", "global")[:: 1 if hasattr(pycolmap, "global_mapping") else 2]:
        said = replace(result, mapped=replace(result.mapped, mapper=mapper, left_out=("00000.jpg",))).summary()
        for flags in re.findall(r"--mapper \w+|--seed", said):
            words = flags.replace("--seed", "--seed 1").split()
            assert "6 of 6 images registered" in run("reconstruct", "--database", "copy.db", "--output", "m", *words)


# The tests named here provoke and follow them.
follows("--refine-principal-point")  # mapping/test_principal_point.py
follows("--rig-config")  # view_graph/test_rig_frames.py
follows("--keep-pairs", "--reject-pairs")  # report/test_page.py
follows("--scheduler")  # execution/test_cluster.py
follows("--no-file-locking")  # io/hdf5/test_hdf5.py


def test_no_message_suggests_a_flag_that_no_test_follows():
    package, found = Path(simfitpp_sfm.__file__).parent, {}
    for path in package.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        strings = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings)
        sentences = [each for each in strings if isinstance(each, str) and " " in each]
        found |= dict.fromkeys(re.findall(FLAG, " ".join(sentences)), path.name)
    for path in package.rglob("*.html"):
        found |= dict.fromkeys(re.findall(rf"(?<= ){FLAG}", path.read_text(encoding="utf-8")), path.name)
    assert {flag: name for flag, name in found.items() if flag not in FOLLOWED | INPUTS} == {}
