"""A checkpoint serves only the pairs, inputs and algorithm that made it, and is never lost to another run."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from support import geometries, query

from simfitpp_sfm import build, verify_database, verify_matches, version
from simfitpp_sfm.execution import checkpoint
from simfitpp_sfm.io.colmap.pair_ids import pair_id
from simfitpp_sfm.scene import ImagePair
from simfitpp_sfm.synthetic import make_scene

# Written by the last release of each format, for the scene in `old_scene`, just before it wrote the geometries.
SAMPLES = {f"version {number}": Path(__file__).with_name(f"checkpoint-v{number}.jsonl") for number in (1, 2, 3)}


@pytest.fixture
def interrupt(monkeypatch):
    """Runs `verify_database` up to the writing."""

    def press(*arguments):
        raise KeyboardInterrupt

    def interrupt(database, **options):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(checkpoint, "SAVE_SECONDS", 0)
            patch.setattr(build, "write_geometries", press)
            verify_database(database, **options)

    return interrupt


def was_set_aside(result):
    return result.resumed == 0 and any("was not used" in warning for warning in result.warnings)


def test_a_pair_verified_in_between_shifts_no_result(scene, database, tmp_path, interrupt):
    (tmp_path / "rest.txt").write_text("".join(f"{a} {b}\n" for a, b in list(scene.matches)[1:]))
    interrupt(database, pairs=tmp_path / "rest.txt")
    columns = "pair_id, rows, cols, data"
    query(
        database,
        f"INSERT INTO two_view_geometries ({columns}, config) SELECT *, 3 FROM matches WHERE pair_id = {pair_id(1, 2)}",
    )
    clean = shutil.copyfile(database, tmp_path / "clean.db")
    for path in (database, clean):
        verify_database(path, pairs=tmp_path / "rest.txt")
    assert geometries(database) == geometries(clean)


def test_other_sampled_pairs_are_another_run(scene, database, tmp_path, interrupt):
    verify_database(database)
    query(database, f"DELETE FROM two_view_geometries WHERE pair_id = {pair_id(5, 6)}")
    (tmp_path / "last.txt").write_text("00004.jpg 00005.jpg")
    interrupt(database, pairs=tmp_path / "last.txt")
    assert was_set_aside(verify_database(database, pairs=tmp_path / "last.txt", keep_existing=True))


def test_other_source_code_is_another_algorithm(database, tmp_path, interrupt, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(version.__file__).parent, tmp_path / "copy", ignore=ignored)
    monkeypatch.setattr(checkpoint, "code_versions", lambda: version.source_hash(package))
    interrupt(database)
    assert verify_database(database).resumed == 15
    interrupt(database)
    with (package / "errors.py").open("a") as source:
        source.write("FEWEST_SAMPLES = 1\n")
    assert was_set_aside(verify_database(database))


def test_the_source_hash_counts_modules_and_nothing_else(tmp_path):
    def hashed(name, modules):
        for path, text in modules.items():
            (tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name / path).write_bytes(text)
        return version.source_hash(tmp_path / name)

    modules = {"a.py": b"x = 1\ny = 2\n", "inner/b.py": b"z = 3\n"}
    litter = dict.fromkeys(["__pycache__/a.pyc", "._a.py", ".ipynb_checkpoints/a.py", "a.py~"], b"old")
    first = hashed("first", modules)
    assert hashed("windows", {path: text.replace(b"\n", b"\r\n") for path, text in modules.items()} | litter) == first
    assert version.source_hash(zipfile.Path(shutil.make_archive(tmp_path / "zip", "zip", tmp_path / "first"))) == first
    assert hashed("edited", modules | {"inner/b.py": b"z = 4\n"}) != first
    assert hashed("moved", {"a.py": modules["a.py"], "b.py": modules["inner/b.py"]}) != first


@pytest.mark.parametrize("other_run", ["finishes", "is interrupted too"])
def test_a_checkpoint_that_was_set_aside_still_serves_its_own_run(database, interrupt, other_run):
    interrupt(database)
    if other_run == "finishes":
        assert was_set_aside(verify_database(database, seed=1))
    else:
        interrupt(database, seed=1)
    assert verify_database(database).resumed == 15
    assert verify_database(database, seed=1).resumed == (0 if other_run == "finishes" else 15)
    assert not list(database.parent.glob("*checkpoint*"))


@pytest.fixture
def old_scene(tmp_path):
    """Its files, and the rows of an uninterrupted run."""
    files = make_scene(images=3, matches=80, outliers=0.2, seed=3).write_hloc(tmp_path)[:2]
    verify_matches(*files, tmp_path / "clean.db")
    return files, geometries(tmp_path / "clean.db")


@pytest.mark.parametrize("change", [*SAMPLES, "other options", "later format", "no checkpoint"])
def test_a_checkpoint_that_does_not_apply_is_set_aside_whole(old_scene, tmp_path, change):
    """Earlier releases hold the results of algorithms that treat some pairs otherwise."""
    header, *lines = map(json.loads, SAMPLES.get(change, SAMPLES["version 1"]).read_text().splitlines())
    edits = {"other options": {"version": 3, "fingerprint": "0"}, "later format": {"version": 4}}
    content = "".join(f"{json.dumps(line)}\n" for line in (header | edits.get(change, {}), *lines))
    content = "notes" if change == "no checkpoint" else content
    (tmp_path / "d.db.simfitpp-checkpoint").write_text(content)
    assert was_set_aside(verify_matches(*old_scene[0], tmp_path / "d.db"))
    assert geometries(tmp_path / "d.db") == old_scene[1]
    assert (tmp_path / "d.db.simfitpp-checkpoint.unused").read_text() == content


def test_a_version_3_checkpoint_opens_and_a_torn_line_is_dropped(tmp_path):
    path, pairs = tmp_path / "checkpoint", [ImagePair("a", other) for other in "bcde"]
    header = '{"format":"simfitpp-sfm checkpoint","version":3,"fingerprint":"abc"}\n'
    path.write_text(header + '["learn",[["a","b"],["a","c"]],[1.5,2.5]]\n["learn",[["a","d"]],[1.')
    first = checkpoint.Checkpoint(path, lambda: "abc")
    first.add("learn", pairs[3:], checkpoint.Codec(list, list), [3.5])
    first.save()
    second = checkpoint.Checkpoint(path, lambda: "abc")
    assert list(second.load("learn", pairs)) == [(pairs[:2], [1.5, 2.5]), (pairs[3:], [3.5])]
    assert list(second.load("learn", pairs[1:])) == [(pairs[3:], [3.5])]


@pytest.mark.parametrize("written", [False, True])
def test_a_first_save_that_was_cut_short_is_not_taken_for_another_runs(tmp_path, written):
    path, pairs, codec = tmp_path / "checkpoint", [ImagePair("a", "b")], checkpoint.Codec(list, list)
    own = checkpoint.Checkpoint(path, lambda: "abc")
    own.add("learn", pairs, codec, [1.5])
    path.write_text(f"{json.dumps(checkpoint.FORMAT | {'fingerprint': 'abc'})}\n" * written)
    own.save()
    assert (own.warnings, list(tmp_path.iterdir())) == ([], [path])
    assert list(checkpoint.Checkpoint(path, lambda: "abc").load("learn", pairs)) == [(pairs, [1.5])]
