"""Who runs the shards. Here it is threads; an adapter can put them anywhere else."""

from typing import Any, Protocol

import numpy as np

from .._arrays import Array
from .._layout import Layout, Patch, empty_layout
from .._native.pins import Pinned
from .shard import PINS, Report, Shard
from .workers import Workers

# In nanoseconds. Waking a thread and waiting for it costs about half of this.
WORTH_A_THREAD = 400_000


class ShardLost(RuntimeError):
    """A shard has lost its memory, and the sample must be built again from `Crew.start`."""


class Nearby:
    """Shards in this process, which a kernel may work on directly. A remote crew has none."""

    def __init__(self, shards: int) -> None:
        self.pins = np.zeros((shards, *PINS), np.int64)
        self.layout = Pinned(empty_layout())  # What the sample was drawn from.


class Crew(Protocol):
    """`work` estimates a call in nanoseconds, so that a crew can choose how to run it."""

    size: int
    nearby: Nearby

    def start(self, seed: int, linear: bool) -> None:
        """Provide empty shards."""

    def load(self, layout: Layout) -> None:
        """Take this layout as it is. The pools are built again next."""

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, vertices: Array, ranks: Array
    ) -> list[list[Report | None]]:
        """Run Shard.repair from the last layout to this one, which `patch` leads to if given."""

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        """Run a method of every shard on the last layout."""

    def close(self) -> None: ...


class Threads:
    def __init__(self, size: int) -> None:
        self.size, self.nearby = size, Nearby(size)
        self.shards: list[Shard] = []
        self._workers = Workers()

    def start(self, seed: int, linear: bool) -> None:
        self._workers.settle()
        pins = enumerate(self.nearby.pins)
        self.shards = [Shard(shard, self.size, seed, linear, row) for shard, row in pins]

    def load(self, layout: Layout) -> None:
        self.nearby.layout.set(layout.copy())

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, vertices: Array, ranks: Array
    ) -> list[list[Report | None]]:
        old = self.nearby.layout
        reports = self._run("repair", work, (Pinned(layout), old, vertices, ranks))
        if patch is None:
            self.load(layout)
        else:
            patch.onto(old)
        return reports

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        return self._run(method, work, (self.nearby.layout, *arguments))

    def close(self) -> None:
        self._workers.stop()
        self.shards, self.nearby = [], Nearby(self.size)

    def _run(self, method: str, work: float, arguments: tuple[Any, ...]) -> list[Any]:
        calls = [getattr(shard, method) for shard in self.shards]
        if work < WORTH_A_THREAD or self.size == 1:
            return [call(*arguments) for call in calls]
        return self._workers.run(calls, arguments)
