"""A shard's working memory, which its two parts use in turn."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Record, struct
from ..._native.addresses import tuple_reader
from ..._native.intrinsics import count
from ..._native.jit import inline
from ..._native.masked import store_selected
from ..._native.vector import Lanes

WIDTH = 256  # Walks in flight. They are independent, so their cache misses overlap.
FILTER_WIDTH = 2048
_OVERRUN = 40  # Vectors may overrun a column, and columns 4 KiB apart would stall each other.
COLUMN = WIDTH + _OVERRUN
_MARGIN = 3 * WIDTH

STATUS = struct(
    in_flight="i8",  # Sets that may be in flight at once. It is small when sets are huge.
    stack="i8",
    marked="i8",
    saturated="i8",
    gained="i8",
    lost="i8",
    queued="i8",  # While arcs are detected, `stack` holds so many tags of sets, as 32-bit words.
    compared="i8",  # The changed rows that those sets belong to.
    full="?",  # Something overflowed, and the part is unusable.
)
# A changed row with sets in the queue. A range or a span pairs its first slot with its end.
COMPARED = struct(
    key="i8",
    cursor="f8",
    origin="i8",
    old_origin="i8",
    range="i8",
    old_range="i8",
    span="i8",
    stride="f8",
    total="f8",
    old_total="f8",
    sets="i8",
)

# Offsets into `columns`. A walk is at one vertex of one set, and has a copy of that vertex's row.
# NUMBER pairs its set with its number of draws so far, and CURSOR is where the last draw landed.
NUMBER, GAP, KEY, CURSOR, ORIGIN, USED, RATES, FOUND = range(0, 8 * COLUMN, COLUMN)
_COLUMNS = max(FOUND + _MARGIN, FILTER_WIDTH + _OVERRUN, KEY + COMPARED.itemsize // 8 * COLUMN)
TAGS, PRODUCTS = 0, FILTER_WIDTH + _OVERRUN  # The filter uses the same memory, as 32-bit words.


class Scratch(NamedTuple):
    """The lists hold pairs of a set number and a vertex. `status` has their lengths."""

    status: Array
    columns: Array
    stack: Array  # Members whose in-edges are yet to be walked.
    marked: Array
    saturated: Array
    gained: Array  # Arcs that have become live.
    lost: Array
    compared: Array
    covered: Array  # During a query, a bit for each set number + 1.
    shares: Array  # For the certificate, a byte for each set number + 1.


def new_scratch(members: int, arcs: int, sets: int) -> Scratch:
    # Pages that are never written cost nothing, so the lists can be generous.
    lists = [np.empty(size + 2 * _MARGIN, np.int64) for size in (members,) * 3 + (arcs,) * 2]
    columns, covered = np.zeros(_COLUMNS, np.int64), np.empty(sets // 32 + 1, np.uint32)
    compared, shares = np.zeros(WIDTH, COMPARED), np.empty(sets + 1, np.int8)
    return Scratch._make((np.zeros(1, STATUS), columns, *lists, compared, covered, shares))


scratch_at = tuple_reader(new_scratch(0, 0, 0))


@inline
def pair(number: Lanes, vertex: Lanes) -> Lanes:
    return number << 32 | (vertex & 0xFFFFFFFF)


@inline
def number_of(packed: Lanes) -> Lanes:
    return packed >> 32


@inline
def vertex_of(packed: Lanes) -> Lanes:
    return packed & 0xFFFFFFFF


@inline
def append(items: Array, length: int, values: Lanes, mask: Lanes) -> int:
    """Append the selected values, and return the new length. `items` needs a vector of room."""
    store_selected(items, length, values, mask)
    return length + int(count(mask))


@inline
def has_room(status: Record, items: Array, length: int) -> bool:
    """Whether a list can take one more round of items. If not, the part is marked full."""
    status.full |= length + _MARGIN > len(items)
    return not status.full
