"""Small kernels beside a copy of the compiling machinery, in processes of their own, while things go wrong."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import simfitpp_sfm
from simfitpp_sfm.kernels.compiling import Kernel, kernel
from simfitpp_sfm.kernels.jit.stamps import source_stamp

CALLEE = """
from .compiling import inline, kernel
from .jit.lanes import total

@inline
def doubled(values):
    return values * 2

@kernel
def offset(values):
    return total(doubled(values)) + {}
"""
CALLER = """
from .callee import offset
from .compiling import kernel
from .jit.lanes import lanes

@kernel
def release(number):
    return offset(lanes(number))

@kernel
def second(values):
    return values[1]
"""
START = """
import os, sys, numba
from numba.core import codegen, compiler, event
def fail(*arguments, **keywords):
    raise TypeError("changed")
"""
LOAD = "from simfitpp_sfm.kernels.caller import release, second"
CALL = """
with event.install_recorder("numba:compile") as compiled:
    print(int(release(1.0)) - 16, "compiled" if compiled.buffer else "cached")
"""
# Each makes one of Numba's private parts useless to us, and leaves Numba working.
NO_LIBRARY = "del codegen.JITCodeLibrary"
OTHER_LIBRARY = "codegen.JITCodeLibrary = type('Other', (codegen.JITCodeLibrary,), {'add_linking_library': fail})"
OTHER_CACHE = """
reduce = compiler.CompileResult._reduce
def only_for_numba(result):
    return (reduce if sys._getframe(1).f_globals["__name__"].startswith("numba") else fail)(result)
compiler.CompileResult._reduce = only_for_numba
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
KILLED = "sys.addaudithook(lambda name, _: name == 'os.rename' and os._exit(9))"


class Install:
    def __init__(self, folder):
        self.folder, source = folder, Path(simfitpp_sfm.__file__).parent
        shutil.copytree(source, folder / "simfitpp_sfm", ignore=shutil.ignore_patterns("__pycache__"))
        self.callee = folder / "simfitpp_sfm" / "kernels" / "callee.py"
        self.callee.with_name("caller.py").write_text(CALLER)
        self.upgrade(1)

    def upgrade(self, release):
        self.callee.write_text(CALLEE.format(release))

    def start(self, before="", loaded="", after="", **settings):
        script = "\n".join([START, before, LOAD, loaded, CALL, after])
        settings |= {"NUMBA_CACHE_DIR": str(self.folder / "cache"), "XDG_CACHE_HOME": str(self.folder / "home")}
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        return subprocess.Popen([sys.executable, "-Bc", script], cwd=self.folder, env=os.environ | settings, **pipes)

    def run(self, *scripts, **settings):
        output, self.errors = self.start(*scripts, **settings).communicate()
        print(self.errors)
        return " ".join(output.split())


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.parametrize("change", ["", NO_LIBRARY], ids=["quick", "plain"])
def test_a_write_that_fails_or_is_killed_does_not_revive_the_earlier_release(install, change):
    pytest.importorskip("resource")
    assert install.run(change) == "1 compiled"
    install.upgrade(2)
    assert install.run(change, FULL_DISK) == "2 compiled"
    assert install.run(change, KILLED) == ""
    assert install.run(change) == "2 compiled"


def test_a_process_from_before_an_upgrade_does_not_pass_its_code_off_as_the_new(install):
    old = install.start(loaded="print(flush=True); input()")
    old.stdout.readline()
    install.upgrade(2)
    assert install.run() == "2 compiled"
    assert old.communicate("\n")[0] == "1 compiled\n"
    assert install.run() == "2 compiled"


@pytest.mark.parametrize("change", [NO_LIBRARY, OTHER_LIBRARY, OTHER_CACHE], ids=["gone", "linking", "saving"])
def test_where_numbas_private_parts_change_kernels_compile_and_are_cached_the_public_way(install, change):
    assert install.run(change) == "1 compiled"
    assert "longer to compile" in install.errors
    assert (install.run(change), install.errors) == ("1 cached", "")


def test_with_jit_disabled_kernels_run_and_the_callers_functions_stay_python(install):
    own = "print(numba.njit(fail) is fail)"
    assert install.run("", "", own, NUMBA_DISABLE_JIT="1") == "1 compiled True"
    assert install.run() == "1 cached"


def test_debugging_settings_apply_to_kernels_and_stay_out_of_the_ordinary_cache(install):
    past_the_end = """
import numpy
try:
    print(second(numpy.arange(2)[:1]))
except IndexError:
    print("checked")
"""
    assert install.run("", "", past_the_end, NUMBA_BOUNDSCHECK="1") == "1 compiled checked"
    assert install.errors == ""  # an error in a running kernel is not taken for a fault of the compiler
    assert install.run("", "", past_the_end) == "1 compiled 1"
    assert install.run("", "", past_the_end, NUMBA_BOUNDSCHECK="1") == "1 cached checked"
    assert install.run(NUMBA_OPT="0") == "1 compiled"


def test_a_wrong_argument_does_not_switch_kernels_to_the_plain_way():
    with pytest.raises(numba.TypingError):
        kernel(lambda values: values[0])(1.0)
    assert not Kernel.plain


def test_the_stamp_sees_every_entry_of_a_long_table():
    def reading(table):
        return lambda index: table[index]

    table = np.zeros(5000)
    changed = np.where(np.arange(5000) == 2500, 1e-12, table)
    assert source_stamp(reading(table)) == source_stamp(reading(table.copy())) != source_stamp(reading(changed))
