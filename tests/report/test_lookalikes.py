"""How a report shows a fold, and which pairs it asks a person to check."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import run_cli, with_lookalike, write_database, write_photographs

from simfitpp_sfm import verify_database
from simfitpp_sfm.report.graph_plots import positions
from simfitpp_sfm.report.thumbnails import thumbnails
from simfitpp_sfm.synthetic import make_scene


@pytest.fixture
def result(tmp_path):
    scene = with_lookalike(make_scene(images=6), "00000.jpg", "00005.jpg")
    return verify_database(
        write_database(tmp_path / "d.db", scene), image_dir=write_photographs(tmp_path / "i", scene.keypoints)
    )


@pytest.mark.parametrize("images", [30, 300])
def test_a_ring_is_laid_out_as_one_whatever_its_names(images):
    ring = np.random.default_rng(0).permutation(images)
    links = np.column_stack([ring, np.roll(ring, 1), np.full(images, 100)])
    points = positions(images + 2, links, [sorted(ring), [images], [images + 1]])
    steps, across = (np.linalg.norm(points[ring] - points[np.roll(ring, by)], axis=1) for by in (1, images // 2))
    assert steps.max() < 2 * np.pi / images and across.min() > 0.6
    assert points[images:, 1].max() < points[ring, 1].min() and points[-1, 0] != points[-2, 0]


def test_a_lookalike_is_in_the_graph_and_in_the_matrix(result):
    graph, matrix = (result.figures()[name].axes[0] for name in ("view_graph", "pair_matrix"))
    assert [text.get_text() for text in graph.texts] == ["00000.jpg", "00005.jpg"]
    assert [len(lines.get_paths()) for lines in graph.collections[:2]] == [14, 1]
    others, lookalikes, verified = (~np.ma.getmaskarray(each.get_array()) for each in matrix.images)
    assert (others.sum(), np.argwhere(lookalikes).tolist(), np.tril(verified).sum()) == (0, [[0, 5]], 14)


def test_no_picture_from_outside_the_folder_gets_into_a_report(result, tmp_path):
    outside = write_photographs(tmp_path, ["private.jpg"]) / "private.jpg"
    renamed = replace(result, images=("../private.jpg", str(outside), "00002.jpg"))
    assert list(thumbnails(renamed, range(3), room=10**6)) == [2]


def test_photographs_keep_to_their_room(result):
    size = len(thumbnails(result, [0], room=10**6)[0])
    assert list(thumbnails(result, [4, 1, 4, 0, 2], room=int(2.5 * size))) == [4, 1]


def test_any_pair_can_be_drawn(result, tmp_path, capsys):
    start = "draw", "--database", result.database, "--image-dir", tmp_path / "i", "--output"
    for name, other, kept in ("kept.png", "00001.jpg", True), ("removed.png", "00005.jpg", False):
        assert run_cli(capsys, *start, tmp_path / name, other, "00000.jpg")[0] == 0
        colours = {colour for _, colour in Image.open(tmp_path / name).getcolors(10**6)}
        assert ((25, 193, 90) in colours, (255, 59, 48) in colours) == (kept, True)
    assert "exists already" in run_cli(capsys, *start, tmp_path / "kept.png", "00000.jpg", "00001.jpg")[2]
    assert "has no image 'x'" in run_cli(capsys, *start, tmp_path / "new.png", "00000.jpg", "x")[2]
