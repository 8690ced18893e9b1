"""A real scheduler and two worker processes on loopback."""

import os
import signal
import socket
import subprocess
import sys

import pytest
from support import COMMAND, dump, run_process, write_database

from simfitpp_sfm import InputError, verify_database
from simfitpp_sfm.execution import cluster
from simfitpp_sfm.synthetic import make_scene

distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
LOOPBACK = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")


@pytest.fixture(scope="module")
def client():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local, local.get_client() as client:
        yield client


@pytest.fixture(scope="module")
def threaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    raw = write_database(folder / "raw.db", make_scene(images=30, matches=200))
    verify_database(raw, output=folder / "threads.db")
    return raw, dump(folder / "threads.db")


def test_an_address_on_the_command_line_gives_the_threaded_database(client, threaded, tmp_path):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    process = run_process(
        "verify", "--database", threaded[0], "--output", tmp_path / "d.db", "--scheduler", client.scheduler.address
    )
    assert process.returncode == 0, process.stderr
    assert dump(tmp_path / "d.db") == threaded[1]
    assert executed() > before


def test_a_worker_killed_half_way_changes_nothing(client, threaded, tmp_path, monkeypatch):
    pids, submit, batches = set(client.run(os.getpid).values()), cluster.Cluster.submit, []

    def submit_and_kill(self, task):
        future = submit(self, task)
        batches.append(task.function.__name__)
        if batches.count("verify_batch") == 4:
            os.kill(min(pids), signal.SIGKILL)
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", submit_and_kill)
    verify_database(threaded[0], output=tmp_path / "d.db", scheduler=client)
    assert batches.count("verify_batch") > 4
    assert dump(tmp_path / "d.db") == threaded[1]
    assert client.status == "running"  # a caller's client stays open


def test_unreachable_scheduler_is_a_clear_error(database, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, but nothing listens
        with pytest.raises(InputError, match="Cannot reach the Dask scheduler at tcp://127.0.0.1"):
            verify_database(database, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_scheduler_without_workers_does_not_hang(database, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as local, pytest.raises(InputError, match="no worker"):
        verify_database(database, scheduler=local.scheduler_address)


def test_losing_the_scheduler_is_one_line_and_changes_nothing(threaded, tmp_path):
    inputs = "--database", threaded[0], "--output", tmp_path / "d.db", "--threshold", 1.5, "--estimator", "poselib"
    contact = tmp_path / "scheduler.json"
    shared = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact
    roles = ("scheduler", "--port", "0"), ("worker", "--no-nanny", "--nthreads", "1")
    daemons = [subprocess.Popen([sys.executable, "-m", "dask", *role, *shared]) for role in roles]
    try:
        with distributed.Client(scheduler_file=str(contact), timeout=60, set_as_default=False) as client:
            command = [*COMMAND, "verify", *map(str, inputs), "--scheduler", client.scheduler.address]
        run, said = subprocess.Popen(command, stderr=subprocess.PIPE), b""
        while b"Verifying" not in said and (more := run.stderr.read1()):
            said += more
        daemons[0].kill()
        said += run.communicate(timeout=120)[1]
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
    assert (run.returncode, b"Traceback" in said) == (1, False), said
    assert b"Dask scheduler" in said.splitlines()[-1]
    assert not (tmp_path / "d.db").exists()


def test_a_tasks_own_timeout_ends_the_run(client, database):
    class Impatient:
        essential = False

        def fit(self, *arguments):
            raise TimeoutError("the estimator's own")

    with pytest.raises(TimeoutError, match="the estimator's own"):
        verify_database(database, scheduler=client, estimator=Impatient())
