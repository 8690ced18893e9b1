"""Kills, a full disk, locks and open handles: the database is wholly as before or wholly done."""

import json
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pycolmap
import pytest
from support import COMMAND, dump, geometries, query, run_process, write_database

from simfitpp_sfm import InputError, learn_threshold, verify_database, verify_matches
from simfitpp_sfm.io.colmap import sqlite
from simfitpp_sfm.synthetic import make_scene

# Runs the command, and sends itself a signal when the named function has been called so many times.
INTERRUPTED = """
import importlib, os, sys
from simfitpp_sfm import cli
from simfitpp_sfm.execution import checkpoint
checkpoint.SAVE_SECONDS = 0
module, name, calls, number = sys.argv[1:5]
module, calls = importlib.import_module(module), [int(calls)]
original = getattr(module, name)
def counted(*arguments, **keywords):
    calls[0] -= 1
    if calls[0] == 0:
        os.kill(os.getpid(), int(number))
    return original(*arguments, **keywords)
setattr(module, name, counted)
sys.exit(cli.main(sys.argv[5:]))
"""
MOMENTS = {
    "learning": ("simfitpp_sfm.threshold.learning", "estimate_batch", 3),
    "verifying": ("simfitpp_sfm.two_view.verify_pairs", "verify_batch", 6),
    "writing": ("simfitpp_sfm.io.colmap.geometry_rows", "_blobs", 2),
    "before the commit": ("simfitpp_sfm.build", "result_of", 1),
}


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Its files, a database verified at another threshold, and the rows that a whole run must give."""
    folder, scene = tmp_path_factory.mktemp("large"), make_scene(images=20, matches=2000)
    before = write_database(folder / "before.db", scene)
    verify_database(before, threshold_px=3)
    verify_database(before, output=folder / "done.db")
    return scene.write_hloc(folder), before, geometries(folder / "done.db")


@pytest.fixture
def work(large, tmp_path):
    return shutil.copyfile(large[1], tmp_path / "work.db")


def interrupt(moment, number, *arguments):
    command = [sys.executable, "-c", INTERRUPTED, *MOMENTS[moment], int(number), "verify", "--no-progress", *arguments]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_interrupted_run_changes_nothing_and_resumes_to_the_same_database(large, work, moment, number):
    process = interrupt(moment, number, "--database", work, "--workers", 1 + (number == signal.SIGINT))
    assert process.returncode == (-9 if number == signal.SIGKILL else 1)
    assert "Traceback" not in process.stderr
    assert geometries(work) == geometries(large[1])
    resumed = verify_database(work).resumed
    assert {"learning": resumed == 0, "verifying": 20 < resumed < 190}.get(moment, resumed == 190)
    assert geometries(work) == large[2]
    assert list(work.parent.iterdir()) == [work]


def test_kills_at_random_times_leave_it_before_or_done(large, work):
    rng = np.random.default_rng(0)
    for _ in range(5):
        shutil.copyfile(large[1], work)
        with subprocess.Popen(
            [*COMMAND, "verify", "--database", work], stderr=subprocess.PIPE, stdout=subprocess.PIPE
        ) as run:
            seen = b""
            while b"Writing" not in seen and (more := run.stderr.read1()):
                seen += more
            time.sleep(rng.uniform(0, 0.04))
            run.kill()
        assert geometries(work) in (geometries(large[1]), large[2])
        assert query(work, "PRAGMA integrity_check") == [("ok",)]


def test_killed_import_leaves_no_database_and_resumes(large, tmp_path):
    (features, matches, _), path = large[0], tmp_path / "new.db"
    interrupt("writing", signal.SIGKILL, "--features", features, "--matches", matches, "--database", path)
    assert not path.exists()
    assert verify_matches(features, matches, path).resumed == 190
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("change", ["options", "inputs"])
def test_checkpoint_of_another_run_is_not_used(work, change):
    interrupt("writing", signal.SIGKILL, "--database", work)
    if change == "inputs":
        query(work, "UPDATE matches SET rows = 1999, data = substr(data, 1, 15992) WHERE pair_id = 2147483649")
    result = verify_database(work, seed=int(change == "options"))
    assert result.resumed == 0
    assert any("was not used" in warning for warning in result.warnings)


@pytest.mark.parametrize("target", ["in place", "copy", "new"])
def test_full_disk(large, work, tmp_path, target):
    """A limit on file size makes writes fail as they do on a full disk, and needs no privileges."""
    new = tmp_path / "new.db"
    inputs = {
        "in place": ["--database", work],
        "copy": ["--database", work, "--output", new],
        "new": ["--features", large[0][0], "--matches", large[0][1], "--database", new],
    }
    process = run_process(
        "verify",
        *inputs[target],
        "--no-progress",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000,) * 2),
    )
    assert (process.returncode, process.stderr.count("\n")) == (1, 1), process.stderr
    assert "disk space" in process.stderr
    assert dump(work) == dump(large[1])
    assert not list(tmp_path.glob("new.db")) + list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_lock_is_found_before_the_work(database, monkeypatch, journal):
    class Unused:
        essential = False

        def fit(self, *arguments):
            raise AssertionError("the work began")

    monkeypatch.setattr(sqlite, "LOCK_WAIT_SECONDS", 0.2)
    query(database, f"PRAGMA journal_mode = {journal}")
    with closing(sqlite3.connect(database, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(InputError, match="raw.db is locked"):
            verify_database(database, estimator=Unused())
        assert learn_threshold(database).learned
    assert verify_database(database).learned


@pytest.mark.parametrize("call", ["verify", "threshold", "copy"])
def test_a_caller_with_an_open_pycolmap_handle_loses_nothing(database, tmp_path, call):
    def add_camera():
        handle.write_camera(pycolmap.Camera(model="SIMPLE_PINHOLE", width=9, height=9, params=[9, 4, 4]))

    with pycolmap.Database.open(str(database)) as handle:
        add_camera()
        if call == "threshold":
            learn_threshold(database)
        else:
            verify_database(database, output=tmp_path / "copy.db" if call == "copy" else None)
        assert handle.num_verified_image_pairs() == (15 if call == "verify" else 0)
        add_camera()
        assert json.loads(run_process("threshold", "--database", database, "--json").stdout)["learned"]
        add_camera()
    assert query(database, "SELECT count(*) FROM cameras") == [(9,)]
    assert len(geometries(database)) == (15 if call == "verify" else 0)
    if call == "copy":
        assert query(tmp_path / "copy.db", "SELECT count(*) FROM cameras") == [(7,)]


def test_a_windows_share_becomes_a_uri_that_sqlite_takes(database):
    """To Windows, this test's own file with a doubled first slash lies on a server; POSIX ignores the doubling."""
    share = PureWindowsPath(f"/{database.rename(database.with_name('ä #1?.db'))}")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    with closing(sqlite3.connect(f"{sqlite.file_uri(share)}?mode=rw", uri=True)) as connection:
        assert connection.execute("SELECT count(*) FROM images").fetchall() == [(6,)]
    assert sqlite.file_uri(PureWindowsPath(r"C:\my scans\d.db")) == "file:///C:/my%20scans/d.db"
