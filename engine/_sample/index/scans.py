"""Counts that a part computes by scanning whole tables, sixteen words at a time."""

import numpy as np

from ..._arrays import Array
from ..._layout import NOBODY
from ..._native.intrinsics import at, count, load_words, prefetch, wide
from ..._native.jit import inline, routine
from ..._native.masked import gather
from ..._native.vector import WORDS, Lanes
from ..size.grid import size_of
from ..walk.coins import runs_of, set_rooted_at
from ..walk.scratch import WIDTH, Scratch, append
from .tables import AHEAD, Index, base_of, home_of, share_of


@routine
def uncover(index: Index, s: Scratch, width: int, audience: Array) -> None:
    """Mark every set as uncovered or, if `width` is not 0, only those rooted in `audience`."""
    part = index.part[0]
    for word in range((part.sets >> 5) + 1):
        s.covered[word] = 0xFFFFFFFF if width else 0
    for rank in audience:
        for run in range(runs_of(part, width)):
            number = set_rooted_at(part, width, rank, run)
            if number != NOBODY:
                s.covered[(number + 1) >> 5] &= ~(1 << ((number + 1) & 31))


@inline
def _uncovered(index: Index, s: Scratch, address: int, end: int) -> tuple[Lanes, Lanes]:
    prefetch(index.arena, address + AHEAD)
    tags = load_words(index.arena, address, end - address) >> index.part[0].shift
    marks = gather(s.covered, tags >> 5, tags != 0) >> (tags & 31)
    return tags, (tags != 0) & (marks & 1 == 0)


@routine
def gain_of(index: Index, s: Scratch, vertex: int) -> int:
    """How many of the vertex's sets are not covered."""
    table, gain = index.tables[vertex], 0
    end = base_of(table) + table.end
    for address in range(base_of(table), end, WORDS):
        gain += count(_uncovered(index, s, address, end)[1])
    return gain


@routine
def list_uncovered(index: Index, s: Scratch, vertex: int, sets: Array) -> int:
    """As `gain_of`, and put those sets in `sets`, as numbers that no other shard gives."""
    part, table, found = index.part[0], index.tables[vertex], 0
    end = base_of(table) + table.end
    for address in range(base_of(table), end, WORDS):
        tags, uncovered = _uncovered(index, s, address, end)
        found = append(sets, found, tags * part.shards + part.shard, uncovered)
    return found


@routine
def cover(index: Index, s: Scratch, vertex: int) -> int:
    """Cover the vertex's sets, and return how many were not covered before."""
    table, gain, fresh = index.tables[vertex], 0, s.columns.view(np.uint32)
    end = base_of(table) + table.end
    for start in range(base_of(table), end, WIDTH):
        found = 0
        for address in range(start, min(start + WIDTH, end), WORDS):
            tags, uncovered = _uncovered(index, s, address, end)
            found = append(fresh, found, tags, uncovered)
        for place in range(found):
            tag = wide(fresh[place])
            s.covered[at(tag >> 5)] |= 1 << (tag & 31)
        gain += found
    return gain


@routine
def count_latest(index: Index, vertices: Array, step: int, depth: int, counts: Array) -> None:
    """Count what each vertex would lose if the pool went back from `step` by 1 to `depth` steps.

    `counts` gets a row for each step back. One more number follows the rows: a lower bound on the
    entries that one step back would remove.
    """
    part = index.part[0]
    for back in range(depth):
        tag = share_of(part, size_of(step - 1 - back)) + 1
        for place in range(len(vertices)):
            table, found = index.tables[vertices[place]], 0
            end = base_of(table) + table.end
            for address in range(base_of(table) + home_of(table, tag), end, WORDS):
                found += count(load_words(index.arena, address, end - address) >= tag << part.shift)
            counts[back * len(vertices) + place] = found
    counts[depth * len(vertices)] = part.latest
