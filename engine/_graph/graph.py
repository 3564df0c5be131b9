"""The graph's owner: it holds the tables, makes room in them, and reports what changed."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, extended
from .._layout import NOBODY, SLOT, Layout, Patch
from .._native.pins import Pinned
from .._ops import REASONS
from .._results import Rejection
from .columns import Columns
from .edges import index_edges
from .names import Names, salts_of
from .slots import pack_rows
from .tables import COUNTERS, LINK, Tables
from .updates import apply_updates

# Handles are reclaimed between chunks, which bounds them however long one call's stream is.
_CHUNK = 1 << 14

_VERTICES, _DIRTY, _RESEATED, _DEPARTED = map(
    list(COUNTERS.names or ()).index, ("vertices", "dirty", "reseated", "departed")
)


class Changes(NamedTuple):
    """What happened since the sample last looked."""

    vertices: Array  # Whose in-edges changed.
    ranks: Array  # Whose seat changed hands.
    patch: Patch | None  # None if too much changed to list.


class Graph:
    def __init__(self, tables: Tables, names: Names) -> None:
        self._pinned = Pinned(tables)
        self.pins = self._pinned.pins
        self.names = names
        self.counters = tables.counters[0]
        self._counts = tables.counters.view(np.int64).data  # Much faster to read than by name.

    @property
    def tables(self) -> Tables:
        return self._pinned.value

    @property
    def vertices(self) -> int:
        return self._counts[_VERTICES]

    @property
    def has_changes(self) -> bool:
        return self._counts[_DIRTY] + self._counts[_RESEATED] > 0

    @property
    def layout(self) -> Layout:
        g = self.tables
        return Layout(g.rows, g.slots, g.seats[: self.counters["seats"]])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.tables)

    def rank_of(self, name: str) -> int:
        handle = self.names.get(name)
        if handle is None or handle in self.names.fresh:
            return NOBODY
        return int(self.tables.vertices[handle]["rank"])

    def names_of(self, ranks: Array) -> list[str]:
        return list(map(self.names.of_handle.__getitem__, self.tables.seats[ranks].tolist()))

    def apply(self, columns: Columns) -> list[Rejection]:
        rejections = []
        for start in range(0, len(columns.ops), _CHUNK):
            verdicts = self._apply_chunk(columns.part(start, _CHUNK))
            for index in verdicts.nonzero()[0].tolist():
                rejections.append(Rejection(start + index, *REASONS[verdicts[index]]))
        return rejections

    def take_changes(self) -> Changes:
        g, counters = self.tables, self.counters
        vertices = g.dirty[: counters["dirty"]]
        addresses, ranks = g.written[: counters["written"]], g.reseated[: counters["reseated"]]
        listed = len(addresses) == counters["written"]
        if counters["reseated"]:
            overflowed = len(ranks) < counters["reseated"]
            ranks = np.arange(counters["seats"], dtype=np.int32) if overflowed else np.unique(ranks)
            ranks = ranks[ranks < counters["seats"]]
        self.forget_changes()
        if not listed:
            return Changes(vertices, ranks, None)
        rows, slots, seats = g.rows.take(vertices), g.slots.take(addresses), g.seats.take(ranks)
        patch = Patch(vertices, rows, addresses, slots, ranks, seats, len(g.rows))
        return Changes(vertices, ranks, patch)

    def forget_changes(self) -> None:
        g, counters = self.tables, self.counters
        g.vertices["moved"][g.dirty[: counters["dirty"]]] = 0
        counters["dirty"] = counters["written"] = counters["reseated"] = 0

    def _apply_chunk(self, chunk: Columns) -> Array:
        ends = self.names.ends(chunk.src, chunk.dst)
        fresh = self._admit() if self.names.fresh else []
        count, done = len(chunk.ops), 0
        verdicts = np.zeros(count, np.int8)
        while True:
            done = apply_updates(self.pins, ends, *chunk[2:], verdicts, done)
            if done == count:
                break
            self._make_room()
        if fresh or self._counts[_DEPARTED]:
            self._reclaim(fresh)
        return verdicts

    def _admit(self) -> list[int]:
        """Prepare the handles of new ids. They become vertices only if an update is applied."""
        handles = list(self.names.fresh)
        if len(self.names.of_handle) > len(self.tables.vertices):
            self._pinned.set(with_vertices(self.tables, len(self.names.of_handle) * 5 // 4 + 16))
        self.tables.vertices["rank"][handles] = NOBODY
        self.tables.rows["salt"][handles] = salts_of(self.names.fresh.values())
        self.names.fresh.clear()  # Last, so that the next call finishes an interrupted one.
        return handles

    def _reclaim(self, fresh: list[int]) -> None:
        g = self.tables
        handles = np.union1d(g.departed[: self.counters["departed"]], np.array(fresh, np.int32))
        self.counters["departed"] = 0
        g.vertices["leaving"][handles] = False
        self.names.release(handles[g.vertices["rank"][handles] == NOBODY].tolist())

    def _make_room(self) -> None:
        g, counters = self.tables, self.counters
        top = int(counters["slot_top"])
        if counters["records"] == len(g.edges):
            g = with_edges(g, len(g.edges) * 3 // 2 + 64)
        if counters["window"] and counters["pending"] == len(g.heap):
            g = g._replace(heap=extended(g.heap, len(g.heap) * 3 // 2 + 64))
        if counters["slot_top"] + counters["slots_wanted"] > len(g.slots):
            live = int(g.rows["direct"].sum() + g.rows["used"].sum())
            g, top = _packed(g, 2 * live + len(g.rows) + 2 * int(counters["slots_wanted"]))
            # Every row moves. If this is interrupted, either arena is full and packed anew.
            counters["written"] = counters["slot_top"] = 1 << 62
        self._pinned.set(g)
        counters["slot_top"] = top


def with_vertices(g: Tables, count: int) -> Tables:
    seats = np.full(max(len(g.seats), 1 << count.bit_length()), NOBODY, np.int32)
    seats[: len(g.seats)] = g.seats
    counters = g.counters[0]
    if counters["reseated"] > len(g.reseated):
        counters["reseated"] = count + 1  # An overflowed log must not look whole in a longer array.
    longer = ("vertices", "rows", "dirty", "departed", "reseated")
    return g._replace(seats=seats, **{name: extended(getattr(g, name), count) for name in longer})


def with_edges(g: Tables, count: int) -> Tables:
    lookup = g.lookup
    if 2 * count > len(lookup):
        lookup = np.zeros(1 << (2 * count).bit_length(), np.int32)
        index_edges(g.edges[: g.counters[0]["edge_top"]], lookup)
    tenures = extended(g.tenures, count) if g.counters[0]["window"] else g.tenures
    return g._replace(edges=extended(g.edges, count), tenures=tenures, lookup=lookup)


def _packed(g: Tables, count: int) -> tuple[Tables, int]:
    """New tables with an arena of `count` slots, and how many of them are taken."""
    copy = g._replace(rows=g.rows.copy(), vertices=g.vertices.copy())
    slots, links = np.zeros(count, SLOT), np.zeros(count, LINK)
    top = pack_rows(copy, slots, links)
    return copy._replace(
        slots=slots, links=links, written=np.zeros(count // 16 + 64, np.int64)
    ), top
