"""Both ends of a carrier whose shards are in other processes.

A subclass moves the messages, and keeps the layout where its workers can read it.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._graph.graph import Graph
from .._layout import Layout, empty_layout
from .._native.addresses import Addressed
from .._native.vector import WORDS
from .._sample.index.tables import PART, empty_index
from .carrier import Carrier, Coins
from .local import Threads
from .tasks import ARGUMENTS, BUILD, LIST_SETS, LOAD, REPAIR, RESIZE, RETRY, UNCOVER, Task


class Request(NamedTuple):
    """A task in transit. Records travel as bytes, which is shorter than pickling them."""

    arguments: bytes
    lists: tuple[Array, ...]  # `vertices`, `ranks`, `degrees` and `levels`.


class Reply(NamedTuple):
    reports: dict[int, tuple[bytes, Array]]  # By pool, the index's `part` and `touched`.
    counts: bytes


class RemoteCarrier(Carrier):
    """The engine's end. It holds an index with no tables for each report, for kernels to read."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.reports = [[Addressed(empty_index(), row) for row in rows[:2]] for rows in self.table]

    @abstractmethod
    def load(self, layout: Layout) -> None:
        """Give the workers this layout, by the next exchange. It is the graph's own memory."""

    @abstractmethod
    def change(self, layout: Layout, vertices: Array, slots: Array | None, ranks: Array) -> None:
        """As `load`, for a layout that differs in these places. With no `slots`, all may differ.

        The workers also need the old layout's rows of `vertices`, and its `ranks`.
        """

    @abstractmethod
    def enqueue(self, request: Request) -> None:
        """Add a request to the next exchange."""

    @abstractmethod
    def exchange(self, is_long: bool = False) -> list[Reply]:
        """Have each `Worker` run the queued requests, and return their replies to the last.

        `is_long` says that a query waits for replies of some hundreds of kilobytes.
        """

    def run(self, task: Task, graph: Graph) -> None:
        args = task.arguments[0]
        vertices, ranks = task.vertices[: args["vertices"]], task.ranks[: args["ranks"]]
        if args["kind"] == LOAD:
            self.load(graph.layout)
            return
        if args["kind"] == REPAIR:
            self.change(graph.layout, vertices, graph.written_slots(), ranks)
        self.enqueue(Request(args.tobytes(), (vertices, ranks, task.degrees, task.levels)))
        if args["kind"] == UNCOVER:
            return  # It has no result, so it travels with the next task.
        replies = self.exchange()
        for indexes, reply in zip(self.reports, replies, strict=True):
            for pool, (part, touched) in reply.reports.items():
                indexes[pool].set(empty_index()._replace(part=_record(part, PART), touched=touched))
        counts = np.frombuffer(b"".join(reply.counts for reply in replies), np.int64)
        task.counts[: len(counts)] = counts

    def list_sets(self, pool: int, vertices: Array, seeds: int) -> tuple[Array, list[Array]]:
        """Run LIST_SETS. Return a row of counts, and the listed sets, for each shard."""
        args, none = np.zeros(1, ARGUMENTS), vertices[:0]
        args["kind"], args["pool"] = LIST_SETS, pool
        args["vertices"], args["seeds"] = len(vertices), seeds
        self.enqueue(Request(args.tobytes(), (vertices, none, none, none)))
        replies = [reply.counts for reply in self.exchange(is_long=True)]
        counts = np.array([np.frombuffer(each, np.int64, len(vertices)) for each in replies])
        sets = [np.frombuffer(each, np.uint32, offset=8 * len(vertices)) for each in replies]
        return counts[:, seeds:], sets


class Worker:
    """The other end: one shard."""

    def __init__(self, number: int, total: int, coins: Coins) -> None:
        self._local = Threads(1, max_memory=0)
        self._local.open([number], total, coins)
        self.old, self.new = Addressed(empty_layout()), Addressed(empty_layout())

    def run(self, request: Request) -> Reply:
        arguments, [shard] = _record(request.arguments, ARGUMENTS), self._local.shards
        kind, pool, seeds = arguments[["kind", "pool", "seeds"]].item()
        vertices = request.lists[0]
        if kind == LIST_SETS:
            most = shard.indexes[pool].value.tables["count"][vertices[seeds:]].sum()
            arguments["counts"] = len(vertices) + most // 2 + WORDS
        task = Task._make((arguments, *request.lists, np.empty(arguments["counts"], np.int64)))
        self._local.run_on(task, self.old, self.new)
        counts = task.counts.view(np.uint32)
        if kind == LIST_SETS:
            counts = counts[: 2 * len(vertices) + task.counts[seeds : len(vertices)].sum()]
        changed = (0, 1) if kind in (REPAIR, RETRY) else (pool,) if kind in (BUILD, RESIZE) else ()
        return Reply({pool: shard.report(pool) for pool in changed}, counts.tobytes())


def _record(data: bytes, dtype: np.dtype[np.void]) -> Array:
    return np.frombuffer(data, dtype).copy()
