"""Questions that a lane answers by reading whole tables.

`covered` has a bit for each tag, which is a set number + 1. Bit 0 is always set, so that an empty
word needs no test of its own.
"""

from .._arrays import Array
from .._intrinsics import at, wide
from .._jit import kernel
from .._layout import NOBODY
from .coins import runs_of, set_rooted_at
from .grid import step_holding
from .index import Index, base_of

_BLOCK = 64


@kernel
def open_audience(index: Index, covered: Array, width: int, ranks: Array) -> None:
    """Clear the bits of the sets that are rooted in the audience."""
    lane = index.lane[0]
    for rank in ranks:
        for run in range(runs_of(lane, width)):
            number = set_rooted_at(lane, width, rank, run)
            if number != NOBODY:
                covered[(number + 1) >> 5] &= ~(1 << ((number + 1) & 31))


@kernel
def count_gains(index: Index, covered: Array, vertices: Array, seeds: int, gains: Array) -> None:
    """Count each vertex's uncovered sets. The first `seeds` vertices then cover theirs."""
    shift = index.lane[0].shift
    for place in range(len(vertices)):
        table, gain = index.tables[vertices[place]], 0
        words = index.arena[base_of(table) : base_of(table) + table.capacity]
        if place < seeds:
            for word in range(len(words)):
                tag = wide(words[word]) >> shift
                gain += ~wide(covered[at(tag >> 5)]) >> (tag & 31) & 1
                covered[at(tag >> 5)] |= 1 << (tag & 31)
        else:
            for word in range(len(words)):
                tag = wide(words[word]) >> shift
                gain += ~wide(covered[at(tag >> 5)]) >> (tag & 31) & 1
        gains[place] = gain


@kernel
def count_latest(index: Index, vertices: Array, first: int, first_step: int, counts: Array) -> None:
    """For each vertex, count its sets in each step from `first_step`, which starts at `first`."""
    lane = index.lane[0]
    least = (first + 1) << lane.shift
    for place in range(len(vertices)):
        table = index.tables[vertices[place]]
        words = index.arena[base_of(table) : base_of(table) + table.capacity]
        for start in range(0, len(words), _BLOCK):
            block, hits = words[start : start + _BLOCK], False
            for word in range(len(block)):
                hits |= block[word] >= least
            for word in range(len(block) if hits else 0):
                if block[word] >= least:
                    number = ((wide(block[word]) >> lane.shift) - 1) * lane.shards + lane.shard
                    counts[place, step_holding(number) - first_step] += 1
