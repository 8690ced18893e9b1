"""How a batch travels to a Dask worker and back: as bytes, along with the versions of the code that must run it.

Dask is only asked to call `pickle.loads` on a parcel, which calls `open_parcel`. So the scheduler never imports this
package, and every worker is checked, however late it joins, before it looks at a batch.
"""

import hashlib
import inspect
import pickle
import sys
import traceback
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

from ..errors import InputError
from ..version import code_versions

# Why the worker refuses; or the result and no traceback; or an exception and its traceback. Only built-in types
# hold these, since a worker that refuses may have other classes than ours.
Outcome = str | tuple[Any, str]
INSTALL = "install the same there as here, and restart the worker."
_NOT_COMPARED = {"__main__", *sys.stdlib_module_names}  # a class from `__main__` travels whole


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


def _dumps(value: Any) -> bytes:
    return bytes(import_module("cloudpickle").dumps(value))  # it comes with Dask, which is optional


class Packer:
    def __init__(self, estimator: Any) -> None:
        try:
            _dumps(estimator)
        except Exception as error:
            raise InputError(
                f"The estimator cannot be pickled for the Dask workers ({one_line(error)}); "
                "let it hold only plain data, or run without a scheduler."
            ) from error
        kind: Any = estimator if isinstance(estimator, str) else type(estimator)
        self._label = code_versions(), _dumps(kind), _estimator_versions(kind)

    def pack(self, task: Any) -> bytes:
        """Without a task, the worker is only checked."""
        return pickle.dumps(_Parcel((*self._label, _dumps(task))))


class _Parcel:
    def __init__(self, contents: tuple[Any, ...]) -> None:
        self._contents = contents

    def __reduce__(self) -> tuple[Any, ...]:
        return open_parcel, self._contents


def open_parcel(versions: dict[str, str], *contents: Any) -> bytes:
    """Runs on the worker. Other releases call it too, so the versions must stay its first argument."""
    return _dumps(_difference(code_versions(), versions) or _run(*contents))


def _run(estimator: bytes, estimator_versions: dict[str, str], pickled_task: bytes) -> Outcome:
    try:
        if refusal := _difference(_estimator_versions(pickle.loads(estimator)), estimator_versions):
            return refusal
        task = pickle.loads(pickled_task)
    except Exception as error:
        return f"cannot load the estimator, or a library ({one_line(error)}); {INSTALL}"
    try:
        return task and task.run(), ""
    except ImportError as error:
        return f"lacks a module that the estimator needs ({one_line(error)}); {INSTALL}"
    except Exception as error:
        return _portable(error), traceback.format_exc()


def _portable(error: Exception) -> Any:
    """An estimator's exception need not survive pickling."""
    try:
        return pickle.loads(_dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _difference(found: dict[str, str], wanted: dict[str, str]) -> str:
    names = [name for name in wanted if found.get(name, wanted[name]) != wanted[name]]
    listed = " and ".join(f"{name} {found[name]} where this process has {wanted[name]}" for name in names)
    return listed and f"has {listed}, so its results could differ; {INSTALL}"


@lru_cache(8)
def _estimator_versions(kind: str | type) -> dict[str, str]:
    """A pickle only names a class that can be imported, so the worker runs its own copy of that class's module."""
    if kind == "magsac":
        import cv2

        return {"OpenCV": str(cv2.__version__)}
    found = {}
    for each in () if isinstance(kind, str) else kind.__mro__:
        module = sys.modules.get(each.__module__)
        if module and each.__module__ not in _NOT_COMPARED and getattr(module, each.__name__, None) is each:
            with suppress(OSError, TypeError):  # it is compiled
                source = hashlib.sha256(inspect.getsource(module).encode()).hexdigest()
                found[f"the estimator's module {each.__module__}"] = f"(source {source[:16]})"
    return found
