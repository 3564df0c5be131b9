"""Who runs the shards. Here it is threads; an adapter can put them anywhere else."""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Protocol

from .._arrays import Array
from .._layout import Layout, Patch
from .shard import Report, Shard


class ShardLost(Exception):
    """A shard has lost its memory. The crew has replaced it, and the sample must be built again."""


class Crew(Protocol):
    """`work` estimates a call in nanoseconds, so that a crew can choose how to run it."""

    @property
    def size(self) -> int: ...

    def start(self, seed: int, linear: bool) -> None: ...

    def load(self, layout: Layout) -> None:
        """Take this layout as it is. The pools are built again next."""

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, *changes: Array | float
    ) -> list[list[Report | None]]:
        """Run Shard.repair from the last layout to this one, which `patch` leads to if given."""

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        """Run a method of every shard on the last layout."""

    def close(self) -> None: ...


class Threads:
    """Shards in this process. They share one copy of the layout that the sample was drawn from."""

    # Waking a thread and waiting for it costs about this much.
    _WORTH_A_THREAD = 250_000

    def __init__(self, size: int) -> None:
        self.size = size
        self.shards: list[Shard] = []
        self._pool = ThreadPoolExecutor(max(1, size - 1), "rrstream-shard")

    def start(self, seed: int, linear: bool) -> None:
        self.shards = [Shard(shard, self.size, seed, linear) for shard in range(self.size)]

    def load(self, layout: Layout) -> None:
        self.layout = layout.copy()

    def repair(
        self, layout: Layout, patch: Patch | None, work: float, *changes: Array | float
    ) -> list[list[Report | None]]:
        reports = self._run("repair", work, (layout, self.layout, *changes))
        self.layout = layout.copy() if patch is None else patch.onto(self.layout)
        return reports

    def call(self, method: str, work: float, *arguments: Any) -> list[Any]:
        return self._run(method, work, (self.layout, *arguments))

    def close(self) -> None:
        self._pool.shutdown()
        self._pool = ThreadPoolExecutor(max(1, self.size - 1), "rrstream-shard")
        self.shards = []

    def _run(self, method: str, work: float, arguments: tuple[Any, ...]) -> list[Any]:
        calls = [getattr(shard, method) for shard in self.shards]
        if work < self._WORTH_A_THREAD or self.size == 1:
            return [call(*arguments) for call in calls]
        others = [self._pool.submit(call, *arguments) for call in calls[1:]]
        try:
            return [calls[0](*arguments), *(other.result() for other in others)]
        except BaseException:
            wait(others)  # After an interrupt, no kernel may still be writing.
            raise
