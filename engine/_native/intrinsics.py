"""Single instructions, on scalars and on vectors. None of them checks an index."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector import LANES, WORDS, Vector, broadcast, common

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
_INTS, _FLOATS = Vector(types.int64, LANES), Vector(types.float64, LANES)
_MASK, _UNSIGNED = Vector(types.boolean, LANES), Vector(types.uint32, WORDS)


class _Site(NamedTuple):
    """Where an intrinsic is being emitted."""

    context: Any
    builder: Any
    kinds: Any
    result: Any

    @property
    def shape(self) -> Any:
        return self.context.get_value_type(self.result)

    def widened(self, place: int, value: Any) -> Any:
        return broadcast(self.context, self.builder, value, self.kinds[place], self.result)

    def constant(self, value: int) -> Any:
        return broadcast(self.context, self.builder, _I64(value), types.int64, self.result)

    def element(self, array: Any, index: Any) -> Any:
        """The address of an element of the first argument."""
        data = self.context.make_array(self.kinds[0])(self.context, self.builder, array).data
        return self.builder.gep(data, [index])

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, values)

    def bits(self, mask: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(mask, ir.IntType(mask.type.count)), _I64)


def _gives(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make an intrinsic of `emit(site, *values)`. `result` is a type, or a function of types."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def typed(_context: Any, *kinds: Any) -> Any:
            kinds = tuple(types.int64 if isinstance(k, types.Integer) else k for k in kinds)
            kind = result if isinstance(result, types.Type) else result(*kinds)

            def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
                value = emit(_Site(context, builder, kinds, kind), *values)
                return context.get_dummy_value() if kind == types.void else value

            return kind(*kinds), generate

        typed.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
        typed.__name__ = emit.__name__
        return cast(Callable[..., Any], intrinsic(typed))

    return define


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element}"


@_gives(lambda *kinds: common(*kinds) or types.int64)
def mix(site: _Site, key: Any, counter: Any) -> Any:
    """Output number `counter` of the SplitMix64 stream that starts at `key`.

    It is written here because numba treats signed overflow as undefined.
    """
    b, constant = site.builder, site.constant
    bits = b.add(
        site.widened(0, key), b.mul(site.widened(1, counter), constant(0x9E3779B97F4A7C15))
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = b.mul(b.xor(bits, b.lshr(bits, constant(shift))), constant(factor))
    return b.xor(bits, b.lshr(bits, constant(31)))


@_gives(lambda kind: kind)
def bit_length(site: _Site, value: Any) -> Any:
    name = "i64" if site.result == types.int64 else _suffix(site.shape)
    return site.builder.sub(site.constant(64), site.call(f"ctlz.{name}", site.shape, value, _I1(0)))


@_gives(types.int64)
def wide(_site: _Site, value: Any) -> Any:
    """An element of an array as a signed 64-bit number. `int` would leave it unsigned."""
    return value


@_gives(types.uint64)
def at(_site: _Site, index: Any) -> Any:
    """An index that numba need not test for a negative value."""
    return index


@_gives(types.void)
def prefetch(site: _Site, array: Any, index: Any) -> None:
    address = site.builder.bitcast(site.element(array, index), cgutils.voidptr_t)
    site.call("prefetch.p0", ir.VoidType(), address, _I32(0), _I32(3), _I32(1))


@_gives(_FLOATS)
def float_from_bits(site: _Site, bits: Any) -> Any:
    return site.builder.bitcast(bits, site.shape)


@_gives(_INTS)
def bits_of_float(site: _Site, value: Any) -> Any:
    return site.builder.bitcast(value, site.shape)


@_gives(_FLOATS)
def single_from_bits(site: _Site, bits: Any) -> Any:
    """The single-precision number in the low half of each lane."""
    narrow = site.builder.trunc(bits, ir.VectorType(_I32, LANES))
    singles = site.builder.bitcast(narrow, ir.VectorType(ir.FloatType(), LANES))
    return site.builder.fpext(singles, site.shape)


@_gives(_FLOATS)
def to_float(site: _Site, value: Any) -> Any:
    """For integers that fit in 32 bits."""
    return site.builder.sitofp(site.builder.trunc(value, ir.VectorType(_I32, LANES)), site.shape)


@_gives(_INTS)
def to_int(site: _Site, value: Any) -> Any:
    """Rounds towards zero, for results that fit in 32 bits."""
    return site.builder.sext(site.builder.fptosi(value, ir.VectorType(_I32, LANES)), site.shape)


@_gives(_INTS)
def counting(site: _Site, first: Any) -> Any:
    """first, first + 1, ..."""
    return site.builder.add(site.widened(0, first), site.shape(list(range(LANES))))


@_gives(lambda _mask, *kinds: common(*kinds) or _INTS)
def where(site: _Site, mask: Any, chosen: Any, other: Any) -> Any:
    return site.builder.select(mask, site.widened(1, chosen), site.widened(2, other))


@_gives(types.int64)
def count(site: _Site, mask: Any) -> Any:
    return site.builder.ctpop(site.bits(mask))


@_gives(types.int64)
def first(site: _Site, mask: Any) -> Any:
    """The first lane that is set, or 64."""
    return site.builder.cttz(site.bits(mask), _I1(0))


@_gives(_INTS)
def load(site: _Site, array: Any, index: Any) -> Any:
    """LANES elements from `index` on, widened if they are unsigned 32-bit words."""
    address = site.element(array, index)
    stored = ir.VectorType(address.type.pointee, LANES)
    value = site.builder.load(site.builder.bitcast(address, stored.as_pointer()), align=4)
    return site.builder.zext(value, site.shape)


@_gives(_UNSIGNED)
def load_words(site: _Site, array: Any, index: Any, valid: Any) -> Any:
    """WORDS 32-bit words from `index` on, with zeros after the first `valid`. All are read."""
    b, address = site.builder, site.element(array, index)
    value = b.load(b.bitcast(address, site.shape.as_pointer()), align=4)
    wanted = b.icmp_unsigned("<", site.shape(list(range(WORDS))), site.widened(2, valid))
    return b.select(wanted, value, site.shape(None))


@_gives(types.void)
def store(site: _Site, array: Any, index: Any, value: Any) -> None:
    address = site.builder.bitcast(site.element(array, index), value.type.as_pointer())
    site.builder.store(value, address, align=4)


@_gives(lambda kind, _mask: kind)
def compress(site: _Site, value: Any, mask: Any) -> Any:
    """The lanes that `mask` selects, moved to the front. The others are zero."""
    name = f"experimental.vector.compress.{_suffix(site.shape)}"
    return site.call(name, site.shape, value, mask, site.shape(None))


@_gives(lambda _array, kind, _mask: kind)
def gather(site: _Site, array: Any, index: Any, mask: Any) -> Any:
    """Words as wide as `index`'s, counted from the start of the array, or zero where masked off."""
    b, lanes, word = site.builder, site.shape.count, site.shape.element
    base = b.bitcast(site.element(array, _I64(0)), word.as_pointer())
    # llvmlite cannot work out the type of a vector of pointers.
    pointers = b.gep(base, [index], source_etype=word)
    pointers.type = ir.VectorType(word.as_pointer(), lanes)
    name = f"masked.gather.{_suffix(site.shape)}.v{lanes}p0"
    return site.call(name, site.shape, pointers, _I32(4), mask, site.shape(None))
