"""One round of draws for all walks in flight, eight at a time.

Each loop moves the unfinished walks to the front of the columns, so every vector is full and no
branch depends on a coin. Live arcs are added to the FOUND column.
"""

from ..._arrays import Array, Record
from ..._layout import ROW_WORDS, Layout
from ..._native.intrinsics import (
    count,
    counting,
    load,
    prefetch,
    single_from_bits,
    store,
    to_float,
    where,
)
from ..._native.jit import inline
from ..._native.masked import gather
from ..._native.vector import LANES, Lanes
from .coins import cascade_arc, draw_gaps, head_of, land, low_half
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
from .threshold import drawn, landing, make_draws, threshold_arc

_LANDED = RATES  # Only cascades have rates.


@inline
def start_walks(layout: Layout, part: Record, s: Scratch, walks: int) -> int:
    """Start walks from members on the stack, up to WIDTH. Members with no in-edges are skipped."""
    columns, height = s.columns, s.status[0].stack
    while height and walks < WIDTH:
        top, height = height, max(height - LANES, 0)
        members, valid = load(s.stack, height), counting(height) < top
        row = vertex_of(members) * ROW_WORDS
        shape = gather(layout.rows, row + 2, valid)
        valid = shape != 0
        key = gather(layout.rows, row + 1, valid) ^ part.stream
        append(columns, NUMBER + walks, pair(number_of(members), 0), valid)
        append(columns, KEY + walks, key, valid)
        append(columns, ORIGIN + walks, gather(layout.rows, row, valid), valid)
        append(columns, USED + walks, shape >> 32, valid)
        if not part.linear:
            append(columns, RATES + walks, gather(layout.rows, row + 3, valid), valid)
            append(columns, CURSOR + walks, to_float(-1 - low_half(shape)), valid)
        walks += count(valid)
    s.status[0].stack = height
    return walks


@inline
def _keep(columns: Array, place: int, kept: int, number: Lanes, goes_on: Lanes) -> int:
    for column in (KEY, ORIGIN, USED):
        append(columns, column + kept, load(columns, column + place), goes_on)
    return append(columns, NUMBER + kept, number, goes_on) - NUMBER


@inline
def _note(columns: Array, found: int, number: Lanes, source: Lanes) -> int:
    return append(columns, FOUND + found, pair(number_of(number), source), source >= 0) - FOUND


@inline
def cascade_round(
    part: Record, slots: Array, columns: Array, walks: int, found: int
) -> tuple[int, int]:
    """Skip each walk to its next slot. It ends when it reaches the end of its row."""
    kept = 0
    draw_gaps(part, columns, walks)
    for place in range(0, walks, LANES):
        slot = land(columns, place, single_from_bits(load(columns, RATES + place)))[2]
        used = load(columns, USED + place)
        prefetch(slots, load(columns, ORIGIN + place) + where(slot < used, slot, 0))
    for place in range(0, walks, LANES):
        rates, used = load(columns, RATES + place), load(columns, USED + place)
        number, cursor, slot, new = land(columns, place, single_from_bits(rates))
        origin, key = load(columns, ORIGIN + place), load(columns, KEY + place)
        inside = (counting(place) < walks) & (slot < used)
        edge = head_of(slots, origin, slot, inside & new)
        source = cascade_arc(part, number, key, edge, single_from_bits(rates >> 32))
        found, goes_on = _note(columns, found, number, source), inside & (slot + 1 < used)
        append(columns, RATES + kept, rates, goes_on)
        append(columns, CURSOR + kept, cursor, goes_on)
        kept = _keep(columns, place, kept, number, goes_on)
    return kept, found


@inline
def threshold_round(
    part: Record, slots: Array, columns: Array, walks: int, found: int
) -> tuple[int, int]:
    """Make one draw for each walk. A walk ends when an edge accepts its draw."""
    kept = 0
    make_draws(part, columns, walks)
    for place in range(0, walks, LANES):
        slot = landing(load(columns, USED + place), drawn(columns, place))
        store(columns, _LANDED + place, slot)
        prefetch(slots, load(columns, ORIGIN + place) + slot)
    for place in range(0, walks, LANES):
        number, valid = load(columns, NUMBER + place), counting(place) < walks
        origin, slot = load(columns, ORIGIN + place), load(columns, _LANDED + place)
        inside = valid & (slot < load(columns, USED + place))
        source = threshold_arc(slots, origin, slot, drawn(columns, place), inside)
        found = _note(columns, found, number, source)
        kept = _keep(columns, place, kept, number + 1, valid & (source < 0))
    return kept, found
