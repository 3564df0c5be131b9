"""Memory for the tables of an index: each table's density, length and place in the arena.

New tables are allocated at the top of the arena, and compaction removes the abandoned ones. The
arena's last words stay free, so that a vector load may run past the last table.
"""

from ..._arrays import Array, Record
from ..._native.intrinsics import at, wide
from ..._native.jit import inline, routine
from ..._native.vector import WORDS
from .tables import DENSITY_BITS, PREFIX, Index, base_of, home_of, share_of

_FILL = 0.7
_GAPLESS = 24  # A table with up to this many entries has density 0, and is searched from its start.


@inline
def has_place(part: Record, table: Record, tag: int) -> bool:
    """Whether the table can take this tag, and stay under five sixths full."""
    spanned = home_of(table, max(tag, table.last, part.sets))
    crowded = 6 * (table.count - _GAPLESS) >= 5 * spanned
    return bool((max(table.end, home_of(table, tag)) < table.capacity) & ~crowded)


@inline
def is_sparse(table: Record) -> bool:
    return bool(5 * table.count + 30 < 2 * table.capacity)


@inline
def _shape(vertex: int, count: float, sets: int, goal: int) -> tuple[int, int]:
    """The density and the words for `count` entries in `sets` sets, which are to grow to `goal`."""
    if count <= _GAPLESS:
        return 0, int(count * 1.25) + 2 + int(count * min(goal / sets - 1, 1.0))
    density = int(min(count / sets, 1.0) / _FILL * (1 << DENSITY_BITS))
    # The headroom varies, so that a growing pool does not outgrow all its tables at once.
    headroom = 1.1 + (vertex * 5 & 15) / 100
    return density, (int(min(goal, 4 * sets) * headroom) * density >> DENSITY_BITS) + 4


@routine
def refit(index: Index, vertex: int, tag: int) -> bool:
    """Move a table to a block of the right size with room for `tag`. False if the arena is full."""
    part, table, arena = index.part[0], index.tables[vertex], index.arena
    sets = max(tag, table.last, part.sets, 1)
    density, words = _shape(vertex, table.count + 1.0, sets, max(part.goal, sets))
    worst = PREFIX + words + (table.count if density else 0) + 8
    if part.top + worst > min(len(arena) - WORDS, part.live + part.live // 4 + worst + 4096):
        _compact(index)
        # A nearly full arena counts as full, or it would be compacted again and again.
        if part.top + part.top // 16 + worst > len(arena) - WORDS:
            return False
    base, end, shift = part.top + PREFIX, 0, part.shift
    _clear(arena, base, base + words)
    for address in range(at(base_of(table)), at(base_of(table) + table.end)):
        entry = wide(arena[address])
        end = max(end, (entry >> shift) * density >> DENSITY_BITS)
        arena[at(base + end)] = entry
        end += entry != 0
    table.density, table.end = density, end
    _claim(index, vertex, max(words, end + 2), max(words, end))
    return True


@routine
def plan_tables(index: Index, degrees: Array, scale: float, size: int) -> None:
    """In an empty index, allocate tables for `scale` times these degrees, as far as room allows."""
    part = index.part[0]
    sets = max(share_of(part, size), 1)
    for vertex in range(len(degrees)):
        count = degrees[vertex] * scale / part.shards
        if count < 2:
            continue
        density, words = _shape(vertex, count, sets, sets)
        if part.top + PREFIX + words + 4 <= 0.85 * len(index.arena):
            index.tables[vertex].density = density
            _claim(index, vertex, words, 0)


@inline
def _claim(index: Index, vertex: int, words: int, written: int) -> None:
    """Allocate at least `words` at the top for a table. The first `written` are already filled."""
    part, table, arena = index.part[0], index.tables[vertex], index.arena
    top, capacity = part.top, (words + PREFIX + 3) // 4 * 4 - PREFIX
    arena[top], arena[top + 1] = vertex, capacity
    _clear(arena, top + PREFIX + written, top + PREFIX + capacity)
    part.live += capacity - table.capacity + (PREFIX if table.capacity == 0 else 0)
    table.start, table.capacity = top // 4, capacity
    part.top += PREFIX + capacity
    part.peak = max(part.peak, part.top)


@inline
def _clear(arena: Array, start: int, stop: int) -> None:
    for address in range(at(start), at(stop)):
        arena[address] = 0


@routine
def _compact(index: Index) -> None:
    """Move the tables down over the abandoned ones, in place."""
    part, arena = index.part[0], index.arena
    source, target = 0, 0
    while source < part.top:
        table, words = index.tables[arena[source]], PREFIX + wide(arena[source + 1])
        if base_of(table) == source + PREFIX:
            if target != source:
                for offset in range(words):
                    arena[at(target + offset)] = arena[at(source + offset)]
            table.start = target // 4
            target += words
        source += words
    part.top = target
