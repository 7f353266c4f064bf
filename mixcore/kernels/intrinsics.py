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


def _stack_typer(typing_context: Any, size: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None
    array_type = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)
        data.align = 64
        array = context.make_array(array_type)(context, builder)
        length, width = (context.get_constant(types.intp, n) for n in (size.literal_value, 8))
        context.populate_array(
            array, data=data, shape=[length], strides=[width], itemsize=width, meminfo=None
        )
        return array._getvalue()

    return array_type(size), generate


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
