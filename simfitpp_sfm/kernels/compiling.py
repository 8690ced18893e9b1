"""The decorators that make a function a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from .jit.kernel import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Called from Python it keeps the GIL: handing that over and getting it back would take longer than the work."""
    return cast(Function, Kernel(function))


def long_kernel(function: Function) -> Function:
    """A kernel that releases the GIL, for a batch of pairs or a whole scene."""
    return cast(Function, Kernel(function, nogil=True))


def inline(function: Function) -> Function:
    """A helper for kernels, merged into its caller."""
    return cast(Function, Kernel(function, merged=True))
