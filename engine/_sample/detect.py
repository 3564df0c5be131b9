"""Find the arcs that a change of the graph makes live or dead, in the sets that it can reach.

For each changed row, every set in that vertex's table throws its darts at the old and the new row.
"""

from .._arrays import Array, Record
from .._intrinsics import at, bit_length, mix, wide
from .._jit import inline, routine
from .._layout import NOBODY, Layout
from .coins import (
    cascade_arc,
    exponential,
    next_slot,
    row_key,
    runs_of,
    set_rooted_at,
    threshold_arc,
)
from .index import Index, base_of
from .scratch import CURSOR, KEY, NUMBER, WIDTH, Scratch, has_room, pair

_OLD, _NEW, _BOTH = 1, 2, 3


@routine
def detect_roots(old: Layout, new: Layout, index: Index, s: Scratch, ranks: Array) -> None:
    """A set's root counts as an arc from nowhere."""
    lane, width = index.lane[0], bit_length(len(new.seats)) - 1
    for rank in ranks:
        before, after = old.seats[rank], new.seats[rank]
        if before != after:
            for run in range(runs_of(lane, width)):
                number = set_rooted_at(lane, width, rank, run)
                if number != NOBODY and _has_room(s):
                    _note(s, number, before, after)


@routine
def detect_arcs(old: Layout, new: Layout, index: Index, s: Scratch, vertices: Array) -> None:
    for vertex in vertices:
        if index.tables[vertex].count == 0:
            continue
        before, after = old.rows[vertex], new.rows[vertex]
        same_darts = index.lane[0].linear or before.stride == after.stride
        together = before.salt == after.salt and (same_darts or before.used * after.used == 0)
        for sides in range(_BOTH if together else _OLD, _BOTH + together):
            _scan(old, new, index, s, vertex, sides)


@inline
def _scan(old: Layout, new: Layout, index: Index, s: Scratch, vertex: int, sides: int) -> None:
    """Compare the rows dart by dart. A side that is left out counts as an empty row."""
    lane, table, columns = index.lane[0], index.tables[vertex], s.columns
    before, after = old.rows[vertex], new.rows[vertex]
    sides &= _OLD * (before.direct + before.used > 0) | _NEW * (after.direct + after.used > 0)
    salt = before.salt if sides == _OLD else after.salt
    first = -1 - max(before.direct * (sides != _NEW), after.direct * (sides != _OLD))
    address, end = base_of(table), base_of(table) + table.capacity
    walks, shift = 0, lane.shift
    while sides and (walks or address < end) and _has_room(s):
        carried = walks
        while address < end and walks < WIDTH - 32:
            stop = min(end, address + WIDTH - walks)
            for word in range(at(address), at(stop)):
                tag = wide(index.arena[word]) >> shift
                columns[NUMBER, at(walks)] = tag - 1
                walks += tag > 0
            address = stop
        for place in range(at(carried), at(walks)):
            columns[KEY, place] = row_key(lane, salt, columns[NUMBER, place])
            columns[CURSOR, place] = first
        if lane.linear:
            walks = _threshold_round(old, new, s, before, after, sides, walks)
        else:
            walks = _cascade_round(old, new, s, before, after, sides, walks)


@inline
def _cascade_round(
    old: Layout, new: Layout, s: Scratch, before: Record, after: Record, sides: int, walks: int
) -> int:
    columns, landed = s.columns, 0
    old_first, old_end = (-before.direct, before.used) if sides & _OLD else (0, 0)
    new_first, new_end = (-after.direct, after.used) if sides & _NEW else (0, 0)
    stride, end = after.stride if new_end else before.stride, max(old_end, new_end)
    for place in range(walks):
        cursor = columns[CURSOR, place]
        columns[CURSOR, place] = next_slot(cursor, exponential(columns[KEY, place], cursor), stride)
    for place in range(walks):
        slot = columns[CURSOR, place]
        _keep(columns, place, landed, slot)
        landed += slot < end
    for place in range(landed):
        slot, key = columns[CURSOR, place], columns[KEY, place]
        lost = cascade_arc(old.slots, before, slot, key) if old_first <= slot < old_end else NOBODY
        gained = cascade_arc(new.slots, after, slot, key) if new_first <= slot < new_end else NOBODY
        if lost != gained:
            _note(s, columns[NUMBER, place], lost, gained)
    return landed


@inline
def _threshold_round(
    old: Layout, new: Layout, s: Scratch, before: Record, after: Record, sides: int, walks: int
) -> int:
    columns, kept = s.columns, 0
    for place in range(walks):
        key, turn = columns[KEY, place], columns[CURSOR, place]
        bits = mix(key, turn)
        lost = threshold_arc(old.slots, before, bits) if sides & _OLD else NOBODY
        gained = threshold_arc(new.slots, after, bits) if sides & _NEW else NOBODY
        if lost != gained:
            if lost == NOBODY and sides & _OLD:
                lost = _pick(old.slots, before, key, turn)
            if gained == NOBODY and sides & _NEW:
                gained = _pick(new.slots, after, key, turn)
            if lost != gained:
                _note(s, columns[NUMBER, place], lost, gained)
        _keep(columns, place, kept, turn + 1)
        kept += max(lost, gained) == NOBODY
    return kept


@inline
def _pick(slots: Array, row: Record, key: int, turn: int) -> int:
    """The edge that accepts a dart after `turn`."""
    source = NOBODY
    while source == NOBODY:
        turn += 1
        source = threshold_arc(slots, row, mix(key, turn))
    return source


@inline
def _keep(columns: Array, place: int, kept: int, cursor: int) -> None:
    columns[NUMBER, at(kept)] = columns[NUMBER, place]
    columns[KEY, at(kept)] = columns[KEY, place]
    columns[CURSOR, at(kept)] = cursor


@inline
def _has_room(s: Scratch) -> bool:
    tally = s.tally[0]
    return has_room(tally, s.lost, max(tally.lost, tally.gained))


@inline
def _note(s: Scratch, number: int, lost: int, gained: int) -> None:
    tally = s.tally[0]
    s.lost[tally.lost] = pair(number, lost)
    s.gained[tally.gained] = pair(number, gained)
    tally.lost += lost != NOBODY
    tally.gained += gained != NOBODY
