"""Where each image has a wrong guess of its own, `verify` prints a mapper command with a pair that it has tried."""

import shlex
import shutil

import pycolmap
import pytest
from filming import box, film, wander, with_focal
from support import GUESS, SHARED, needs_shared, run_cli, write_database


def mapped_as_printed(capsys, database, tmp_path):
    """The size of `sparse/0`, or None where no pair is prescribed."""
    out = run_cli(capsys, "verify", "--database", database, "--no-progress")[1]
    if not (lines := [line for line in out.splitlines() if "--Mapper.init_image_id1" in line]):
        return None
    assert "simfitpp-sfm reconstruct" in out
    words = shlex.split(lines[0])
    flags = {flag.removeprefix("--Mapper."): value for flag, value in zip(words, words[1:], strict=False)}
    options = {name: int(flags[name]) for name in ("init_image_id1", "init_image_id2", "multiple_models")}
    limits = {name: float(flags[name]) for name in ("init_min_tri_angle", "init_max_forward_motion")}
    options |= {"mapper": limits, "extract_colors": False}
    return pycolmap.incremental_mapping(str(database), str(tmp_path), str(tmp_path), options)[0].num_reg_images()


@pytest.mark.parametrize(("focals", "size"), [((1700, 2400, 1500, 2800, 2000), 5), ((1400,) * 5, None)])
def test_a_pair_is_prescribed_only_without_a_common_lens(tmp_path, capsys, focals, size):
    scene = film(wander(5), box(250, -2, 2), [with_focal(float(focal)) for focal in focals])
    assert mapped_as_printed(capsys, write_database(tmp_path / "d.db", scene, GUESS), tmp_path) == size


@needs_shared
def test_internet_photographs_get_one_whole_model(tmp_path, capsys):
    database = shutil.copyfile(SHARED / "wild" / "sacre-coeur-colmap313.db", tmp_path / "d.db")
    assert mapped_as_printed(capsys, database, tmp_path) == 10
