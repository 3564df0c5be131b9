"""The search for pool 1's size: the first step at which every rule holds, or the budget is spent.

Both conditions only become true as sets are added, so the answer does not depend on where the
search starts or how it moves.
"""

import numpy as np

from .._graph.graph import Graph
from .grid import size_of, step_of
from .pool import Pool
from .ranking import degree_of, unpack
from .rules import Demands, Rule

_FIRST_SIZE = 16
_PILOT = 1 / 32  # From this much progress, the final size can be estimated well.
_MOST_COUNTS = 1 << 20


class Search:
    def __init__(self, graph: Graph, pool: Pool, demands: Demands) -> None:
        self._tables, self._pool, self._demands = graph.tables, pool, demands

    def run(self) -> bool:
        """Resize the pool, and return whether the rules hold."""
        pool, last_step = self._pool, self._demands.last_step
        too_small = 0
        while True:
            step = step_of(pool.size)
            holding = pool.size > 0 and all(map(self._holds, self._demands.rules))
            if step > last_step:
                self._move(last_step)
            elif not (holding or pool.entries >= self._demands.budget or step == last_step):
                too_small = step
                self._move(min(max(step + 1, step_of(self._larger_size())), last_step))
            elif step - 1 == too_small or not self._stops_at(step - 1, holding):
                return holding
            elif not too_small and (progress := self._progress()) > 1.1:
                self._move(min(max(1, step_of(int(pool.size / progress))), step - 1))
            else:
                first_step, stop = self._first_stop(step, too_small, holding)
                too_small = stop - 1 if stop > first_step else too_small
                self._move(stop)

    def _holds(self, rule: Rule) -> bool:
        return self._pool.ranking.count_from(rule.degree) >= rule.count

    def _progress(self) -> float:
        """About how many times over the pool is large enough."""
        shares = []
        for count, degree in self._demands.rules:
            keys = self._pool.ranking.leaders(self._tables.vertices, count)
            shares.append(degree_of(int(keys[-1])) / degree if len(keys) == count else 0.0)
        return max(min(shares), self._pool.entries / self._demands.budget)

    def _larger_size(self) -> int:
        size = self._pool.size
        if size == 0:
            return _FIRST_SIZE
        progress = self._progress()
        if progress >= _PILOT:
            return int(size / progress)
        return int(size * min(16, 1.5 * _PILOT / max(progress, 1e-9)))

    def _move(self, target: int) -> None:
        """Go to a step, or part of the way if rare huge sets make it far too large."""
        pool, handles, step = self._pool, len(self._tables.rows), step_of(self._pool.size)
        budget = self._demands.budget
        while not pool.resize(size_of(target), handles, pool, budget, force=target <= step + 1):
            target = max(step + 1, step_of((pool.size + size_of(target)) // 2))

    def _stops_at(self, step: int, holding: bool) -> bool:
        """Whether the step before the current one would do. Usually one table disproves it."""
        pool = self._pool
        if pool.entries >= self._demands.budget:
            return self._first_stop(step + 1, step - 1, holding)[1] == step
        for count, degree in self._demands.rules if holding else ():
            weakest, degrees = self._qualified(degree, count - 1)
            if len(weakest) > count + 8:
                continue
            if (degrees - pool.latest(weakest, step, step + 1, degree)[:-1, 0] < degree).all():
                return False
        return holding and self._first_stop(step + 1, step - 1, holding)[1] == step

    def _first_stop(self, step: int, too_small: int, holding: bool) -> tuple[int, int]:
        """Look back some way from `step`: the step that it reached, and the first stop from it."""
        pool, demands = self._pool, self._demands
        rules = demands.rules if holding else ()
        qualified = [self._qualified(rule.degree, 0) for rule in rules]
        rows = 1 + sum(len(vertices) for vertices, _ in qualified)
        reach = 16 + 2 * (step - step_of(int(pool.size / max(self._progress(), 1))))
        first_step = max(too_small + 1, step - min(reach, 1 + _MOST_COUNTS // rows))
        vertices = np.concatenate([np.zeros(0, np.int32), *(part for part, _ in qualified)])
        counts = pool.latest(vertices, first_step, step, demands.rules[0].degree)
        # Column j is what the pool would lose by going back to first_step + j.
        losses = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
        stops = np.full(step - first_step, holding)
        row = 0
        for (count, degree), (_, degrees) in zip(rules, qualified, strict=True):
            left = degrees[:, None] - losses[row : row + len(degrees)]
            stops &= (left >= degree).sum(axis=0) >= count
            row += len(degrees)
        stops |= pool.entries - losses[-1] >= demands.budget
        return first_step, step - int(stops.sum())

    def _qualified(self, degree: int, skipped: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices that have reached `degree`, but for the first few, and their degrees."""
        tables = self._tables
        keys = self._pool.ranking.leaders(tables.vertices, len(tables.rows), degree)
        degrees, ranks = unpack(keys[skipped:])
        return tables.seats[ranks], degrees
