"""The paper's New Greedy: lazy greedy over only the vertices whose degree passes a threshold.

Keys sort by falling gain and then by rising rank, so the seeds are exactly plain greedy's. Gains
are asked for in batches whose make-up does not depend on the shards, and so neither does the bound.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._sample.ranking import degree_of, keys_of, rank_of
from .._sample.sample import Sample

_FIRST_BATCH = 4
_BATCH_GROWTH = 4
_BOUNDED_PREFIXES = 32


class Choice(NamedTuple):
    ranks: list[int]
    gains: list[int]
    ceiling: float  # No feasible seed set covers more sets of pool 2 than this.


class Greedy:
    """All arrays hold ranks. `candidates` is None for every vertex."""

    def __init__(
        self, sample: Sample, candidates: Array | None, barred: Array, audience: Array | None
    ) -> None:
        self._graph, self._pool = sample.graph, sample.choosing
        self._candidates, self._barred = candidates, barred
        self._heap: list[int] = []
        self._threshold = 0  # Vertices of at most this degree are not in the heap; -1 admits all.
        self._uncounted: list[int] = []  # Seeds that the shards have yet to hear of.
        self._pool.uncover(audience)

    def choose(self, k: int, include: Array, filtered: bool = True) -> Choice:
        """`include`, which must be barred, and then greedy's picks up to `k` in all."""
        ranks, free = include.tolist(), k - len(include)
        gains = self._pool.gains(self._graph.tables.seats[include], len(include)).tolist()
        given = covered = sum(gains)
        ceiling = math.inf
        self._fill(self._paper_threshold(free) if filtered else -1, math.inf)
        for turn in range(free):
            best = self._best()
            if self._threshold >= 0 and (best is None or degree_of(best) <= self._threshold):
                # The paper runs again without the threshold. The rounds so far would not change.
                self._fill(-1, self._threshold)
                best = self._best()
            assert best is not None
            if turn % -(-free // _BOUNDED_PREFIXES) == 0 or turn == free - 1:
                ceiling = min(ceiling, covered + self._largest_gains(free))
            heapq.heappop(self._heap)
            self._uncounted.append(rank_of(best))
            ranks.append(rank_of(best))
            gains.append(degree_of(best))
            covered += degree_of(best)
        guarantee = 1 - (1 - 1 / free) ** free if free else 1.0
        return Choice(ranks, gains, min(ceiling, given + (covered - given) / guarantee))

    def _paper_threshold(self, k: int) -> int:
        keys = self._pool.ranking.leaders(self._graph.tables.vertices, 1)
        largest = degree_of(int(keys[0])) if len(keys) else 0
        return min(largest // max(k - 1, 1), largest - 1)

    def _fill(self, threshold: int, most: float) -> None:
        """Add the candidates whose degree is above `threshold`, and at most `most`."""
        tables, ranking, n = self._graph.tables, self._pool.ranking, self._graph.vertices
        if self._candidates is None and threshold >= 0:
            keys = ranking.leaders(tables.vertices, n, threshold + 1)
        else:
            ranks = np.arange(n) if self._candidates is None else self._candidates
            degrees = ranking.degrees[tables.seats[ranks]]
            keys = keys_of(degrees, ranks)[(degrees > threshold) & (degrees <= most)]
        if len(self._barred):
            keys = keys[~np.isin(keys & 0xFFFFFFFF, self._barred)]
        self._heap += keys.tolist()
        heapq.heapify(self._heap)
        self._threshold = threshold

    def _best(self) -> int | None:
        """Update stale gains until the top of the heap is certain, and return it."""
        heap, batch = self._heap, _FIRST_BATCH
        fresh: list[int] = []
        best = math.inf
        while heap and heap[0] < best:
            stale = [heapq.heappop(heap)]
            while heap and heap[0] < best and len(stale) < batch:
                stale.append(heapq.heappop(heap))
            keys = self._evaluate(list(map(rank_of, stale)))
            best = min(best, *keys)
            fresh += keys
            batch *= _BATCH_GROWTH
        for key in fresh:
            heapq.heappush(heap, key)
        return heap[0] if heap else None

    def _evaluate(self, ranks: list[int]) -> list[int]:
        seeds, self._uncounted = self._uncounted, []
        gains = self._pool.gains(self._graph.tables.seats[seeds + ranks], len(seeds)).tolist()
        return [rank - (gain << 32) for rank, gain in zip(ranks, gains[len(seeds) :], strict=True)]

    def _largest_gains(self, k: int) -> int:
        """At least the sum of the k largest marginal gains. A stale gain is only too large."""
        keys = [heapq.heappop(self._heap) for _ in range(min(k, len(self._heap)))]
        for key in keys:
            heapq.heappush(self._heap, key)
        outside = max(self._threshold, 0)
        return sum(max(degree_of(key), outside) for key in keys) + (k - len(keys)) * outside
