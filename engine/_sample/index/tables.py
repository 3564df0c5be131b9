"""The inverted index, the only copy of the sample: for each vertex, its sets in order.

An index holds one part: one shard's share of one pool. Each vertex has a table, which is a sorted
array with gaps in the index's arena. An entry is 32 bits, and 0 is a gap:

    tag, which is the set number + 1 | marked | support

The sets that hold a vertex are spread evenly over the set numbers, so an entry lies at its tag
times the table's density, or a little after. It is found as in a hash table. Unlike in a hash
table, the newest sets are at the end, so building and resizing touch few cache lines.

`support` counts the live arcs into the vertex from members of the set, plus one for the root. It
saturates: once at its largest value, it stays there. `marked` is set only during a retraction.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Record, struct
from ..._native.addresses import tuple_reader
from ..._native.intrinsics import at, beyond, counting, first, load, prefetch, wide
from ..._native.jit import inline, routine
from ..._native.vector import LANES

PART = struct(
    reported="i8",  # The length of `touched` after the last task, or a negative failure code.
    rooted="i8",  # Sets that are not empty.
    entries="i8",
    nbytes="i8",
    stream="i8",  # A hash of the seed and the pool.
    shard="i8",  # The part holds the sets whose number modulo `shards` is this.
    shards="i8",
    linear="?",  # The model is lt.
    shift="i8",  # Bits below the tag.
    sets="i8",
    goal="i8",  # The number of sets after the current resize.
    latest_from="i8",  # The first of the sets that the pool's last step added, if it grew last.
    latest="i8",  # The entries of those sets.
    mean_size="f8",  # Entries for each set, as last seen or expected.
    top="i8",  # Words of the arena in use, abandoned tables included.
    live="i8",
    peak="i8",
    touched="i8",
)

TABLE = struct(
    start="u4",  # In units of four words.
    capacity="i4",
    density="i4",  # Words for each set number, in units of 2**-DENSITY_BITS.
    end="i4",  # Just past the last entry.
    last="i4",  # That entry's tag.
    count="i4",
    before="i4",  # 1 + the count at the last report, or 0 if untouched since.
)
CHANGE = struct(vertex="i4", change="i4")

DENSITY_BITS = 30
PREFIX = 2  # Words before a table, which hold its owner and its capacity.
AHEAD = 256  # Words that a scan prefetches, since the processor's own prefetching stops at a page.
LEAD = 24  # Tables to prefetch ahead, one at a time, since some processors drop most of a burst.
_BYTES_PER_TABLE = TABLE.itemsize + CHANGE.itemsize


class Index(NamedTuple):
    part: Array
    tables: Array
    arena: Array
    touched: Array  # The changes in degree since the last report.


def empty_index() -> Index:
    tables, arena, touched = np.zeros(0, TABLE), np.zeros(0, np.uint32), np.zeros(0, CHANGE)
    return Index(np.zeros(1, PART), tables, arena, touched)


def with_tables(index: Index, tables: Array) -> Index:
    return index._replace(tables=tables, touched=np.empty(len(tables) + 1, CHANGE))


index_at = tuple_reader(empty_index())


@inline
def share_of(part: Record, size: int) -> int:
    """How many of a pool's first `size` sets this part holds."""
    return int((size - part.shard + part.shards - 1) // part.shards)


@inline
def base_of(table: Record) -> int:
    return int(wide(table.start) * 4 + PREFIX)


@inline
def home_of(table: Record, tag: int) -> int:
    """The first place in its table at which an entry may lie."""
    return int((tag * wide(table.density)) >> DENSITY_BITS)


@inline
def seek(arena: Array, table: Record, tag: int, shift: int) -> int:
    """The address of the first entry with at least this tag. The table must have one."""
    address = base_of(table) + home_of(table, tag)
    while True:
        found = first(load(arena, address) >= tag << shift)
        if found < LANES:
            return int(address + found)
        address += LANES


@inline
def find(arena: Array, table: Record, tag: int, shift: int) -> int:
    """The address of the entry with this tag, or 0."""
    if tag > table.last:
        return 0
    address = seek(arena, table, tag, shift)
    return address if wide(arena[at(address)]) >> shift == tag else 0


@inline
def insert(arena: Array, table: Record, tag: int, entry: int, successor: int) -> None:
    """Insert an entry at its earliest allowed place, and shift later entries to make room."""
    base, address = base_of(table), successor
    while address > base + home_of(table, tag) and arena[at(address - 1)] == 0:
        address -= 1
    while entry:
        arena[at(address)], entry = entry, wide(arena[at(address)])
        address += 1
    table.end = max(table.end, address - base)


@inline
def erase(arena: Array, table: Record, address: int, shift: int) -> None:
    arena[at(address)] = 0
    if address == base_of(table) + table.end - 1:
        _trim(arena, table, address, shift)


@inline
def _trim(arena: Array, table: Record, address: int, shift: int) -> None:
    """End the table at its last entry before `address`. The nonzero prefix bounds the search."""
    while True:
        start = max(address - LANES, 0)
        found = beyond((load(arena, start) != 0) & (counting(start) < address))
        if found:
            break
        address = start
    table.end = start + found - base_of(table)
    table.last = wide(arena[at(start + found - 1)]) >> shift if table.end else 0


@inline
def count_entries(index: Index, vertex: int, number: int, change: int) -> None:
    part, table = index.part[0], index.tables[at(vertex)]
    index.touched[at(part.touched)].vertex = vertex
    part.touched += table.before == 0
    table.before += (table.count + 1) * (table.before == 0)
    table.count += change
    part.entries += change
    part.latest += change * (number >= part.latest_from)


@routine
def report(index: Index) -> int:
    """Fill in `touched` with the change in each degree, and return its length."""
    part = index.part[0]
    count: int = part.touched
    for place, touched in enumerate(index.touched[:count]):
        prefetch(index.tables, index.touched[at(min(place + LEAD, count))].vertex)
        table = index.tables[at(touched.vertex)]
        touched.change = table.count - (table.before - 1)
        table.before = 0
    part.touched = 0
    part.nbytes = 4 * part.peak + _BYTES_PER_TABLE * len(index.tables)
    part.mean_size = part.entries / max(part.sets, 1)
    return count
