"""A round of darts for all walks in flight, eight at a time.

Each loop moves the walks that go on to the front of the columns, so every vector is full, and no
branch depends on a coin. Live arcs are added to the FOUND column.
"""

from .._arrays import Array
from .._layout import ROW_WORDS, Layout
from .._native.intrinsics import counting, gather, load, mix, single_from_bits
from .._native.jit import inline
from .._native.vector import LANES, Lanes
from .coins import cascade_arc, low_half, next_slot, row_key, threshold_arc, throw_darts
from .index import Index
from .scratch import (
    CURSOR,
    FOUND,
    KEY,
    NUMBER,
    ORIGIN,
    RATES,
    USED,
    WIDTH,
    Scratch,
    append,
    number_of,
    pair,
    vertex_of,
)


@inline
def start_walks(layout: Layout, index: Index, s: Scratch, walks: int) -> int:
    """Fill the free places with members from the stack, passing over those with no in-edges."""
    lane, columns, height = index.lane[0], s.columns, s.tally[0].stack
    while height and walks < WIDTH:
        top, height = height, max(height - LANES, 0)
        members, valid = load(s.stack, height), counting(height) < top
        row = vertex_of(members) * ROW_WORDS
        shape = gather(layout.rows, row + 2, valid)
        valid = shape != 0
        key = row_key(lane, gather(layout.rows, row + 1, valid), number_of(members))
        append(columns, NUMBER + walks, number_of(members), valid)
        append(columns, KEY + walks, key, valid)
        append(columns, ORIGIN + walks, gather(layout.rows, row, valid), valid)
        append(columns, USED + walks, shape >> 32, valid)
        append(columns, RATES + walks, gather(layout.rows, row + 3, valid), valid)
        walks = append(columns, CURSOR + walks, -1 - low_half(shape), valid) - CURSOR
    s.tally[0].stack = height
    return walks


@inline
def _keep(columns: Array, place: int, kept: int, cursor: Lanes, goes_on: Lanes) -> int:
    for column in (NUMBER, KEY, ORIGIN, USED, RATES):
        append(columns, column + kept, load(columns, column + place), goes_on)
    return append(columns, CURSOR + kept, cursor, goes_on) - CURSOR


@inline
def _note(columns: Array, place: int, found: int, source: Lanes) -> int:
    arcs = pair(load(columns, NUMBER + place), source)
    return append(columns, FOUND + found, arcs, source >= 0) - FOUND


@inline
def cascade_round(slots: Array, columns: Array, walks: int, found: int) -> tuple[int, int]:
    """Skip each walk to its next slot. It ends when it reaches the end of its row."""
    landed, kept = 0, 0
    throw_darts(columns, walks)
    for place in range(0, walks, LANES):
        stride = single_from_bits(load(columns, RATES + place))
        slot = next_slot(columns, place, stride)
        inside = (counting(place) < walks) & (slot < load(columns, USED + place))
        landed = _keep(columns, place, landed, slot, inside)
    for place in range(0, landed, LANES):
        slot, valid = load(columns, CURSOR + place), counting(place) < landed
        origin, key = load(columns, ORIGIN + place), load(columns, KEY + place)
        total = single_from_bits(load(columns, RATES + place) >> 32)
        found = _note(columns, place, found, cascade_arc(slots, origin, total, slot, key, valid))
        kept = _keep(columns, place, kept, slot, valid & (slot + 1 < load(columns, USED + place)))
    return kept, found


@inline
def threshold_round(slots: Array, columns: Array, walks: int, found: int) -> tuple[int, int]:
    """Throw a dart for each walk. It ends when an edge accepts one."""
    kept = 0
    for place in range(0, walks, LANES):
        turn, valid = load(columns, CURSOR + place), counting(place) < walks
        origin, used = load(columns, ORIGIN + place), load(columns, USED + place)
        source = threshold_arc(slots, origin, used, mix(load(columns, KEY + place), turn), valid)
        found = _note(columns, place, found, source)
        kept = _keep(columns, place, kept, turn + 1, valid & (source < 0))
    return kept, found
