"""The one walk, which builds, repairs and drops sets: spread a change along live arcs.

Up to WIDTH walks advance together, one dart a round. A round is a few short loops without
unpredictable branches, and each loop prefetches what the next will read.
"""

from .._arrays import Array
from .._intrinsics import at, mix, prefetch, wide
from .._jit import inline, routine
from .._layout import Layout
from .coins import cascade_arc, exponential, next_slot, row_key, threshold_arc, threshold_slot
from .index import Index, base_of, count_entry, erase, home_of, is_crowded, is_sparse, probe, refit
from .scratch import (
    ARC_NUMBER,
    ARC_VERTEX,
    CURSOR,
    KEY,
    NUMBER,
    VERTEX,
    WIDTH,
    Scratch,
    has_room,
    number_of,
    pair,
    vertex_of,
)

# What an arc does to the vertex at its end. The walk goes on from there if that was news.
SUPPORT = 0  # Add one to its support, making it a member or clearing a doubt.
DOUBT = 1  # Take one away. It leaves at zero, and is doubted otherwise.
WIPE = 2  # Remove it, whatever its support.


@routine
def flood(layout: Layout, index: Index, s: Scratch, action: int, arcs: Array) -> None:
    """Apply `action` along `arcs`, and onward from them and from the members on the stack."""
    tally, linear = s.tally[0], index.lane[0].linear
    walks, admitted = 0, 0
    while walks or tally.stack or admitted < len(arcs):
        if not (
            has_room(tally, s.stack, tally.stack)
            and has_room(tally, s.doubted, max(tally.doubted, tally.tangled))
        ):
            return
        walks = _start_walks(layout, index, s, walks)
        found = min(tally.wave - walks, len(arcs) - admitted) if walks < tally.wave else 0
        for place in range(found):
            arc = arcs[admitted + place]
            s.columns[ARC_NUMBER, place] = number_of(arc)
            s.columns[ARC_VERTEX, place] = vertex_of(arc)
            prefetch(index.tables, vertex_of(arc))
        admitted += found
        if linear:
            walks, found = _threshold_round(layout, index, s, walks, found)
        else:
            walks, found = _cascade_round(layout, index, s, walks, found)
        for place in range(found):
            table = index.tables[at(s.columns[ARC_VERTEX, place])]
            home = base_of(table) + home_of(s.columns[ARC_NUMBER, place] + 1, table.capacity)
            prefetch(index.arena, home)
        if action == SUPPORT:
            _support(layout, index, s, found)
        else:
            _withdraw(layout, index, s, found, action == WIPE)


@inline
def _start_walks(layout: Layout, index: Index, s: Scratch, walks: int) -> int:
    """Fill the free places with members from the stack, passing over those with no in-edges."""
    lane, columns, height = index.lane[0], s.columns, s.tally[0].stack
    while height and walks < WIDTH:
        height -= 1
        member = s.stack[at(height)]
        row = layout.rows[at(vertex_of(member))]
        columns[NUMBER, at(walks)] = number_of(member)
        columns[VERTEX, at(walks)] = vertex_of(member)
        columns[KEY, at(walks)] = row_key(lane, row.salt, number_of(member))
        columns[CURSOR, at(walks)] = -row.direct - 1
        walks += row.direct + row.used > 0
    s.tally[0].stack = height
    return walks


@inline
def _keep(columns: Array, place: int, kept: int, cursor: int) -> None:
    """Move a walk down to place `kept`. The caller advances `kept` only if the walk goes on."""
    columns[NUMBER, at(kept)] = columns[NUMBER, place]
    columns[VERTEX, at(kept)] = columns[VERTEX, place]
    columns[KEY, at(kept)] = columns[KEY, place]
    columns[CURSOR, at(kept)] = cursor


@inline
def _note_arc(index: Index, columns: Array, place: int, found: int, source: int) -> int:
    columns[ARC_NUMBER, at(found)] = columns[NUMBER, place]
    columns[ARC_VERTEX, at(found)] = source
    prefetch(index.tables, source)
    return found + (source >= 0)


@inline
def _cascade_round(
    layout: Layout, index: Index, s: Scratch, walks: int, found: int
) -> tuple[int, int]:
    """Skip each walk to its next slot. It ends when it passes the end of its row."""
    columns, landed, kept = s.columns, 0, 0
    for place in range(walks):
        s.gaps[place] = exponential(columns[KEY, place], columns[CURSOR, place])
    for place in range(walks):
        row = layout.rows[at(columns[VERTEX, place])]
        slot = next_slot(columns[CURSOR, place], s.gaps[place], row.stride)
        _keep(columns, place, landed, slot)
        prefetch(layout.slots, row.origin + min(slot, row.used - 1))
        landed += slot < row.used
    for place in range(landed):
        row, slot = layout.rows[at(columns[VERTEX, place])], columns[CURSOR, place]
        source = cascade_arc(layout.slots, row, slot, columns[KEY, place])
        found = _note_arc(index, columns, place, found, source)
        _keep(columns, place, kept, slot)
        kept += slot + 1 < row.used
    return kept, found


@inline
def _threshold_round(
    layout: Layout, index: Index, s: Scratch, walks: int, found: int
) -> tuple[int, int]:
    """Throw a dart for each walk. It ends when an edge accepts one."""
    columns, kept = s.columns, 0
    for place in range(walks):
        row = layout.rows[at(columns[VERTEX, place])]
        slot = threshold_slot(row, mix(columns[KEY, place], columns[CURSOR, place]))
        prefetch(layout.slots, row.origin + min(slot, row.used - 1))
    for place in range(walks):
        row, turn = layout.rows[at(columns[VERTEX, place])], columns[CURSOR, place]
        source = threshold_arc(layout.slots, row, mix(columns[KEY, place], turn))
        found = _note_arc(index, columns, place, found, source)
        _keep(columns, place, kept, turn + 1)
        kept += source < 0
    return kept, found


@inline
def _support(layout: Layout, index: Index, s: Scratch, found: int) -> None:
    tally, arena, shift = s.tally[0], index.arena, index.lane[0].shift
    doubt, height = 1 << (shift - 1), tally.stack
    for place in range(found):
        number, vertex = s.columns[ARC_NUMBER, place], s.columns[ARC_VERTEX, place]
        table = index.tables[at(vertex)]
        if is_crowded(table) and not refit(index, vertex):
            tally.full = True
            return
        address = at(probe(arena, base_of(table), table.capacity, number + 1, shift))
        entry = wide(arena[address])
        if entry == 0:
            arena[address] = (number + 1) << shift | 1
            count_entry(index, vertex, number, 1)
        else:
            arena[address] = (entry & ~doubt) + (entry & (doubt - 1) != doubt - 1)
        s.stack[at(height)] = pair(number, vertex)
        prefetch(layout.rows, vertex)
        height += (entry == 0) | (entry & doubt != 0)
    tally.stack = height


@inline
def _withdraw(layout: Layout, index: Index, s: Scratch, found: int, wipe: bool) -> None:
    tally, arena, shift = s.tally[0], index.arena, index.lane[0].shift
    doubt, height = 1 << (shift - 1), tally.stack
    for place in range(found):
        number, vertex = s.columns[ARC_NUMBER, place], s.columns[ARC_VERTEX, place]
        table = index.tables[at(vertex)]
        address = probe(arena, base_of(table), table.capacity, number + 1, shift)
        entry = wide(arena[at(address)])
        support = entry & (doubt - 1)
        if entry == 0:
            continue
        if wipe or support == 1:
            erase(arena, base_of(table), table.capacity, address, shift)
            count_entry(index, vertex, number, -1)
            if is_sparse(table):
                refit(index, vertex)
        elif support == doubt - 1:
            s.tangled[tally.tangled] = pair(number, vertex)
            tally.tangled += 1
            continue
        else:
            arena[at(address)] = (entry | doubt) - 1
            s.doubted[tally.doubted] = pair(number, vertex)
            tally.doubted += entry & doubt == 0
        s.stack[at(height)] = pair(number, vertex)
        prefetch(layout.rows, vertex)
        height += entry & doubt == 0
    tally.stack = height
