"""Where compiled kernels are kept, and when one is out of date.

Numba's own cache must be writable even to be read, and looks only at a kernel's own file, not at what it calls.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.core import caching, config

_PACKAGE = Path(__file__).parent.parent
_ALWAYS_USED = "compiling.py", "linking.py", "lanes.py"
_FunctionCache: Any = caching.FunctionCache
_CacheImpl: Any = caching.CompileResultCacheImpl


def folders() -> list[Path]:
    """In the order of preference. Outside the package, each install has a folder of its own."""
    own = f"simfitpp-sfm-{hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:12]}"
    found = [Path(config.CACHE_DIR, own) if config.CACHE_DIR else _PACKAGE / "kernels" / "__pycache__"]
    user = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [*found, Path(user, own)] if Path(user).is_absolute() else found


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def source_stamp(function: Callable[..., Any]) -> str:
    """Of the files of a function and of all that it calls, and of the constants that they read."""
    found = {_file_hash(str(Path(__file__).with_name(name))) for name in _ALWAYS_USED}
    seen, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        found.add(_file_hash(caller.__code__.co_filename))
        for name, value in _globals_read(caller):
            callee = inspect.unwrap(value) if callable(value) else None
            if not _is_ours(callee):
                found.add(
                    f"{caller.__module__}.{name} {'' if callee or isinstance(value, ModuleType) else repr(value)}"
                )
            elif not inspect.isfunction(callee):  # a record or an enumeration
                found.add(_file_hash(str(sys.modules[value.__module__].__file__)))
            elif callee not in seen:
                seen.add(callee)
                waiting.append(callee)
    return hashlib.sha256("\n".join(sorted(found)).encode()).hexdigest()


@cache
def _globals_read(function: Callable[..., Any]) -> list[tuple[str, Any]]:
    """Also the attributes of this package's modules among them."""
    names = set(_names(function.__code__))
    spaces = [function.__globals__]
    spaces += [vars(each) for each in map(spaces[0].get, names) if isinstance(each, ModuleType) and _is_ours(each)]
    return [(name, space[name]) for space in spaces for name in names & space.keys()]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_ours(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0] == __name__.partition(".")[0]


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class KernelCache:
    """Stands in for a dispatcher's cache: it reads from any of the folders, and writes to the first that allows it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.failed = function, False  # to save

    @cached_property
    def _caches(self) -> dict[Path, Any]:
        stamp = source_stamp(self._function)
        return {folder: _numba_cache(self._function, folder, stamp) for folder in folders()}

    @property
    def cache_path(self) -> str:
        return str(folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        for each in self._caches.values():
            with suppress(Exception):  # a damaged file is as good as none
                if (found := each.load_overload(signature, context)) is not None:
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """A full disk only costs the next run its time."""
        self.failed = True
        if folder := writable_folder():
            with suppress(OSError):
                try:
                    self._caches[folder].save_overload(signature, compiled)
                except Exception:  # its index may be damaged
                    self._caches[folder].flush()
                    self._caches[folder].save_overload(signature, compiled)
                self.failed = False


def _numba_cache(function: Callable[..., Any], folder: Path, stamp: str) -> Any:
    class Locator:
        @classmethod
        def from_function(cls, *_: Any) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def ensure_cache_path(self) -> None:
            pass

        def get_source_stamp(self) -> str:
            return stamp

        def get_disambiguator(self) -> str:
            return function.__module__.split(".")[-2]

    class Impl(_CacheImpl):
        _locator_classes = (Locator,)

    class Cache(_FunctionCache):
        _impl_class = Impl

    return Cache(function)
