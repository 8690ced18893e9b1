"""The notebooks, pipelines, benchmarks and code in the docs, on generated data."""

import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import ROOT, geometries

from simfitpp_sfm import load_report
from simfitpp_sfm.cli.arguments import build_parser
from simfitpp_sfm.synthetic import CAMERA, make_pair


def script(path, *arguments, status=0):
    process = subprocess.run([sys.executable, ROOT / path, *map(str, arguments)], capture_output=True, text=True)
    assert process.returncode == status, process.stderr
    return process.stdout


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


@pytest.mark.parametrize("name", ["method", "scene"])
def test_notebook_is_stored_with_its_plots_and_draws_them_again(name, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    stored = outputs(notebook)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    for each in (stored, outputs(notebook)):
        assert sum(bool(output.get("data", {}).pop("image/png", None)) for output in each) == 5
    assert not re.search(r"[\s'\"]/\w+/|stderr", str(stored))  # no one's paths


def test_database_pipeline_leaves_its_input_alone(database, tmp_path):
    assert "colmap mapper --database_path" in script(
        "pipelines/preprocess_database.py", database, "images", tmp_path / "o"
    )
    assert (len(geometries(database)), len(geometries(tmp_path / "o" / "database.db"))) == (0, 15)


def test_report_pipeline_goes_on_after_a_bad_scene(files, database, tmp_path):
    script(
        "pipelines/threshold_reports.py", files[0].parent, "absent.db", database, "--output", tmp_path / "o", status=2
    )
    assert load_report(tmp_path / "o" / "1-input").learned
    assert "3-raw" in (tmp_path / "o" / "index.html").read_text()


def test_paper_benchmark_reads_a_posebench_file(tmp_path):
    with h5py.File(tmp_path / "generated.h5", "w") as file:
        for seed in range(3):
            pixels, truth = make_pair(150, 0.5, 0.2, seed)
            pair = file.create_group(f"pair{seed}")
            pair["x1"], pair["x2"], pair["R"], pair["t"] = pixels[:, :2], pixels[:, 2:], truth[:, :3], truth[:, 3]
            for name in ("camera1", "camera2"):
                pair[f"{name}/model"], pair[f"{name}/params"] = ["PINHOLE"], CAMERA.params
                pair[f"{name}/width"], pair[f"{name}/height"] = [1600], [1200]
    outputs = "--json", tmp_path / "auc.json", "--figure", tmp_path / "curves.png"
    script("benchmarks/paper.py", tmp_path / "generated.h5", "--repeats", 1, *outputs)
    auc = np.array([each["generated"] for each in json.loads((tmp_path / "auc.json").read_text())["auc"].values()])
    assert auc.shape == (3, 5, 7)
    assert auc.min() > 80
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_bias_benchmark_shows_the_truncation_bias():
    table = script("benchmarks/bias.py", "--trials", 2, "--matches", 1000)
    plain, both = (float(re.search(rf"{name} \| \S+ \| (\S+)", table)[1]) for name in ("plain median", "both"))
    assert plain < 0.9 < both


def test_the_documented_estimator_works(database, monkeypatch):
    pytest.importorskip("cv2")
    code = re.search(
        r"## Your own estimator.*?```python\n(.*?)```", (ROOT / "docs" / "reference.md").read_text(), re.S
    )[1]
    monkeypatch.chdir(database.parent)
    database.rename("database.db")
    names = {}
    exec(code, names)
    assert names["result"].to_dict()["num_verified"] == 15
    assert names["result"].options["estimator"] != "fast"


def test_the_reference_names_every_flag():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for action in command._actions for flag in action.option_strings}
    documented = set(re.findall(r"--[a-z_-]+", (ROOT / "docs" / "reference.md").read_text()))
    assert flags - documented == {"-h"}
