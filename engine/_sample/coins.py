"""Every random choice, as a pure function of (seed, pool, set number, vertex id, slot).

Roots are stratified: each run of P consecutive sets visits the P seats in an order of its own, and
an empty seat gives an empty set. The order can be inverted, so the sets that a new vertex roots are
found without a search.
"""

import numpy as np

from .._arrays import Array, Record
from .._intrinsics import at, bit_length, bits_of_float, float_from_bits, mix
from .._jit import inline
from .._layout import HOLE, NOBODY, PIECE

_MANTISSA = (1 << 52) - 1
_ONE = 0x3FF << 52
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of sqrt(1/2).
_LN2 = 0.6931471805599453
_ROUNDS = 4


@inline
def row_key(lane: Record, salt: int, number: int) -> int:
    """The stream of one set at one vertex. `number` counts within the lane."""
    return mix(salt ^ lane.stream, number * lane.shards + lane.shard)


@inline
def uniform(bits: int) -> float:
    """A number in [0, 1), from the high half of `bits`."""
    return ((bits >> 32) & 0xFFFFFFFF) * 2.0**-32


@inline
def exponential(key: int, cursor: int) -> float:
    """The unit exponential gap after slot `cursor`, with a relative error below 1e-10.

    The logarithm is a series, which vectorises, and gives the same bits on every machine.
    """
    bits = bits_of_float(2.0 - float_from_bits(mix(key, 2 * cursor) & _MANTISSA | _ONE))
    shifted = bits - _ROOT_HALF
    near_one = float_from_bits(bits - (shifted & ~_MANTISSA))
    s = (near_one - 1.0) / (near_one + 1.0)
    z = s * s
    series = 2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11)))))
    return float(-(np.int32(shifted >> 52) * _LN2 + s * series))


@inline
def next_slot(cursor: int, gap: float, stride: float) -> int:
    """Where the dart after `cursor` lands. Direct slots, which are negative, are never skipped."""
    return cursor + 1 + (int(min(gap * stride, 2.0**31)) if cursor >= -1 else 0)


@inline
def _head_of(slots: Array, origin: int, index: int) -> int:
    source: int = slots[at(origin + index)].source
    return PIECE - source if source < HOLE else index


@inline
def cascade_arc(slots: Array, row: Record, index: int, key: int) -> int:
    """The source of the edge under a dart if its coin is live, or else NOBODY."""
    head = _head_of(slots, row.origin, index)
    slot = slots[at(row.origin + head)]
    source: int = slot.source
    return source if uniform(mix(key, 2 * head + 1)) * row.total < slot.level else NOBODY


@inline
def threshold_slot(row: Record, bits: int) -> int:
    """Where a dart lands under lt. Low bits decide, so half the darts stay when the span doubles."""
    return bits & ((1 << bit_length(row.used - 1)) - 1)


@inline
def threshold_arc(slots: Array, row: Record, bits: int) -> int:
    """The source of the edge that accepts the dart `bits`, or NOBODY if another must be thrown."""
    index = threshold_slot(row, bits)
    slot = slots[at(row.origin + _head_of(slots, row.origin, min(index, row.used - 1)))]
    source: int = slot.source
    return source if (index < row.used) & (uniform(bits) < slot.level) else NOBODY


@inline
def _shuffle(key: int, value: int, width: int, backward: bool) -> int:
    """A Feistel permutation of `width` bits, or its inverse."""
    half = width >> 1
    low_mask = (1 << half) - 1
    high_mask = (1 << width) - 1 - low_mask
    for turn in range(_ROUNDS):
        stage = _ROUNDS - 1 - turn if backward else turn
        kept, changed = (low_mask, high_mask) if stage & 1 else (high_mask, low_mask)
        value ^= mix(key, (value & kept) * _ROUNDS + stage) & changed
    return value


@inline
def seat_of(lane: Record, width: int, number: int) -> int:
    """The rank of a set's root, among 2**width seats."""
    overall = number * lane.shards + lane.shard
    return _shuffle(mix(lane.stream, overall >> width), overall & ((1 << width) - 1), width, False)


@inline
def set_rooted_at(lane: Record, width: int, rank: int, run: int) -> int:
    """The set of one run that is rooted at `rank`, or NOBODY if this lane does not hold it."""
    overall = (run << width) + _shuffle(mix(lane.stream, run), rank, width, True)
    number: int = overall // lane.shards
    return number if overall % lane.shards == lane.shard and number < lane.sets else NOBODY


@inline
def runs_of(lane: Record, width: int) -> int:
    return int(((lane.sets * lane.shards) >> width) + 1)
