"""Find the arcs that a change of the graph makes live or dead, in the sets that it can reach.

For each changed row, every set in that vertex's table throws its darts at the old and the new row.
"""

from typing import NamedTuple

from .._arrays import Array, Record
from .._layout import HOLE, NOBODY, PIECE, Layout
from .._native.intrinsics import bit_length, count, counting, load, mix, prefetch, store, where
from .._native.jit import inline, routine
from .._native.vector import LANES, Lanes
from .coins import (
    cascade_arc,
    next_slot,
    row_key,
    runs_of,
    set_rooted_at,
    threshold_arc,
    threshold_slot,
    throw_darts,
)
from .index import AHEAD, Index, base_of
from .scratch import CURSOR, KEY, NUMBER, ORIGIN, USED, WIDTH, Scratch, append, has_room, pair

_BITS, _PICKS = ORIGIN, USED  # Under lt these columns hold each dart, and what the new row says.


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
                s.lost[tally.lost], s.gained[tally.gained] = (
                    pair(number, before),
                    pair(number, after),
                )
                tally.lost += before != NOBODY
                tally.gained += after != NOBODY


@routine
def detect_arcs(old: Layout, new: Layout, index: Index, s: Scratch, vertices: Array) -> None:
    for vertex in vertices:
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
def _side(layout: Layout, row: Record, present: bool) -> _Side:
    return _Side(layout.slots, row.origin, -row.direct * present, row.used * present, row.total)


@routine
def _compare(index: Index, s: Scratch, vertex: int, row: Record, was: _Side, now: _Side) -> None:
    """Throw the darts of `row` for every set that holds the vertex, and note what differs."""
    lane, table, columns = index.lane[0], index.tables[vertex], s.columns
    first, end = _differing(was, now, table.count)
    start = -1 if lane.linear else min(first, 0) - 1
    address, last, walks = base_of(table), base_of(table) + table.capacity, 0
    while first < end and (walks or address < last) and _has_room(s):
        carried = walks
        while address < last and walks < WIDTH:
            prefetch(index.arena, address + AHEAD)
            tags = load(index.arena, address) >> lane.shift
            held = (tags != 0) & (counting(address) < last)
            walks = append(columns, NUMBER + walks, tags - 1, held) - NUMBER
            address += LANES
        for place in range(carried, walks, LANES):
            numbers = load(columns, NUMBER + place)
            store(columns, KEY + place, row_key(lane, row.salt, numbers))
            store(columns, CURSOR + place, numbers * 0 + start)
        if lane.linear:
            walks = _threshold_round(s, was, now, first, end, walks)
        else:
            walks = _cascade_round(s, was, now, row.stride, first, end, walks)


@inline
def _differing(was: _Side, now: _Side, sets: int) -> tuple[int, int]:
    """A range of slots outside which the rows agree. Narrowing it must not outweigh the darts."""
    first, end = min(was.first, now.first), max(was.end, now.end)
    if was.total == now.total and end - first < 4 * sets:
        while first < end and _edge_at(was, first) == _edge_at(now, first):
            first += 1
        while first < end and _edge_at(was, end - 1) == _edge_at(now, end - 1):
            end -= 1
    if bit_length(was.end - 1) != bit_length(now.end - 1):
        end = max(end, first + 1)  # Under lt, a new span alone moves darts.
    return first, end


@inline
def _edge_at(side: _Side, index: int) -> tuple[int, int, float]:
    if not side.first <= index < side.end:
        return index, HOLE, 0.0
    source = side.slots[side.origin + index].source
    head = PIECE - source if source < HOLE else index
    return head, side.slots[side.origin + head].source, side.slots[side.origin + head].level


@inline
def _cascade_round(
    s: Scratch, was: _Side, now: _Side, stride: float, first: int, end: int, walks: int
) -> int:
    columns, kept = s.columns, 0
    throw_darts(columns, walks)
    for place in range(0, walks, LANES):
        numbers, key = load(columns, NUMBER + place), load(columns, KEY + place)
        slot, valid = next_slot(columns, place, stride), counting(place) < walks
        hit = valid & (slot >= first) & (slot < end)
        if count(hit):
            lost, gained = _cascade_arc(was, slot, key, hit), _cascade_arc(now, slot, key, hit)
            _note(s, numbers, lost, gained, hit)
        kept = _keep(columns, kept, numbers, key, slot, valid & (slot + 1 < end))
    return kept


@inline
def _cascade_arc(side: _Side, slot: Lanes, key: Lanes, hit: Lanes) -> Lanes:
    inside = hit & (slot >= side.first) & (slot < side.end)
    return cascade_arc(side.slots, side.origin, side.total, slot, key, inside)


@inline
def _threshold_round(s: Scratch, was: _Side, now: _Side, first: int, end: int, walks: int) -> int:
    """A walk ends at the first dart that either row accepts, and most darts miss the change."""
    columns, kept = s.columns, 0
    alike = bit_length(was.end - 1) == bit_length(now.end - 1)
    for place in range(0, walks, LANES):
        store(
            columns, _BITS + place, mix(load(columns, KEY + place), load(columns, CURSOR + place))
        )
    for place in range(0, walks, LANES):
        pick = _threshold_arc(now, load(columns, _BITS + place), counting(place) < walks)
        store(columns, _PICKS + place, pick)
    for place in range(0, walks, LANES):
        numbers, key = load(columns, NUMBER + place), load(columns, KEY + place)
        turn, bits = load(columns, CURSOR + place), load(columns, _BITS + place)
        gained, valid = load(columns, _PICKS + place), counting(place) < walks
        goes_on, slot = valid & (gained < 0), threshold_slot(now.end, bits)
        if not alike or count(valid & (slot >= first) & (slot < end)):
            lost = _threshold_arc(was, bits, valid)
            goes_on, differs = goes_on & (lost < 0), valid & (lost != gained)
            lost, gained = (
                _pick(was, lost, key, turn, differs),
                _pick(now, gained, key, turn, differs),
            )
            _note(s, numbers, lost, gained, differs)
        kept = _keep(columns, kept, numbers, key, turn + 1, goes_on)
    return kept


@inline
def _threshold_arc(side: _Side, bits: Lanes, valid: Lanes) -> Lanes:
    return threshold_arc(side.slots, side.origin, max(side.end, 1), bits, valid & (side.end > 0))


@inline
def _pick(side: _Side, source: Lanes, key: Lanes, turn: Lanes, wanted: Lanes) -> Lanes:
    """Where `source` is not yet known, throw further darts until the row accepts one."""
    while side.end and count(wanted & (source < 0)):
        turn = turn + 1
        source = where(source < 0, _threshold_arc(side, mix(key, turn), wanted), source)
    return source


@inline
def _keep(columns: Array, kept: int, numbers: Lanes, key: Lanes, cursor: Lanes, mask: Lanes) -> int:
    append(columns, NUMBER + kept, numbers, mask)
    append(columns, KEY + kept, key, mask)
    return append(columns, CURSOR + kept, cursor, mask) - CURSOR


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
