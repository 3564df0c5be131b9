"""The graph as the sampler reads it: a row of slots for each vertex's in-edges.

A walk throws darts at a row instead of testing every in-edge, so a step costs about as much as the
live edges it finds, whatever the degree or the skew. Slots are numbered from `origin`:

    -direct ... -1 | 0 ... used - 1
    always tested    hit by darts

An edge has one head slot, and as many further pieces as its weight needs. A dart on any of them
tests the head: the edge is live if `coin * total < level`. Under `lt` darts land uniformly until
one is accepted. Under `ic` and `wc` they skip along the row in geometric steps of mean `stride`.
"""

from typing import NamedTuple

import numpy as np

from ._arrays import Array, extended, struct
from ._native.pins import Pinned, unpinner

# `salt` is a hash of the vertex's id, so no coin depends on the vertex's place in these arrays.
ROW = struct(origin="i8", salt="i8", direct="i4", used="i4", stride="f4", total="f4")
ROW_WORDS = 4  # Vectors read a row as 64-bit words, and a slot as one.

# `source` is a vertex in a head, HOLE in a free slot, and PIECE - head in a further piece.
SLOT = struct(source="i4", level="f4")
HOLE = -1
PIECE = -2

NOBODY = -1


class Layout(NamedTuple):
    rows: Array
    slots: Array
    seats: Array  # The vertex of each rank, padded with NOBODY to a power of two. Roots sit here.

    def copy(self) -> "Layout":
        """The arena's spare room, which a hub makes large, stays untouched and costs nothing."""
        top = int((self.rows["origin"] + self.rows["used"]).max(initial=0))
        slots = extended(self.slots[:top], len(self.slots))
        return Layout(self.rows.copy(), slots, self.seats.copy())


def empty_layout() -> Layout:
    return Layout(np.zeros(0, ROW), np.zeros(0, SLOT), np.zeros(0, np.int32))


layout_at = unpinner(empty_layout())


class Patch(NamedTuple):
    """What turns one layout into the next: for each array, where it changed and to what."""

    vertices: Array
    rows: Array
    addresses: Array
    slots: Array
    ranks: Array
    seats: Array
    row_count: int

    def onto(self, layout: Pinned[Layout]) -> None:
        rows, slots, seats = layout.value
        if len(rows) < self.row_count:
            rows = extended(rows, self.row_count)
            layout.set(Layout(rows, slots, seats))
        rows.put(self.vertices, self.rows)
        slots.put(self.addresses, self.slots)
        seats.put(self.ranks, self.seats)
