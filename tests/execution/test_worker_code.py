"""Only workers with our very code take part, whenever they join. The scheduler here lacks the package."""

import importlib
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import dump, run_cli

import simfitpp_sfm
from simfitpp_sfm import InputError, verify_database
from simfitpp_sfm.execution import cluster

distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
ESTIMATOR = "class Own:\n    essential = False\n\n    def fit(self, *arguments):\n        {}\n"


@contextmanager
def dask(folder, *arguments):
    """A Dask process on loopback that looks for modules in `folder` first."""
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    paths = os.pathsep.join([str(folder), str(Path(simfitpp_sfm.__file__).parents[1]), *filter(None, sys.path)])
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths}) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def worker(client, folder):
    with dask(folder, "worker", client.scheduler.address, "--no-nanny", "--nthreads", "1"):
        client.wait_for_workers(1, timeout=120)
        (address,) = client.nthreads()
        try:
            yield address
        finally:
            client.retire_workers([address])


def without_package(folder):
    (folder / "simfitpp_sfm.py").write_text("raise ModuleNotFoundError(\"No module named 'simfitpp_sfm'\")\n")


def copy_package(folder):
    source = Path(simfitpp_sfm.__file__).parent
    return shutil.copytree(source, folder / "simfitpp_sfm", ignore=shutil.ignore_patterns("__pycache__"))


def other_source(folder):
    with (copy_package(folder) / "options.py").open("a") as source:
        source.write("FEWEST_MATCHES = 9\n")


def earlier_release(folder):
    (copy_package(folder) / "execution" / "parcel.py").unlink()


def other_library(folder):
    (folder / "poselib-0.1.dist-info").mkdir()
    (folder / "poselib-0.1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: poselib\nVersion: 0.1\n")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    without_package(folder := tmp_path_factory.mktemp("scheduler"))
    contact = str(folder / "scheduler.json")
    with (
        dask(folder, "scheduler", "--port", "0", "--scheduler-file", contact),
        distributed.Client(scheduler_file=contact, timeout=120, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("install", "cause"),
    [
        (without_package, "No module named 'simfitpp_sfm'"),
        (earlier_release, "another release"),
        (other_source, "has simfitpp-sfm"),
        (other_library, "has poselib 0.1 where"),
    ],
)
def test_a_worker_with_other_code_is_refused_early_or_late(
    client, database, tmp_path, capsys, monkeypatch, install, cause
):
    install(tmp_path)
    before, check, checks = dump(database), cluster.Cluster._check_workers, []

    def miss_it_at_first(self):
        checks.append(self)
        if len(checks) > 1:
            check(self)

    with worker(client, tmp_path) as address:
        early = run_cli(capsys, "verify", "--database", database, "--scheduler", client.scheduler.address)
        monkeypatch.setattr(cluster.Cluster, "_check_workers", miss_it_at_first)
        with pytest.raises(InputError) as late:
            verify_database(database, scheduler=client, progress=False)
    assert (early[0], early[2].count("\n"), len(checks)) == (2, 1, 2)
    assert address in str(late.value) and cause in str(late.value) and str(late.value) in early[2]
    assert dump(database) == before


@pytest.fixture(scope="class")
def folder(client, tmp_path_factory):
    """Where a worker with our own code looks for further modules."""
    with worker(client, folder := tmp_path_factory.mktemp("worker")):
        yield folder


class TestWithASoundWorker:
    def test_the_scheduler_needs_no_package(self, client, folder, database, tmp_path):
        verify_database(database, output=tmp_path / "threads.db")
        verify_database(database, scheduler=client)
        assert dump(database) == dump(tmp_path / "threads.db")

    @pytest.mark.parametrize(
        ("name", "here", "there", "cause"),
        [
            ("only_here", "pass", None, "cannot load the estimator.*only_here"),
            ("edited", "pass", "return None", "has the estimator's module edited"),
            ("needy", "import not_installed", "import not_installed", "lacks a module.*not_installed"),
        ],
    )
    def test_an_estimator_must_be_the_same_there(
        self, client, folder, database, tmp_path, monkeypatch, name, here, there, cause
    ):
        (tmp_path / f"{name}.py").write_text(ESTIMATOR.format(here))
        if there:
            (folder / f"{name}.py").write_text(ESTIMATOR.format(there))
            client.run(importlib.invalidate_caches)
        monkeypatch.syspath_prepend(tmp_path)
        before = dump(database)
        with pytest.raises(InputError, match=f"Dask worker.* {cause}"):
            verify_database(database, scheduler=client, estimator=importlib.import_module(name).Own())
        assert dump(database) == before

    def test_an_estimator_that_cannot_travel_is_named(self, client, folder, database):
        class Locked:
            essential, fit, lock = False, print, threading.Lock()

        with pytest.raises(InputError, match="estimator cannot be pickled.*lock"):
            verify_database(database, scheduler=client, estimator=Locked())
