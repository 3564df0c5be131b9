"""Who runs the shards. Here it is threads; an adapter can put them anywhere else."""

from typing import Any, Protocol

from .._arrays import Array
from .._layout import Layout, Patch
from .._native.pins import Pinned
from .local import Local, Nearby
from .rules import most_shards
from .shard import Report


class ShardLost(RuntimeError):
    """A shard has lost its memory, and the sample must be built again from `Crew.start`."""


class Crew(Protocol):
    """`work` estimates a call in nanoseconds, so that a crew can choose how to run it."""

    size: int

    @property
    def nearby(self) -> Nearby: ...

    def start(self, seed: int, linear: bool) -> None:
        """Provide empty shards."""

    def load(self, layout: Layout) -> None:
        """Take this layout as it is. The pools are built again next."""

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, vertices: Array, ranks: Array
    ) -> list[list[Report | None]]:
        """Run Local.repair from the last layout to this one, which `patch` leads to if given."""

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        """Run a method of Local on the last layout, and return every shard's result."""

    def close(self) -> None: ...


class Threads:
    """A shard on each of `size` threads, or on fewer if their tables would break the cap."""

    def __init__(self, size: int, max_memory: int) -> None:
        self.size, self._max_memory = size, max_memory
        self._local: Local | None = None

    @property
    def nearby(self) -> Local:
        assert self._local, "the crew has not started"
        return self._local

    def start(self, seed: int, linear: bool) -> None:
        self._coins = seed, linear
        self._employ(1)

    def load(self, layout: Layout) -> None:
        # There are at least as many seats as vertices until the next build.
        size = min(self.size, most_shards(self._max_memory, len(layout.seats)))
        if size != len(self.nearby.shards):
            self._employ(size)
        self.nearby.layout.set(layout.copy())

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, vertices: Array, ranks: Array
    ) -> list[list[Report | None]]:
        reports = self.call("repair", work, Pinned(layout), vertices, ranks)
        if patch is None:
            self.load(layout)
        else:
            patch.onto(self.nearby.layout)
        return reports

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        self.nearby.team.survive_fork()
        results: list[Any] = getattr(self.nearby, method)(work, *arguments)
        return results

    def close(self) -> None:
        if self._local:
            self._local.team.dismiss()
            self._local = None

    def _employ(self, size: int) -> None:
        self.close()
        self._local = Local(range(size), size, *self._coins)
