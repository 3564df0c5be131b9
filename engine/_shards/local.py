"""The carrier whose shards are in this process, with a thread each."""

from collections.abc import Sequence

from .._arrays import extended
from .._graph.graph import Graph
from .._layout import Layout, empty_layout
from .._native.addresses import Addressed
from .._native.jit import address_of
from .._sample.size.rules import most_shards
from .carrier import Carrier, Coins
from .execute import execute, run_task_at, shard_table
from .helpers import Helpers
from .shard import Shard
from .tasks import LOAD, REPAIR, RETRY, Task


class Threads(Carrier):
    """A shard on each of `size` threads, or on fewer if their tables would exceed `max_memory`."""

    is_local = True

    def __init__(self, size: int, max_memory: int) -> None:
        super().__init__(size)
        self._max_memory = max_memory
        self._helpers: Helpers | None = None
        self.shards: list[Shard] = []

    def start(self, coins: Coins) -> None:
        self._coins = coins
        self.close()

    def open(self, numbers: Sequence[int], total: int, coins: Coins) -> None:
        """Hold the shards with these `numbers`, out of `total`. A remote worker holds just one."""
        self.close()
        self.table = shard_table(len(numbers))
        rows = zip(numbers, self.table, strict=True)
        self.shards = [Shard(number, total, *coins, row) for number, row in rows]
        self._helpers = Helpers(self.table, address_of(execute))

    def run(self, task: Task, graph: Graph) -> None:
        kind = task.arguments[0]["kind"]
        if kind == LOAD:
            # Until the next LOAD, the number of vertices stays within the padded n.
            size = min(self.size, most_shards(self._max_memory, len(graph.layout.by_rank)))
            if size != len(self.shards):
                self.open(range(size), size, self._coins)
            self.old.set(empty_layout())  # Free the old copy before the new one is made.
            self.old.set(graph.layout.copy())
        elif kind in (REPAIR, RETRY):
            self._fit_old(graph.layout)
            self.run_on(task, self.old, Addressed(graph.layout))
        else:
            self.run_on(task, self.old, self.old)

    def run_on(self, task: Task, old: Addressed[Layout], new: Addressed[Layout]) -> None:
        """Allocate what the task needs, which a kernel cannot do, and run it on these layouts."""
        assert self._helpers, "no shards are open"
        self._helpers.restart_after_fork()
        for shard in self.shards:
            shard.allocate(task, len(new.value.rows))
        run_task_at(Addressed(task).addresses, self.table, old.addresses, new.addresses)

    def _fit_old(self, new: Layout) -> None:
        old = self.old.value
        if len(old.slots) < len(new.slots):
            self.old.set(old := old._replace(slots=extended(old.used_slots(), len(new.slots))))
        if len(old.rows) < len(new.rows):
            self.old.set(old._replace(rows=extended(old.rows, len(new.rows))))

    def close(self) -> None:
        if self._helpers:
            self._helpers.stop()
        self._helpers, self.shards = None, []
        self.old.set(empty_layout())
