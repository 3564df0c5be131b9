"""Add sets at the end of a part, or drop them there."""

from ..._layout import NOBODY, Layout
from ..._native.intrinsics import (
    at,
    bit_length,
    counting_broad,
    prefetch,
    store,
    wide,
)
from ..._native.jit import inline, routine
from ..._native.vector import BROAD
from ..index.arena import is_sparse, refit
from ..index.tables import (
    LEAD,
    Index,
    base_of,
    count_entries,
    report,
    share_of,
)
from ..walk.coins import root_rank_of
from ..walk.propagate import OUT_OF_ROOM, REMOVE, SUPPORT, prepare, propagate
from ..walk.scratch import FOUND, WIDTH, Scratch, pair
from .grid import size_of, step_of

_ROOTS = 1 << 13
_TABLES_PER_ENTRY = 64  # Looking at so many tables costs as much as walking to one entry.


@routine
def resize_part(layout: Layout, index: Index, s: Scratch, size: int) -> int:
    """Resize the part for a pool of `size` sets. Return `report`'s result, or OUT_OF_ROOM."""
    part, status = index.part[0], s.status[0]
    prepare(index, s)
    part.goal = sets = share_of(part, size)
    growing, last = sets > part.sets, max(sets, part.sets)
    part.latest = 0
    part.latest_from = share_of(part, size_of(step_of(size) - 1)) if growing else last
    walking = growing or (last - sets) * part.mean_size * _TABLES_PER_ENTRY < len(index.tables)
    batch = min(_ROOTS, len(s.lost) - BROAD)
    for start in range(min(sets, part.sets), last, batch):
        roots = s.gained[: _list_roots(layout, index, s, start, min(batch, last - start))]
        if walking:
            propagate(layout, index, s, SUPPORT if growing else REMOVE, roots)
        if status.full:
            return OUT_OF_ROOM
        part.rooted += len(roots) if growing else -len(roots)
        part.sets = max(part.sets, min(start + batch, last))
    part.sets = sets
    if not walking:
        _cut_tails(index, s)
    return report(index)


@inline
def _list_roots(layout: Layout, index: Index, s: Scratch, start: int, sets: int) -> int:
    """Put in `gained` an arc to the root of each of these sets that has one. Returns how many."""
    width, roots = bit_length(len(layout.by_rank)) - 1, 0
    for place in range(0, sets, BROAD):
        store(s.lost, place, root_rank_of(index.part[0], width, counting_broad(start + place)))
    for place in range(sets):
        root = layout.by_rank[at(s.lost[at(place)])]
        s.gained[at(roots)] = pair(start + place, root)
        roots += root != NOBODY
    return roots


@routine
def _cut_tails(index: Index, s: Scratch) -> None:
    """Drop the entries of sets that the part no longer has. They are the last of their tables."""
    part, tables, listed = index.part[0], index.tables, s.columns[FOUND:]
    sets, vertex = part.sets, 0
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
                prefetch(index.arena, base_of(table) + max(table.end - 6, 0))
            if turn >= 0:
                _cut_tail(index, listed[at(turn)])


@inline
def _cut_tail(index: Index, vertex: int) -> None:
    part, table, arena = index.part[0], index.tables[at(vertex)], index.arena
    base, end, dropped, last = base_of(table), wide(table.end), 0, 0
    while end:
        tag = wide(arena[at(base + end - 1)]) >> part.shift
        if 0 < tag <= part.sets:
            last = tag
            break
        arena[at(base + end - 1)] = 0
        end, dropped = end - 1, dropped + (tag != 0)
    table.end, table.last = end, last
    count_entries(index, vertex, -1, -dropped)
    if is_sparse(table):
        refit(index, vertex, 0)
