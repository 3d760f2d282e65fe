"""Calls from compiled code to C functions whose addresses are known only at run time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _indirect_call(builder: Any, returns: Any, args: Any) -> Any:
    address, values = args
    arguments = [builder.extract_value(values, i) for i in range(len(values.type))]
    prototype = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)


@intrinsic
def call_status(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call `int f(...)` with a tuple of arguments. Pointers travel as 64-bit integers."""
    return types.int32(types.int64, arguments), lambda c, builder, s, args: _indirect_call(
        builder, ir.IntType(32), args
    )


@intrinsic
def call_void(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call `void f(...)` with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _indirect_call(builder, ir.VoidType(), args)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate
