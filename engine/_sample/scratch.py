"""A shard's working memory, which its two lanes use in turn."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._jit import inline

WIDTH = 256  # Walks in flight. Each stage prefetches for the next, so their cache misses overlap.

TALLY = struct(
    wave="i8",  # Sets that may be in flight at once, which is few when sets are huge.
    stack="i8",
    doubted="i8",
    tangled="i8",
    gained="i8",
    lost="i8",
    full="?",  # Something overflowed, and the lane is unusable.
)

# Rows of `columns`. A walk is at a vertex of a set; an arc leads to one.
NUMBER, VERTEX, KEY, CURSOR, ARC_NUMBER, ARC_VERTEX = range(6)


class Scratch(NamedTuple):
    """The lists hold pairs of a set number and a vertex. `tally` has their lengths."""

    tally: Array
    columns: Array
    gaps: Array
    stack: Array  # Members whose in-edges are yet to be walked.
    doubted: Array
    tangled: Array
    gained: Array  # Arcs that have become live.
    lost: Array


def new_scratch(members: int, arcs: int) -> Scratch:
    # Pages that are never written cost nothing, so the lists can be generous.
    lists = [np.empty(size + 4 * WIDTH, np.int64) for size in (members,) * 3 + (arcs,) * 2]
    return Scratch(np.zeros(1, TALLY), np.zeros((6, 2 * WIDTH), np.int64), np.zeros(WIDTH), *lists)


@inline
def pair(number: int, vertex: int) -> int:
    return number << 32 | (vertex & 0xFFFFFFFF)


@inline
def number_of(packed: int) -> int:
    return packed >> 32


@inline
def vertex_of(packed: int) -> int:
    return packed & 0xFFFFFFFF


@inline
def has_room(tally: Record, items: Array, length: int) -> bool:
    """Whether a list can take one more round of items. If not, the lane is marked full."""
    tally.full |= length + 2 * WIDTH > len(items)
    return not tally.full
