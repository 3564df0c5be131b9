"""The shards of one process, with a thread each: all of them, or a remote worker's one."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._layout import Layout, empty_layout
from .._native.jit import address_of
from .._native.pins import Pinned
from . import orders
from .orders import NO_COUNTS, NO_IDS, PINS, command, obey
from .shard import Plan, Report, Shard
from .team import Team


class Nearby:
    """What a kernel needs to work on the shards in this process. It may have none."""

    def __init__(self, shards: int) -> None:
        self.pins = np.zeros((shards, *PINS), np.int64)
        self.layout = Pinned(empty_layout())  # What the sample was drawn from.


class Local(Nearby):
    """Each method returns every shard's result. `work` is an estimate in nanoseconds."""

    def __init__(self, numbers: Sequence[int], total: int, seed: int, linear: bool) -> None:
        super().__init__(len(numbers))
        rows = zip(numbers, self.pins, strict=True)
        self.shards = [Shard(number, total, seed, linear, row) for number, row in rows]
        self.team = Team(self.pins, address_of(obey))

    def build(
        self, work: float, pool: int, size: int, plan: Plan, degrees: Array, scale: float
    ) -> list[Report | None]:
        """Start a pool again with `size` sets, expecting `scale` times these degrees."""
        handles, expected = len(self.layout.value.rows), float(degrees.sum() * scale)
        for shard in self.shards:
            shard.empty(pool, handles, size, plan, expected)
        self._issue((orders.FILL, pool, size, scale), work, degrees)
        return [shard.report(pool) for shard in self.shards]

    def resize(self, work: float, pool: int, size: int) -> list[Report | None]:
        self._issue((orders.RESIZE, pool, size, 0.0), work)
        return [shard.report(pool) for shard in self.shards]

    def repair(
        self, work: float, new: Pinned[Layout], vertices: Array, ranks: Array
    ) -> list[list[Report | None]]:
        """Bring both pools from `layout` to `new`. The caller then does the same for `layout`."""
        layouts, kind = (self.layout.pins, new.pins), orders.REPAIR
        for shard in self.shards:
            shard.fit(len(new.value.rows))
        while True:
            command((kind, 0, 0, 0.0), work, self.pins, layouts, (vertices, ranks), NO_COUNTS)
            if not sum(shard.lengthen_lists() for shard in self.shards):
                return [[shard.report(0), shard.report(1)] for shard in self.shards]
            kind = orders.RETRY

    def latest(self, work: float, vertices: Array, step: int, depth: int) -> list[Array]:
        """`count_latest`, in pool 1."""
        counts = np.empty((len(self.shards), depth * len(vertices) + 1), np.int64)
        self._issue((orders.LATEST, 0, step, 0.0), work, vertices, counts=counts.ravel())
        return list(counts)

    def uncover(self, work: float, pool: int, audience: Array | None) -> list[None]:
        """Start a query, in which only the sets rooted at the ranks in `audience` count."""
        width = 0 if audience is None else len(self.layout.value.seats).bit_length() - 1
        ranks = NO_IDS if audience is None else audience
        self._issue((orders.UNCOVER, pool, width, 0.0), work, ranks=ranks)
        return [None] * len(self.shards)

    def gains(self, work: float, pool: int, vertices: Array, seeds: int) -> list[Array]:
        """Each vertex's uncovered sets. The first `seeds` of them cover theirs, in order."""
        counts = np.empty((len(self.shards), len(vertices)), np.int64)
        self._issue((orders.GAINS, pool, seeds, 0.0), work, vertices, counts=counts.ravel())
        return list(counts)

    def _issue(
        self,
        terms: tuple[int, int, int, float],
        work: float,
        vertices: Array = NO_IDS,
        ranks: Array = NO_IDS,
        counts: Array = NO_COUNTS,
    ) -> None:
        layouts = self.layout.pins, self.layout.pins
        command(terms, float(work), self.pins, layouts, (vertices, ranks), counts)
