"""The ways to corrupt an SQLite database that lie with its user: logs, links, names, permissions and other writers."""

import ctypes
import errno
import json
import os
import resource
import shutil
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing, contextmanager

import pycolmap
import pytest
from support import dump, geometries, query, write_photographs

from simfitpp_sfm import InputError, build, learn_threshold, reconstruct, verify_database, verify_matches
from simfitpp_sfm.hloc import reconstruction
from simfitpp_sfm.io.colmap import models, sqlite
from simfitpp_sfm.io.colmap.sidecars import beside

NEW = "output", "files", "reconstruct", "stand-in"
MARK = "CREATE TABLE theirs AS SELECT 'work'"
HALF_DONE = (
    "PRAGMA journal_mode = DELETE",
    MARK,
    "PRAGMA cache_size = 1",
    "BEGIN",
    "UPDATE matches SET data = zeroblob(2400)",
)
COPY_EACH = """
import json, sys
from pathlib import Path
from simfitpp_sfm import InputError
from simfitpp_sfm.io.colmap.sqlite import copy_database, transaction
errors = []
for source in map(Path, sys.argv[1:]):
    copy_database(source, source.parent.with_suffix(".copy"))
    try:
        with transaction(source, write=True):
            pass
    except InputError as error:
        errors.append(str(error))
print(json.dumps(errors))
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(sqlite, "LOCK_WAIT_SECONDS", 0.1)


@pytest.fixture
def new(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "database.db"


@pytest.fixture
def create(scene, files, database, new, tmp_path):
    """Each way to write a new database."""

    def stand_in():
        images = write_photographs(tmp_path / "images", scene.keypoints)
        reconstruction.main(new.parent, images, files[2], *files[:2])

    return {
        "output": lambda: verify_database(database, output=new),
        "files": lambda: verify_matches(*files[:2], new),
        "reconstruct": lambda: reconstruct(database=database, output=new.parent),
        "stand-in": stand_in,
    }


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once, in the midst of the next run."""

    def build_candidate(event):
        real, events = build.run_steps, [event]

        def run_steps(*arguments):
            while events:
                events.pop()()
            return real(*arguments)

        monkeypatch.setattr(build, "run_steps", run_steps)

    return build_candidate


def killed_after(path, *statements):
    script = "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1], isolation_level=None)\n"
    script += "for each in sys.argv[2:]: c.execute(each)\nos._exit(0)"
    subprocess.run([sys.executable, "-S", "-c", script, path, *statements], check=True)


def is_marked(path):
    return bool(query(path, "SELECT 1 FROM sqlite_master WHERE name = 'theirs'"))


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def obey_permissions():
    """Root gives up its right to override them, for the program that it starts next."""
    if os.geteuid() == 0:
        drop_from_bounding_set, override_permissions = 24, 1
        ctypes.CDLL(None).prctl(drop_from_bounding_set, override_permissions, 0, 0, 0)


@contextmanager
def room_for(size):
    """Writing beyond this size fails, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_log_that_cannot_be_merged_is_told_and_the_next_run_merges_it(database, tmp_path):
    verify_database(database, output=tmp_path / "done.db")
    with room_for(database.stat().st_size + 8192), pytest.raises(OSError, match="raw.db-wal.*Keep the two files"):
        verify_database(database)
    verify_database(database)
    assert geometries(shutil.copyfile(database, tmp_path / "alone.db")) == geometries(tmp_path / "done.db")


def test_a_reader_that_holds_the_changes_in_the_log_is_told(database, caplog):
    with closing(sqlite3.connect(database, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM images").fetchall()
        verify_database(database)
    assert "still in raw.db-wal" in caplog.text
    assert len(geometries(database)) == 15


def test_read_only_media_give_the_last_committed_state(database, tmp_path):
    crashes = {"journal": HALF_DONE, "log": [MARK], "log-alone": [MARK], "clean": [], "file": []}
    sources = [tmp_path / name / "d.db" for name in crashes]
    for source, statements in zip(sources, crashes.values(), strict=True):
        source.parent.mkdir()
        query(shutil.copyfile(database, source), "SELECT 1" if statements else MARK)
        killed_after(source, *statements)
    beside(sources[2], "-shm").unlink()
    before = {file: file.read_bytes() for source in sources for file in source.parent.iterdir()}
    assert len(before) == 9
    for path in (*before, *(source.parent for source in sources[:-1])):
        path.chmod(0o555)
    command = [sys.executable, "-c", COPY_EACH, *sources]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=obey_permissions)
    assert done.returncode == 0, done.stderr
    assert ["is read-only" in error for error in json.loads(done.stdout)] == [True] * 5
    assert {file: file.read_bytes() for source in sources for file in source.parent.iterdir()} == before
    query(database, MARK)
    for source in sources:
        source.parent.chmod(0o755)
        assert dump(source.parent.with_suffix(".copy")) == dump(database)


@pytest.mark.parametrize("crash", [HALF_DONE, [MARK]], ids=["journal", "log"])
def test_a_crash_is_recovered_through_a_symbolic_link(database, new, tmp_path, crash):
    killed_after(database, *crash)
    (link := tmp_path / "link.db").symlink_to(database)
    assert verify_database(link, output=new).to_dict()["num_verified"] == 15
    verify_database(link)
    assert (is_marked(new), link.is_symlink(), geometries(database)) == (True, True, geometries(new))


def test_a_hard_link_is_not_used_while_another_name_has_the_log(database, new, tmp_path):
    os.link(database, new)
    with pycolmap.Database.open(str(database)):
        for call in (verify_database, learn_threshold):
            with pytest.raises(InputError, match="is locked"):
                call(new)
    verify_database(new)
    assert len(geometries(database)) == 15
    killed_after(database, MARK)
    os.link(database, tmp_path / "twin.db")
    with pytest.raises(InputError, match="hard link to .*raw.db, and lacks what is in raw.db-wal"):
        verify_database(tmp_path / "twin.db")
    verify_database(database)
    assert is_marked(tmp_path / "twin.db")


@pytest.mark.parametrize("route", NEW)
@pytest.mark.parametrize("hard_links", [True, False])
def test_a_name_that_appears_meanwhile_is_left_and_the_result_kept(
    create, new, meanwhile, monkeypatch, route, hard_links
):
    def refuse(*arguments):
        raise OSError(errno.EPERM, "as on FAT")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    new.with_name("database-verified.db").write_text("the user's")
    meanwhile(lambda: killed_after(new, "PRAGMA journal_mode = WAL", MARK))
    with pytest.raises(FileExistsError, match="It is .*database-verified-2.db instead"):
        create[route]()
    assert is_marked(new)
    assert new.with_name("database-verified.db").read_text() == "the user's"
    assert len(geometries(new.with_name("database-verified-2.db"))) == 15


@pytest.mark.parametrize("route", ["reconstruct", "stand-in"])
def test_an_earlier_database_is_not_replaced_while_it_is_open_or_once_it_changes(create, new, meanwhile, route):
    create[route]()
    with closing(sqlite3.connect(new)) as handle:
        handle.execute("SELECT * FROM images").fetchall()
        with pytest.raises(InputError, match="is locked|is open"):
            create[route]()
    meanwhile(lambda: query(new, MARK))
    with pytest.raises(FileExistsError, match="database-verified.db"):
        create[route]()
    assert is_marked(new)


def test_changes_in_the_log_of_an_earlier_copy_count_as_changes(create, new):
    create["reconstruct"]()
    killed_after(new, MARK)
    with pytest.raises(InputError, match="would overwrite"):
        create["reconstruct"]()
    assert is_marked(new)


def test_a_second_run_to_the_same_name_is_refused_and_spoils_nothing(create, new, meanwhile):
    def second_run():
        with pytest.raises(InputError, match="database.db is locked"):
            create["files"]()

    meanwhile(second_run)
    create["output"]()
    assert (len(geometries(new)), names(new.parent)) == (15, ["database.db"])


def test_the_log_of_a_database_that_was_moved_is_neither_applied_nor_lost(create, database, new, tmp_path, caplog):
    killed_after(shutil.copyfile(database, new), MARK)
    moved = new.rename(tmp_path / "moved.db")
    create["files"]()
    assert (is_marked(new), query(new, "PRAGMA integrity_check")) == (False, [("ok",)])
    assert "is now database.db-wal.orphaned" in caplog.text
    beside(new, "-wal.orphaned").rename(beside(moved, "-wal"))
    assert is_marked(moved)


@pytest.mark.parametrize("route", ["output", "files"])
def test_a_dangling_link_says_where_the_database_goes(create, new, tmp_path, route):
    new.symlink_to(tmp_path / "elsewhere.db")
    create[route]()
    assert (new.is_symlink(), len(geometries(tmp_path / "elsewhere.db"))) == (True, 15)


def test_the_stand_in_replaces_a_link_and_not_the_database_behind_it(create, database, new):
    before = dump(database)
    new.symlink_to(database)
    create["stand-in"]()
    assert (dump(database), len(geometries(new))) == (before, 15)


@pytest.mark.parametrize("event", ["moved", "replaced", "log deleted"])
def test_a_database_that_loses_its_name_during_the_run_gets_no_commit(database, tmp_path, meanwhile, event):
    query(other := shutil.copyfile(database, tmp_path / "other.db"), MARK)
    expected, path = dump(other if event == "replaced" else database), other if event == "moved" else database
    events = {
        "moved": lambda: database.replace(other),
        "replaced": lambda: other.replace(database),
        "log deleted": beside(database, "-wal").unlink,
    }
    meanwhile(events[event])
    with pytest.raises(OSError, match="moved, replaced or deleted"):
        verify_database(database)
    assert dump(path) == expected


@pytest.mark.parametrize(("given", "wanted"), [(0o600, 0o600), (0o664, 0o664), (0o440, 0o640)])
def test_a_copy_has_its_sources_permissions_and_is_private_until_then(create, database, new, meanwhile, given, wanted):
    seen = set()
    database.chmod(given)
    meanwhile(lambda: seen.update(mode(file) for file in new.parent.iterdir() if file.stat().st_size))
    create["output"]()
    assert (seen, mode(new)) == ({0o600}, wanted)


def test_a_file_is_synced_before_it_gets_its_name_and_its_folder_after(create, new, monkeypatch):
    real, synced = os.fsync, []

    def fsync(descriptor):
        synced.append((os.fstat(descriptor).st_ino, new.exists()))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    create["output"]()
    assert synced == [(new.stat().st_ino, False), (new.parent.stat().st_ino, True)]


def test_a_full_disk_leaves_the_earlier_model_and_report_whole(database, tmp_path):
    folder = tmp_path / "model"
    result = reconstruct(database=database, output=folder, report=folder / "report")
    assert models.file_sizes(result.model) == {file.name: file.stat().st_size for file in folder.glob("*.bin")}
    other, before = learn_threshold(database), {file: file.read_bytes() for file in folder.rglob("*.*")}
    with room_for(8192):
        with pytest.raises(OSError, match="images.bin.*disk space"):
            models.save_model(result.model, folder)
        with pytest.raises(OSError, match="report.html.*disk space"):
            other.save_report(folder / "report")
    assert {file: file.read_bytes() for file in folder.rglob("*.*")} == before
