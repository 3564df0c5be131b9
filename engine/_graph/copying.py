"""A copy of the rows as they were at one moment, made while the graph goes on changing.

Starting a copy fixes each row's place in the result, and marks every row as awaited. Another thread
then copies the rows a slice at a time. An update that would change an awaited row copies that row
first. The two threads take turns, and queries, which change no row, never wait.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arrays import Array
from .._layout import NOBODY
from .._native.addresses import Addressed
from .memory import zeros
from .tables import Tables
from .transfer import FIELDS, START, Flat, copy_rows, plan_copy

_SLICE = 1 << 18  # About so many slots are copied in a turn, which takes a few milliseconds.
_SLOTS_A_STOP = 2000  # Copying so many takes as long as stopping the updates' kernel for one row.


class RowCopy:
    def __init__(self, tables: Addressed[Tables]) -> None:
        self._tables, self._next_turn, self._lock = tables, threading.Lock(), threading.Lock()
        counters = tables.value.counters[0]
        count = int(counters["vertices"])
        self.ranks = zeros(len(tables.value.vertices), np.int32, huge_pages=False)
        self.ranks.fill(NOBODY)
        self._starts = zeros(count + 1, START, huge_pages=False)
        plan_copy(tables.addresses, self.ranks, self._starts)
        slots, edges = self._starts[-1].item()
        lengths = {"vertex": count, "row": count, "slot": slots, "edge": edges}
        lengths["tenure"] = edges if counters["window"] else 0
        # With huge pages, a few scattered updates would wait for the whole result to be zeroed.
        arrays = (zeros(lengths[kind], dtype, huge_pages=False) for kind, dtype in FIELDS.values())
        self._flat = Addressed(Flat._make(arrays))
        self._stops_left = slots // _SLOTS_A_STOP + 256
        self.done = False

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Exclude the other thread. With one lock, a thread could take it again and again."""
        with self._next_turn:
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    def take(self, handles: Array) -> None:
        """Copy these rows, if they are still awaited. The caller has the turn."""
        if not self.done:
            copy_rows(
                self._tables.addresses, self._flat.addresses, self.ranks, self._starts, handles
            )

    def take_ahead(self, ends: Array, times: Array) -> None:
        """Copy the rows that updates with these sources, targets and times are known to change."""
        counters = self._tables.value.counters[0]
        if not counters["window"]:
            self.take(ends[len(times) :])
            return
        self.take(ends)
        # Each stop for an expiring event's row would search all the others again.
        heap = self._tables.value.heap[: counters["pending"]]
        cutoff = np.fmax.reduce(times, initial=counters["newest"]) - counters["window"]
        places = np.arange(min(len(heap), 1))
        while len(places := places[heap["time"][places] <= cutoff]):
            self.take(np.concatenate((heap["src"][places], heap["dst"][places])))
            places = np.concatenate((2 * places + 1, 2 * places + 2))
            places = places[places < len(heap)]

    def take_wanted(self) -> None:
        """Copy the row that the kernel stopped at, as it does for each target of a removed vertex.

        Once such stops have cost as much as copying every row would, copy every row.
        """
        self._stops_left -= 1
        wanted = self._tables.value.counters["row_wanted"].astype(np.int32)
        self.take(wanted if self._stops_left else self.handles())

    def finish(self) -> Flat:
        """Copy the other rows. Any thread may call this."""
        if not self.done:
            for handles in self._slices():
                with self.turn():
                    self.take(handles)
            with self.turn():
                self.done = True
        return self._flat.value

    def _slices(self) -> list[Array]:
        ends = self._starts["slot"][1:] + 4 * np.arange(len(self._starts) - 1)
        cuts = np.searchsorted(ends, np.arange(_SLICE, ends.max(initial=0), _SLICE))
        return np.split(self.handles(), cuts)

    def handles(self) -> Array:
        """The handle that was at each rank."""
        handles = np.empty(len(self._starts) - 1, np.int32)
        ranked = np.flatnonzero(self.ranks != NOBODY)
        handles[self.ranks[ranked]] = ranked
        return handles
