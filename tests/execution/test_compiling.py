"""The cache of compiled kernels, on copies of the package in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, run_process

import simfitpp_sfm

# Stands one small kernel in for all, and prints its result and whether it had to be compiled.
ONE_KERNEL = """
import sys, numpy
from numba.core import event
from simfitpp_sfm import cli
from simfitpp_sfm.execution import ahead, signatures
from simfitpp_sfm.kernels.threshold.noise_scale import median_sigma
small = {median_sigma: (signatures.F1, signatures.F, signatures.FLAG)}
ahead.GROUPS, ahead.RARE = [small], {}
if sys.argv[1:] == ["more"]:
    sys.exit(ahead.ensure_more(small, announce=True))
if sys.argv[1:]:
    sys.exit(cli.main(sys.argv[1:]))
with event.install_recorder("numba:compile") as compiled:
    ahead.ensure_compiled(1, announce=True)
    print(round(median_sigma(numpy.ones(3), 9.0, False), 2), int(bool(compiled.buffer)))
"""
# A privileged user may write anywhere, so the process itself is kept from making files.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise PermissionError("read-only")
sys.addaudithook(refuse)
"""


class Install:
    def __init__(self, folder):
        ignored = shutil.ignore_patterns("__pycache__")
        self.package = shutil.copytree(Path(simfitpp_sfm.__file__).parent, folder / "simfitpp_sfm", ignore=ignored)
        self.environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        self.environment |= {"XDG_CACHE_HOME": str(folder / "home")}

    def run(self, *arguments, read_only=False):
        command = [sys.executable, "-c", READ_ONLY * read_only + ONE_KERNEL, *arguments]
        return subprocess.run(command, cwd=self.package.parent, env=self.environment, capture_output=True, text=True)

    def edit(self, name, old, new):
        path = self.package / "kernels" / name
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_the_first_run_says_that_it_compiles_and_a_change_in_what_is_called_compiles_again(install):
    first, second = install.run(), install.run()
    assert (first.stdout, "Compiling" in first.stderr) == ("1.48 1\n", True)
    assert (second.stdout, second.stderr) == ("1.48 0\n", "")
    install.edit("arrays.py", "+ upper) / 2", "+ upper) * 2")
    assert install.run().stdout == "2.97 1\n"


def test_kernels_that_few_runs_need_are_announced_once_too(install):
    assert ["Compiling" in install.run("more").stderr for _ in range(2)] == [True, False]


def test_what_the_command_compiled_serves_a_read_only_install(install):
    assert str(install.package) in install.run("compile", "--workers", "1").stdout
    later = install.run(read_only=True)
    assert (later.stdout, later.stderr) == ("1.48 0\n", "")


def test_with_nowhere_to_write_it_works_and_says_what_to_set(install):
    run, command = install.run(read_only=True), install.run("compile", read_only=True)
    assert (run.stdout, command.returncode) == ("1.48 1\n", 2)
    assert "Set NUMBA_CACHE_DIR" in run.stderr and "Set NUMBA_CACHE_DIR" in command.stderr


def test_an_install_that_cannot_hold_a_cache_uses_the_users_and_a_damaged_one_is_replaced(install, tmp_path):
    (install.package / "kernels" / "__pycache__").touch()
    assert install.run().stdout == "1.48 1\n"
    (path,) = (tmp_path / "home").rglob("*.kernel")
    content = path.read_bytes()
    path.write_bytes(content[:2000] + bytes(500) + content[2500:])  # as a power cut may leave it
    assert [install.run().stdout for _ in range(2)] == ["1.48 1\n", "1.48 0\n"]


def test_after_the_command_no_kind_of_run_compiles_anything(tmp_path):
    assert run_process("compile").returncode == 0
    script = Path(__file__).with_name("every_kind_of_run.py")
    path = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    output = subprocess.check_output(
        [sys.executable, script, tmp_path], env=os.environ | {"PYTHONPATH": path}, text=True
    )
    assert output.split() == []
