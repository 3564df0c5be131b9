"""The one walk, which builds, repairs and drops sets: spread a change along live arcs.

Up to WIDTH walks advance together. Each round throws their darts, prefetches the entries that the
live arcs lead to, and then changes those entries.
"""

from .._arrays import Array
from .._layout import Layout
from .._native.intrinsics import at, prefetch, wide
from .._native.jit import inline, routine
from .._native.vector import LANES
from .arena import has_place, is_sparse, refit
from .darts import cascade_round, start_walks, threshold_round
from .index import LEAD, Index, base_of, count_entries, erase, find, home_of, insert, seek
from .scratch import FOUND, WIDTH, Scratch, has_room, number_of, vertex_of

# What an arc does to the vertex at its end. The walk goes on from there if that was news.
SUPPORT = 0  # Add one to its support, making it a member or clearing a doubt.
DOUBT = 1  # Take one away. It leaves at zero, and is doubted otherwise.
WIPE = 2  # Remove it, whatever its support.

RUINED = -1  # The outcome when room ran out halfway, and the lane must be built again.


@inline
def prepare(index: Index, s: Scratch) -> None:
    tally = s.tally[0]
    tally.wave = max(1, int(WIDTH * 256 / max(index.lane[0].mean_size, 256)))
    tally.stack = tally.doubted = tally.tangled = tally.gained = tally.lost = 0
    tally.full = False


@routine
def flood(layout: Layout, index: Index, s: Scratch, action: int, arcs: Array) -> None:
    """Apply `action` along `arcs`, and onward from them and from the members on the stack."""
    tally, columns, lane = s.tally[0], s.columns, index.lane[0]
    walks, admitted = 0, 0
    while walks or tally.stack or admitted < len(arcs):
        if not has_room(tally, s.stack, max(tally.stack, tally.doubted, tally.tangled)):
            return
        walks = start_walks(layout, index, s, walks)
        found = max(0, min(tally.wave - walks, len(arcs) - admitted))
        for place in range(found):
            columns[at(FOUND + place)] = arcs[at(admitted + place)]
        admitted += found
        if lane.linear:
            walks, found = threshold_round(lane, layout.slots, columns, walks, found)
        else:
            walks, found = cascade_round(lane, layout.slots, columns, walks, found)
        for place in range(-2 * LEAD, 0):
            _fetch_ahead(index, columns[FOUND : FOUND + found], place)
        if action == SUPPORT:
            _support(layout, index, s, columns[FOUND : FOUND + found])
        else:
            _withdraw(layout, index, s, columns[FOUND : FOUND + found], action == WIPE)


@inline
def _fetch_ahead(index: Index, arcs: Array, place: int) -> None:
    """Prefetch for later arcs: first a table's header, and then the entry that it leads to."""
    if place + 2 * LEAD < len(arcs):
        prefetch(index.tables, vertex_of(arcs[at(place + 2 * LEAD)]))
    if 0 <= place + LEAD < len(arcs):
        arc = arcs[at(place + LEAD)]
        table, tag = index.tables[at(vertex_of(arc))], number_of(arc) + 1
        home, within = base_of(table) + home_of(table, tag), tag <= table.last
        address = home if within else max(home, base_of(table) + table.end)
        prefetch(index.arena, address)
        prefetch(index.arena, address + (LANES - 1) * within)


@inline
def _support(layout: Layout, index: Index, s: Scratch, arcs: Array) -> None:
    tally, arena, lane, shift = s.tally[0], index.arena, index.lane[0], index.lane[0].shift
    doubt, height = 1 << (shift - 1), tally.stack
    for turn, arc in enumerate(arcs):
        _fetch_ahead(index, arcs, turn)
        number, vertex = number_of(arc), vertex_of(arc)
        table = index.tables[at(vertex)]
        tag, news = number + 1, True
        if not (has_place(lane, table, tag) or refit(index, vertex, tag)):
            tally.full = True
            return
        if tag > table.last:
            place = max(table.end, home_of(table, tag))
            arena[at(base_of(table) + place)] = tag << shift | 1
            table.end, table.last = place + 1, tag
            count_entries(index, vertex, number, 1)
        else:
            address = seek(arena, table, tag, shift)
            entry = wide(arena[at(address)])
            if entry >> shift == tag:
                arena[at(address)] = (entry & ~doubt) + (entry & (doubt - 1) != doubt - 1)
                news = entry & doubt != 0
            else:
                insert(arena, table, tag, tag << shift | 1, address)
                count_entries(index, vertex, number, 1)
        s.stack[at(height)] = arc
        prefetch(layout.rows, vertex)
        height += news
    tally.stack = height


@inline
def _withdraw(layout: Layout, index: Index, s: Scratch, arcs: Array, wipe: bool) -> None:
    tally, arena, shift = s.tally[0], index.arena, index.lane[0].shift
    doubt, height = 1 << (shift - 1), tally.stack
    for turn, arc in enumerate(arcs):
        _fetch_ahead(index, arcs, turn)
        number, vertex = number_of(arc), vertex_of(arc)
        table = index.tables[at(vertex)]
        address = find(arena, table, number + 1, shift)
        if address == 0:
            continue
        entry = wide(arena[at(address)])
        support = entry & (doubt - 1)
        if wipe or support == 1:
            erase(arena, table, address, shift)
            count_entries(index, vertex, number, -1)
            if is_sparse(table):
                refit(index, vertex, 0)
        elif support == doubt - 1:
            s.tangled[tally.tangled] = arc
            tally.tangled += 1
            continue
        else:
            arena[at(address)] = (entry | doubt) - 1
            s.doubted[tally.doubted] = arc
            tally.doubted += entry & doubt == 0
        s.stack[at(height)] = arc
        prefetch(layout.rows, vertex)
        height += entry & doubt == 0
    tally.stack = height
