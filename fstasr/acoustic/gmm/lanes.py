"""Vectors of float32 for kernels, since numba keeps no row of sums in registers by itself.

They are LLVM's generic vectors, which it divides among the registers of any CPU. A number may
stand for a vector that has it in every lane.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

LANES = 64  # eight AVX registers, enough to hide an addition's latency; and the bits of a mask

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_ROOT_OF_HALF_BITS, _MANTISSA_BITS = 0x3F3504F3, 23

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector(f"float32x{LANES}")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _operation(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic's signature and code, where `emit` takes the builder and vectors."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def vector(value: Any, kind: Any) -> Any:
            if kind == _VECTOR:
                return value
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(None), number, _INTS.element(0))
            return builder.shuffle_vector(first, first, _INTS(None))

        return emit(builder, *map(vector, values, kinds))

    return result(*kinds), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _FLOATS.as_pointer())


def _muladd(builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    fused = get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(fused, vectors)


def _series(builder: Any, x: Any, factors: list[float]) -> Any:
    """A polynomial, from its highest power down."""
    total = _FLOATS(factors[0])
    for factor in factors[1:]:
        total = _muladd(builder, total, x, _FLOATS(factor))
    return total


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """From a flat index of a contiguous float32 array, unchecked."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _VECTOR(array, types.intp), generate


@_intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _VECTOR), generate


@_intrinsic
def spread(_: Any, number: Any) -> Any:
    return _operation(_VECTOR, lambda _, vector: vector, number)


@_intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _operation(_VECTOR, ir.IRBuilder.fadd, a, b)


@_intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    return _operation(_VECTOR, ir.IRBuilder.fmul, a, b)


@_intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    return _operation(_VECTOR, _muladd, a, b, c)


@_intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """In each lane; `b` if either is NaN."""
    return _operation(_VECTOR, _maximum, a, b)


@_intrinsic
def largest(_: Any, vector: Any) -> Any:
    """Of all lanes."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            indices = ir.VectorType(_INTS.element, half)
            halves = (indices(list(range(at, at + half))) for at in (0, half))
            x = _maximum(builder, *(builder.shuffle_vector(x, x, each) for each in halves))
        return builder.extract_element(x, _INTS.element(0))

    return _operation(types.float32, emit, vector)


@_intrinsic
def at_least(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane where a >= b, with the first lane lowest."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(LANES))

    return _operation(types.int64, emit, a, b)


@_intrinsic
def exp(_: Any, vector: Any) -> Any:
    """For -16 to 0, as the 32nd power of a series: within 1e-4 of itself."""

    def emit(builder: Any, x: Any) -> Any:
        y = _series(builder, x, [32.0**-n / math.factorial(n) for n in range(6, -1, -1)])
        for _ in range(5):
            y = builder.fmul(y, y)
        return y

    return _operation(_VECTOR, emit, vector)


@_intrinsic
def log(_: Any, vector: Any) -> Any:
    """For positive normal floats, within 2e-5: the exponent, and a series for the mantissa."""

    def emit(builder: Any, x: Any) -> Any:
        bits, shift = builder.bitcast(x, _INTS), _INTS(_MANTISSA_BITS)
        exponent = builder.ashr(builder.sub(bits, _INTS(_ROOT_OF_HALF_BITS)), shift)
        near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
        s = builder.fdiv(builder.fsub(near_one, _FLOATS(1.0)), builder.fadd(near_one, _FLOATS(1.0)))
        rest = builder.fmul(s, _series(builder, builder.fmul(s, s), [2 / 5, 2 / 3, 2.0]))
        return _muladd(builder, builder.sitofp(exponent, _FLOATS), _FLOATS(math.log(2)), rest)

    return _operation(_VECTOR, emit, vector)
