"""Both pools, and the refresh that makes them the sample of the current graph."""

from .._graph.graph import Graph
from .._native.pins import Pinned
from .._options import Options
from .crew import Crew
from .nearby import CATCH_UP, REBUILD, REPAIR, RESTART, RESUME, advance
from .pool import Pool
from .rules import demands
from .sizing import DONE, LOOK, RESIZE, new_search

_WORTH_REPAIRING = 0.7  # Of a rebuild. The estimate is rough, and a resize may follow.


class Sample:
    """Pool 1, `sizing`, decides the size and judges seeds. Pool 2, `choosing`, picks vertices."""

    def __init__(self, graph: Graph, options: Options, crew: Crew) -> None:
        self.graph, self.options, self.crew = graph, options, crew
        self.sizing, self.choosing = self.pools = Pool(crew, 0), Pool(crew, 1)
        self.search = Pinned(new_search(crew.size))
        self.state = self.search.value.state[0]
        self.state["worth_repairing"] = _WORTH_REPAIRING
        self.refreshes = self.rebuilds = 0
        self._sound = False
        self._handles = 0
        self._vertices = -1  # For which the rules were worked out.

    @property
    def limited(self) -> bool:
        return not self.state["holding"]

    def discard(self) -> None:
        self._sound = False

    def close(self) -> None:
        self.discard()
        self.crew.close()
        for pool in self.pools:
            pool.forget(0)
        self._handles = 0

    def refresh(self, rebuild: bool = False) -> None:
        graph, sound = self.graph, self._sound
        if sound and not (graph.has_changes or rebuild):
            return
        # Until the end the sample counts as unsound, so a build follows an interrupted refresh.
        self._sound = False
        if not sound:
            self.crew.start(self.options.seed, self.options.model == "lt")
        if not sound or graph.vertices != self._vertices or len(graph.tables.rows) != self._handles:
            self._follow_vertices()
        order = self._advance(CATCH_UP) if sound and not rebuild else REBUILD
        while order != DONE:
            order = self._advance(self._carry_out(order))
        self.refreshes += 1
        self._sound = True

    def _follow_vertices(self) -> None:
        vertices, handles = self.graph.vertices, len(self.graph.tables.rows)
        rules, self.state["ratio"], self.state["budget"] = demands(self.options, max(vertices, 1))
        self.state["rules"] = len(rules)
        self.search.value.rules[: len(rules)] = rules
        for pool in self.pools:
            pool.fit(handles)
        self._vertices, self._handles = vertices, handles

    def _advance(self, task: int) -> int:
        nearby, first, second = self.crew.nearby, self.sizing.ranking, self.choosing.ranking
        old, search = nearby.layout.pins, self.search.pins
        return advance(task, self.graph.pins, old, nearby.pins, first.pins, second.pins, search)

    def _carry_out(self, order: int) -> int:
        """Do what `advance` could not, and return the task to call it with next."""
        state, search = self.state, self.search.value
        if order in (REPAIR, REBUILD):
            if not (order == REPAIR and self._repair()):
                self._start_again()
            return RESTART
        pool, size = self.pools[state["pool"]], int(state["size"])
        if order == LOOK:
            witnesses = search.witnesses[: state["witnesses"]]
            counts = self.sizing.latest(witnesses, int(state["step"]), int(state["depth"]))
            search.counts[: len(counts)], state["looked"] = counts, True
        elif order != RESIZE or not pool.resize(size):
            budget = int(state["budget"] * state["ratio"] ** pool.number)
            if not pool.build(size, self.sizing, budget, bool(state["forced"])):
                state["ceiling"] = size
        return RESUME

    def _repair(self) -> bool:
        """Repair both pools, unless room runs out."""
        layout, work = self.graph.layout, float(self.state["work"])
        vertices, ranks, patch = self.graph.take_changes()
        first, second = zip(*self.crew.repair(layout, patch, work, vertices, ranks), strict=True)
        return self.sizing.absorb(first) and self.choosing.absorb(second)

    def _start_again(self) -> None:
        self.graph.forget_changes()
        self.crew.load(self.graph.layout)
        self.state["seats"] = len(self.graph.layout.seats)
        for pool in self.pools:
            pool.forget(self._handles)
        self.rebuilds += 1
