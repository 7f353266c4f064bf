"""Vectors of eight floats that stay in the CPU's registers.

LLVM vectorises long loops well. In a short one, such as over a row of a small matrix, its checks
and its scalar remainder cost more than the work, so those loops are written in lanes instead.
Indices are not checked, and do not count from the end.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes, _floats, _index = _Lanes("Lanes"), types.float64[::1], types.int64
register_model(_Lanes)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR))


def _intrinsic(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(blank, value, _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT, LANES), None))


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _place(context: Any, builder: Any, array: Any, start: Any) -> Any:
    data = context.make_array(_floats)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


@_intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Return the same number in every lane."""
    return _lanes(types.float64), lambda _, builder, __, given: _spread(builder, given[0])


@_intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """Return `array[start : start + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_place(context, builder, *given), align=8)

    return _lanes(_floats, _index), generate


@_intrinsic
def load_first(typing_context: Any, array: Any, start: Any, count: Any) -> Any:
    """Return at most `count` entries from `start`, and then zeros. It reads no others."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        order = ir.Constant(ir.VectorType(given[2].type, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", order, _spread(builder, given[2]))
        place, name = _place(context, builder, *given[:2]), f"llvm.masked.load.v{LANES}f64.p0"
        return _call(builder, name, place, _INT(8), wanted, ir.Constant(_VECTOR, None))

    return _lanes(_floats, _index, _index), generate


@_intrinsic
def store(typing_context: Any, array: Any, start: Any, values: Any) -> Any:
    """Write `array[start : start + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _place(context, builder, *given[:2]), align=8)
        return context.get_dummy_value()

    return types.none(_floats, _index, _lanes), generate


@_intrinsic
def multiply_add(typing_context: Any, factor: Any, values: Any, total: Any) -> Any:
    """Return `factor * values + total`. The factor is lanes or one number."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = given[0] if factor == _lanes else _spread(builder, given[0])
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", first, *given[1:])

    return _lanes(_lanes if factor == _lanes else types.float64, _lanes, _lanes), generate


@_intrinsic
def scale(typing_context: Any, factor: Any, values: Any) -> Any:
    """Return one number times the lanes."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.fmul(_spread(builder, given[0]), given[1])

    return _lanes(types.float64, _lanes), generate


@_intrinsic
def entry(typing_context: Any, array: Any, index: Any) -> Any:
    """Return `array[index]`, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(_floats)(context, builder, given[0]).data
        return builder.load(builder.gep(data, [given[1]]))

    return types.float64(_floats, _index), generate
