"""A fast filter: of the sets that hold a vertex, pass those whose draws may hit a range of slots.

Most of a repair's time goes here, since each update must check thousands of sets. The filter makes
the same draws as a walk, sixteen at a time, but computes only enough to rule a set out. Each turn
makes one draw and keeps the undecided sets. A table's gaps are dropped before the first.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Record
from ..._native.intrinsics import (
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
from ..._native.jit import inline, routine
from ..._native.masked import gather
from ..._native.vector import LANES, WORDS
from ..index.tables import AHEAD
from ..walk.coins import draw_key
from ..walk.scratch import PRODUCTS, TAGS, Scratch, append
from ..walk.threshold import CERTAIN, COIN, OCTAVES, PLACE, RETRIES, slot_of, word_of
from .bands import MOST_SLOTS, ROUNDING, list_bands, may_flip, rough_gaps
from .sides import Side, Span, edges_from

_ROUNDING = 2.0**-22  # More than a product in single precision can lose at each turn.
_MOST_DRAWS = 60  # The product of many more uniforms would underflow.
_WORTH_FILTERING = 0.4  # The filter runs if a set expects fewer draws than this in the range.
_WORTH_A_TURN = 6  # With no more sets than this left, all of them are passed.


class Filter(NamedTuple):
    shard: int  # These two are the part's. A loop would read them from its record at every step.
    shards: int
    key: int
    first: int
    end: int
    used: int
    stride: float
    certain: int  # Under lt, bit i is set if every slot i modulo 32 accepts every draw.
    band: int  # The width of the bands, if the row's total has changed, or else 0.
    passes_all: bool  # The filter would rule out too few sets to be worth running.


@routine
def new_filter(
    part: Record, s: Scratch, row: Record, was: Side, now: Side, span: Span, sets: int
) -> Filter:
    """A filter for the draws of `row`, which is one of the two sides, and is in so many `sets`."""
    (first, end), used, stride, certain, band = span, int(row.used), float(row.stride), 0, 0
    if part.linear:
        # If the row has shrunk, a draw outside `span` may have landed elsewhere before.
        narrow = min(end, used) - first < _WORTH_FILTERING * used
        useful = was.end <= now.end and narrow and used + LANES < len(s.marked)
        certain = _list_levels(now, s.marked) if useful else 0
    elif was.total != now.total and was.end > 0 and now.end > 0:
        close = abs(was.total - now.total) < _WORTH_FILTERING * now.total
        useful = close and first == 0 and end < min(MOST_SLOTS, 3 * sets, len(s.marked) - LANES)
        band = list_bands(was, now, s.marked) if useful else 0
    else:
        useful = (
            first >= 0 and end - first < _WORTH_FILTERING * stride and end < _MOST_DRAWS * stride
        )
    key = row.salt ^ part.stream
    return Filter(part.shard, part.shards, key, first, end, used, stride, certain, band, not useful)


@inline
def _list_levels(row: Side, levels: Array) -> int:
    """List the slots' levels to 30 bits. Return `certain`, or 0 if too few of its bits are set."""
    uncertain = 0
    for place in range(0, row.end, LANES):
        inside = counting(place) < row.end
        level = single_from_bits(edges_from(row, place)[1] >> 32)
        store(levels, place, to_int(level * 2.0**30))
        uncertain |= bits_of(inside & (level < CERTAIN)) << (place & 31)
    return ~uncertain & 0xFFFFFFFF if 5 * population(uncertain) <= 2 * min(row.end, 32) else 0


@routine
def run_filter(part: Record, s: Scratch, filter: Filter, entries: Array, passed: Array) -> int:
    """Put in `passed` the tags of the `entries` that need a closer look, and return how many."""
    if filter.passes_all:
        return _list_tags(entries, part.shift, passed)
    words, found, turn = s.columns.view(np.uint32)[TAGS:], 0, 0
    kept = _list_tags(entries, part.shift, words)
    while kept > _WORTH_A_TURN:
        if part.linear:
            kept, found = _threshold_turn(s, filter, turn, words[:kept], passed, found)
        elif filter.band:
            kept, found = _band_turn(s, filter, turn, words[:kept], passed, found)
        else:
            kept, found = _cascade_turn(s, filter, turn, words[:kept], passed, found)
        turn += 1
    tags = load_words(words, 0, kept)
    return append(passed, found, tags, tags != 0)


@inline
def _list_tags(entries: Array, shift: int, listed: Array) -> int:
    found = 0
    for place in range(0, len(entries), WORDS):
        prefetch_once(entries, place + AHEAD)
        tags = load_words(entries, place, len(entries) - place) >> shift
        found = append(listed, found, tags, tags != 0)
    return found


@inline
def _cascade_turn(
    s: Scratch, filter: Filter, turn: int, source: Array, passed: Array, found: int
) -> tuple[int, int]:
    """A draw lands at -stride * log(product of the uniforms so far), so this compares products."""
    words, key = s.columns.view(np.uint32), draw_key(filter.key, turn)
    margin = (turn + 2) * _ROUNDING
    above = math.exp(-filter.first / filter.stride) * (1 + margin)
    below = math.exp(-filter.end / filter.stride) * (1 - margin)
    kept = 0
    for place in range(0, len(source), WORDS):
        tags = load_words(source, place, len(source) - place)
        bits = scramble(key, tags, filter.shards, filter.shard - filter.shards)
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
def _band_turn(
    s: Scratch, filter: Filter, turn: int, source: Array, passed: Array, found: int
) -> tuple[int, int]:
    """Test the coin where the last draw landed, and make the next. PRODUCTS holds the positions."""
    words, key, kept = s.columns.view(np.uint32), draw_key(filter.key, turn), 0
    margin = (turn + 2) * ROUNDING * (filter.stride + filter.end)
    row = filter.key, filter.end, filter.band
    for place in range(0, len(source), WORDS):
        tags = load_words(source, place, len(source) - place)
        bits = scramble(key, tags, filter.shards, filter.shard - filter.shards)
        position, undecided = rough_gaps(bits) * filter.stride, tags != 0
        if turn:
            last = singles_in(load_words(words, PRODUCTS + place, len(source) - place))
            hit = undecided & may_flip(filter, s.marked, row, tags, last, margin)
            found = append(passed, found, tags, hit)
            position, undecided = position + last, undecided ^ hit
        inside = undecided & (position < filter.end + margin)
        append(words, PRODUCTS + kept, position, inside)
        kept = append(words, TAGS + kept, tags, inside) - TAGS
    return kept, found


@inline
def _threshold_turn(
    s: Scratch, filter: Filter, turn: int, source: Array, passed: Array, found: int
) -> tuple[int, int]:
    """A set is ruled out once a draw is certainly accepted. Keeping it for longer is harmless."""
    words, key, kept = s.columns.view(np.uint32), draw_key(filter.key, turn), 0
    for place in range(0, len(source), WORDS):
        tags = load_words(source, place, len(source) - place)
        octaves, spot = word_of(filter, key, tags, OCTAVES), word_of(filter, key, tags, PLACE)
        slot = slot_of(filter.used, octaves, spot, word_of(filter, key, tags, RETRIES))
        hit = (tags != 0) & (slot - filter.first < filter.end - filter.first)
        found = append(passed, found, tags, hit)
        if filter.certain:
            uncertain = (slot >= filter.used) | (filter.certain >> (slot & 31) & 1 == 0)
        else:
            level = gather(s.marked, 2 * slot, slot < filter.used)
            uncertain = word_of(filter, key, tags, COIN) >> 2 >= level
        kept = append(words, TAGS + kept, tags, ((tags != 0) ^ hit) & uncertain) - TAGS
    return kept, found
