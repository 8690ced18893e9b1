"""The forecast against the real incremental mapper."""

import numpy as np
import pytest
from filming import box, film, orbit, pose_at
from support import KNOWN, run_cli, write_database

from simfitpp_sfm import load_report, reconstruct, verify_database


@pytest.mark.parametrize(("shared_points", "left_out"), [(20, ("005.jpg",)), (60, ())])
def test_an_image_registers_by_its_points_and_not_by_its_pairs(tmp_path, capsys, shared_points, left_out):
    scene = film(orbit(6, 10), box(400, -2, 2))
    for pair in [pair for pair in scene.matches if pair[1] == "005.jpg"]:
        scene.matches[pair] = scene.matches[pair][scene.matches[pair][:, 1] < shared_points]
    # One camera: an orbit leaves the focal lengths free, and the last image's own would not follow their drift.
    path = write_database(tmp_path / "d.db", scene, camera_of=lambda _: 0)
    foreseen = verify_database(path)
    assert len(foreseen.view_graph.components) == 1 and foreseen.view_graph.weak_images == ()
    assert tuple(foreseen.to_dict()["view_graph"]["unlikely_images"]) == left_out
    assert ("About 5 of 6 images" in foreseen.summary()) == bool(left_out)

    inputs = "--database_path", path, "--output_path", tmp_path / "out", "--report", tmp_path / "report"
    status, out, _ = run_cli(capsys, "reconstruct", *inputs)
    assert (status, load_report(tmp_path / "report").mapped.left_out) == (0, left_out)
    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert all(f"{6 - len(left_out)} of 6 images registered" in text for text in (out, page))
    assert ("Not in it  '005.jpg'" in out) == ("left out 1 image: 005.jpg" in page) == bool(left_out)


def test_a_straight_drive_is_foreseen_and_maps(tmp_path):
    points = box(1500, (-9, -5, 7), (9, 5, 25))
    scene = film([pose_at((0, 0, step), 0) for step in np.arange(6.0)], points)
    result = reconstruct(*scene.write_hloc(tmp_path)[:2], tmp_path / "out", **KNOWN)
    assert result.view_graph.moves_forward and "init_max_forward_motion" in result.view_graph.problems[0]
    assert result.mapped.registered_images == 6
