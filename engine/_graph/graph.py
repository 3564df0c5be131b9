"""The class that owns the graph's tables and its ids, and applies updates to them."""

import weakref
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from .._arrays import Array
from .._layout import NOBODY, Layout
from .._native.addresses import Addressed
from .._ops import REASONS, Op
from .._results import Rejection
from .columns import CHUNK, Columns
from .copying import RowCopy
from .limits import MOST_EDGES, GraphFull
from .memory import replace
from .names import Names
from .room import fit_targets, fit_vertices, make_room, trim
from .tables import COUNTERS, Tables
from .updates import apply_updates

_VERTICES, _EDGES, _DIRTY, _RERANKED, _DEPARTED = map(
    list(COUNTERS.names or ()).index, ("vertices", "edges", "dirty", "reranked", "departed")
)


class Graph:
    def __init__(self, tables: Tables, names: Names) -> None:
        self._addressed = Addressed(tables)
        self.addresses = self._addressed.addresses
        self.names = names
        self.counters = tables.counters[0]
        self._counts = tables.counters.view(np.int64).data  # This view is much faster to read.
        self._copy: weakref.ref[RowCopy] | None = None  # A copy that nobody waits for is dropped.

    @property
    def tables(self) -> Tables:
        return self._addressed.value

    @property
    def vertices(self) -> int:
        return self._counts[_VERTICES]

    @property
    def has_changes(self) -> bool:
        return self._counts[_DIRTY] + self._counts[_RERANKED] > 0

    @property
    def layout(self) -> Layout:
        g = self.tables
        return Layout(g.rows, g.slots, g.by_rank[: self.counters["padded_n"]])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.tables) + self.names.nbytes

    def rank_of(self, name: str) -> int:
        return int(self.ranks_of([name])[0])

    def ranks_of(self, names: Sequence[object]) -> Array:
        """The rank of each id, or NOBODY."""
        ranks = self.names.find(names).clip(NOBODY)
        if len(fresh := self.names.fresh):  # An interrupted call left these unprepared.
            ranks[np.isin(ranks, fresh)] = NOBODY
        known = ranks != NOBODY
        ranks[known] = self.tables.vertices["rank"][ranks[known]]
        return ranks

    def names_of(self, ranks: Array) -> list[str]:
        return list(map(self.names.of_handle.__getitem__, self.tables.by_rank[ranks].tolist()))

    def apply(self, columns: Columns) -> list[Rejection]:
        rejections = []
        for start in range(0, len(columns.ops), CHUNK):
            copy = self._unfinished_copy() if self._copy else None
            with copy.turn() if copy else nullcontext():
                verdicts = self._apply_chunk(columns.part(start), copy, len(columns.ops) - start)
            for index in verdicts.nonzero()[0].tolist():
                rejections.append(Rejection(start + index, *REASONS[verdicts[index]]))
        if len(columns.ops) > CHUNK:
            with copy.turn() if copy else nullcontext():
                trim(self._addressed)
        return rejections

    def list_targets(self) -> None:
        """Make the lists of out-edges, unless they are up to date."""
        if not self.counters["target_top"]:
            copy = self._unfinished_copy() if self._copy else None
            with copy.turn() if copy else nullcontext():
                fit_targets(self._addressed)

    def written_slots(self) -> Array | None:
        """The addresses of the slots written since the last refresh, or None if too many were."""
        log, length = self.tables.written, self.counters["written"]
        return log[:length] if length <= len(log) else None

    def start_copy(self) -> RowCopy:
        if earlier := self._unfinished_copy():
            earlier.finish()
        copy = RowCopy(self._addressed)
        self._copy = weakref.ref(copy)
        replace(self._addressed, "awaited", copy.ranks != NOBODY)
        return copy

    def _unfinished_copy(self) -> RowCopy | None:
        copy = self._copy() if self._copy else None
        if copy and not copy.done:
            return copy
        replace(self._addressed, "awaited", np.zeros(0, np.bool_))
        self._copy = None
        return None

    def _apply_chunk(self, chunk: Columns, copy: RowCopy | None, coming: int) -> Array:
        count, done, room = len(chunk.ops), 0, MOST_EDGES - self._counts[_EDGES]
        if count > room and np.isin(chunk.ops, (Op.ADD, Op.SET)).sum() > room:
            raise GraphFull.at(MOST_EDGES, "edges")
        ends = self.names.ends(chunk.src, chunk.dst)
        fresh = self.names.fresh
        if len(fresh):
            self._admit(fresh)
        verdicts = np.zeros(count, np.int8)
        if copy:
            copy.take_ahead(ends, chunk.times)
        while True:
            done = apply_updates(self.addresses, ends, *chunk[2:], verdicts, done)
            if done == count:
                break
            if copy:
                copy.take_wanted()
            make_room(self._addressed, coming - count)
        if len(fresh) or self._counts[_DEPARTED]:
            self._reclaim(fresh)
        return verdicts

    def _admit(self, handles: Array) -> None:
        """Prepare the handles of new ids. They become vertices only if an update is applied."""
        if self.names.handles > len(self.tables.vertices):
            fit_vertices(self._addressed, self.names.handles * 9 // 8 + 16)
        g = self.tables
        g.vertices["rank"][handles] = NOBODY
        g.vertices["salt"][handles] = g.rows["salt"][handles] = self.names.salts(handles)
        self.names.clear_fresh()  # This comes last, so an interrupted call can be repeated.

    def _reclaim(self, fresh: Array) -> None:
        g = self.tables
        handles = np.concatenate((g.departed[: self.counters["departed"]], fresh))
        self.counters["departed"] = 0
        g.vertices["leaving"][handles] = False
        if len(unused := handles[g.vertices["rank"][handles] == NOBODY]):
            self.names.release(np.unique(unused))
