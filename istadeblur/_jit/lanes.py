"""A vector of float32 that lives in registers, for the patch filter and the FFT.

LLVM does not keep a block of running sums in registers by itself, and small matrix products are
several times slower without that. It splits these vectors into whatever the machine has.
`load` and `store` take a flat index into a contiguous array, and check no bounds.
"""

import itertools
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


@_intrinsic
def swapped(typing: Any, lanes: Any) -> Any:
    """Each even lane changes places with the next."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, values[0], values[0], [n ^ 1 for n in range(lanes.width)])

    return lanes(lanes), emit


@_intrinsic
def transpose(typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, skip: Any) -> Any:
    """A square of 16 x 16, whose rows are `step` apart in the source and `skip` in the target."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def place(array: Any, square: Any, row: int, column: int, width: int) -> Any:
            data, corner, apart = square
            index = builder.add(builder.mul(apart, apart.type(row)), apart.type(column))
            return _address(context, builder, array, (data, builder.add(corner, index)), width)

        for top, left in itertools.product((0, 8), (0, 4, 8, 12)):
            # Two blocks of 4 x 4 side by side, since shuffles across a register's halves are slow.
            quads = [place(source, values[:3], top + n, left, 4) for n in range(8)]
            quads = [builder.load(each, align=4) for each in quads]
            rows = [_shuffled(builder, quads[n], quads[n + 4], [*range(8)]) for n in range(4)]
            for _ in range(2):  # two perfect shuffles transpose four rows
                orders = [[n + m for m in (0, 8, 1, 9, 4, 12, 5, 13)] for n in (0, 2)]
                rows = [
                    _shuffled(builder, rows[n], rows[n + 2], order)
                    for n in (0, 1)
                    for order in orders
                ]
            for n, lanes in enumerate(rows):
                builder.store(lanes, place(target, values[3:], left + n, top, 8), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(order))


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
