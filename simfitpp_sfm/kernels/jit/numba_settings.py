"""Numba's settings, which belong to the whole process and so to the program that calls us."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import RLock
from typing import Any

import numba
from llvmlite import binding

config: Any = numba.config
_SHAPE_THE_CODE = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "JIT_COVERAGE",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_targets_seen: set[str] = set()
_jit_lock, _folder_lock = RLock(), RLock()
_suspended: list[Any] = []  # the value of DISABLE_JIT, while it is set aside


def target() -> str:
    """The processor, the Python and the settings that code is compiled for.

    If a program changes the settings as it runs, a kernel may hold parts of both kinds. So this lists all so far.
    """
    name, features = _host_processor()
    features = (features, config.ENABLE_AVX) if config.CPU_FEATURES is None else config.CPU_FEATURES
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), sys.flags.optimize
    settings = [getattr(config, each, None) for each in _SHAPE_THE_CODE]
    _targets_seen.add(repr((binding.get_process_triple(), config.CPU_NAME or name, features, python, settings)))
    return "\n".join(sorted(_targets_seen))


@cache
def _host_processor() -> tuple[str, Any]:
    features = None
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = binding.get_host_cpu_features().flatten()
    return binding.get_host_cpu_name(), features


def jit_is_disabled() -> bool:
    return bool(config.DISABLE_JIT or _suspended)


@contextmanager
def jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is meant for a program's own functions. Kernels cannot run as Python, so they are compiled."""
    if not jit_is_disabled():
        yield
        return
    with _jit_lock:
        _suspended.append(config.DISABLE_JIT)
        config.DISABLE_JIT = 0
        try:
            yield
        finally:
            config.DISABLE_JIT = _suspended[-1]
            _suspended.pop()


@contextmanager
def caching_in(folder: str) -> Iterator[None]:
    """For the functions that are decorated meanwhile."""
    with _folder_lock:
        before, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            yield
        finally:
            config.CACHE_DIR = before


def cache_folder() -> str:
    with _folder_lock:
        return str(config.CACHE_DIR)
