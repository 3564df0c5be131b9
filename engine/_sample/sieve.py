"""From the sets that hold a vertex, pick the few whose darts may touch a range of its slots.

Most of a repair is this question, asked of thousands of sets for each update. So the sieve throws
the same darts as a walk, but works out only enough to say no: no logarithm, no source and no coin.
"""

import math

from .._arrays import Array, Record
from .._native.intrinsics import count, counting, float_from_bits, load, load_broad, mix, store
from .._native.jit import inline, routine
from .._native.vector import BROAD, LANES
from .coins import cascade_uniform, row_key, threshold_arc, threshold_slot
from .scratch import DRAWS, SIEVED, append

_MARGIN = 1e-7  # Far above the error of the walk's logarithms, over as many darts as are allowed.
_MOST_DARTS = 300  # The product of many more uniforms would underflow.
_WORTH_SIEVING = 0.4  # Darts that land in the range, for each set.


@inline
def can_sieve(linear: bool, row: Record, first: int, end: int) -> bool:
    if linear:
        return bool(end - first < _WORTH_SIEVING * row.used)
    narrow = end - first < _WORTH_SIEVING * row.stride
    return bool(first >= 0 and narrow and end < _MOST_DARTS * row.stride)


@routine
def sieve_cascade(
    lane: Record, row: Record, span: tuple[int, int], columns: Array, sets: int, passed: Array
) -> int:
    """Copy from the SIEVED column to `passed`, and return how many.

    A dart lands at -stride * log(the product of the uniforms so far), so the product says where.
    """
    above = math.exp(-span[0] / float(row.stride)) * (1 + _MARGIN)
    below = math.exp(-span[1] / float(row.stride)) * (1 - _MARGIN)
    found, turn = 0, 0
    while sets:
        for place in range(0, sets, BROAD):
            key = row_key(lane, row.salt, load_broad(columns, SIEVED + place))
            product = cascade_uniform(key, turn)
            if turn:
                product = product * float_from_bits(load_broad(columns, DRAWS + place))
            store(columns, DRAWS + place, product)
        kept = 0
        for place in range(0, sets, LANES):
            numbers, valid = load(columns, SIEVED + place), counting(place) < sets
            product = float_from_bits(load(columns, DRAWS + place))
            short = valid & (product > above)
            hit = (valid & (product > below)) ^ short
            if count(hit):
                found = append(passed, found, numbers, hit)
            append(columns, DRAWS + kept, product, short)
            kept = append(columns, SIEVED + kept, numbers, short) - SIEVED
        sets, turn = kept, turn + 1
    return found


@routine
def sieve_threshold(
    lane: Record,
    row: Record,
    slots: Array,
    span: tuple[int, int],
    columns: Array,
    sets: int,
    passed: Array,
) -> int:
    """The same under lt, where a set's darts end with the first that an edge accepts."""
    origin, used = row.origin, int(row.used)
    found, turn = 0, 0
    while sets:
        for place in range(0, sets, BROAD):
            key = row_key(lane, row.salt, load_broad(columns, SIEVED + place))
            store(columns, DRAWS + place, mix(key, turn))
        kept = 0
        for place in range(0, sets, LANES):
            numbers, valid = load(columns, SIEVED + place), counting(place) < sets
            bits = load(columns, DRAWS + place)
            slot = threshold_slot(used, bits)
            hit = valid & (slot >= span[0]) & (slot < span[1])
            if count(hit):
                found = append(passed, found, numbers, hit)
            refused = (valid ^ hit) & (threshold_arc(slots, origin, used, bits, valid) < 0)
            kept = append(columns, SIEVED + kept, numbers, refused) - SIEVED
        sets, turn = kept, turn + 1
    return found
