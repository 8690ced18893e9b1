"""The decorators that make a function a kernel."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

from ..zlib_clash import protect_numba
from .cache import KernelCache
from .linking import PART, WHOLE

protect_numba()

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath. It lets the compiler reorder sums, and it does so differently in a process that compiles and in one that
# loads the cache, so that a resumed or distributed run would differ in the last bits.
_FLAGS = dict(error_model="numpy", no_cfunc_wrapper=True)
_njit: Any = numba.njit


def _part(function: Callable[..., Any], *, merged: bool) -> Any:
    part = _njit(no_cpython_wrapper=True, forceinline=merged, pipeline_class=PART, **_FLAGS)(function)
    template = part.get_call_template

    def for_any_value(kinds: Any, keywords: Any) -> Any:
        """Or each literal argument would compile a copy of its own."""
        return template(tuple(map(unliteral, kinds)), {name: unliteral(kind) for name, kind in keywords.items()})

    part.get_call_template = for_any_value
    return part


class Kernel:
    """One function in two forms: Python calls it whole and cached, and other kernels link it as a part."""

    def __init__(self, function: Callable[..., Any], *, nogil: bool = False) -> None:
        self.whole = _njit(nogil=nogil, pipeline_class=WHOLE, **_FLAGS)(function)
        self.cache = self.whole._cache = KernelCache(function)
        self._part = _part(function, merged=False)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.whole(*arguments, **keywords)

    def is_cached(self, signature: tuple[Any, ...]) -> bool:
        return self.cache.load_overload(signature, self.whole.targetctx) is not None

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._part)


def kernel(function: Function) -> Function:
    """Called from Python it keeps the GIL: handing that over and getting it back would take longer than the work."""
    return cast(Function, Kernel(function))


def long_kernel(function: Function) -> Function:
    """A kernel that releases the GIL, for a batch of pairs or a whole scene."""
    return cast(Function, Kernel(function, nogil=True))


def inline(function: Function) -> Function:
    """A helper for kernels, merged into its caller."""
    return cast(Function, _part(function, merged=True))
