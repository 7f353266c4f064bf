"""The few things that kernels need and numba's Python subset cannot say."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _reinterpreter(source: Any, target: Any) -> Any:
    def typer(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


float_from_bits = _reinterpreter(types.int64, types.float64)
bits_from_float = _reinterpreter(types.float64, types.int64)


def _floats_at(context: Any, builder: Any, data: Any, shape: list[Any]) -> Any:
    array = context.make_array(types.Array(types.float64, len(shape), "C"))(context, builder)
    width = context.get_constant(types.intp, 8)
    strides = [*(builder.mul(size, width) for size in shape[1:]), width]
    data = builder.bitcast(data, ir.DoubleType().as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=width, meminfo=None
    )
    return array._getvalue()


def _matrix_typer(typing_context: Any, memory: Any, rows: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(memory)(context, builder, arguments[0]).data
        return _floats_at(context, builder, data, list(arguments[1:]))

    return types.float64[:, ::1](memory, types.intp, types.intp), generate


# matrix_in(vector, rows, columns) is a matrix of floats in that vector's memory.
matrix_in = intrinsic(_matrix_typer)


def _stack_typer(typing_context: Any, size: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)
        data.align = 64
        length = context.get_constant(types.intp, size.literal_value)
        return _floats_at(context, builder, data, [length])

    return types.float64[::1](size), generate


# stack_floats(CONSTANT) is an uninitialised array that lives until its function returns.
stack_floats = intrinsic(prefer_literal=True)(_stack_typer)


def indirect_call(signatures: dict[str, Any], name: str) -> Any:
    """Make `call(table, *arguments)`, which calls the function whose address is in a table.

    The table starts with an address for each of `signatures`, and is the callee's first argument.
    """
    position, signature = list(signatures).index(name), signatures[name]
    wanted = types.Tuple(signature.args[1:])

    def typer(typing_context: Any, table: Any, *given: Any) -> Any:
        def generate(context: Any, builder: Any, call_signature: Any, arguments: Any) -> Any:
            addresses = context.make_array(table)(context, builder, arguments[0]).data
            address = builder.load(cgutils.gep(builder, addresses, position))
            entries = zip(cgutils.unpack_tuple(builder, arguments[1]), given, wanted, strict=True)
            values = [arguments[0], *(context.cast(builder, *entry) for entry in entries)]
            result_type = context.get_value_type(signature.return_type)
            function_type = ir.FunctionType(result_type, [value.type for value in values])
            return builder.call(builder.inttoptr(address, function_type.as_pointer()), values)

        if len(given) != len(wanted) or not all(map(typing_context.can_convert, given, wanted)):
            return None
        return signature.return_type(table, types.StarArgTuple.from_types(given)), generate

    return intrinsic(typer)


def _atomic(operation: str) -> Any:
    def typer(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            place = builder.gep(data, [arguments[1]])
            return builder.atomic_rmw(operation, place, arguments[2], "seq_cst")

        return types.int64(array, types.int64, types.int64), generate

    return intrinsic(typer)


# Each takes (array, index, value) and returns the old entry. A thread that sees the new entry also
# sees all that was written before it.
atomic_add, atomic_swap = _atomic("add"), _atomic("xchg")


def _address_typer(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), ir.IntType(64))

    return types.int64(value), generate


# address_of(value) is that of a copy, which lives until its function returns.
address_of = intrinsic(_address_typer)


def reader(value_type: Any) -> Any:
    """Make `read(address)`, the inverse of `address_of` for one type."""

    def typer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(value_type).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer))

        return value_type(types.int64), generate

    return intrinsic(typer)


def _call_typer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(ir.IntType(32), [])
        return builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), [])

    return types.int32(types.int64), generate


# call_at(address) calls a C function that has no arguments.
call_at = intrinsic(_call_typer)
