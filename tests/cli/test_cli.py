import base64
import json
import random
import re
import subprocess
import sys
from io import BytesIO

import pycolmap
import pytest
from matplotlib.image import imread
from support import KNOWN, dump, geometries, needs_colmap4, renamed, run_cli, run_process

import simfitpp_sfm
from simfitpp_sfm import InputError, reconstruct, verify_database, verify_matches
from simfitpp_sfm.synthetic import make_scene

MAPPERS = ["incremental", pytest.param("global", marks=needs_colmap4)]


def test_demo_prints_the_learned_threshold_beside_the_true_one(tmp_path):
    process = run_process("demo", tmp_path / "out", "--json")
    facts = json.loads(process.stdout)
    assert facts["threshold_px"] == pytest.approx(facts["true_threshold_px"], rel=0.07)
    assert facts["model"]["registered_images"] == facts["num_images"]
    assert facts["num_rejected"] > 0
    assert "Verifying" in process.stderr
    assert "true threshold 1.545 px" in run_process("demo", tmp_path / "out").stdout


def test_demo_does_not_overwrite_a_users_files(files, capsys):
    before = files[0].read_bytes()
    assert run_cli(capsys, "demo", files[0].parent)[0] == 2
    assert files[0].read_bytes() == before


def test_help_loads_no_heavy_library():
    script = "import sys, simfitpp_sfm.cli as c; c.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "scipy", "pycolmap", "h5py", "matplotlib"} & set(loaded)


def test_every_public_name_resolves():
    assert all(callable(getattr(simfitpp_sfm, name)) for name in simfitpp_sfm.__all__)


def test_threshold_reads_either_input_and_writes_no_database(files, database, capsys, tmp_path):
    before = sorted(tmp_path.rglob("*"))
    hdf5 = "--features", files[0], "--matches", files[1]
    inputs = (
        ("--database", database),
        (*hdf5, "--camera-model", "PINHOLE", "--camera-params", "1400,1400,800,600"),
        (*hdf5, "--database", database),
    )
    found = [json.loads(run_cli(capsys, "threshold", *arguments, "--json")[1]) for arguments in inputs]
    assert [[lens["outcome"] for lens in each.pop("lenses")] for each in found] == [["confirmed"], [], ["confirmed"]]
    assert found[0] == found[1] == found[2]
    assert found[0]["interval_px"][0] < found[0]["threshold_px"] < found[0]["interval_px"][1]
    assert sorted(tmp_path.rglob("*")) == before


def test_one_seed_gives_one_result_for_any_workers_and_pair_order(tmp_path):
    names = [f"{folder}/写真 {index}.jpg" for index, folder in enumerate("abcabcabcabc")]
    features, matches, pairs = renamed(make_scene(images=12, matches=200), names).write_hloc(tmp_path / "ä dir")
    lines, dumps = pairs.read_text(encoding="utf-8").splitlines(), []
    for workers, seed in ((1, 0), (2, 0), (5, 0), (2, 1)):
        pairs.write_text("\n".join(random.Random(workers).sample(lines, len(lines))), encoding="utf-8")
        path = tmp_path / f"{workers}-{seed}.db"
        verify_matches(features, matches, path, pairs=pairs, workers=workers, seed=seed)
        dumps.append(dump(path))
    assert dumps[0] == dumps[1] == dumps[2] != dumps[3]


@pytest.mark.parametrize("mapper", MAPPERS)
@pytest.mark.parametrize("cameras", [KNOWN, {}], ids=["known", "guessed"])
def test_reconstruct_builds_a_model_from_our_inliers(files, tmp_path, mapper, cameras):
    result = reconstruct(*files[:2], tmp_path / "out", mapper=mapper, keep_existing=True, **cameras)
    assert result.model.num_reg_images() == pycolmap.Reconstruction(str(tmp_path / "out")).num_reg_images() == 6
    assert all(camera.mean_focal_length() == pytest.approx(1400, rel=0.05) for camera in result.model.cameras.values())
    verify_matches(*files[:2], tmp_path / "plain.db", **cameras)
    assert geometries(tmp_path / "out" / "database.db") == geometries(tmp_path / "plain.db")


@needs_colmap4
def test_calibrating_the_view_graph_keeps_our_inliers(files, tmp_path, monkeypatch):
    mapped, real = [], pycolmap.global_mapping

    def spy(database, *arguments):
        mapped.extend(geometries(database))
        return real(database, *arguments)

    monkeypatch.setattr(pycolmap, "global_mapping", spy)
    reconstruct(*files[:2], tmp_path / "out", mapper="global", plain_mapper=True)
    assert [row[:4] for row in mapped] == [row[:4] for row in geometries(tmp_path / "out" / "database.db")]
    assert 2 in {row[4] for row in mapped}


@pytest.mark.parametrize(
    ("scene_options", "cause"),
    [({"outliers": 1.0}, "no pair has 15 inliers"), ({"matches": 22, "outliers": 0}, "no pair can seed")],
)
def test_a_scene_that_cannot_map_says_why(tmp_path, capsys, scene_options, cause):
    features, matches, _ = make_scene(images=3, **scene_options).write_hloc(tmp_path)
    status, out, err = run_cli(
        capsys, "reconstruct", "--features", features, "--matches", matches, "--output", tmp_path / "o"
    )
    assert status == 1
    assert cause in out and cause not in err
    assert "built no model" in err


@pytest.mark.parametrize(
    "arguments",
    [
        "--alpha 1", "--alpha nan", "--threshold 0", "--threshold inf", "--initial-threshold -1", "--workers 0",
        "--seed -1", "--rounds 0", "--train-fraction 1", "--min-inliers 3", "--min-threshold 5 --max-threshold 2",
        "--min-threshold 500", "--model-shift", "--keep-existing --replace-all", "--min-match-score nan",
        "--camera-model NOPE", "--camera-params 1,2", "--camera-params a", "--camera-mode nope", "--image-size 0 5",
        "--image-dir absent", "--output copy.db", "--image-size 800 600", "--camera-params 1400,1400,800,600",
    ],
)  # fmt: skip
def test_options_out_of_range(files, tmp_path, capsys, arguments):
    inputs = "--features", files[0], "--matches", files[1], "--database", tmp_path / "d.db", "--no-progress"
    status, out, err = run_cli(capsys, "verify", *inputs, *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert arguments.split()[0] in err
    assert not list(tmp_path.glob("d.db*"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"threshold": 2}, "did you mean threshold_px"),
        ({"seed": 1.5}, "whole number"),
        ({"estimator": object()}, "`fit`"),
        ({"camera_model": "PINHOLE"}, "brings its own cameras"),
        ({"report": __file__}, "not a folder"),
        ({"pairs": 3}, "must be a path"),
    ],
)
def test_python_callers_get_one_exception(database, options, cause):
    with pytest.raises(InputError, match=cause):
        verify_database(database, **options)
    assert not geometries(database)


def test_kernels_compile_and_reports_save_after_a_bare_import_of_pycolmap(database, tmp_path):
    """In that order pycolmap breaks zlib, which Numba uses while compiling."""
    script = f"""
import pycolmap, numba, simfitpp_sfm
simfitpp_sfm.verify_database({str(database)!r}, report={str(tmp_path)!r})
print(numba.njit(lambda x: x + 1)(1))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=300).strip() == "2"
    plot = base64.b64decode(re.findall(r'base64,([^"]+)"', (tmp_path / "report.html").read_text())[-1])
    assert imread(BytesIO(plot)).shape == (510, 714, 4)


def test_two_images_give_a_model(tmp_path):
    result = reconstruct(*make_scene(images=2).write_hloc(tmp_path)[:2], tmp_path / "out", **KNOWN)
    assert result.model.num_reg_images() == 2
    assert "two views" in result.view_graph.problems[0]


def test_twelve_exact_matches_verify_at_a_lower_minimum(tmp_path):
    files = make_scene(images=2, matches=12, outliers=0, sigma_px=0).write_hloc(tmp_path)[:2]
    assert "--min-inliers 8" in verify_matches(*files, tmp_path / "d.db").summary()
    result = verify_matches(*files, tmp_path / "d.db", min_inliers=8)
    assert (result.source, result.pairs[0].inliers) == ("fallback", 12)
    assert "min_num_matches" in result.summary()


def test_a_rerun_says_what_it_keeps(files, tmp_path, caplog):
    reconstruct(*files[:2], tmp_path / "out")
    with pytest.raises(InputError, match="--camera-mode single"):
        reconstruct(*files[:2], tmp_path / "out", camera_mode="single")
    assert reconstruct(*files[:2], tmp_path / "out", camera_mode="per_image", threshold_px=0.001).model is None
    assert "from an earlier run" in caplog.text


def test_clashing_outputs_and_empty_matches_are_found_first(files, tmp_path):
    with pytest.raises(InputError, match="--report"):
        verify_matches(*files[:2], tmp_path / "same", report=tmp_path / "same")
    with pytest.raises(InputError, match="Every pair"):
        simfitpp_sfm.learn_threshold(features=files[0], matches=files[1], min_match_score=2)
    assert not (tmp_path / "same").exists()
