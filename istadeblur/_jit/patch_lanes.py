"""A vector of float32 that lives in registers, for the patch filter's loops.

LLVM does not keep a block of running sums in registers by itself, and small matrix products are
several times slower without that. It splits these vectors into whatever the machine has.
`load` and `store` take a flat index into a contiguous array, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_intrinsic: Callable[..., Any] = intrinsic(prefer_literal=True)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


def _vector(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


register_model(Lanes)(
    lambda manager, lanes: models.PrimitiveModel(manager, lanes, _vector(lanes.width))
)


def _address(context: Any, builder: Any, array: Any, values: Any, width: int) -> Any:
    first = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(first, [values[1]]), _vector(width).as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """`width` numbers from `index` on. A width is a constant, known when compiling."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values, width.literal_value)
        return builder.load(address, align=4)

    return Lanes(width.literal_value)(array, types.intp, width), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values, lanes.width), align=4)

    return types.void(array, types.intp, lanes), emit


@_intrinsic
def repeat(typing: Any, number: Any, width: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer, count = ir.IntType(32), width.literal_value
        first = builder.insert_element(_vector(count)(None), values[0], integer(0))
        return builder.shuffle_vector(first, first, ir.VectorType(integer, count)(None))

    return Lanes(width.literal_value)(types.float32, width), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return left(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
