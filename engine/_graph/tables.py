"""The arrays that hold the graph.

A vertex has a handle, which indexes these arrays and means nothing else, and a rank from 0 to
n - 1, which follows from the order of events alone. Coins and ties depend on ids and ranks, and
never on handles. A self-weight is stored as the edge from a vertex to itself.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, struct
from .._layout import NOBODY, ROW, SLOT
from .._native.pins import unpinner

LT, IC, WC = 0, 1, 2
MODELS = {"lt": LT, "ic": IC, "wc": WC}

END = -(2**31)  # Ends a chain of slots, whose numbers can be negative.
LEAST_SEATS = 16

VERTEX = struct(
    whole="i8",  # With `attos`, the sum of the row's weights.
    attos="i8",
    born="i8",  # The serial number of the event that created it.
    floor="f8",  # The row is laid out for a total weight of at least this.
    waste="f4",  # Darts thrown for each one needed, just after the row was laid out.
    moved="f4",  # Probability shifted since the last refresh. Above 0 means dirty.
    before="f4",  # If it is dirty, its total weight at the last refresh.
    rank="i4",
    degree="i4",  # Edges in the row.
    first_out="i4",
    mentions="i4",  # Events in the window that name it.
    direct_room="i4",
    light_room="i4",
    direct_hole="i4",
    light_hole="i4",
    leaving="?",  # Listed in `departed`.
)
EDGE = struct(
    whole="i8",
    attos="i8",
    src="i4",
    dst="i4",
    head="i4",
    pieces="i4",
    next_out="i4",  # Also chains the free records.
    previous_out="i4",
)
# Beside each slot: the next piece of the same edge or the next hole, and a head's edge.
LINK = struct(next="i4", edge="i4")
# Beside each edge under a window: its first event, and the part of its events that `sub` cancelled.
TENURE = struct(born="i8", whole="i8", attos="i8")
EVENT = struct(time="f8", serial="i8", weight="f8", src="i4", dst="i4")

COUNTERS = struct(
    model="i8",
    window="f8",  # 0 for none.
    max_jump="f8",
    vertices="i8",
    edges="i8",  # Without self-weights.
    records="i8",  # Edge records in use.
    seats="i8",
    digest="i8",
    events="i8",
    self_loops="i8",
    late="i8",
    newest="f8",  # NaN before the first timestamp.
    jump_time="f8",
    jump_streak="i8",
    pending="i8",  # Events in the window's heap.
    edge_top="i8",
    free_edge="i8",
    slot_top="i8",
    slots_wanted="i8",  # Set by a kernel that stops for lack of room.
    dirty="i8",
    written="i8",  # A log that overflowed has a length beyond its array's.
    reseated="i8",
    departed="i8",
)


class Tables(NamedTuple):
    counters: Array
    vertices: Array
    rows: Array
    seats: Array
    edges: Array
    tenures: Array
    lookup: Array  # Open addressing from (src, dst) to edge + 1.
    slots: Array
    links: Array
    heap: Array  # The window's events, oldest first.
    # Logs of what changed: vertices, slot addresses and ranks for the sample; handles for the ids.
    dirty: Array
    written: Array
    reseated: Array
    departed: Array


def empty_tables(model: str, window: float | None, max_jump: float) -> Tables:
    counters = np.zeros(1, COUNTERS)
    counters["model"] = MODELS[model]
    counters["window"] = window or 0.0
    counters["max_jump"] = max(max_jump, window or 0.0)
    counters["newest"] = np.nan
    counters["seats"] = LEAST_SEATS
    counters["free_edge"] = NOBODY
    return Tables(
        counters=counters,
        vertices=np.zeros(0, VERTEX),
        rows=np.zeros(0, ROW),
        seats=np.full(LEAST_SEATS, NOBODY, np.int32),
        edges=np.zeros(0, EDGE),
        tenures=np.zeros(0, TENURE),
        lookup=np.zeros(16, np.int32),
        slots=np.zeros(1, SLOT),
        links=np.zeros(1, LINK),
        heap=np.zeros(0, EVENT),
        dirty=np.zeros(0, np.int32),
        written=np.zeros(0, np.int64),
        reseated=np.zeros(0, np.int32),
        departed=np.zeros(0, np.int32),
    )


tables_at = unpinner(empty_tables("lt", None, 0.0))
