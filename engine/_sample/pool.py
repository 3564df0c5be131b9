"""One pool, seen across all shards: its ranking, and the orders that go to every shard."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Record, extended
from .._native.pins import Pinned
from .costs import BUILD_COST, READ_COST
from .crew import Crew
from .grid import MOST_SETS
from .ranking import absorb_report, empty_ranking
from .shard import Plan, Report


class Pool:
    def __init__(self, crew: Crew, number: int) -> None:
        self._crew, self.number = crew, number
        self.ranking = Pinned(empty_ranking(0))
        self.forget(0)

    def forget(self, handles: int) -> None:
        self.ranking.set(empty_ranking(handles))
        self.figures: Record = self.ranking.value.pool[0]

    @property
    def size(self) -> int:
        return int(self.figures["size"])

    @property
    def degrees(self) -> Array:
        return self.ranking.value.nodes["degree"]

    @property
    def mean_size(self) -> float:
        """Entries for each set, counting the empty sets too."""
        return int(self.figures["entries"]) / self.size if self.size else 1.0

    def fit(self, handles: int) -> None:
        ranking = self.ranking.value
        if len(ranking.nodes) < handles:
            nodes, keys = extended(ranking.nodes, handles), np.empty(handles, np.int64)
            self.ranking.set(ranking._replace(nodes=nodes, keys=keys))

    def absorb(self, reports: Sequence[Report | None]) -> bool:
        """Take in every shard's report. If one ran out of room, keep the last good figures."""
        complete, figures = [report for report in reports if report is not None], self.figures
        if len(complete) < len(reports):
            figures["most_sets"] = 0
            return False
        changes, *totals = zip(*complete, strict=True)
        for part in changes:
            absorb_report(self.ranking.pins, part)
        figures["rooted"], figures["entries"], figures["nbytes"] = map(sum, totals)
        return True

    def resize(self, size: int) -> bool:
        """Add or drop sets in place. False if the lanes ran out of room, and are lost."""
        work = BUILD_COST * self.mean_size * abs(size - self.size)
        if resized := self.absorb(self._crew.call("resize", work, self.number, size)):
            self.figures["size"] = size
        return resized

    def build(self, size: int, like: "Pool", budget: int, force: bool) -> bool:
        """Start again with `size` sets, expecting them to resemble those of `like`.

        If they turn out to hold far more than `budget` entries, give up and return False, unless
        `force` is set. The pool's figures then still describe its old size.
        """
        expected, scale = int(like.mean_size * size), size / max(like.size, 1)
        degrees, work = like.degrees.copy(), BUILD_COST * expected
        room = min(3 * expected, max(budget, expected) * 9 // 8) + (1 << 14)
        while True:
            plan = Plan(min(4 * size + 4096, MOST_SETS), room)
            reports = self._crew.call("build", work, self.number, size, plan, degrees, scale)
            if all(report is not None for report in reports):
                self.forget(len(degrees))
                self.figures["most_sets"], self.figures["most_entries"] = plan
                self.figures["size"] = size
            if self.absorb(reports):
                return True
            if room > budget and not force:
                return False
            room *= 2

    def uncover(self, audience: Array | None) -> None:
        work = self.size / 100 + (0 if audience is None else BUILD_COST * len(audience) * 64)
        self._crew.call("uncover", work, self.number, audience)

    def gains(self, vertices: Array, seeds: int) -> Array:
        """Each vertex's uncovered sets. The first `seeds` of them cover theirs, in order."""
        work = READ_COST * self.degrees[vertices].sum()
        return _summed(self._crew.call("gains", work, self.number, vertices, seeds))

    def latest(self, vertices: Array, step: int, depth: int) -> Array:
        return _summed(self._crew.call("latest", 0, vertices, step, depth))


def _summed(parts: list[Array]) -> Array:
    return sum(parts[1:], parts[0])
