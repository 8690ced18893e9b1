"""Eight numbers that kernels compute with at once, as with one.

Without fastmath the compiler cannot vectorise a sum over matches, and sums are most of the work. Here their order is
spelled out, so it is the same on every processor. Arithmetic mixes lanes and plain numbers freely.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8  # numbers to a vector. It is the same on every processor, so that sums are taken in one order
_DOUBLES, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_Type: Any = types.Type
_Model: Any = models.PrimitiveModel


class _LanesType(_Type):
    def __init__(self) -> None:
        super().__init__("simfitpp_lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(_Model):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _repeated(builder: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, WIDTH)
    first = builder.insert_element(kind(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _elementwise(kinds: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of an operation whose result is lanes if any of its operands is."""
    result = LANES if LANES in kinds else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for kind, value in zip(signature.args, values, strict=True):
            value = value if kind == LANES else context.cast(builder, value, kind, types.float64)
            operands.append(_repeated(builder, value) if kind != result == LANES else value)
        return emit(builder, *operands)

    return result(*kinds), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def emit(builder: Any, *operands: Any) -> Any:
        return getattr(builder, instruction)(*operands)

    @type_callable(operation)
    def result_type(context: Any) -> Callable[..., Any]:
        return lambda left, right: LANES if LANES in (left, right) else None

    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(_elementwise((LANES,), emit)[1])


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operation, _instruction)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in operands])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), operands)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        return _call(builder, f"llvm.{name}.{f'v{WIDTH}' * (kind == _DOUBLES)}f64", kind, *operands)

    return emit


@intrinsic
def fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    return _elementwise((a, b, c), _llvm("fmuladd"))


@intrinsic
def root(context: Any, value: Any) -> Any:
    return _elementwise((value,), _llvm("sqrt"))


@intrinsic
def if_below(context: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """NaN is below nothing."""

    def emit(builder: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", value, limit), then, otherwise)

    return _elementwise((value, limit, then, otherwise), emit)


@intrinsic
def lanes(context: Any, value: Any) -> Any:
    """One number in all lanes."""
    return LANES(types.float64), lambda context, builder, signature, values: _repeated(builder, values[0])


def _folded(instruction: str) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), half = values, WIDTH // 2
        while half:
            across = ir.VectorType(_INDEX, WIDTH)([lane ^ half for lane in range(WIDTH)])
            value, half = getattr(builder, instruction)(value, builder.shuffle_vector(value, value, across)), half // 2
        return builder.extract_element(value, _INDEX(0))

    return types.float64(LANES), generate


@intrinsic
def total(context: Any, value: Any) -> Any:
    return _folded("fadd")


@intrinsic
def product(context: Any, value: Any) -> Any:
    return _folded("fmul")


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """For (array, offset, number, ...): the address, and the mask of the first `number` lanes."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.bitcast(builder.gep(data, [values[1]]), _DOUBLES.as_pointer())
    positions = ir.VectorType(values[2].type, WIDTH)(list(range(WIDTH)))
    return address, builder.icmp_signed("<", positions, _repeated(builder, values[2]))


def _is_flat(array: Any) -> bool:
    return bool(isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64)


@intrinsic
def read(context: Any, array: Any, offset: Any, number: Any) -> Any:
    """Up to `number` entries of a C-ordered array, from a flat offset. The other lanes are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _place(context, builder, signature, values)
        return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _DOUBLES, address, _INDEX(8), mask, _DOUBLES(None))

    return (LANES(array, types.intp, types.intp), generate) if _is_flat(array) else None


@intrinsic
def write(context: Any, array: Any, offset: Any, number: Any, value: Any) -> Any:
    """The reverse of `read`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _place(context, builder, signature, values)
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), values[3], address, _INDEX(8), mask)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, LANES), generate) if _is_flat(array) else None
