"""One pool, seen across all shards: its size, its degrees, and how to change its size."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .crew import Crew
from .grid import MOST_SETS
from .ranking import Ranking
from .shard import Plan, Report

# Costs in nanoseconds on one core. They steer only between ways to reach the same sample.
BUILD_COST = 50  # For each entry.
READ_COST = 1.5  # For each entry of a table that is read in order.

_NO_DEGREES = np.zeros(0, np.int32)


class Pool:
    def __init__(self, crew: Crew, number: int) -> None:
        self._crew, self.number = crew, number
        self.forget()

    def forget(self) -> None:
        self.size = self.rooted = self.entries = self.nbytes = 0
        self.ranking = Ranking(0)
        self._plan: Plan | None = None

    @property
    def mean_size(self) -> float:
        """Entries for each set, counting the empty sets too."""
        return self.entries / self.size if self.size else 1.0

    def absorb(self, reports: Sequence[Report | None], handles: int) -> bool:
        """Take in every shard's report. If one ran out of room, keep the last good figures."""
        complete = [report for report in reports if report is not None]
        if len(complete) < len(reports):
            self._plan = None
            return False
        self.ranking.fit(handles)
        self.rooted = self.entries = 0
        self.nbytes = self.ranking.nbytes
        for changes, rooted, entries, nbytes in complete:
            if len(changes):
                self.ranking.absorb(changes)
            self.rooted += rooted
            self.entries += entries
            self.nbytes += nbytes
        return True

    def resize(self, size: int, handles: int, like: "Pool", budget: int, force: bool) -> bool:
        """Go to `size` sets, expecting them to resemble those of `like`.

        If they turn out to hold far more than `budget` entries, give up and return False, unless
        `force` is set. The pool's figures then still describe its old size.
        """
        expected = int(like.mean_size * size)
        plan = self._plan
        if plan and size <= plan.sets and expected <= plan.entries and 0.6 < size / self.size < 3:
            work = BUILD_COST * like.mean_size * abs(size - self.size)
            reports = self._crew.call("resize", work, self.number, size, like.mean_size)
            if self.absorb(reports, handles):
                self.size = size
                return True
        room = min(3 * expected, max(budget, expected) * 9 // 8) + (1 << 14)
        while not self._build(size, handles, like, Plan(min(4 * size + 4096, MOST_SETS), room)):
            if room > budget and not force:
                return False
            room *= 2
        return True

    def _build(self, size: int, handles: int, like: "Pool", plan: Plan) -> bool:
        degrees = np.ascontiguousarray(like.ranking.degrees) if like.size else _NO_DEGREES
        scale, work = size / max(like.size, 1), BUILD_COST * like.mean_size * size
        reports = self._crew.call("build", work, self.number, size, plan, degrees, scale)
        if all(report is not None for report in reports):
            self.ranking = Ranking(handles)
            self.size, self._plan = size, plan
        return self.absorb(reports, handles)

    def uncover(self, audience: Array | None) -> None:
        work = 0 if audience is None else BUILD_COST * len(audience) * 64
        self._crew.call("uncover", work, self.number, audience)

    def gains(self, vertices: Array, seeds: int) -> Array:
        """Each vertex's uncovered sets. The first `seeds` of them cover theirs, in order."""
        work = READ_COST * self.ranking.degrees[vertices].sum()
        return _summed(self._crew.call("gains", work, self.number, vertices, seeds))

    def latest(self, vertices: Array, first_step: int, step: int, degree: int) -> Array:
        """For each vertex and then for all, the entries in each of the steps before `step`."""
        work = READ_COST * degree * len(vertices) / 2
        return _summed(self._crew.call("latest", work, vertices, first_step, step))


def _summed(parts: list[Array]) -> Array:
    return sum(parts[1:], parts[0])
