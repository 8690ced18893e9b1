"""The compile decorators, and the small algebra and random numbers that kernels share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.ir import FunctionType
from numba.extending import intrinsic

from ..zlib_clash import protect_numba

protect_numba()

Array = np.ndarray[Any, np.dtype[Any]]
Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath. It lets the compiler reorder sums, and it does so differently in a process that compiles and in one that
# loads the cache, so that a resumed or distributed run would differ in the last bits. Loops vectorise without it if
# they work element by element or sum integers.
_FLAGS = dict(error_model="numpy", no_cfunc_wrapper=True)
_njit: Any = numba.njit


def kernel(function: Function, nogil: bool = False) -> Function:
    """A short kernel. It keeps the GIL: handing that over and getting it back would take longer than the work."""
    try:
        return cast(Function, _njit(cache=True, nogil=nogil, **_FLAGS)(function))
    except RuntimeError:  # neither the package nor the user's cache folder is writable: compile in every process
        return cast(Function, _njit(nogil=nogil, **_FLAGS)(function))


def long_kernel(function: Function) -> Function:
    """A kernel that releases the GIL. Nearly all of a pair's time is spent in one or two calls of these."""
    return kernel(function, nogil=True)


def inline(function: Function) -> Function:
    """A helper for kernels only, merged into its caller so that the caller's loop can vectorise."""
    return cast(Function, _njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function))


def pasted(function: Function) -> Function:
    """A one-line helper that Numba pastes into its callers, so that it is never compiled on its own."""
    return cast(Function, _njit(inline="always")(function))


@intrinsic
def fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = values[0].type
        function = builder.module.declare_intrinsic("llvm.fmuladd", [double], FunctionType(double, [double] * 3))
        return builder.call(function, values)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


@inline
def dot(a: Vec, b: Vec) -> float:
    return fused(a[0], b[0], fused(a[1], b[1], a[2] * b[2]))


@inline
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def combine(s: float, a: Vec, t: float, b: Vec) -> Vec:
    return fused(s, a[0], t * b[0]), fused(s, a[1], t * b[1]), fused(s, a[2], t * b[2])


@inline
def apply(m: Mat, v: Vec) -> Vec:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inline
def transpose(m: Mat) -> Mat:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def cofactors(m: Mat) -> Mat:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@inline
def inner(a: Mat, b: Mat) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@inline
def mix(s: float, a: Mat, t: float, b: Mat) -> Mat:
    return combine(s, a[0], t, b[0]), combine(s, a[1], t, b[1]), combine(s, a[2], t, b[2])


@inline
def unit(m: Mat) -> Mat:
    return mix(1 / math.sqrt(inner(m, m)), m, 0.0, m)


@inline
def outer(a: Vec, b: Vec) -> Mat:
    return combine(a[0], b, 0.0, b), combine(a[1], b, 0.0, b), combine(a[2], b, 0.0, b)


@inline
def direction(v: Vec) -> Vec:
    return combine(1 / math.sqrt(dot(v, v)), v, 0.0, v)


@inline
def null_vector(m: Mat) -> Vec:
    """The unit vector v with M v = 0, for a matrix of rank 2."""
    rows = cofactors(m)
    best = rows[0]
    for row in rows:
        if dot(row, row) > dot(best, best):
            best = row
    return direction(best)


@inline
def cross_times(v: Vec, m: Mat) -> Mat:
    """[v]x M."""
    columns = transpose(m)
    return transpose((cross(v, columns[0]), cross(v, columns[1]), cross(v, columns[2])))


@inline
def load(m: Array) -> Mat:
    """A (3, 3) array as tuples, which stay in registers."""
    return (m[0, 0], m[0, 1], m[0, 2]), (m[1, 0], m[1, 1], m[1, 2]), (m[2, 0], m[2, 1], m[2, 2])


@inline
def from_flat(m: Array) -> Mat:
    return (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])


@inline
def put(out: Array, m: Mat) -> None:
    for row in range(3):
        out[row, 0], out[row, 1], out[row, 2] = m[row]


@inline
def store(m: Mat) -> Array:
    out = np.empty((3, 3))
    put(out, m)
    return out


@inline
def column(rays: Array, row: int, i: Any) -> Vec:
    return rays[row, i], rays[row + 1, i], rays[row + 2, i]


@inline
def span(start: int, stop: int) -> range:
    """Unsigned indices: Numba guards signed ones against being negative, which prevents vectorisation."""
    return range(np.uint64(start), np.uint64(stop))


@inline
def generator(seed: int) -> Array:
    state = np.empty(1, np.uint64)
    state[0] = seed
    return state


@inline
def below(state: Array, bound: int) -> int:
    """A random integer in [0, bound), from the high bits of a 64-bit linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(((state[0] >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))  # type: ignore[return-value]


@inline
def draw(state: Array, pool: Array, size: int, number: int) -> None:
    """Move `number` distinct random entries of pool[:size] to its front."""
    for k in range(number):
        other = k + below(state, size - k)
        pool[k], pool[other] = pool[other], pool[k]


@kernel
def shuffled(state: Array, size: int) -> Array:
    order = np.arange(size)
    draw(state, order, size, size)
    return order


@kernel
def select(rays: Array, indices: Array) -> Array:
    out = np.empty((18, len(indices)))
    for row in range(18):
        for i in range(len(indices)):
            out[row, i] = rays[row, indices[i]]
    return out


@kernel
def under(values: Array, limit: float) -> Array:
    """Indices of the values below a limit."""
    indices, found = np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        indices[found] = i
        found += values[i] < limit
    return indices[:found]


@kernel
def ascending(values: Array) -> Array:
    """Indices that sort the values. Compiled once here, since a sort is slow to compile."""
    return np.argsort(values, kind="mergesort")


@kernel
def samples_needed(share: float, sample_size: int) -> float:
    """Draws until a sample of inliers alone has come up with 99.9% probability."""
    return math.log(1e-3) / math.log1p(-min(max(share**sample_size, 1e-12), 0.999))
