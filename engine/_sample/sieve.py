"""From the sets that hold a vertex, pick the few whose darts may touch a range of its slots.

Most of a repair is this question, asked of thousands of sets for each update. So the sieve throws
the same darts as a walk, sixteen at a time, but works out only enough to say no. Each turn keeps
the sets that are still undecided, and the first reads them straight from the table.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record
from .._native.intrinsics import (
    bits_of,
    counting,
    load_words,
    population,
    prefetch_once,
    scramble,
    single_from_bits,
    singles_in,
    store,
    to_int,
    to_single,
)
from .._native.jit import inline, routine
from .._native.masked import gather
from .._native.vector import LANES, WORDS, Lanes
from .coins import dart_key, head_of
from .index import AHEAD
from .scratch import PRODUCTS, TAGS, Scratch, append
from .threshold import CERTAIN, COIN, OCTAVES, PLACE, RETRIES, slot_of, word_of

Span = tuple[int, int]  # The slots from the first up to the second.

_ROUNDING = 2.0**-22  # More than a product in single precision can lose at each turn.
_MOST_DARTS = 60  # The product of many more uniforms would underflow.
_WORTH_SIEVING = 0.4  # Darts that land in the range, for each set.
_WORTH_A_TURN = 6  # Sets. Fewer are simply passed.


class Sieve(NamedTuple):
    key: int
    first: int
    end: int
    used: int
    stride: float
    certain: int  # Under lt, a bit for each class of slots modulo 32 that accepts every dart.
    open: bool  # It would stop too few sets, so it passes them all.


@routine
def new_sieve(lane: Record, s: Scratch, row: Record, slots: Array, span: Span, fits: bool) -> Sieve:
    """`fits` says that a dart outside `span` landed on the same slot before the change."""
    (first, end), used, stride, certain = span, int(row.used), float(row.stride), 0
    if lane.linear:
        narrow = min(end, used) - first < _WORTH_SIEVING * used
        useful = fits and narrow and used + LANES < len(s.doubted)
        certain = _list_levels(slots, row, s.doubted) if useful else 0
    else:
        useful = first >= 0 and end - first < _WORTH_SIEVING * stride and end < _MOST_DARTS * stride
    return Sieve(row.salt ^ lane.stream, first, end, used, stride, certain, not useful)


@inline
def _list_levels(slots: Array, row: Record, levels: Array) -> int:
    """List the slots' levels to 30 bits, and return `certain`, or 0 if few classes are."""
    doubtful = 0
    for place in range(0, row.used, LANES):
        inside = counting(place) < row.used
        level = single_from_bits(head_of(slots, row.origin, counting(place), inside)[1] >> 32)
        store(levels, place, to_int(level * 2.0**30))
        doubtful |= bits_of(inside & (level < CERTAIN)) << (place & 31)
    return ~doubtful & 0xFFFFFFFF if 5 * population(doubtful) <= 2 * min(row.used, 32) else 0


@routine
def sift(lane: Record, s: Scratch, sieve: Sieve, entries: Array, passed: Array) -> int:
    """Put in `passed` the tags of the `entries` that need a closer look, and return how many."""
    words, source, shift, found, turn = s.columns.view(np.uint32), entries, lane.shift, 0, 0
    while len(source) > _WORTH_A_TURN and not sieve.open:
        if lane.linear:
            kept, found = _threshold_turn(lane, s, sieve, turn, source, shift, passed, found)
        else:
            kept, found = _cascade_turn(lane, s, sieve, turn, source, shift, passed, found)
        source, shift, turn = words[TAGS : TAGS + kept], 0, turn + 1
    for place in range(0, len(source), WORDS):
        tags = _tags_at(source, place, shift)
        found = append(passed, found, tags, tags != 0)
    return found


@inline
def _tags_at(source: Array, place: int, shift: int) -> Lanes:
    prefetch_once(source, place + AHEAD)
    return load_words(source, place, len(source) - place) >> shift


@inline
def _cascade_turn(
    lane: Record,
    s: Scratch,
    sieve: Sieve,
    turn: int,
    source: Array,
    shift: int,
    passed: Array,
    found: int,
) -> tuple[int, int]:
    """A dart lands at -stride * log(the product of the uniforms so far), which needs no log."""
    words, key = s.columns.view(np.uint32), dart_key(sieve.key, turn)
    margin = (turn + 2) * _ROUNDING
    above = math.exp(-sieve.first / sieve.stride) * (1 + margin)
    below = math.exp(-sieve.end / sieve.stride) * (1 - margin)
    kept = 0
    for place in range(0, len(source), WORDS):
        tags = _tags_at(source, place, shift)
        bits = scramble(key, tags, lane.shards, lane.shard - lane.shards)
        product = to_single(bits | 1) * 2.0**-32
        if turn:
            product = product * singles_in(load_words(words, PRODUCTS + place, len(source) - place))
        short = (tags != 0) & (product > above)
        hit = ((tags != 0) & (product > below)) ^ short
        found = append(passed, found, tags, hit)
        append(words, PRODUCTS + kept, product, short)
        kept = append(words, TAGS + kept, tags, short) - TAGS
    return kept, found


@inline
def _threshold_turn(
    lane: Record,
    s: Scratch,
    sieve: Sieve,
    turn: int,
    source: Array,
    shift: int,
    passed: Array,
    found: int,
) -> tuple[int, int]:
    """A set's darts end with the first that is accepted. Going on in case of doubt is harmless."""
    words, key, kept = s.columns.view(np.uint32), dart_key(sieve.key, turn), 0
    for place in range(0, len(source), WORDS):
        tags = _tags_at(source, place, shift)
        octaves, spot = word_of(lane, key, tags, OCTAVES), word_of(lane, key, tags, PLACE)
        slot = slot_of(sieve.used, octaves, spot, word_of(lane, key, tags, RETRIES))
        hit = (tags != 0) & (slot - sieve.first < sieve.end - sieve.first)
        found = append(passed, found, tags, hit)
        if sieve.certain:
            doubtful = (slot >= sieve.used) | (sieve.certain >> (slot & 31) & 1 == 0)
        else:
            level = gather(s.doubted, 2 * slot, slot < sieve.used)
            doubtful = word_of(lane, key, tags, COIN) >> 2 >= level
        kept = append(words, TAGS + kept, tags, ((tags != 0) ^ hit) & doubtful) - TAGS
    return kept, found
