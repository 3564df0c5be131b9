"""The graph as the sampler reads it: a row of slots for each vertex's in-edges.

A walk picks in-edges by hashing into the row instead of testing each one. Each pick is a draw. A
step therefore costs about as much as the live edges that it finds, whatever the degree or the skew.
Slots are numbered from `origin`:

    -direct ... -1 | 0 ... used - 1
    always tested    picked by draws

An edge has one head slot, and as many further slots (pieces) as its weight needs. A draw that hits
any of them tests the head: the edge is live if `coin * total < level`. Under `lt`, draws are
uniform over the row until one is accepted. Under `ic` and `wc`, they skip along the row in
geometric steps of mean `stride`.
"""

from typing import NamedTuple

import numpy as np

from ._arrays import Array, extended, struct
from ._native.addresses import tuple_reader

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
    by_rank: Array  # The handle at each rank, padded with NOBODY to a power of two.

    def used_slots(self) -> Array:
        """`slots` without the spare room at its end, which a hub makes large."""
        return self.slots[: int((self.rows["origin"] + self.rows["used"]).max(initial=0))]

    def copy(self) -> "Layout":
        slots = extended(self.used_slots(), len(self.slots))
        return Layout(self.rows.copy(), slots, self.by_rank.copy())


def empty_layout() -> Layout:
    return Layout(np.zeros(0, ROW), np.zeros(0, SLOT), np.zeros(0, np.int32))


layout_at = tuple_reader(empty_layout())
