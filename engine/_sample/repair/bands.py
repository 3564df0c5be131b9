"""The filter's arithmetic for a row whose total has changed, which happens only under wc.

An edge is live if `coin * total < level`. So an unchanged edge flips only if its coin lies in a
narrow band, between its level over the larger total and its level over the smaller. The filter
follows the draws in single precision, and passes a set whenever rounding leaves a doubt.
"""

from ..._arrays import Array, Record
from ..._native.intrinsics import (
    long_words,
    scramble,
    single_from_bits,
    singles_in,
    store,
    to_int,
    to_single,
    to_words,
    where,
    words_in,
)
from ..._native.jit import inline
from ..._native.masked import gather
from ..._native.vector import LANES, Lanes
from ..walk.coins import LN2, coin_key
from .sides import Side, edges_from

MOST_SLOTS = 1 << 14  # In a longer row, single precision leaves the slot in doubt too often.
ROUNDING = 2.0**-20  # Each draw adds less than this times (stride + slots) to a position's error.

_STEPS = 1 << 16  # Coins and bands are compared in these steps.
_CHANGED = 0xFFFF  # In place of a head: the slot itself differs between the rows.
_ROOT_HALF = 0x3F3504F3  # The bits of sqrt(1/2) in single precision.


@inline
def list_bands(was: Side, now: Side, bands: Array) -> int:
    """List each slot's head and the start of its band. Return a width that covers every band."""
    larger, smaller = max(was.total, now.total), min(was.total, now.total)
    for place in range(0, max(was.end, now.end), LANES):
        (old_head, old_slot), (head, slot) = edges_from(was, place), edges_from(now, place)
        share = single_from_bits(slot >> 32) / larger
        start = to_int(where(share < 1.0, share, 1.0) * _STEPS) - 1
        head = where((old_head != head) | (old_slot != slot), _CHANGED, head)
        store(bands, place, head * _STEPS + where(start > 0, start, 0))
    # A band ends at `larger / smaller` times its start, and no coin is above 1. The 1 above and the
    # 4 here allow for rounding to whole steps.
    return int((1 - smaller / larger) * _STEPS) + 4


@inline
def rough_gaps(bits: Lanes) -> Lanes:
    """The unit exponentials that `draw_gaps` makes of these bits, in single precision."""
    uniform = words_in(to_single(bits | 1))
    exponent = (uniform - _ROOT_HALF) >> 23
    near_one = singles_in(uniform - (exponent << 23))
    s = (near_one - 1.0) / (near_one + 1.0)
    z = s * s
    series = (2 + z * (2 / 3)) + z * z * (2 / 5 + z * (2 / 7))
    return to_single(32 - exponent) * LN2 - s * series


@inline
def may_flip(
    part: Record, bands: Array, row: tuple[int, int, int], tags: Lanes, at: Lanes, margin: float
) -> Lanes:
    """Whether the draws that landed within `margin` of `at` may have found an edge that flips.

    `row` has the row's key, its number of slots, and the width of its bands.
    """
    key, slots, width = row
    slot = to_words(at)
    fraction = at - to_single(slot)
    band = gather(bands, 2 * slot, slot < slots)
    head = band >> 16
    coin = scramble(coin_key(key, long_words(head)), tags, part.shards, part.shard - part.shards)
    in_doubt = (fraction < margin) | (fraction > 1 - margin)
    return in_doubt | (head == _CHANGED) | ((coin >> 16) - (band & _STEPS - 1) < width)
