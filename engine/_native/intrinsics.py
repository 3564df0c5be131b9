"""Single instructions, on scalars and on vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .emit import I1, I32, I64, Site, gives, suffix
from .vector import BROAD, LANES, WORDS, Vector, broadcast, common

_INTS, _BROAD_INTS = Vector(types.int64, LANES), Vector(types.int64, BROAD)
_UNSIGNED, _SINGLES = Vector(types.uint32, WORDS), Vector(types.float32, WORDS)


def _ints(kind: Vector) -> Vector:
    return Vector(types.int64, kind.count)


def _floats(kind: Vector) -> Vector:
    return Vector(types.float64, kind.count)


@gives(lambda *kinds: common(*kinds) or types.int64)
def mix(site: Site, key: Any, counter: Any) -> Any:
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


@gives(lambda _key, values, _step, _offset: values)
def scramble(site: Site, key: Any, values: Any, step: Any, offset: Any) -> Any:
    """32 random bits for each of values * step + offset, from a permutation that `key` picks.

    Unlike `mix`, it works on sixteen numbers in one register.
    """
    b, words = site.builder, Vector(types.uint32, site.result.count)
    shape = site.context.get_value_type(words)

    def narrow(value: Any) -> Any:
        if isinstance(value.type, ir.VectorType):
            return b.trunc(value, shape)
        return broadcast(site.context, b, value, types.int64, words)

    bits = b.mul(narrow(values), narrow(b.mul(step, I64(0x9E3779B1))))
    bits = b.add(bits, b.add(narrow(key), narrow(b.mul(offset, I64(0x9E3779B1)))))
    bits = b.mul(b.xor(bits, b.lshr(bits, narrow(I64(16)))), narrow(I64(0x21F0AAAD)))
    is_vector = isinstance(key.type, ir.VectorType)
    high = b.lshr(key, key.type([32] * key.type.count if is_vector else 32))
    bits = b.xor(b.xor(bits, narrow(high)), b.lshr(bits, narrow(I64(15))))
    bits = b.mul(bits, narrow(I64(0x735A2D97)))
    return b.zext(b.xor(bits, b.lshr(bits, narrow(I64(15)))), site.shape)


def _bit_length(site: Site, value: Any) -> Any:
    zeros = site.call(f"llvm.ctlz.{suffix(site.shape)}", site.shape, value, I1(0))
    return site.builder.sub(site.constant(getattr(site.shape, "element", I64).width), zeros)


bit_length = gives(lambda kind: kind)(_bit_length)


@gives(lambda kind: kind)
def ones_through(site: Site, value: Any) -> Any:
    """2**bit_length - 1, for a value below 2**31. Only AVX-512 counts the zeros of a vector."""
    b = site.builder
    if site.extension == "AVX-512":
        return b.sub(b.shl(site.constant(1), _bit_length(site, value)), site.constant(1))
    for shift in (1, 2, 4, 8, 16):
        value = b.or_(value, b.lshr(value, site.constant(shift)))
    return value


@gives(types.int64)
def wide(_site: Site, value: Any) -> Any:
    """An element of an array as a signed 64-bit number. `int` would leave it unsigned."""
    return value


@gives(types.uint64)
def at(_site: Site, index: Any) -> Any:
    """Cast an index to unsigned, so that numba does not test it for a negative value."""
    return index


def _prefetcher(locality: int) -> Any:
    """A prefetch cannot fault, so its index, or its vector of them, may be out of range."""

    def emit(site: Site, array: Any, index: Any) -> None:
        b, size = site.builder, site.kinds[0].dtype.bitwidth // 8
        lanes = map(I32, range(getattr(index.type, "count", 0)))
        for each in [b.extract_element(index, lane) for lane in lanes] or [index]:
            start = b.bitcast(site.element(array, each, 0), cgutils.voidptr_t)
            # A record may lie across two cache lines.
            for offset in (0, size - 1) if size > 8 else (0,):
                address = b.gep(start, [I64(offset)])
                site.call("llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(locality), I32(1))

    return gives(types.void)(emit)


# `prefetch_once` is for a cache line that is read once, and should not evict others.
prefetch, prefetch_once = _prefetcher(3), _prefetcher(0)


def _bitcast(site: Site, value: Any) -> Any:
    return site.builder.bitcast(value, site.shape)


float_from_bits, bits_of_float = gives(_floats)(_bitcast), gives(_ints)(_bitcast)
singles_in, words_in = gives(_SINGLES)(_bitcast), gives(_UNSIGNED)(_bitcast)


@gives(_floats)
def single_from_bits(site: Site, bits: Any) -> Any:
    """The single-precision number in the low half of each lane."""
    narrow = site.builder.trunc(bits, ir.VectorType(I32, site.shape.count))
    singles = site.builder.bitcast(narrow, ir.VectorType(ir.FloatType(), site.shape.count))
    return site.builder.fpext(singles, site.shape)


@gives(_SINGLES)
def to_single(site: Site, words: Any) -> Any:
    return site.builder.uitofp(words, site.shape)


@gives(_UNSIGNED)
def to_words(site: Site, singles: Any) -> Any:
    """Rounds down, for results that fit in 31 bits."""
    return site.builder.fptosi(singles, site.shape)


@gives(_ints)
def long_words(site: Site, words: Any) -> Any:
    """The same numbers, in lanes of 64 bits."""
    return site.builder.zext(words, site.shape)


@gives(_floats)
def to_float(site: Site, value: Any) -> Any:
    """For integers that fit in 32 bits."""
    return site.builder.sitofp(
        site.builder.trunc(value, ir.VectorType(I32, site.shape.count)), site.shape
    )


@gives(_ints)
def to_int(site: Site, value: Any) -> Any:
    """Rounds towards zero, for results that fit in 32 bits."""
    return site.builder.sext(
        site.builder.fptosi(value, ir.VectorType(I32, site.shape.count)), site.shape
    )


def _counting(site: Site, first: Any) -> Any:
    """first, first + 1, ..."""
    return site.builder.add(site.widened(0, first), site.shape(list(range(site.shape.count))))


counting, counting_broad = gives(_INTS)(_counting), gives(_BROAD_INTS)(_counting)


@gives(lambda mask, *kinds: common(*kinds) or _ints(mask))
def where(site: Site, mask: Any, chosen: Any, other: Any) -> Any:
    return site.builder.select(site.flags(mask), site.widened(1, chosen), site.widened(2, other))


@gives(types.int64)
def count(site: Site, mask: Any) -> Any:
    return site.builder.ctpop(site.bits(mask))


@gives(types.int64)
def bits_of(site: Site, mask: Any) -> Any:
    return site.bits(mask)


@gives(lambda kind: kind)
def population(site: Site, bits: Any) -> Any:
    return site.call(f"llvm.ctpop.{suffix(site.shape)}", site.shape, bits)


@gives(types.int64)
def first(site: Site, mask: Any) -> Any:
    """The first lane that is set, or 64."""
    return site.builder.cttz(site.bits(mask), I1(0))


@gives(types.int64)
def beyond(site: Site, mask: Any) -> Any:
    """The lane after the last that is set, or 0."""
    return site.builder.sub(I64(64), site.builder.ctlz(site.bits(mask), I1(0)))


def _load(site: Site, array: Any, index: Any) -> Any:
    """The elements from `index` on, widened if they are unsigned 32-bit words."""
    address = site.element(array, index, site.shape.count)
    stored = ir.VectorType(address.type.pointee, site.shape.count)
    value = site.builder.load(site.builder.bitcast(address, stored.as_pointer()), align=4)
    return site.builder.zext(value, site.shape)


load, load_broad = gives(_INTS)(_load), gives(_BROAD_INTS)(_load)


@gives(_UNSIGNED)
def load_words(site: Site, array: Any, index: Any, valid: Any) -> Any:
    """WORDS 32-bit words from `index` on, with zeros after the first `valid`. All are read."""
    b = site.builder
    used = b.select(b.icmp_signed("<", valid, I64(WORDS)), valid, I64(WORDS))
    address = site.element(array, index, used)
    value = b.load(b.bitcast(address, site.shape.as_pointer()), align=4)
    wanted = b.icmp_unsigned("<", site.shape(list(range(WORDS))), site.widened(2, valid))
    return b.select(wanted, value, site.shape(None))


@gives(types.void)
def store(site: Site, array: Any, index: Any, value: Any) -> None:
    site.store(site.element(array, index, site.elements_in(value)), value)
