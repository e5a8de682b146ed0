"""Sixteen doubles as one value, for recurrences whose state must stay in vector registers.

The compiler cannot vectorise such a loop by itself. LLVM splits the value over as many registers
as the processor needs, so the results do not depend on their width.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from volmill.kernels.jit import Floats, inline

LANES = 16
TILE = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_TYPE = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _load(typing_context: Any, array: Any, position: Any) -> Any:
    """Return the lanes from a flat position in a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _TYPE(array, types.intp), generate


def _store(typing_context: Any, array: Any, position: Any, value: Any) -> Any:
    """Write the lanes where `load` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _TYPE), generate


def _spread(typing_context: Any, value: Any) -> Any:
    """Return one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _TYPE(types.float64), generate


def _multiply(typing_context: Any, first: Any, second: Any) -> Any:
    return _TYPE(_TYPE, _TYPE), lambda context, builder, signature, pair: builder.fmul(*pair)


def _multiply_add(typing_context: Any, first: Any, second: Any, third: Any) -> Any:
    """Return first * second + third."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _TYPE(_TYPE, _TYPE, _TYPE), generate


def _flushed(typing_context: Any, value: Any) -> Any:
    """Return zero for a positive number that is nearly subnormal, as those are slow to use."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        faint = builder.fcmp_ordered("<", arguments[0], _VECTOR([1e-300] * LANES))
        return builder.select(faint, _VECTOR(None), arguments[0])

    return _TYPE(_TYPE), generate


load, store, spread, multiply, multiply_add, flushed = map(
    intrinsic, (_load, _store, _spread, _multiply, _multiply_add, _flushed)
)


@intrinsic  # type: ignore[untyped-decorator]
def divide(typing_context: Any, first: Any, second: Any) -> Any:
    return _TYPE(_TYPE, _TYPE), lambda context, builder, signature, pair: builder.fdiv(*pair)


@intrinsic  # type: ignore[untyped-decorator]
def maximum(typing_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *pair), *pair)

    return _TYPE(_TYPE, _TYPE), generate


@intrinsic  # type: ignore[untyped-decorator]
def transpose_tile(
    typing_context: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, spacing: Any
) -> Any:
    """Write a square of `TILE` rows, `stride` apart, as its columns, `spacing` apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, half = ir.VectorType(ir.DoubleType(), TILE), TILE // 2

        def addresses(first: int) -> Any:
            array, start, step = arguments[first : first + 3]
            data = context.make_array(signature.args[first])(context, builder, array).data
            for n in range(TILE):
                offset = builder.add(start, builder.mul(step, step.type(n)))
                yield builder.bitcast(builder.gep(data, [offset]), row.as_pointer())

        masks = [
            ir.VectorType(ir.IntType(32), TILE)(
                [k // 2 + k % 2 * TILE + shift for k in range(TILE)]
            )
            for shift in (0, half)
        ]
        rows = [builder.load(address, align=8) for address in addresses(0)]
        for _ in range(TILE.bit_length() - 1):  # each round interleaves the two halves
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in masks]
        for value, address in zip(rows, addresses(3), strict=True):
            builder.store(value, address, align=8)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@inline
def aligned_zeros(size: int) -> Floats:
    """Return zeros that start on a cache line, so that no load straddles two."""
    room = np.zeros(size + 8)
    first = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[first : first + size]
