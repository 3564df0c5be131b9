"""Find the arcs that a change of the graph makes live or dead in each set.

For each changed row, every set that holds the vertex repeats its draws on the old and the new row.
"""

import numpy as np

from ..._arrays import Array, Record
from ..._layout import NOBODY, Layout
from ..._native.intrinsics import bit_length, prefetch, prefetch_once
from ..._native.jit import inline, routine
from ..index.tables import AHEAD, Index, base_of
from ..walk.coins import runs_of, set_rooted_at
from ..walk.scratch import FILTER_WIDTH, Scratch, pair
from .decide import decide, enqueue, has_room_for_arcs
from .filter import new_filter, run_filter
from .sides import Side, differing, side_of


@routine
def detect_roots(old: Layout, new: Layout, index: Index, s: Scratch, ranks: Array) -> None:
    """List each set whose root changed. The old root is a lost arc, and the new one is gained."""
    part, status, width = index.part[0], s.status[0], bit_length(len(new.by_rank)) - 1
    for rank in ranks:
        before, after = old.by_rank[rank], new.by_rank[rank]
        for run in range(runs_of(part, width) if before != after else 0):
            number = set_rooted_at(part, width, rank, run)
            if number != NOBODY and has_room_for_arcs(s):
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
            _compare(old, new, index, s, vertex, after if after.used else before, was, now)
        else:
            _compare(old, new, index, s, vertex, before, was, side_of(new, after, False))
            _compare(old, new, index, s, vertex, after, side_of(old, before, False), now)
    decide(old, new, index.part[0], s)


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
def _compare(
    old: Layout,
    new: Layout,
    index: Index,
    s: Scratch,
    vertex: int,
    row: Record,
    was: Side,
    now: Side,
) -> None:
    """Queue the vertex's sets for which the draws of `row` may give another arc than before."""
    part, table = index.part[0], index.tables[vertex]
    span = differing(was, now, table.count)
    if span[0] >= span[1]:
        return
    if part.linear and bit_length(was.end - 1) < bit_length(now.end - 1):
        span = span[0], 2 * now.end  # The row has a new octave, so any draw may now miss.
    filter = new_filter(part, s, row, was, now, span, table.count)
    entries = index.arena[base_of(table) : base_of(table) + table.end]
    for start in range(0, len(entries), FILTER_WIDTH):
        tags = s.stack.view(np.uint32)[s.status[0].queued :]
        passed = run_filter(part, s, filter, entries[start : start + FILTER_WIDTH], tags)
        if enqueue(part, s, row, was, now, span, passed):
            decide(old, new, part, s)
