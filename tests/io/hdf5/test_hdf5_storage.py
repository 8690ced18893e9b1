"""Whatever h5py reads is read, however it is linked and stored, and each failure names its cause."""

import os
import subprocess
import sys
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
from h5py import ExternalLink, SoftLink
from support import query, renamed, run_process

from simfitpp_sfm import InputError, verify_matches
from simfitpp_sfm.io.hdf5.file_scene import FileScene
from simfitpp_sfm.io.hdf5.inputs import FileOptions, open_files
from simfitpp_sfm.synthetic import CAMERA, make_scene

NAMES = [f"db/{index}.jpg" for index in range(3)]
KEYS = "db/0.jpg/keypoints", "db-0.jpg/db-1.jpg/matches0"  # in the features and in the matches
in_both_files = pytest.mark.parametrize("side", [0, 1], ids=["features", "matches"])
with_and_without_pairs = pytest.mark.parametrize("inputs", [3, 2], ids=["listed", "unlisted"])


@pytest.fixture
def files(tmp_path):
    return renamed(make_scene(images=3, matches=60), NAMES).write_hloc(tmp_path)


def read(features, matches, pairs=None, **options):
    """The keypoints and the matches, and the warnings."""
    with open_files(features, matches, pairs, FileOptions(**options)) as files:
        scene = FileScene(files, dict.fromkeys(files.entries, (0, CAMERA)))
        keypoints = {name: scene.keypoints(name).tolist() for name in scene.images}
        return (keypoints, {pair: scene.matches(pair).tolist() for pair in scene.pairs}), files.notes.warnings


def refusal(*files, **options):
    with pytest.raises(InputError) as caught:
        read(*files, **options)
    assert "damaged" not in str(caught.value) and "\n" not in str(caught.value)
    return str(caught.value)


def change(path, how, *arguments):
    with h5py.File(path, "r+") as file:
        how(file, *arguments)


def beside(file, name):
    return os.path.join(os.path.dirname(file.filename), name)


def relative_link(file, key):
    file.move(key, f"{key}_raw")
    file[key] = SoftLink(f".//./{key.rpartition('/')[2]}_raw")


def aliases(file, key):
    top = key.partition("/")[0]
    file["!soft"], file["zz_hard"] = SoftLink(f"/{top}"), file[top]


def flat_alias(file, key):
    file["db-0.jpg" if key == KEYS[0] else "latest"] = SoftLink(key.rpartition("/")[0])


def circles(file, key):
    file["self"], file["root"], file["!up/root"] = SoftLink("self"), SoftLink("/"), file["/"]


def dangling(file, key):
    file["!gone"], file[f"{key.partition('/')[0]}/!gone"] = SoftLink("/nowhere"), SoftLink("nowhere")
    file["!far"] = ExternalLink("absent.h5", "/")


def other_objects(file, key):
    file["!type"], file["!notes/type"], file["!notes/nothing"] = np.dtype("f4"), np.dtype("i2"), h5py.Empty("f4")
    file["!notes/text"], file[b"!notes/\xff"] = "words", np.zeros(2, "i4,f4")
    odd = h5py.h5t.STD_I32LE.copy()
    odd.set_size(3)
    h5py.h5d.create(file.id, b"!odd", odd, h5py.h5s.create_simple((2,)))
    file[key].attrs["uncertainty"] = h5py.Empty("f4")


def big_endian(file, key):
    values = file.pop(key)[()]
    file[key] = values.astype(values.dtype.newbyteorder(">"))


def array_type(file, key):
    if key == KEYS[0]:
        values = file.pop(key)[()]
        file.create_dataset(key, (len(values),), np.dtype((">f8", (2,))))[...] = values


def skipped_filter(file, key):
    values = file.pop(key)[()]
    file.create_dataset(key, data=values, compression=300, allow_unknown_filter=True)


@in_both_files
@with_and_without_pairs
@pytest.mark.parametrize(
    "how",
    [relative_link, aliases, flat_alias, circles, dangling, other_objects, big_endian, array_type, skipped_filter],
)
def test_links_types_and_unused_objects_change_nothing(files, side, inputs, how):
    expected = read(*files)[0]
    change(files[side], how, KEYS[side])
    assert read(*files[:inputs])[0] == read(*files[:inputs], follow_links=True)[0] == expected


def external_link(file, key):
    top = key.partition("/")[0]
    with h5py.File(beside(file, "part"), "w") as part:
        file.copy(top, part, "inner")
        part["outer"], part["back"] = SoftLink("/inner"), ExternalLink(file.filename, "/")
    del file[top]
    file[top] = ExternalLink("part", "/outer")


def link_behind_a_soft_link(file, key):
    with h5py.File(beside(file, "part"), "w") as part:
        part["values"], part["back"] = file.pop(key)[()], ExternalLink(file.filename, "/")
    file[f"{key}_file"], file[key] = ExternalLink("part", "/"), SoftLink(f"/{key}_file/values")


def virtual(file, key):
    with h5py.File(beside(file, "part"), "w") as part:
        part["values"] = file.pop(key)[()]
        layout = h5py.VirtualLayout(part["values"].shape, part["values"].dtype)
        layout[:] = h5py.VirtualSource("part", "values", layout.shape)
    file.create_virtual_dataset(key, layout)


def external_storage(file, key):
    values = file.pop(key)[()]
    file.create_dataset(key, data=values, external=[(beside(file, "part"), 0, h5py.h5f.UNLIMITED)])


def add_user_block(path):
    with h5py.File(path) as source, h5py.File(path.with_suffix(".new"), "w", userblock_size=512) as copy:
        for name in source:
            source.copy(name, copy)
    path.with_suffix(".new").replace(path)


@in_both_files
@with_and_without_pairs
@pytest.mark.parametrize("how", [external_link, link_behind_a_soft_link, virtual, external_storage])
def test_other_files_are_read_on_request_and_must_be_whole(files, side, inputs, how):
    expected, part, used = read(*files)[0], files[side].with_name("part"), files[:inputs]
    add_user_block(files[side])
    change(files[side], how, KEYS[side])
    assert "--follow-links" in refusal(*used)
    assert read(*used, follow_links=True)[0] == expected
    part.write_bytes(part.read_bytes()[: part.stat().st_size // 2])
    assert "truncated" in refusal(*used, follow_links=True)
    if how is not external_storage:
        h5py.File(part, "w").close()
        assert any(name in refusal(*used, follow_links=True) for name in ("outer'", "values'"))
    part.unlink()
    assert f"{part} does not exist" in refusal(*used, follow_links=True)


@in_both_files
@with_and_without_pairs
@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("circular", [False, True])
def test_a_broken_link_that_is_used_is_named(files, side, inputs, depth, circular):
    key = "/".join(KEYS[side].split("/")[:depth])
    with h5py.File(files[side], "r+") as file:
        del file[key]
        file[key] = SoftLink(f"/{key}" if circular else "/nowhere")
    said = refusal(*files[:inputs])
    assert f"{key!r} in {files[side]}" in said and ("circle" if circular else "'/nowhere', which does not") in said


@pytest.mark.parametrize("link", ["soft", "hard", "root"])
def test_an_image_is_listed_once_under_the_name_that_the_pairs_use(files, tmp_path, link):
    with h5py.File(files[0], "r+") as file:
        file.copy("db/0.jpg", "db/unpaired.jpg")
        for name in list(file["db"]):
            file.move(f"db/{name}", name if link == "root" else f"archive/{name}")
        del file["db"]
        file["db"] = file["archive"] if link == "hard" else SoftLink("/" if link == "root" else "archive")
    verify_matches(*files[:2], tmp_path / "d.db", threshold_px=2)
    assert query(tmp_path / "d.db", "SELECT name FROM images") == [(name,) for name in (*NAMES, "db/unpaired.jpg")]


def test_an_alias_that_the_pairs_use_too_is_an_image(files):
    with h5py.File(files[0], "r+") as features, h5py.File(files[1], "r+") as matches:
        features["query.jpg"], features["unused.jpg"] = SoftLink("db/0.jpg"), SoftLink("db/0.jpg")
        matches["query.jpg"] = SoftLink("db-0.jpg")
    (keypoints, found), _ = read(*files[:2])
    assert (list(keypoints), len(found)) == ([*NAMES, "query.jpg"], 5)
    with open_files(*files, FileOptions()) as listed:  # as a reference model that lists an unpaired alias asks
        assert listed.entries["unused.jpg"].count == len(keypoints[NAMES[0]]) and "unused.jpg" in listed.entries


def test_links_that_make_endlessly_many_names_are_cut_short(files):
    expected = read(*files)
    with h5py.File(files[0], "r+") as file:
        for level in range(40):
            file.create_group(f"maze{level + 1}")
            file[f"maze{level}/left"] = file[f"maze{level}/right"] = file[f"maze{level + 1}"]
    assert read(*files) == expected


def test_one_file_may_hold_features_and_matches(files):
    expected = read(*files)[0]
    with h5py.File(files[0], "r+") as features, h5py.File(files[1]) as matches:
        for name in matches:
            matches.copy(name, features)
    assert read(files[0], files[0])[0] == expected


def test_a_note_shaped_like_matches_does_not_decide_the_layout(files):
    expected = read(*files)[0]
    with h5py.File(files[1], "r+") as file:
        file["!notes/sizes"] = [[1600, 1200]]
    assert read(*files)[0] == expected


def unknown_filter(file, key):
    values = file.pop(key)[()]
    options = dict(chunks=values.shape, compression=300, allow_unknown_filter=True)  # a number kept for tests
    file.create_dataset(key, values.shape, values.dtype, **options).id.write_direct_chunk(
        (0,) * values.ndim, values.tobytes()
    )


@in_both_files
def test_a_missing_filter_is_named(files, side):
    change(files[side], unknown_filter, KEYS[side])
    said = refusal(*files)
    assert "filter 300" in said and "HDF5_PLUGIN_PATH" in said


@pytest.mark.parametrize(("how", "cause"), [(unknown_filter, "filter 300"), (virtual, "--follow-links")])
def test_an_unreadable_image_that_no_pair_uses_is_left_out(files, how, cause):
    expected = read(*files)[0]
    with h5py.File(files[0], "r+") as file:
        file.copy("db/0.jpg", "extra.jpg")
        how(file, "extra.jpg/keypoints")
    found, warnings = read(*files)
    assert found == expected and cause in warnings[0]


@pytest.mark.skipif(not find_spec("hdf5plugin"), reason="hdf5plugin is not installed")
def test_hdf5plugin_is_used_without_being_asked_for(files, tmp_path):
    import hdf5plugin

    with h5py.File(files[0], "r+") as file:
        file.create_dataset(KEYS[0], data=np.tile(file.pop(KEYS[0])[()], 3), **hdf5plugin.Zstd())
        assert file[KEYS[0]].id.get_chunk_info(0).filter_mask == 0
    process = run_process("verify", "--features", files[0], "--matches", files[1], "--database", tmp_path / "d.db")
    assert process.returncode == 0, process.stderr


def test_a_newer_format_is_named(files):
    data = bytearray(files[0].read_bytes())
    data[8] = 9  # the version of the superblock
    files[0].write_bytes(data)
    assert "Upgrade h5py" in refusal(*files)


def test_the_mark_of_a_writer_that_crashed_is_named(files):
    script = "import h5py, os, sys; file = h5py.File(sys.argv[1], 'w', libver='latest'); file.flush(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script, files[1]], check=True)
    assert "h5clear -s" in refusal(*files)


def test_a_file_that_the_caller_holds_open_is_read_and_stays_open(files):
    expected = read(*files)
    with h5py.File(files[0], "r+") as file:
        assert read(*files) == expected
        assert "Close it first" in refusal(*files, file_locking=False)
        assert "db" in file


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="permissions do not bind this user")
@pytest.mark.parametrize("folder", [False, True])
def test_missing_permission_is_named(files, folder):
    path = files[0].parent if folder else files[0]
    path.chmod(0)
    try:
        assert "permission denied" in refusal(*files)
    finally:
        path.chmod(0o700)
