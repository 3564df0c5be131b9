"""Room for a lane's tables: how dense and how long each is, and where it lies in the arena.

Tables are taken from the top, and abandoned ones are squeezed out now and then. The arena's last
words stay free, so that vectors can overrun.
"""

from .._arrays import Array, Record
from .._native.intrinsics import at, wide
from .._native.jit import inline, routine
from .._native.vector import WORDS
from .index import DENSITY_BITS, PREFIX, Index, base_of, home_of, share_of

_FILL = 0.7
_GAPLESS = 24  # Up to so many entries, a table has density 0, and is searched from its start.


@inline
def has_place(lane: Record, table: Record, tag: int) -> bool:
    """Whether the table can take this tag, and stay under five sixths full."""
    spanned = home_of(table, max(tag, table.last, lane.sets))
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
    """Move a table into a block that suits it and has a place for `tag`. False if there is none."""
    lane, table, arena = index.lane[0], index.tables[vertex], index.arena
    sets = max(tag, table.last, lane.sets, 1)
    density, words = _shape(vertex, table.count + 1.0, sets, max(lane.goal, sets))
    worst = PREFIX + words + (table.count if density else 0) + 8
    if lane.top + worst > min(len(arena) - WORDS, lane.live + lane.live // 4 + worst + 4096):
        _compact(index)
        # Carrying on in a nearly full arena would compact it again and again.
        if lane.top + lane.top // 16 + worst > len(arena) - WORDS:
            return False
    base, end, shift = lane.top + PREFIX, 0, lane.shift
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
    """In an empty lane, make tables for `scale` times these degrees in the pool, as room allows."""
    lane = index.lane[0]
    sets = max(share_of(lane, size), 1)
    for vertex in range(len(degrees)):
        count = degrees[vertex] * scale / lane.shards
        density, words = _shape(vertex, count, sets, sets)
        if count >= 2 and lane.top + PREFIX + words + 4 <= 0.85 * len(index.arena):
            index.tables[vertex].density = density
            _claim(index, vertex, words, 0)


@inline
def _claim(index: Index, vertex: int, words: int, written: int) -> None:
    """Give a table at least `words` at the top, of which the first `written` are in order."""
    lane, table, arena = index.lane[0], index.tables[vertex], index.arena
    top, capacity = lane.top, (words + PREFIX + 3) // 4 * 4 - PREFIX
    arena[top], arena[top + 1] = vertex, capacity
    _clear(arena, top + PREFIX + written, top + PREFIX + capacity)
    lane.live += capacity - table.capacity + (PREFIX if table.capacity == 0 else 0)
    table.start, table.capacity = top // 4, capacity
    lane.top += PREFIX + capacity
    lane.peak = max(lane.peak, lane.top)


@inline
def _clear(arena: Array, start: int, stop: int) -> None:
    for address in range(at(start), at(stop)):
        arena[address] = 0


@routine
def _compact(index: Index) -> None:
    """Slide the tables down over the abandoned ones, in place."""
    lane, arena = index.lane[0], index.arena
    source, target = 0, 0
    while source < lane.top:
        table, words = index.tables[arena[source]], PREFIX + wide(arena[source + 1])
        if base_of(table) == source + PREFIX:
            if target != source:
                for offset in range(words):
                    arena[at(target + offset)] = arena[at(source + offset)]
            table.start = target // 4
            target += words
        source += words
    lane.top = target
