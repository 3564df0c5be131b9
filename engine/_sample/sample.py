"""Both pools, and the refresh that makes them the sample of the current graph."""

import math

from .._graph.graph import Changes, Graph
from .._options import Options
from .crew import Crew
from .grid import MOST_SETS
from .pool import BUILD_COST, Pool
from .rules import demands
from .sizing import Search

# Costs in nanoseconds on one core, beside pool.BUILD_COST.
_CHECK_COST = 14  # For each set that holds a vertex whose row has changed.
_WALK_COST = 90  # For each entry that a changed arc is expected to lead to.
_ROOT_COST = 15  # For each run of sets that is searched for a changed seat.
_WORTH_REPAIRING = 0.7  # Of a rebuild. The estimate is rough, and a repair may be followed by more.


class Sample:
    """Pool 1, `sizing`, decides the size and judges seeds. Pool 2, `choosing`, picks vertices."""

    def __init__(self, graph: Graph, options: Options, crew: Crew) -> None:
        self.graph, self.options, self.crew = graph, options, crew
        self.sizing, self.choosing = Pool(crew, 0), Pool(crew, 1)
        self.seats = 0
        self.limited = self.exact = False
        self.repairs = self.rebuilds = 0
        self._sound = False

    def discard(self) -> None:
        self._sound = False
        self.sizing.forget()
        self.choosing.forget()

    def close(self) -> None:
        self.discard()
        self.crew.close()

    def refresh(self) -> None:
        if self._sound and not self.graph.has_changes:
            return
        # Until the end the sample counts as unsound, so an interrupted refresh is followed by a build.
        sound, self._sound = self._sound, False
        changes = self.graph.take_changes()
        if sound and self._repair(changes):
            self.repairs += 1
        else:
            if not sound:
                self.crew.start(self.options.seed, self.options.model == "lt")
            self.crew.load(self.graph.layout)
            self.seats = len(self.graph.layout.seats)
            self.discard()
            self.rebuilds += 1
        self._resize()
        self._sound = True

    def _repair(self, changes: Changes) -> bool:
        """Repair both pools, unless a rebuild is cheaper or room runs out."""
        layout, sizing, choosing = self.graph.layout, self.sizing, self.choosing
        if len(layout.seats) != self.seats:
            return False
        work = self._repair_cost(changes, len(layout.rows))
        if work > _WORTH_REPAIRING * BUILD_COST * (sizing.entries + choosing.entries):
            return False
        reports = self.crew.repair(
            layout, changes.patch, work, changes.vertices, changes.ranks, sizing.mean_size
        )
        first, second = zip(*reports, strict=True)
        return sizing.absorb(first, len(layout.rows)) and choosing.absorb(second, len(layout.rows))

    def _repair_cost(self, changes: Changes, handles: int) -> float:
        pool = self.sizing
        pool.ranking.fit(handles)
        checks, arcs = pool.ranking.totals(changes.vertices, changes.moved)
        roots = len(changes.ranks) * (pool.size / self.seats + 1)
        walked = (arcs + roots) * pool.entries / max(pool.rooted, 1)
        cost = _CHECK_COST * checks + _WALK_COST * walked + _ROOT_COST * roots * self.crew.size
        return cost * (1 + self.choosing.size / pool.size)

    def _resize(self) -> None:
        graph, sizing, choosing = self.graph, self.sizing, self.choosing
        handles = len(graph.tables.rows)
        wanted = demands(self.options, max(graph.vertices, 1))
        self.exact = not graph.counters["edges"]
        if self.exact:
            # With no edges, one set for each seat is the whole truth.
            size, self.limited = self.seats, False
            if sizing.size != size:
                sizing.resize(size, handles, sizing, wanted.budget, force=True)
        else:
            self.limited = not Search(graph, sizing, wanted).run()
            size = min(math.ceil(sizing.size * wanted.ratio), MOST_SETS)
        if choosing.size != size:
            choosing.resize(size, handles, sizing, int(wanted.budget * wanted.ratio), force=True)
