"""Compile all kernels before the work starts, on several cores, and say so."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, logger
from ..kernels.jit.cache import folders, writable_folder
from .signatures import GROUPS, RARE

_SECONDS = (23, 16, 5, 3, 4)  # for each group, roughly
_REMEDY = "Set NUMBA_CACHE_DIR to a writable folder, or run `simfitpp-sfm compile` where the package is installed."


def ensure_compiled(processes: int, *, announce: bool) -> None:
    if all(map(_are_ready, GROUPS)):
        return
    if not writable_folder():
        logger.warning(f"There is nowhere to keep the compiled kernels, so every run compiles them. {_REMEDY}")
    if announce:
        print("Compiling for this processor. That takes about a minute, once.", file=sys.stderr, flush=True)
    _compile_all(processes)


def ensure_more(kernels: dict[Any, tuple[Any, ...]], *, announce: bool) -> None:
    """Of those that few runs need, before the bar of the step that does."""
    if announce and not _are_ready(kernels):
        print("Compiling what this run needs besides. That takes a few seconds, once.", file=sys.stderr, flush=True)
    _compile([kernels])


def compile_ahead(processes: int) -> Path:
    """For the command. Returns the folder that holds the kernels."""
    if writable_folder():
        ensure_compiled(processes, announce=True)
    holders = {kernel.cache.folder_with(signature) for group in GROUPS for kernel, signature in group.items()}
    if None in holders:
        places = " or ".join(map(str, folders()))
        raise InputError(f"Cannot write to {places}. Set NUMBA_CACHE_DIR to a writable folder with free space.")
    _compile([RARE])
    return next(folder for folder in folders() if folder in holders)


def _are_ready(kernels: dict[Any, tuple[Any, ...]]) -> bool:
    return all(kernel.is_ready(signature) for kernel, signature in kernels.items())


def _compile_all(processes: int) -> None:
    """Other processes hand their kernels over through the cache. Whatever they fail to do is done here."""
    own, *others = _shares(processes if writable_folder() and sys.executable else 1)
    children = []
    try:
        for share in others:
            with suppress(OSError):
                children.append(_start(share))
        _compile(GROUPS[group] for group in own)
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()
            child.wait()
    _compile(GROUPS)


def _shares(processes: int) -> list[list[int]]:
    """Each group goes to the process that has least to do."""
    shares: list[list[int]] = [[] for _ in range(min(processes, 3))]
    for group in range(len(GROUPS)):
        min(shares, key=lambda share: sum(_SECONDS[each] for each in share)).append(group)
    return shares


def _start(share: list[int]) -> "subprocess.Popen[bytes]":
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    }
    command, silent = [sys.executable, "-m", __name__, *map(str, share)], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment)


def _compile(groups: Iterable[dict[Any, tuple[Any, ...]]]) -> None:
    """The compiler makes millions of objects that it keeps, so collecting garbage meanwhile only costs time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        for group in groups:
            for kernel, signature in group.items():
                kernel.compile(signature)
    finally:
        if collecting:
            gc.enable()


if __name__ == "__main__":
    _compile(GROUPS[int(group)] for group in sys.argv[1:])
    os._exit(0)  # spares it seconds of tidying up
