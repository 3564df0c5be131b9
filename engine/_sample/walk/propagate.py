"""The reverse walk that builds, repairs and drops sets, by propagating a change along live arcs.

Up to WIDTH walks advance together. Each round makes their draws, prefetches the entries that the
live arcs lead to, and then changes those entries.
"""

from ..._arrays import Array
from ..._layout import Layout
from ..._native.intrinsics import at, prefetch, wide
from ..._native.jit import inline, routine
from ..._native.vector import LANES
from ..index.arena import has_place, is_sparse, refit
from ..index.tables import LEAD, Index, base_of, count_entries, erase, find, home_of, insert, seek
from .rounds import cascade_round, start_walks, threshold_round
from .scratch import FOUND, WIDTH, Scratch, has_room, number_of, vertex_of

# What an arc does to the entry that it leads to. The walk continues from an entry that this adds,
# removes, marks or unmarks.
SUPPORT = 0  # Add one to its support. This adds a missing entry, and unmarks a marked one.
RETRACT = 1  # Take one from its support. It is removed at zero, and marked otherwise.
REMOVE = 2  # Remove it, whatever its support.

OUT_OF_ROOM = -1  # The outcome when memory ran out halfway. The part must be built again.


@inline
def prepare(index: Index, s: Scratch) -> None:
    status = s.status[0]
    status.in_flight = max(1, int(WIDTH * 256 / max(index.part[0].mean_size, 256)))
    status.stack = status.marked = status.saturated = status.gained = status.lost = 0
    status.full = False


@routine
def propagate(layout: Layout, index: Index, s: Scratch, action: int, arcs: Array) -> None:
    """Apply `action` along `arcs`, and onward from them and from the members on the stack."""
    status, columns, part = s.status[0], s.columns, index.part[0]
    walks, admitted = 0, 0
    while walks or status.stack or admitted < len(arcs):
        if not has_room(status, s.stack, max(status.stack, status.marked, status.saturated)):
            return
        walks = start_walks(layout, part, s, walks)
        found = max(0, min(status.in_flight - walks, len(arcs) - admitted))
        for place in range(found):
            columns[at(FOUND + place)] = arcs[at(admitted + place)]
        admitted += found
        if part.linear:
            walks, found = threshold_round(part, layout.slots, columns, walks, found)
        else:
            walks, found = cascade_round(part, layout.slots, columns, walks, found)
        for place in range(-2 * LEAD, 0):
            _fetch_ahead(index, columns[FOUND : FOUND + found], place)
        if action == SUPPORT:
            _support(layout, index, s, columns[FOUND : FOUND + found])
        else:
            _withdraw(layout, index, s, columns[FOUND : FOUND + found], action == REMOVE)


@inline
def _fetch_ahead(index: Index, arcs: Array, place: int) -> None:
    """Prefetch for later arcs: first a table's header, and then the entry that it leads to."""
    if place + 2 * LEAD < len(arcs):
        prefetch(index.tables, vertex_of(arcs[at(place + 2 * LEAD)]))
    if 0 <= place + LEAD < len(arcs):
        arc = arcs[at(place + LEAD)]
        table, tag = index.tables[at(vertex_of(arc))], number_of(arc) + 1
        home, within = base_of(table) + home_of(table, tag), tag <= table.last
        end = base_of(table) + table.end
        prefetch(index.arena, home if within else max(home, end))
        prefetch(index.arena, home + LANES if table.density else end)


@inline
def _support(layout: Layout, index: Index, s: Scratch, arcs: Array) -> None:
    status, arena, part, shift = s.status[0], index.arena, index.part[0], index.part[0].shift
    mark, height = 1 << (shift - 1), status.stack
    for turn, arc in enumerate(arcs):
        _fetch_ahead(index, arcs, turn)
        number, vertex = number_of(arc), vertex_of(arc)
        table = index.tables[at(vertex)]
        tag, changed = number + 1, True
        if not (has_place(part, table, tag) or refit(index, vertex, tag)):
            status.full = True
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
                arena[at(address)] = (entry & ~mark) + (entry & (mark - 1) != mark - 1)
                changed = entry & mark != 0
            else:
                insert(arena, table, tag, tag << shift | 1, address)
                count_entries(index, vertex, number, 1)
        s.stack[at(height)] = arc
        prefetch(layout.rows, vertex)
        height += changed
    status.stack = height


@inline
def _withdraw(layout: Layout, index: Index, s: Scratch, arcs: Array, remove: bool) -> None:
    status, arena, shift = s.status[0], index.arena, index.part[0].shift
    mark, height = 1 << (shift - 1), status.stack
    for turn, arc in enumerate(arcs):
        _fetch_ahead(index, arcs, turn)
        number, vertex = number_of(arc), vertex_of(arc)
        table = index.tables[at(vertex)]
        address = find(arena, table, number + 1, shift)
        if address == 0:
            continue
        entry = wide(arena[at(address)])
        support = entry & (mark - 1)
        if remove or support == 1:
            erase(arena, table, address, shift)
            count_entries(index, vertex, number, -1)
            if is_sparse(table):
                refit(index, vertex, 0)
        elif support == mark - 1:
            s.saturated[status.saturated] = arc
            status.saturated += 1
            continue
        else:
            arena[at(address)] = (entry | mark) - 1
            s.marked[status.marked] = arc
            status.marked += entry & mark == 0
        s.stack[at(height)] = arc
        prefetch(layout.rows, vertex)
        height += entry & mark == 0
    status.stack = height
