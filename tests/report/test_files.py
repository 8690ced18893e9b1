import csv
import gzip
import json
import subprocess
import sys
from dataclasses import replace

import pycolmap
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import geometries, renamed, run_cli, write_database

from simfitpp_sfm import InputError, compare_reports, learn_threshold, load_report, verify_database
from simfitpp_sfm.synthetic import make_scene

# Written by version 1 of the format. Every later release must open it.
VERSION_1 = """{"format": "simfitpp-sfm report", "format_version": 1, "threshold_px": 1.5, "sigma_px": 0.58,
"source": "learned", "interval_px": null, "bounds_px": [0.08, 25.0], "rounding_px": 0.0, "num_replaced": 1,
"num_resumed": 0, "num_repeated_pairs": 2, "num_self_pairs": 0, "database": "d.db", "warnings": ["w"],
"view_graph": {"components": [2], "weak_images": ["a", "b"], "seed_pairs": 1, "can_map": true, "problems": []},
"options": {"method": "default", "estimator": "fast", "seed": 0, "alpha": 0.99}, "versions": {"numpy": "2"},
"images": ["a", "b"], "components": [[0, 1]], "residual_counts": [3, 2, 1], "pairs": {"image1": [0], "image2": [1],
"status": ["verified"], "matches": [300], "inliers": [180], "config": ["calibrated"], "reason": [null],
"threshold_px": [1.5], "taught_px": [1.5], "draw": [0], "log10_false_alarms": [-200.0], "loop_error_deg": [null]}}"""


@pytest.mark.parametrize("run", [learn_threshold, verify_database])
def test_saved_report_loads_as_the_same_result(database, tmp_path, run):
    result = run(database, report=tmp_path / "new" / "report", seed=3)
    assert load_report(tmp_path / "new" / "report") == result
    data = json.loads((tmp_path / "new" / "report" / "report.json").read_text())
    assert (data["format_version"], data["seed"], data["options"]["alpha"]) == (1, 3, 0.99)
    assert data["versions"]["pycolmap"] == pycolmap.__version__


def test_version_1_report_opens_whole(tmp_path):
    (tmp_path / "report.json").write_text(VERSION_1)
    result = load_report(tmp_path)
    assert (result.threshold_px, result.pairs[0].inliers, result.view_graph.weak_images) == (1.5, 180, (0, 1))
    assert result.unfolding is result.inlier_bound_px is None
    assert result.view_graph.unlikely_images is result.before is result.mapped is result.origin is None
    page = result.save_report(tmp_path / "again").read_text()
    assert "1.5 px" in page and "2 of 2 images are connected" in page and "--database_path d.db" in page
    assert load_report(tmp_path / "again") == result
    compare_reports([tmp_path, tmp_path / "again"], tmp_path / "both.html")
    assert "again" in (tmp_path / "both.html").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_1[:300], "not whole JSON"),
        ("[]", "not a simfitpp-sfm report"),
        (VERSION_1.replace('"format_version": 1', '"format_version": 2'), "upgrade"),
        (VERSION_1.replace('"image2": [1]', '"image2": [7]'), "damaged"),
    ],
)
def test_bad_reports_are_explained(tmp_path, text, cause):
    (tmp_path / "report.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_report(tmp_path)


def test_names_stay_text_in_csv_and_notebooks(tmp_path):
    names = ["=1+1.jpg", "@sum.jpg", "-x.jpg", 'a,"b"\n.jpg', "<script>é.jpg"]
    scene = renamed(make_scene(images=5, outliers=1.0, matches=30), names)
    result = verify_database(write_database(tmp_path / "d.db", scene), report=tmp_path)
    with (tmp_path / "pairs.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 10
    assert {row[side] for row in rows for side in ("image1", "image2")} == {
        "'=1+1.jpg",
        "'@sum.jpg",
        "'-x.jpg",
        *names[3:],
    }
    assert "&lt;script&gt;é" in replace(result, warnings=(names[4],))._repr_html_()


def test_plots_are_matplotlib_figures(database):
    figures = verify_database(database).figures()
    assert list(figures) == ["thresholds", "convergence", "residuals", "view_graph", "pair_matrix"]
    assert all(isinstance(figure, Figure) for figure in figures.values())
    assert figures["thresholds"].axes[0].get_xscale() == "log"
    assert list(learn_threshold(database).figures()) == list(figures)[:3]


def test_compare_sets_reports_side_by_side(database, tmp_path, capsys):
    first, second = tmp_path / "sift" / "report", tmp_path / "$<b>$" / "report"
    learned, fixed = learn_threshold(database, report=first), verify_database(database, threshold_px=2.5, report=second)
    status, out, _ = run_cli(
        capsys, "compare", first, second / "report.json", "--json", "--output", tmp_path / "c.html"
    )
    rows = [(row["name"], row["threshold_px"]) for row in json.loads(out)["reports"]]
    assert (status, rows) == (0, [("sift/report", learned.threshold_px), ("$<b>$/report", 2.5)])
    assert "$&lt;b&gt;$/report" in (tmp_path / "c.html").read_text()
    assert compare_reports({"a": learned, "b": fixed}).summary().splitlines()[2].split()[:4] == [
        "b",
        "2.5",
        "-",
        "fixed",
    ]


def test_figures_can_be_saved_after_a_bare_import_of_pycolmap(database, tmp_path):
    """In that order pycolmap breaks zlib, which all of these formats use."""
    script = f"""
import pycolmap, simfitpp_sfm
result = simfitpp_sfm.verify_database({str(database)!r})
figures = result.figures() | {{"compared": simfitpp_sfm.compare_reports({{"a": result}}).figure()}}
for (name, figure), suffix in zip(figures.items(), ["", ".png", ".pdf", ".svgz", ".svg", ".png"], strict=True):
    figure.savefig(name + suffix, dpi=50)
with open("tight.png", "wb") as file:
    figures["thresholds"].savefig(file, bbox_inches="tight")"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    assert imread(tmp_path / "thresholds.png").shape == imread(tmp_path / "convergence.png").shape == (150, 210, 4)
    assert (tmp_path / "residuals.pdf").read_bytes().startswith(b"%PDF")
    assert b"<svg" in gzip.decompress((tmp_path / "view_graph.svgz").read_bytes())
    assert "<image" in (tmp_path / "pair_matrix.svg").read_text()
    assert imread(tmp_path / "compared.png").std() > 0 < imread(tmp_path / "tight.png").std()


@pytest.mark.parametrize("name", ["pairs.csv", "report.json", "report.html"])
def test_a_report_replaces_an_earlier_one_but_no_file_of_the_users(database, tmp_path, name):
    for _ in range(2):
        result = learn_threshold(database, report=tmp_path)
    (tmp_path / "report.html").write_text("<title>Threshold report: 1.5 px</title>")  # as 0.1 began it
    result.save_report(tmp_path)
    (tmp_path / name).write_text("the user's")
    for write in (lambda: verify_database(database, report=tmp_path), lambda: result.save_report(tmp_path)):
        with pytest.raises(InputError, match=f"{name} is not from a report"):
            write()
    assert ((tmp_path / name).read_text(), geometries(database)) == ("the user's", [])
