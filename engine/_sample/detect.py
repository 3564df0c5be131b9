"""Find the arcs that a change of the graph makes live or dead, in the sets that it can reach.

For each changed row, every set in that vertex's table throws its darts at the old and the new row.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record
from .._layout import NOBODY, Layout
from .._native.intrinsics import (
    beyond,
    bit_length,
    count,
    counting,
    first,
    load,
    prefetch,
    prefetch_once,
    store,
    to_float,
    where,
)
from .._native.jit import inline, routine
from .._native.vector import LANES, Lanes
from .coins import cascade_arc, head_of, land, runs_of, set_rooted_at, throw_darts
from .index import AHEAD, Index, base_of
from .scratch import (
    CURSOR,
    KEY,
    NUMBER,
    SIEVE_WIDTH,
    WIDTH,
    Scratch,
    append,
    has_room,
    number_of,
    pair,
)
from .sieve import Span, new_sieve, sift
from .threshold import Dart, dart_of, draw_darts, drawn, landing, threshold_arc


class _Side(NamedTuple):
    """The old or the new row, as the slots `first` to `end` - 1."""

    slots: Array
    origin: int
    first: int
    end: int
    total: float


@routine
def detect_roots(old: Layout, new: Layout, index: Index, s: Scratch, ranks: Array) -> None:
    """A set's root counts as an arc from nowhere."""
    lane, tally, width = index.lane[0], s.tally[0], bit_length(len(new.seats)) - 1
    for rank in ranks:
        before, after = old.seats[rank], new.seats[rank]
        for run in range(runs_of(lane, width) if before != after else 0):
            number = set_rooted_at(lane, width, rank, run)
            if number != NOBODY and _has_room(s):
                s.lost[tally.lost] = pair(number, before)
                s.gained[tally.gained] = pair(number, after)
                tally.lost += before != NOBODY
                tally.gained += after != NOBODY


@routine
def detect_arcs(old: Layout, new: Layout, index: Index, s: Scratch, vertices: Array) -> None:
    for place, vertex in enumerate(vertices):
        _fetch(old, new, index, vertices[min(place + 1, len(vertices) - 1)])
        if index.tables[vertex].count == 0:
            continue
        before, after = old.rows[vertex], new.rows[vertex]
        was, now = _side(old, before, True), _side(new, after, True)
        same_darts = index.lane[0].linear or before.stride == after.stride
        if before.salt == after.salt and (same_darts or before.used == 0 or after.used == 0):
            _compare(index, s, vertex, after if after.used else before, was, now)
        else:
            _compare(index, s, vertex, before, was, _side(new, after, False))
            _compare(index, s, vertex, after, _side(old, before, False), now)


@inline
def _fetch(old: Layout, new: Layout, index: Index, vertex: int) -> None:
    table = index.tables[vertex]
    for offset in range(0, min(table.end, AHEAD), 16):
        prefetch_once(index.arena, base_of(table) + offset)
    for offset in range(0, min(new.rows[vertex].used, AHEAD // 2) + 1, 8):
        prefetch(old.slots, old.rows[vertex].origin + offset)
        prefetch(new.slots, new.rows[vertex].origin + offset)


@inline
def _side(layout: Layout, row: Record, present: bool) -> _Side:
    return _Side(layout.slots, row.origin, -row.direct * present, row.used * present, row.total)


@routine
def _compare(index: Index, s: Scratch, vertex: int, row: Record, was: _Side, now: _Side) -> None:
    """Throw the darts of `row` for every set that holds the vertex, and note what differs."""
    lane, table = index.lane[0], index.tables[vertex]
    span = _differing(was, now, table.count)
    if span[0] >= span[1]:
        return
    if lane.linear and bit_length(was.end - 1) < bit_length(now.end - 1):
        span = span[0], 2 * now.end  # With a new octave, darts that had a slot may now miss.
    sieve = new_sieve(lane, s, row, now.slots, span, was.end <= now.end)
    entries = index.arena[base_of(table) : base_of(table) + table.end]
    tags, waiting = s.stack.view(np.uint32), 0
    for start in range(0, len(entries), SIEVE_WIDTH):
        waiting += sift(lane, s, sieve, entries[start : start + SIEVE_WIDTH], tags[waiting:])
        if waiting >= WIDTH or start + SIEVE_WIDTH >= len(entries):
            _decide(lane, s, row, was, now, span, tags[:waiting])
            waiting = 0


@inline
def _decide(
    lane: Record, s: Scratch, row: Record, was: _Side, now: _Side, span: Span, sets: Array
) -> None:
    columns, walks, admitted = s.columns, 0, 0
    while (walks or admitted < len(sets)) and _has_room(s):
        fresh = min(WIDTH - walks, len(sets) - admitted)
        for place in range(0, fresh, LANES):
            numbers = load(sets, admitted + place) - 1
            store(columns, NUMBER + walks + place, pair(numbers, 0))
            store(columns, KEY + walks + place, numbers * 0 + (row.salt ^ lane.stream))
            store(columns, CURSOR + walks + place, to_float(numbers * 0 + min(span[0], 0) - 1))
        walks, admitted = walks + fresh, admitted + fresh
        if lane.linear:
            walks = _threshold_round(lane, s, was, now, span, walks)
        else:
            walks = _cascade_round(lane, s, was, now, row.stride, span, walks)


@inline
def _differing(was: _Side, now: _Side, sets: int) -> Span:
    """A range of slots outside which the rows agree. Narrowing it must not outweigh the darts."""
    start, end = min(was.first, now.first), max(was.end, now.end)
    if was.total != now.total or end - start > 16 * sets:
        return start, end
    low, high = end, start
    for place in range(start, end, LANES):
        index = counting(place)
        old_head, old_slot = _edges_at(was, index, index < end)
        new_head, new_slot = _edges_at(now, index, index < end)
        differs = (old_head != new_head) | (old_slot != new_slot)
        if count(differs):
            low, high = min(low, place + first(differs)), place + beyond(differs)
    return low, high


@inline
def _edges_at(side: _Side, index: Lanes, wanted: Lanes) -> tuple[Lanes, Lanes]:
    inside = wanted & (index >= side.first) & (index < side.end)
    return head_of(side.slots, side.origin, index, inside)


@inline
def _cascade_round(
    lane: Record, s: Scratch, was: _Side, now: _Side, stride: float, span: Span, walks: int
) -> int:
    columns, kept = s.columns, 0
    throw_darts(lane, columns, walks)
    for place in range(0, walks, LANES):
        key, valid = load(columns, KEY + place), counting(place) < walks
        number, cursor, slot, new = land(columns, place, stride)
        hit = valid & new & (slot >= span[0]) & (slot < span[1])
        if count(hit):
            lost = cascade_arc(lane, number, key, _edges_at(was, slot, hit), was.total)
            gained = cascade_arc(lane, number, key, _edges_at(now, slot, hit), now.total)
            _note(s, number_of(number), lost, gained, hit)
        goes_on = valid & (slot + 1 < span[1])
        append(columns, CURSOR + kept, cursor, goes_on)
        kept = _keep(columns, kept, number, key, goes_on)
    return kept


@inline
def _threshold_round(
    lane: Record, s: Scratch, was: _Side, now: _Side, span: Span, walks: int
) -> int:
    """A walk ends at the first dart that either row accepts."""
    columns, kept = s.columns, 0
    draw_darts(lane, columns, walks)
    for place in range(0, walks, LANES):
        number, key = load(columns, NUMBER + place), load(columns, KEY + place)
        dart, valid = drawn(columns, place), counting(place) < walks
        gained = _threshold_arc(now, dart, valid)
        goes_on, slot = valid & (gained < 0), landing(max(now.end, 1), dart)
        if now.end < was.end or count(valid & (slot >= span[0]) & (slot < span[1])):
            lost = _threshold_arc(was, dart, valid)
            goes_on, differs = goes_on & (lost < 0), valid & (lost != gained)
            lost = _pick(lane, was, lost, key, number, differs)
            gained = _pick(lane, now, gained, key, number, differs)
            _note(s, number_of(number), lost, gained, differs)
        kept = _keep(columns, kept, number + 1, key, goes_on)
    return kept


@inline
def _threshold_arc(side: _Side, dart: Dart, valid: Lanes) -> Lanes:
    return threshold_arc(side.slots, side.origin, max(side.end, 1), dart, valid & (side.end > 0))


@inline
def _pick(
    lane: Record, side: _Side, source: Lanes, key: Lanes, walk: Lanes, wanted: Lanes
) -> Lanes:
    """Where `source` is not yet known, throw further darts until the row accepts one."""
    while side.end and count(wanted & (source < 0)):
        walk = walk + 1
        source = where(source < 0, _threshold_arc(side, dart_of(lane, walk, key), wanted), source)
    return source


@inline
def _keep(columns: Array, kept: int, number: Lanes, key: Lanes, mask: Lanes) -> int:
    append(columns, KEY + kept, key, mask)
    return append(columns, NUMBER + kept, number, mask) - NUMBER


@inline
def _has_room(s: Scratch) -> bool:
    tally = s.tally[0]
    return has_room(tally, s.lost, max(tally.lost, tally.gained))


@inline
def _note(s: Scratch, numbers: Lanes, lost: Lanes, gained: Lanes, decided: Lanes) -> None:
    tally, changed = s.tally[0], decided & (lost != gained)
    if count(changed):
        tally.lost = append(s.lost, tally.lost, pair(numbers, lost), changed & (lost >= 0))
        tally.gained = append(
            s.gained, tally.gained, pair(numbers, gained), changed & (gained >= 0)
        )
