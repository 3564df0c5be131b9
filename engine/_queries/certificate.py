"""An upper bound on the sets of pool 2 that any feasible seeds cover. docs/method.md proves it.

Every figure is a sum of integers over the shards, and the batches depend only on the degrees, so
the bound is the same for any number of shards.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._graph.tables import tables_at
from .._native.jit import kernel
from .._refresh.costs import READ_COST
from .._refresh.sample import Sample
from .._sample.index.ranking import collect, degree_of, rank_of, ranking_at
from .._sample.index.shares import FROZEN, WHOLE
from .._sample.size.grid import MOST_SETS
from .._shards.tasks import START_SHARES, STEP_SHARES, SUM_SHARES
from .arguments import BARRED, Budget, Problem
from .greedy import Choice
from .knapsack import pack, surpluses

_FIRST_LEVEL = WHOLE * 3 // 2  # For a seed whose gain is the last one's.
_SPENT = 0.9  # Under a budget, the last gain is where this share of the spending is reached.
_FIRST_READ = 256
_STEPS = (12, 8, 6, 4, 4, 3, 3, 2, 2, 2)
_MOST_WORK = 14  # No step starts once the work is this many times the plain bound's.
_SETS_PER_READ = 16  # A pass over so many shares costs as much as reading one entry.
_AHEAD = 0.9  # Remote shards also read the vertices down to this share of the expected least sum.
_MOST_AHEAD = 1 << 16


class Certificate(NamedTuple):
    covered: int  # The sets of pool 2 that the chosen seeds cover.
    ceiling: int


def certify(sample: Sample, problem: Problem, choice: Choice, tight: bool) -> Certificate:
    """The problem must leave at least one pick free."""
    given, search = len(problem.include), _search_for(sample, problem, choice)
    levels = np.minimum(search.first_levels(choice), WHOLE - 1)
    levels[:given] = FROZEN
    covered, bound = search.bound(
        START_SHARES, choice.ranks, problem.audience, levels=levels.astype(np.int32)
    )
    least, budget = min(bound, search.largest_degrees), _MOST_WORK * search.work
    for step in _STEPS if tight else ():
        if search.work < budget:
            least = min(least, search.bound(STEP_SHARES, search.leaders, step=step)[1])
    return Certificate(int(covered.sum()), int(covered[:given].sum()) + least)


def _search_for(sample: Sample, problem: Problem, choice: Choice) -> "_Search":
    if problem.budget:
        return _BudgetSearch(sample, problem, problem.budget, choice.prices)
    return _CountSearch(sample, problem, int(choice.gains[-1]))


class _Search(ABC):
    """Bounds the sums of shares of any feasible seeds, and reads few vertices to do so."""

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self._sample, self._allowed = sample, problem.allowed
        self._given, self._free = len(problem.include), problem.k - len(problem.include)
        self.largest_degrees = MOST_SETS  # A bound that needs no task.
        self.leaders = np.zeros(0, np.int64)  # The ranks that the last bound found.
        self.work = 0

    @abstractmethod
    def first_levels(self, choice: Choice) -> Array:
        """For each seed, the share of the sets that it alone covers."""

    @abstractmethod
    def bound(
        self, kind: int, ranks: Array, audience: Array | None = None, **fields: Any
    ) -> tuple[Array, int]:
        """Have a task change the shares of `ranks`. Return its counts for them, and the bound."""

    def _run(
        self, kind: int, keys: Array, audience: Array | None, seeds: int, fields: dict[str, Any]
    ) -> Array:
        sample, has_slack = self._sample, kind != SUM_SHARES
        handles, passes = self._handles(keys), has_slack * (sample.bounding.size // _SETS_PER_READ)
        work = self._entries(keys) + passes
        self.work += work
        fields = fields | {"pool": 1, "seeds": seeds, "work": READ_COST * work}
        return sample.count(kind, len(keys) + has_slack, handles, audience, **fields)

    def _handles(self, keys: Array) -> Array:
        return np.asarray(self._sample.graph.tables.by_rank[keys & 0xFFFFFFFF])

    def _entries(self, keys: Array) -> int:
        return int(self._sample.bounding.degrees[self._handles(keys)].sum())


class _CountSearch(_Search):
    """Finds the allowed vertices with the largest sums of shares, by falling degree.

    To save round trips, remote shards read ahead. Those sums count as work only once they are used.
    """

    def __init__(self, sample: Sample, problem: Problem, last_gain: int) -> None:
        super().__init__(sample, problem)
        self._least = last_gain * sample.bounding.size // sample.choosing.size  # A guess at first.
        self._keys = np.empty(len(self._allowed), int)
        self._first = self._batch(1, MOST_SETS, 2 * self._free)
        self.largest_degrees = -int((np.sort(self._first)[: self._free] >> 32).sum())

    def first_levels(self, choice: Choice) -> Array:
        return np.asarray(_FIRST_LEVEL * choice.gains[-1] // np.maximum(choice.gains, 1))

    def bound(
        self, kind: int, ranks: Array, audience: Array | None = None, **fields: Any
    ) -> tuple[Array, int]:
        batch, free, found = self._first, self._free, np.zeros(0, np.int64)
        ahead = self._ahead()
        counts = self._run(
            kind, np.concatenate((ranks, batch, ahead)), audience, len(ranks), fields
        )
        changed, sums, slack = counts[: len(ranks)], counts[len(ranks) : -1], int(counts[-1])
        sums, sums_ahead = sums[: len(batch)], sums[len(batch) :]
        self.work -= self._entries(ahead) if len(ahead) else 0
        while len(batch):
            # A sum needs up to 35 bits, which leaves 28 for the rank that breaks its ties.
            found = np.sort(np.concatenate((found, (batch & 0xFFFFFFF) - (sums << 28))))[:free]
            least = -int(found[-1] >> 28) // WHOLE if len(found) == free else 0
            batch = self._batch(least + 1, -int(batch.max() >> 32) - 1, 4 * len(batch))
            if len(batch) and len(ahead) and batch.max() <= ahead[-1]:
                sums = sums_ahead[ahead.searchsorted(batch)]
                self.work += self._entries(batch)
            elif len(batch):
                sums = self._run(SUM_SHARES, batch, None, 0, {})
            self._least = least
        self.leaders = found & 0xFFFFFFF
        return changed, (slack - int((found >> 28).sum())) // WHOLE

    def _ahead(self) -> Array:
        """The sorted keys that follow the first batch, and that the next bound will likely need."""
        if self._sample.carrier.is_local or not len(self._first):
            return self._first[:0]
        least, most = int(_AHEAD * self._least) + 1, -int(self._first.max() >> 32) - 1
        return np.sort(self._batch(least, most, _MOST_AHEAD))

    def _batch(self, least: int, most: int, enough: int) -> Array:
        tables = self._sample.graph.addresses, self._sample.bounding.ranking.addresses
        return self._keys[: _list(tables, self._allowed, least, most, enough, self._keys)].copy()


class _BudgetSearch(_Search):
    """Packs the vertices that it has read, and reads more while their degrees could matter."""

    def __init__(self, sample: Sample, problem: Problem, budget: Budget, prices: Array) -> None:
        super().__init__(sample, problem)
        self._budget, self._prices = budget, prices
        degrees = sample.bounding.degrees[sample.graph.tables.by_rank[: len(self._allowed)]]
        # For a vertex that is not read yet, the most that its shares can sum to. Otherwise 0.
        self._most = np.where(self._allowed == BARRED, 0, WHOLE * degrees.astype(np.int64))
        self._read = self._take(np.flatnonzero(self._most), 2 * min(self._free, _FIRST_READ))

    def first_levels(self, choice: Choice) -> Array:
        """The last picks only use up the budget, so an earlier one stands for the last gain."""
        prices, given = self._prices[choice.ranks], self._given
        rates = np.maximum(choice.gains, 1) / prices
        order = given + np.argsort(-rates[given:], kind="stable")
        spent = np.cumsum(prices[order])
        last = rates[order[spent.searchsorted(_SPENT * spent[-1])]] if len(order) else 0.0
        return np.asarray(_FIRST_LEVEL * last / rates)

    def bound(
        self, kind: int, ranks: Array, audience: Array | None = None, **fields: Any
    ) -> tuple[Array, int]:
        counts = self._run(kind, np.concatenate((ranks, self._read)), audience, len(ranks), fields)
        changed, sums, slack = counts[: len(ranks)], counts[len(ranks) : -1], int(counts[-1])
        costs = self._budget.units
        while True:
            packing = pack(sums, costs[self._read], self._budget.left, self._free)
            missing = np.flatnonzero(surpluses(self._most, costs, packing.rate) > packing.least)
            if not len(missing):
                self.leaders = self._read[packing.taken]
                return changed, (slack + packing.bound) // WHOLE
            batch = self._take(missing, 3 * len(self._read))
            self._read = np.concatenate((self._read, batch))
            sums = np.concatenate((sums, self._run(SUM_SHARES, batch, None, 0, {})))

    def _take(self, ranks: Array, enough: int) -> Array:
        """Mark as read the `enough` of these that promise most for their price, and any tied."""
        if len(ranks) > enough:
            promise = self._most[ranks] / self._prices[ranks]
            ranks = ranks[promise >= np.partition(promise, -enough)[-enough]]
        self._most[ranks] = 0
        return ranks


@kernel
def _list(tables: Any, allowed: Array, least: int, most: int, enough: int, keys: Array) -> int:
    """List the allowed vertices' keys from degree `most` down to `least`, or `enough` of them.

    It never stops between two vertices of the same degree.
    """
    g, ranking, length = tables_at(tables[0]), ranking_at(tables[1]), 0
    while length < enough and least <= most:
        found = collect(ranking, g.vertices, least, most, enough - length)
        if not found:
            break
        for key in ranking.keys[:found]:
            most = min(most, degree_of(key) - 1)
            if allowed[rank_of(key)] != BARRED:
                keys[length] = key
                length += 1
    return length
