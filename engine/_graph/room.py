"""Grows the tables when a kernel runs out of room.

Each step leaves the tables sound, so an interrupted call can be repeated. No variable here keeps a
table across a `resize`, since that would force a copy.
"""

from contextlib import suppress

import numpy as np

from .._arrays import Array, copy_into
from .._layout import NOBODY, SLOT
from .._native.addresses import Addressed
from .lookup import LINE, MOST_SCANNED, index_rows
from .memory import replace, resize, zeros
from .slots import pack_rows, plan_blocks
from .tables import Tables
from .targets import list_targets

Owner = Addressed[Tables]

# The share of spare slots in each row, and again at the arena's end for the rows that outgrow them.
SPARE = 1 / 8
_OVERFLOWED = 1 << 62
_MOST_INDEX = 2**31 - 1


def make_room(owner: Owner, coming: int) -> None:
    """`coming` more updates will follow in this call."""
    counters = owner.value.counters[0]
    # Packing is a pass over the graph. A long load needs few, since it can take its room early.
    spare = min(SPARE + coming / (int(counters["edges"]) + 1), 1.0)
    if counters["records"] + counters["records_wanted"] > len(owner.value.edges):
        fit_records(owner)
    if counters["window"] and counters["pending"] == len(owner.value.heap):
        resize(owner, "heap", len(owner.value.heap) * 5 // 4 + 64)
    if counters["slot_top"] + counters["slots_wanted"] > len(owner.value.slots):
        pack(owner, spare)
    if counters["lookup_top"] + counters["cells_wanted"] > len(owner.value.lookup):
        fit_lookup(owner, spare)
    if not counters["target_top"] and len(owner.value.targets):
        replace(owner, "targets", np.zeros(0, np.int32))
    if counters["targets_wanted"]:
        fit_targets(owner)


def fit_targets(owner: Owner) -> None:
    counters = owner.value.counters[0]
    counters["targets_wanted"] = 0  # If memory runs out here, other updates must not try again.
    length = len(owner.value.vertices) + int(counters["edges"])
    replace(owner, "targets", zeros(min(length * 9 // 8 + 64, _MOST_INDEX), np.int32))
    list_targets(owner.addresses)


def trim(owner: Owner) -> None:
    """Give back the room that a long call took early, if its updates added few edges after all."""
    counters = owner.value.counters[0]
    roomy = counters["spare"] > 1.2 * SPARE
    with suppress(MemoryError):  # Every update is applied by now, so the call must not fail.
        if roomy and len(owner.value.slots) > 1.1 * _plan(owner, SPARE)[1]:
            pack(owner)
            fit_lookup(owner)
    counters["spare"] = SPARE


def fit_vertices(owner: Owner, count: int) -> None:
    counters, ranks = owner.value.counters[0], len(owner.value.by_rank)
    if ranks < (padded := 1 << count.bit_length()):
        by_rank = np.full(padded, NOBODY, np.int32)
        by_rank[:ranks] = owner.value.by_rank
        replace(owner, "by_rank", by_rank)
    if counters["reranked"] > len(owner.value.reranked):
        counters["reranked"] = count + 1  # Keep the log marked as overflowed in its longer array.
    counters["target_top"] = 0  # `targets` starts with a place for each handle.
    # A refresh has a place for each row to list these logs in. `vertices` shows that all is done.
    for name in ("rows", "reranked", "dirty", "departed", "vertices"):
        resize(owner, name, count)


def fit_records(owner: Owner) -> None:
    counters = owner.value.counters[0]
    count = int(counters["records"] + counters["records_wanted"]) * 5 // 4 + 64
    if counters["window"]:
        resize(owner, "histories", count)
    resize(owner, "edges", count)


def pack(owner: Owner, spare: float = SPARE) -> None:
    """Close the gaps that moved rows left in the arena, and give every row fresh spare room."""
    counters = owner.value.counters[0]
    origins, length = _plan(owner, spare)
    moved = slice(counters["packed_top"], counters["slot_top"])
    copies = zeros(moved.stop - moved.start, SLOT), zeros(moved.stop - moved.start, np.int64)
    copy_into(copies[0], owner.value.slots[moved])
    copy_into(copies[1], owner.value.links[moved])
    counters["written"] = _OVERFLOWED  # Every row may move.
    for name in ("links", "slots"):
        resize(owner, name, max(length, len(getattr(owner.value, name))))
    pack_rows(owner.addresses, origins, spare, *copies)
    _fit_arena(owner, length)


def place_blocks(owner: Owner) -> None:
    """Give a block to each row of a state that is being loaded."""
    origins, length = _plan(owner, SPARE)
    _fit_arena(owner, length)
    # The rows are then where they belong, so packing moves nothing and only records their room.
    owner.value.rows["origin"], owner.value.counters["packed_top"] = origins, length
    pack_rows(owner.addresses, origins, SPARE, np.zeros(0, SLOT), np.zeros(0, np.int64))


def _plan(owner: Owner, spare: float) -> tuple[Array, int]:
    """Each row's new origin, and the arena's new length."""
    origins, wanted = (
        zeros(len(owner.value.vertices), np.int64),
        owner.value.counters["slots_wanted"],
    )
    top = plan_blocks(owner.addresses, origins, spare)
    return origins, top + int(max(top * SPARE, len(origins)) + 2 * wanted[0]) + 64


def _fit_arena(owner: Owner, length: int) -> None:
    for name in ("slots", "links"):
        resize(owner, name, length)
    replace(owner, "written", zeros(length // 32 + 256, np.int64))


def fit_lookup(owner: Owner, spare: float = SPARE) -> None:
    degrees = owner.value.vertices["degree"]
    degrees = degrees[degrees > MOST_SCANNED]
    cells = 2 * int(degrees.sum()) + LINE * len(degrees)
    # The second term pays for this pass over the vertices.
    length = cells + int(max((SPARE + spare) * cells, len(owner.value.vertices)))
    length += 2 * int(owner.value.counters[0]["cells_wanted"])
    resize(owner, "lookup", max(length, len(owner.value.lookup)))
    index_rows(owner.addresses)
    resize(owner, "lookup", length)
