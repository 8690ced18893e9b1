"""A digest of all the Python code and constants that go into a kernel.

It is taken from what this process has loaded, not from the files, which an upgrade may have replaced since.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


@cache
def source_stamp(function: Callable[..., Any]) -> str:
    """Of a function and all that it calls, and of the constants that they read."""
    seen, waiting = {function}, [function]
    while waiting:
        for callee in _callees(waiting.pop()) - seen:
            seen.add(callee)
            waiting.append(callee)
    return digest(sorted(map(_own_stamp, seen)))


@cache
def _callees(function: Callable[..., Any]) -> set[Callable[..., Any]]:
    called = (inspect.unwrap(value) for _, value in _values_read(function) if callable(value))
    return {each for each in called if inspect.isfunction(each) and _is_ours(each)}


@cache
def _own_stamp(function: Any) -> str:
    values = sorted((name, repr(_described(value))) for name, value in _values_read(function))
    return digest((_described(function), _described(function.__code__), _described(function.__defaults__), values))


def _described(value: Any) -> Any:
    """In full, and in the same words in every process."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_argcount, value.co_varnames, value.co_names, _described(value.co_consts)
    if isinstance(value, tuple):
        return type(value).__name__, getattr(value, "_fields", None), [_described(each) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, ModuleType):
        return value.__name__
    if callable(value):  # a record has fields, and an enumeration has members
        parts = "__module__", "__name__", "_fields", "_field_defaults", "__members__"
        return [getattr(value, part, None) for part in parts]
    return value


@cache
def _values_read(function: Any) -> list[tuple[str, Any]]:
    """Its globals, the attributes of this package's modules among them, and the variables that it closes over."""
    names = set(_names(function.__code__))
    spaces = [function.__globals__]
    spaces += [vars(each) for each in map(spaces[0].get, names) if isinstance(each, ModuleType) and _is_ours(each)]
    enclosed = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    found = [(name, space[name]) for space in spaces for name in names & space.keys()]
    return found + [(name, cell.cell_contents) for name, cell in enclosed]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_ours(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(name).partition(".")[0] == __name__.partition(".")[0]
