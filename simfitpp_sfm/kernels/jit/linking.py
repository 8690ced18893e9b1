"""Make Numba optimise a kernel's code once.

Left alone, it optimises and translates every function together with all that the function calls, and again for each
caller, which is two thirds of its time here. So a kernel that another one calls is only a part: unoptimised code to be
linked. Only a kernel that Python calls is made whole.

This builds on Numba's code libraries, which are not public. Where it fails, `compiling.py` does without it.
"""

from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler

_Library: Any = codegen.JITCodeLibrary
_Compiler: Any = compiler.Compiler
_OVERRIDDEN = "add_ir_module", "finalize", "get_pointer_to_function", "_optimize_final_module", "codegen"
if _missing := [name for name in _OVERRIDDEN if not hasattr(_Library, name)]:
    raise ImportError(f"Numba's code libraries have no {_missing[0]}")


class _NoEngine:
    """A part's code never reaches the execution engine, so it has no environment there to set."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Part(_Library):
    def add_ir_module(self, module: Any) -> None:
        # Not later, on the parsed module: there llvmlite before 0.48 would put the attribute on the return value.
        for function in module.functions:
            if not function.is_declaration and _is_ours(function) and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)


class _Whole(_Library):
    def finalize(self) -> None:
        # The linker takes only what is already called, so callers must come before what they call.
        self._linking_libraries = list(_callees_first(self, set()))[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and _is_ours(function):
                function.linkage = "internal"
        super()._optimize_final_module()


def _is_ours(function: Any) -> bool:
    return "simfitpp_sfm" in function.name


def _callees_first(library: Any, seen: set[Any]) -> Iterator[Any]:
    for callee in library._linking_libraries:
        if callee not in seen:
            seen.add(callee)
            if isinstance(callee, _Part):
                yield from _callees_first(callee, seen)
            yield callee


def _compiler_for(kind: type) -> Any:
    class Compiler(_Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            if kind is _Whole:
                self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Compiler


PART, WHOLE = _compiler_for(_Part), _compiler_for(_Whole)
