"""Add sets at the end of a lane, or drop them there."""

from .._layout import NOBODY, Layout
from .._native.intrinsics import (
    at,
    bit_length,
    clear_words,
    count,
    counting_broad,
    load_words,
    prefetch,
    store,
)
from .._native.jit import inline, routine
from .._native.vector import BROAD, WORDS
from .arena import is_sparse, refit
from .coins import seat_of
from .flood import RUINED, SUPPORT, WIPE, flood, prepare
from .grid import size_of, step_of
from .index import LEAD, Index, base_of, count_entries, home_of, report, seek, share_of, trim
from .scratch import FOUND, WIDTH, Scratch, pair

_ROOTS = 1 << 13
_TABLES_PER_ENTRY = 64  # Looking at so many tables costs as much as walking to one entry.


@routine
def resize_lane(layout: Layout, index: Index, s: Scratch, size: int) -> int:
    """Returns `report`, or RUINED."""
    lane, tally = index.lane[0], s.tally[0]
    prepare(index, s)
    lane.goal = sets = share_of(lane, size)
    growing, last = sets > lane.sets, max(sets, lane.sets)
    lane.latest = 0
    lane.latest_from = share_of(lane, size_of(step_of(size) - 1)) if growing else last
    walking = growing or (last - sets) * lane.mean_size * _TABLES_PER_ENTRY < len(index.tables)
    batch = min(_ROOTS, len(s.lost) - BROAD)
    for start in range(min(sets, lane.sets), last, batch):
        roots = s.gained[: _list_roots(layout, index, s, start, min(batch, last - start))]
        if walking:
            flood(layout, index, s, SUPPORT if growing else WIPE, roots)
        if tally.full:
            return RUINED
        lane.rooted += len(roots) if growing else -len(roots)
        lane.sets = max(lane.sets, min(start + batch, last))
    lane.sets = sets
    if not walking:
        _cut_tails(index, s)
    return report(index)


@inline
def _list_roots(layout: Layout, index: Index, s: Scratch, start: int, sets: int) -> int:
    """Put in `gained` an arc to the root of each of these sets that has one. Returns how many."""
    width, roots = bit_length(len(layout.seats)) - 1, 0
    for place in range(0, sets, BROAD):
        store(s.lost, place, seat_of(index.lane[0], width, counting_broad(start + place)))
    for place in range(sets):
        root = layout.seats[at(s.lost[at(place)])]
        s.gained[at(roots)] = pair(start + place, root)
        roots += root != NOBODY
    return roots


@routine
def _cut_tails(index: Index, s: Scratch) -> None:
    """Drop the entries of sets that the lane no longer has. They are the last of their tables."""
    lane, tables, listed = index.lane[0], index.tables, s.columns[FOUND:]
    sets, vertex = lane.sets, 0
    while vertex < len(tables):
        found = 0
        while vertex < len(tables) and found < WIDTH:
            listed[at(found)] = vertex
            found += tables[at(vertex)].last > sets
            vertex += 1
        for turn in range(-LEAD, found):
            if turn + LEAD < found:
                table = tables[at(listed[at(turn + LEAD)])]
                prefetch(index.arena, base_of(table) + table.end - 1)
                prefetch(index.arena, base_of(table) + home_of(table, sets) - 1)
            if turn >= 0:
                _cut_tail(index, listed[at(turn)])


@inline
def _cut_tail(index: Index, vertex: int) -> None:
    lane, table, arena = index.lane[0], index.tables[at(vertex)], index.arena
    cut, dropped = seek(arena, table, lane.sets + 1, lane.shift), 0
    end = base_of(table) + table.end
    for address in range(cut, end, WORDS):
        dropped += count(load_words(arena, address, end - address) != 0)
        clear_words(arena, address, end - address)
    count_entries(index, vertex, -1, -dropped)
    trim(arena, table, cut, lane.shift)
    if is_sparse(table):
        refit(index, vertex, 0)
