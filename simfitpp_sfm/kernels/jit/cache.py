"""Where compiled kernels are kept, and when one is out of date.

Numba's own cache must be writable even to be read, looks only at a kernel's own file and not at what it calls, and
keeps an index that a failed write leaves pointing at old code. Here one file holds a kernel's code together with the
stamp of what it was made from and a checksum, so no write, finished or not, can pass one code off as another.
"""

import hashlib
import os
import pickle
import shutil
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from .numba_settings import cache_folder, caching_in, target
from .stamps import digest, source_stamp

Signature = tuple[Any, ...]

_PACKAGE = Path(__file__).parents[2]
_TOOLS = digest(
    [Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("cache", "kernel", "linking", "lanes")]
    + [library.__version__ for library in (llvmlite, numba, np)]
)


def folders() -> list[Path]:
    """In the order of preference. Outside the package, each install has a folder of its own."""
    own = f"simfitpp-sfm-{hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:12]}"
    found = [Path(chosen, own) if (chosen := cache_folder()) else _PACKAGE / "kernels" / "__pycache__"]
    user = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [*found, Path(user, own)] if Path(user).is_absolute() else found


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache:
    """It reads from any of the folders, and writes to the first that allows it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _stamp(self) -> str:
        return digest((_TOOLS, source_stamp(self._function)))

    def _name(self, signature: Signature) -> str:
        """A new release overwrites an old one's file. Other processors and settings have files of their own."""
        variant = digest((self._function.__module__, list(map(str, signature)), target()))
        return f"{self._function.__name__}-{variant[:16]}"

    def folder_with(self, signature: Signature) -> Path | None:
        name = self._name(signature)
        for folder in folders():
            with suppress(OSError), open(folder / f"{name}.kernel", "rb") as file:
                if file.readline().strip() == self._stamp.encode():
                    return folder
        return self.folder_with_plain(signature)

    # Numba's dispatchers call these three, which is not public. If one raises, the kernel is compiled the plain way.

    @property
    def cache_path(self) -> str:
        return str(folders()[0])

    def load_overload(self, signature: Signature, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        name = self._name(signature)
        for folder in folders():
            with suppress(OSError):
                stamp, _, rest = (folder / f"{name}.kernel").read_bytes().partition(b"\n")
                checksum, _, code = rest.partition(b"\n")
                if stamp == self._stamp.encode() and checksum == _checksum(code):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        if self.folder_with_plain(signature):
            raise NotImplementedError("An earlier run found that this Numba compiles only the plain way.")
        return None

    def save_overload(self, signature: Signature, compiled: Any) -> None:
        """A full disk only costs the next run its time."""
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        code = dumps(compiled._reduce())
        content = b"\n".join([self._stamp.encode(), _checksum(code), code])
        for folder in folders():
            with suppress(OSError):
                return _replace(folder / f"{self._name(signature)}.kernel", content)

    # The plain way is Numba's public `cache=True`. Each signature and stamp gets a folder, so its index cannot err.

    def _plain_folder(self, folder: Path, signature: Signature) -> Path:
        return folder / self._name(signature) / self._stamp[:16]

    def folder_with_plain(self, signature: Signature) -> Path | None:
        for folder in folders():
            if any(len(files) > 1 for _, _, files in os.walk(self._plain_folder(folder, signature))):  # index and code
                return folder
        return None

    def plain_dispatcher(self, signature: Signature, decorator: Callable[..., Any]) -> Any:
        """Compiled, and cached if that can be done."""
        if folder := writable_folder():
            own = self._plain_folder(folder, signature)
            for outdated in set(own.parent.glob("*")) - {own}:
                shutil.rmtree(outdated, ignore_errors=True)
            for _ in range(2):
                dispatcher = None
                try:
                    with caching_in(str(own)):
                        dispatcher = decorator(cache=True)(self._function)
                    if not Path(dispatcher.stats.cache_path).is_relative_to(own):  # elsewhere it could be stale
                        break
                    dispatcher.compile(signature)
                    return dispatcher
                except Exception:  # a damaged file, or a full disk
                    shutil.rmtree(own, ignore_errors=True)
                    if dispatcher and dispatcher.signatures:
                        return dispatcher
        dispatcher = decorator()(self._function)
        dispatcher.compile(signature)
        return dispatcher


def _checksum(code: bytes) -> bytes:
    return hashlib.sha256(code).hexdigest().encode()


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
