"""Hints to the compiler and processor that numba does not expose. They work only inside kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fstasr.core.jit import inner, leaf_kernel

_T = TypeVar("_T")


def _select(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return no(types.boolean, no, no), generate


def _opaque(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        return builder.asm(kind, "", "=r,0", arguments, side_effect=False)

    return value(value), generate


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_close, as_data = (cgutils.int32_t(x) for x in (0, 3, 1))
        builder.call(function, [address, for_reading, keep_close, as_data])

    return types.void(array, types.uint64), generate


def _trailing_zeros(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


trailing_zeros = cast(Callable[[Any], int], intrinsic(_trailing_zeros))
"""The place of the lowest bit that is set."""

select = cast(Callable[[Any, Any, _T], _T], intrinsic(_select))
"""`yes if condition else no`, without the branch that LLVM would often prefer and mispredict."""

opaque = cast(Callable[[_T], _T], intrinsic(_opaque))
"""An integer as it is, with its origin hidden from LLVM, which would make a `select` a branch."""

prefetch = cast(Callable[[Any, Any], None], intrinsic(_prefetch))
"""Start loading `array[index]` into the cache."""

signed = cast(Callable[[Any], int], np.int64)
"""numba's `int` leaves an unsigned number unsigned, and mixing the two kinds gives floats."""


@inner
def ordered(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as the float does, and so vectorises; and back."""
    return np.int32(bits ^ bits >> np.int32(31) & np.int32(0x7FFFFFFF))


@leaf_kernel
def mix(key: np.int64, value: np.int64) -> np.int64:
    """A sequence's key with one more value, by SplitMix64. Collisions are too rare to check."""
    x = np.uint64(key) * np.uint64(0xD1342543DE82EF95) + np.uint64(value) + np.uint64(1)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(x ^ x >> np.uint64(31))
