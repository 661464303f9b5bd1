"""SIMD vectors for Numba, so that eight patches go through one loop side by side.

A *lane vector* holds one number from each of `LANES` patches, and a *quad* four lane vectors.
Both live in flat arrays that are indexed in units of one lane vector. An array may be in single
precision; the vectors are always in double. Arithmetic
repeats a number or a lane vector to fit the wider operand. LLVM maps the vectors onto whatever
registers the processor has. There are no bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .base import Array, routine

LANES = 8

#: How many lane vectors ahead a loop that streams from memory asks for its data.
AHEAD = 64

type Vector = Any
type Typed = tuple[Any, Callable[..., Any]]


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Vector{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, _llvm(vector.width))


def _llvm(width: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), width)


def _element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    offset = builder.mul(index, index.type(LANES))
    first = _element(context, builder, signature.args[0], args[0], offset)
    number = context.get_data_type(signature.args[0].dtype)
    return builder.bitcast(first, ir.VectorType(number, width).as_pointer())


def _widen(builder: Any, value: Any, width: int) -> Any:
    if not isinstance(value.type, ir.VectorType):
        value = builder.insert_element(_llvm(1)(ir.Undefined), value, ir.IntType(32)(0))
    if value.type.count == width:
        return value
    mask = ir.VectorType(ir.IntType(32), width)([k % value.type.count for k in range(width)])
    return builder.shuffle_vector(value, value, mask)


def _elementwise(emit: Callable[..., Any], *operands: Any) -> Typed:
    """Type and lower an operation on numbers and vectors, all brought to the widest of them."""
    width = max(getattr(operand, "width", LANES) for operand in operands)
    arguments = [a if isinstance(a, _VectorType) else types.float64 for a in operands]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_widen(builder, value, width) for value in args))

    return _VectorType(width)(*arguments), lower


def _loader(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Typed:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = builder.load(_address(context, builder, signature, args, width), align=4)
            return vector if array.dtype == types.float64 else builder.fpext(vector, _llvm(width))

        return _VectorType(width)(array, index), lower

    return load


def _function(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(x.type, [x.type])
        symbol = f"llvm.{name}.v{x.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [x])

    @intrinsic
    def function(typing: Any, x: Any) -> Typed:
        return _elementwise(emit, x)

    return function


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=["contract"])

    @intrinsic
    def apply(typing: Any, x: Any, y: Any) -> Typed:
        return _elementwise(emit, x, y)

    @overload(symbol, jit_options={"forceinline": True})
    def select(x: Any, y: Any) -> Any:
        def call(x: Any, y: Any) -> Any:
            return apply(x, y)

        return call if isinstance(x, _VectorType) or isinstance(y, _VectorType) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

#: `load(array, k)` is lane vector `k`; `load4(array, k)` is the quad that starts there.
load = _loader(LANES)
load4 = _loader(4 * LANES)
sqrt = _function("sqrt")
fabs = _function("fabs")


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Typed:
    """Write a lane vector or a quad at position `index`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = args[2]
        if array.dtype == types.float32:
            value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), vector.width))
        builder.store(value, _address(context, builder, signature, args, vector.width), align=4)

    return types.none(array, index, vector), lower


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Typed:
    """Ask for lane vector `index` to be brought into the cache. It may lie past the array's end."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, args, LANES), pointer)
        builder.call(function, [address, word(0), word(2), word(1)])  # a read of data, into L2

    return types.none(array, index), lower


@intrinsic
def splat(typing: Any, number: Any) -> Typed:
    """A lane vector with the same number in every lane."""
    return _elementwise(lambda builder, x: x, number)


@intrinsic
def splat4(typing: Any, number: Any) -> Typed:
    """A quad with the same number everywhere."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(builder, args[0], 4 * LANES)

    return _VectorType(4 * LANES)(types.float64), lower


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Typed:
    """Lane by lane, `then if a < b else otherwise`."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _elementwise(emit, a, b, then, otherwise)


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Typed:
    """Whether `a < b` in some lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(a.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), lower


@intrinsic
def gather(typing: Any, x: Any, indices: Any, position: Any) -> Typed:
    """The lane vector `x[indices[LANES * position + lane]]`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.mul(args[2], args[2].type(LANES))
        vector = _llvm(LANES)(ir.Undefined)
        for lane in range(LANES):
            at = builder.add(start, start.type(lane))
            index = builder.load(_element(context, builder, indices, args[1], at))
            number = builder.load(_element(context, builder, x, args[0], index))
            vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    return _VectorType(LANES)(x, indices, types.intp), lower


@routine
def allocate(vectors: int) -> Array:
    """Zeroed room for so many lane vectors, aligned to a cache line."""
    room = np.zeros((vectors + 1) * LANES)
    skip = (-np.int64(room.ctypes.data) // 8) % LANES
    return room[skip : skip + vectors * LANES]
