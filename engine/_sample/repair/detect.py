"""Find the arcs that a change of the graph makes live or dead in each set.

For each changed row, every set that holds the vertex repeats its draws on the old and the new row.
"""

import numpy as np

from ..._arrays import Array, Record
from ..._layout import NOBODY, Layout
from ..._native.intrinsics import (
    bit_length,
    count,
    counting,
    load,
    prefetch,
    prefetch_once,
    store,
    to_float,
    where,
)
from ..._native.jit import inline, routine
from ..._native.vector import LANES, Lanes
from ..index.tables import AHEAD, Index, base_of
from ..walk.coins import cascade_arc, draw_gaps, land, runs_of, set_rooted_at
from ..walk.scratch import (
    CURSOR,
    FILTER_WIDTH,
    KEY,
    NUMBER,
    WIDTH,
    Scratch,
    append,
    has_room,
    number_of,
    pair,
)
from ..walk.threshold import Draw, draw_of, drawn, landing, make_draws, threshold_arc
from .filter import new_filter, run_filter
from .sides import Side, Span, differing, edges_at, side_of


@routine
def detect_roots(old: Layout, new: Layout, index: Index, s: Scratch, ranks: Array) -> None:
    """List each set whose root changed. The old root is a lost arc, and the new one is gained."""
    part, status, width = index.part[0], s.status[0], bit_length(len(new.by_rank)) - 1
    for rank in ranks:
        before, after = old.by_rank[rank], new.by_rank[rank]
        for run in range(runs_of(part, width) if before != after else 0):
            number = set_rooted_at(part, width, rank, run)
            if number != NOBODY and _has_room(s):
                s.lost[status.lost] = pair(number, before)
                s.gained[status.gained] = pair(number, after)
                status.lost += before != NOBODY
                status.gained += after != NOBODY


@routine
def detect_arcs(old: Layout, new: Layout, index: Index, s: Scratch, vertices: Array) -> None:
    last = len(vertices) - 1
    for place, vertex in enumerate(vertices):
        _fetch_headers(old, new, index, vertices[min(place + 4, last)])
        _fetch(old, new, index, vertices[min(place + 1, last)])
        if index.tables[vertex].count == 0:
            continue
        before, after = old.rows[vertex], new.rows[vertex]
        was, now = side_of(old, before, True), side_of(new, after, True)
        same_draws = index.part[0].linear or before.stride == after.stride
        if before.salt == after.salt and (same_draws or before.used == 0 or after.used == 0):
            _compare(index, s, vertex, after if after.used else before, was, now)
        else:
            _compare(index, s, vertex, before, was, side_of(new, after, False))
            _compare(index, s, vertex, after, side_of(old, before, False), now)


@inline
def _fetch_headers(old: Layout, new: Layout, index: Index, vertex: int) -> None:
    prefetch(index.tables, vertex)
    prefetch(old.rows, vertex)
    prefetch(new.rows, vertex)


@inline
def _fetch(old: Layout, new: Layout, index: Index, vertex: int) -> None:
    table = index.tables[vertex]
    for offset in range(0, min(table.end, AHEAD), 16):
        prefetch_once(index.arena, base_of(table) + offset)
    for offset in range(0, min(new.rows[vertex].used, AHEAD) + 8, 8):
        prefetch(old.slots, old.rows[vertex].origin + offset)
        prefetch(new.slots, new.rows[vertex].origin + offset)


@routine
def _compare(index: Index, s: Scratch, vertex: int, row: Record, was: Side, now: Side) -> None:
    """Repeat the draws of `row` for every set that holds the vertex, and list the changed arcs."""
    part, table = index.part[0], index.tables[vertex]
    span = differing(was, now, table.count)
    if span[0] >= span[1]:
        return
    if part.linear and bit_length(was.end - 1) < bit_length(now.end - 1):
        span = span[0], 2 * now.end  # The row has a new octave, so any draw may now miss.
    filter = new_filter(part, s, row, was, now, span, table.count)
    entries = index.arena[base_of(table) : base_of(table) + table.end]
    tags, waiting = s.stack.view(np.uint32), 0
    for start in range(0, len(entries), FILTER_WIDTH):
        waiting += run_filter(
            part, s, filter, entries[start : start + FILTER_WIDTH], tags[waiting:]
        )
        if waiting >= WIDTH or start + FILTER_WIDTH >= len(entries):
            _decide(part, s, row, was, now, span, tags, waiting)
            waiting = 0


@inline
def _decide(
    part: Record,
    s: Scratch,
    row: Record,
    was: Side,
    now: Side,
    span: Span,
    tags: Array,
    sets: int,
) -> None:
    """Make the full draws for the first `sets` of `tags`, which have passed the filter."""
    columns, walks, admitted = s.columns, 0, 0
    while (walks or admitted < sets) and _has_room(s):
        fresh = min(WIDTH - walks, sets - admitted)
        for place in range(0, fresh, LANES):
            numbers = load(tags, admitted + place) - 1
            store(columns, NUMBER + walks + place, pair(numbers, 0))
            store(columns, KEY + walks + place, numbers * 0 + (row.salt ^ part.stream))
            store(columns, CURSOR + walks + place, to_float(numbers * 0 + min(span[0], 0) - 1))
        walks, admitted = walks + fresh, admitted + fresh
        if part.linear:
            walks = _threshold_round(part, s, was, now, span, walks)
        else:
            walks = _cascade_round(part, s, was, now, row.stride, span, walks)


@inline
def _cascade_round(
    part: Record, s: Scratch, was: Side, now: Side, stride: float, span: Span, walks: int
) -> int:
    columns, kept = s.columns, 0
    draw_gaps(part, columns, walks)
    for place in range(0, walks, LANES):
        key, valid = load(columns, KEY + place), counting(place) < walks
        number, cursor, slot, new = land(columns, place, stride)
        hit = valid & new & (slot >= span[0]) & (slot < span[1])
        if count(hit):
            lost = cascade_arc(part, number, key, edges_at(was, slot, hit), was.total)
            gained = cascade_arc(part, number, key, edges_at(now, slot, hit), now.total)
            _note(s, number_of(number), lost, gained, hit)
        goes_on = valid & (slot + 1 < span[1])
        append(columns, CURSOR + kept, cursor, goes_on)
        kept = _keep(columns, kept, number, key, goes_on)
    return kept


@inline
def _threshold_round(part: Record, s: Scratch, was: Side, now: Side, span: Span, walks: int) -> int:
    """Make one draw for each walk. A walk ends at the first draw that either row accepts."""
    columns, kept = s.columns, 0
    make_draws(part, columns, walks)
    for place in range(0, walks, LANES):
        number, key = load(columns, NUMBER + place), load(columns, KEY + place)
        draw, valid = drawn(columns, place), counting(place) < walks
        gained = _threshold_arc(now, draw, valid)
        goes_on, slot = valid & (gained < 0), landing(max(now.end, 1), draw)
        if now.end < was.end or count(valid & (slot >= span[0]) & (slot < span[1])):
            lost = _threshold_arc(was, draw, valid)
            goes_on, differs = goes_on & (lost < 0), valid & (lost != gained)
            lost = _pick(part, was, lost, key, number, differs)
            gained = _pick(part, now, gained, key, number, differs)
            _note(s, number_of(number), lost, gained, differs)
        kept = _keep(columns, kept, number + 1, key, goes_on)
    return kept


@inline
def _threshold_arc(side: Side, draw: Draw, valid: Lanes) -> Lanes:
    return threshold_arc(side.slots, side.origin, max(side.end, 1), draw, valid & (side.end > 0))


@inline
def _pick(part: Record, side: Side, source: Lanes, key: Lanes, walk: Lanes, wanted: Lanes) -> Lanes:
    """Where `source` is not yet known, keep drawing until the row accepts a draw."""
    while side.end and count(wanted & (source < 0)):
        walk = walk + 1
        source = where(source < 0, _threshold_arc(side, draw_of(part, walk, key), wanted), source)
    return source


@inline
def _keep(columns: Array, kept: int, number: Lanes, key: Lanes, mask: Lanes) -> int:
    append(columns, KEY + kept, key, mask)
    return append(columns, NUMBER + kept, number, mask) - NUMBER


@inline
def _has_room(s: Scratch) -> bool:
    status = s.status[0]
    return has_room(status, s.lost, max(status.lost, status.gained))


@inline
def _note(s: Scratch, numbers: Lanes, lost: Lanes, gained: Lanes, decided: Lanes) -> None:
    status, changed = s.status[0], decided & (lost != gained)
    if count(changed):
        status.lost = append(s.lost, status.lost, pair(numbers, lost), changed & (lost >= 0))
        status.gained = append(
            s.gained, status.gained, pair(numbers, gained), changed & (gained >= 0)
        )
