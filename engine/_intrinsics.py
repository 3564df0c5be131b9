"""The few operations that numba lacks, in portable LLVM."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


def _scalar(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn `emit(builder, *values)` into an intrinsic of one or two scalar arguments."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        typed = result(*arguments), lambda _context, builder, _sig, values: emit(builder, *values)
        one, two = (lambda _context, a: typed), (lambda _context, a, b: typed)
        return cast(Callable[..., Any], intrinsic(one if len(arguments) == 1 else two))

    return define


def _mix(builder: Any, key: Any, counter: Any) -> Any:
    """Output number `counter` of the SplitMix64 stream that starts at `key`.

    It is written here because numba treats signed overflow as undefined.
    """
    bits = builder.add(key, builder.mul(counter, _I64(0x9E3779B97F4A7C15)))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, _I64(shift))), _I64(factor))
    return builder.xor(bits, builder.lshr(bits, _I64(31)))


mix: Callable[[int, int], int] = _scalar(types.int64, types.int64, types.int64)(_mix)

bit_length: Callable[[int], int] = _scalar(types.int64, types.int64)(
    lambda builder, value: builder.sub(_I64(64), builder.ctlz(value, _I1(0)))
)

float_from_bits: Callable[[int], float] = _scalar(types.float64, types.int64)(
    lambda builder, bits: builder.bitcast(bits, ir.DoubleType())
)

bits_of_float: Callable[[float], int] = _scalar(types.int64, types.float64)(
    lambda builder, value: builder.bitcast(value, _I64)
)

# An element of an array as a signed 64-bit number. `int` would leave it unsigned.
wide: Callable[[int], int] = _scalar(types.int64, types.int64)(lambda _builder, value: value)

# An index that numba need not test for a negative value.
at: Callable[[int], int] = _scalar(types.uint64, types.int64)(lambda _builder, index: index)


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. The index need not be valid."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
