"""How a kernel is compiled.

Kernels are compiled the quick way, with `linking.py` and our own cache, which build on parts of Numba that are not
public. If that fails in any manner, they are compiled the plain way, with `numba.njit` alone.
"""

import inspect
import traceback
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any

import numba
from numba.extending import typeof_impl

from ...errors import logger
from ...zlib_clash import protect_numba
from .cache import KernelCache, Signature
from .numba_settings import jit_enabled, jit_is_disabled

protect_numba()


# No fastmath. It lets the compiler reorder sums, and it does so differently in a process that compiles and in one that
# loads the cache, so that a resumed or distributed run would differ in the last bits.
_njit: Any = partial(numba.njit, error_model="numpy")


class Kernel:
    """One function in two forms: Python calls it whole and cached, and other kernels link it as a part."""

    plain = False  # for all kernels, once the quick way has failed

    def __init__(self, function: Callable[..., Any], *, nogil: bool = False, merged: bool = False) -> None:
        self._function, self._nogil, self._merged = function, nogil, merged
        self._compiled: dict[Signature, Any] = {}
        self.cache = KernelCache(function)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        failure = None
        if not (Kernel.plain or jit_is_disabled()):
            try:
                return self._whole(*arguments, **keywords)
            except Exception as error:
                if not _came_from_compiling(error):
                    raise
                failure = error
        bound = inspect.signature(self._function).bind(*arguments, **keywords)
        bound.apply_defaults()
        signature = tuple(map(numba.typeof, bound.args))
        return (self._fall_back(signature, failure) if failure else self.compile(signature))(*bound.args)

    def is_ready(self, signature: Signature) -> bool:
        return signature in self._compiled or self.cache.folder_with(signature) is not None

    def compile(self, signature: Signature) -> Any:
        """Or load it from the cache. Returns what to call with arguments of these types."""
        if signature in self._compiled:
            return self._compiled[signature]
        if Kernel.plain:
            return self._compile_plainly(signature)
        try:
            with jit_enabled():
                self._whole.compile(signature)
        except MemoryError:
            raise
        except Exception as error:
            return self._fall_back(signature, error)
        return self._compiled.setdefault(signature, self._whole)

    def _fall_back(self, signature: Signature, failure: Exception) -> Any:
        known = Kernel.plain or self.cache.folder_with_plain(signature)
        before, Kernel.plain = Kernel.plain, True
        try:
            compiled = self._compile_plainly(signature)
        except BaseException:  # so the quick way was not at fault
            Kernel.plain = before
            raise
        if not known:
            cause = f"{type(failure).__name__}: {failure}".splitlines()[0]
            logger.warning(
                f"With Numba {numba.__version__} the kernels take several times longer to compile ({cause})."
            )
        return compiled

    def _compile_plainly(self, signature: Signature) -> Any:
        with jit_enabled():
            compiled = self.cache.plain_dispatcher(signature, partial(_njit, nogil=self._nogil))
        return self._compiled.setdefault(signature, compiled)

    @cached_property
    def _whole(self) -> Any:
        from .linking import WHOLE

        whole = _njit(nogil=self._nogil, no_cfunc_wrapper=True, pipeline_class=WHOLE)(self._function)
        del whole._cache  # raises if the cache is no longer kept there
        whole._cache = self.cache
        return whole

    @cached_property
    def _part(self) -> Any:
        from .linking import PART

        options = dict(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=self._merged, pipeline_class=PART)
        part = _njit(**options)(self._function)
        template, unliteral = part.get_call_template, numba.types.unliteral

        def for_any_value(kinds: Any, keywords: Any) -> Any:
            """Or each literal argument would compile a copy of its own."""
            return template(tuple(map(unliteral, kinds)), {name: unliteral(kind) for name, kind in keywords.items()})

        part.get_call_template = for_any_value
        return part

    @cached_property
    def _plain_part(self) -> Any:
        return _njit(forceinline=self._merged)(self._function)


@typeof_impl.register(Kernel)
def _type_in_another_kernel(called: Kernel, _: Any) -> Any:
    return numba.typeof(called._plain_part if Kernel.plain else called._part)


def _came_from_compiling(error: Exception) -> bool:
    """The compiler is Python code, and so leaves frames of its modules in the traceback. A running kernel does not."""
    _, *below = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return not isinstance(error, MemoryError) and any("__name__" in frame.f_globals for frame in below)
