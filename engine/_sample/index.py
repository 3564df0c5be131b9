"""The inverted index, which is all that is stored of the sample: for each vertex, a hash set.

A lane is one shard's slice of one pool. Its tables use linear probing and lie in one arena, each
after a two-word prefix (owner, capacity); its last words stay free, so vectors can overrun.
An entry is 32 bits, and 0 is empty:

    set number + 1 | doubted | support

`support` counts the live arcs into the vertex from members of the set, plus one for the root. It
sticks at its largest value. `doubted` is set only during a retraction.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._native.intrinsics import at, first, load, wide
from .._native.jit import inline, kernel, routine
from .._native.pins import unpinner
from .._native.vector import LANES, WORDS
from .grid import STEPS, step_of

LANE = struct(
    rooted="i8",  # Sets that are not empty.
    entries="i8",
    nbytes="i8",
    stream="i8",  # A hash of the seed and the pool.
    shard="i8",  # It holds the sets whose number leaves this remainder.
    shards="i8",
    linear="?",  # The model is lt.
    shift="i8",  # Bits below the set number.
    sets="i8",
    mean_size="f8",  # Entries for each set, as last seen or expected.
    top="i8",  # Words of the arena in use, abandoned tables included.
    live="i8",
    peak="i8",
    touched="i8",
    reported="i8",
)

# `start` counts in fours. `before` is 1 + the count at the last report, or 0 if untouched since.
TABLE = struct(start="u4", capacity="i4", count="i4", before="i4")
CHANGE = struct(vertex="i4", change="i4")

PREFIX = 2
AHEAD = 256  # Words that a scan prefetches, since the processor's own prefetching stops at a page.
_BYTES_PER_TABLE = TABLE.itemsize + CHANGE.itemsize
_FILL = 0.56
_PLANNED_FILL = 0.6


class Index(NamedTuple):
    lane: Array
    tables: Array
    arena: Array
    touched: Array  # The changes in degree since the last report.
    by_step: Array  # Entries in the sets of each step of the grid.


def empty_index() -> Index:
    tables, arena, touched = np.zeros(0, TABLE), np.zeros(0, np.uint32), np.zeros(0, CHANGE)
    return Index(np.zeros(1, LANE), tables, arena, touched, np.zeros(STEPS, np.int64))


def with_tables(index: Index, tables: Array) -> Index:
    return index._replace(tables=tables, touched=np.empty(len(tables), CHANGE))


index_at = unpinner(empty_index())


@inline
def share_of(lane: Record, size: int) -> int:
    """How many of a pool's first `size` sets this lane holds."""
    return int((size - lane.shard + lane.shards - 1) // lane.shards)


@inline
def base_of(table: Record) -> int:
    return int(wide(table.start) * 4 + PREFIX)


@inline
def home_of(tag: int, capacity: int) -> int:
    return (((tag * 0x9E3779B1) & 0xFFFFFFFF) * capacity) >> 32


@inline
def probe(arena: Array, base: int, capacity: int, tag: int, shift: int) -> int:
    """The address of the entry with this tag, or else of the empty word where it would go."""
    address, end = base + home_of(tag, capacity), base + capacity
    while True:
        tags = load(arena, address) >> shift
        found: int = address + first((tags == 0) | (tags == tag))
        if found < min(address + LANES, end):
            return found
        address = address + LANES if address + LANES < end else base


@inline
def is_crowded(table: Record) -> bool:
    """Whether one more entry would fill more than three quarters of the table."""
    return bool(4 * (table.count + 1) > 3 * table.capacity)


@inline
def is_sparse(table: Record) -> bool:
    return bool(5 * table.count + 30 < 2 * table.capacity)


@inline
def count_entry(index: Index, vertex: int, number: int, change: int) -> None:
    lane, table = index.lane[0], index.tables[at(vertex)]
    if table.before == 0:
        table.before = table.count + 1
        index.touched[at(lane.touched)].vertex = vertex
        lane.touched += 1
    table.count += change
    lane.entries += change
    index.by_step[at(step_of(number * lane.shards + lane.shard))] += change


@inline
def erase(arena: Array, base: int, capacity: int, address: int, shift: int) -> None:
    """Empty a word, moving later entries back so that no probe stops early."""
    gap = place = address - base
    while True:
        place = place + 1 if place + 1 < capacity else 0
        entry = wide(arena[at(base + place)])
        if entry == 0:
            break
        from_home, from_gap = place - home_of(entry >> shift, capacity), place - gap
        from_home += capacity if from_home < 0 else 0
        from_gap += capacity if from_gap < 0 else 0
        arena[at(base + gap)] = entry
        gap = place if from_home >= from_gap else gap
    arena[at(base + gap)] = 0


@inline
def _capacity_for(count: float, fill: float) -> int:
    return (int(count / fill) + 4) // 4 * 4 + PREFIX


@routine
def _allocate(index: Index, vertex: int, capacity: int) -> None:
    lane, table, arena = index.lane[0], index.tables[vertex], index.arena
    top = lane.top
    arena[top], arena[top + 1] = vertex, capacity
    for address in range(at(top + PREFIX), at(top + PREFIX + capacity)):
        arena[address] = 0
    lane.live += capacity - table.capacity + (PREFIX if table.capacity == 0 else 0)
    table.start, table.capacity = top // 4, capacity
    lane.top += PREFIX + capacity
    lane.peak = max(lane.peak, lane.top)


@routine
def refit(index: Index, vertex: int) -> bool:
    """Move a table into a block that suits its count. False if the arena is full."""
    lane, table, arena = index.lane[0], index.tables[vertex], index.arena
    capacity = _capacity_for(table.count + 1, _FILL)
    wanted = PREFIX + capacity
    if lane.top + wanted > min(len(arena) - WORDS, lane.live + lane.live // 4 + wanted + 4096):
        _compact(index)
        # Carrying on in a nearly full arena would compact it again and again.
        if lane.top + lane.top // 16 + wanted > len(arena) - WORDS:
            return False
    old, old_capacity, shift = base_of(table), table.capacity, lane.shift
    _allocate(index, vertex, capacity)
    base = base_of(table)
    for address in range(at(old), at(old + old_capacity)):
        # One word at a time: a vector would wait for the word just written.
        entry = wide(arena[address])
        place = home_of(entry >> shift, capacity)
        while entry and arena[at(base + place)]:
            place = place + 1 if place + 1 < capacity else 0
        arena[at(base + place)] |= entry
    return True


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


@kernel
def plan_tables(index: Index, degrees: Array, scale: float) -> None:
    """In an empty lane, give each vertex a table for `scale` times its degree, as room allows."""
    lane = index.lane[0]
    for vertex in range(len(degrees)):
        capacity = _capacity_for(degrees[vertex] * scale, _PLANNED_FILL)
        if degrees[vertex] * scale >= 2 and lane.top + PREFIX + capacity <= 0.8 * len(index.arena):
            _allocate(index, vertex, capacity)


@routine
def report(index: Index) -> int:
    """Fill in `touched` with the change in each degree, and return its length."""
    lane = index.lane[0]
    count: int = lane.touched
    for touched in index.touched[:count]:
        table = index.tables[at(touched.vertex)]
        touched.change = table.count - (table.before - 1)
        table.before = 0
    lane.touched, lane.reported = 0, count
    lane.nbytes = 4 * lane.peak + _BYTES_PER_TABLE * len(index.tables)
    lane.mean_size = lane.entries / max(lane.sets, 1)
    return count
