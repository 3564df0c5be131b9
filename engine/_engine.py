"""The public `Engine` class."""

import math
import warnings
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._errors import QueryError, UpdateError
from ._graph import state as states
from ._graph.columns import Id, Ids, Numbers, Ops, Times, columns_of
from ._graph.graph import Graph
from ._graph.names import Names
from ._graph.tables import empty_tables
from ._load import frame_updates, graph_updates
from ._native.jit import Progress, reporting
from ._ops import Op
from ._options import Options, thread_count
from ._queries.arguments import Vertices, audience_of, checked_k, look_up, problem_of, ranks_of
from ._queries.costs import Costs, with_budget
from ._queries.reach import MOST_REACHED, reach
from ._queries.restricted import restricted_top_k
from ._queries.scores import ScoreCopy, influence, scores
from ._queries.seeds import maximize, spread
from ._queries.top_k import top_k
from ._refresh.sample import Sample
from ._results import (
    GraphSummary,
    Influence,
    Reach,
    Rejection,
    Scores,
    SeedSet,
    Spread,
    Stats,
    TopK,
)
from ._shards.carrier import Carrier, ShardLost
from ._shards.local import Threads

T = TypeVar("T")

_ATTEMPTS = 5


class Engine:
    """A changing graph, and answers about influence in it. Takes the fields of `Options`.

    Updates are cheap and only change the graph. A query first brings the sample up to date. The
    same updates in the same order give the same answers, however they are batched. Use an engine
    from one thread at a time.
    """

    def __init__(self, **options: Any) -> None:
        self._options = chosen = Options(**options)
        tables = empty_tables(chosen)
        self._graph = Graph(tables, Names())
        self._sample = Sample(self._graph, chosen, Threads(thread_count(chosen), chosen.max_memory))

    @classmethod
    def restore(cls, state: Mapping[str, Array], **options: Any) -> Self:
        """Continue from `state()`. `model`, `window` and `self_weight` must stay the same."""
        engine = cls(**options)
        engine._graph = states.load(state, engine._options)
        engine._sample = Sample(engine._graph, engine._options, engine._sample.carrier)
        return engine

    @classmethod
    def compile(cls, progress: Progress | None = None) -> None:
        """Load every kernel now. `progress(done, total, name)` is called while any compiles."""
        options = {"k": 1, "epsilon": 1 / 3, "delta": 1 / 4, "track": "top_k", "threads": 1}
        with reporting(progress), cls(**options) as engine:
            engine.apply([0, 1], [1, 2])
            engine.apply(np.arange(100), np.arange(100), op=Op.REMOVE_VERTEX)
            engine.apply([0, 1], [1, 2])
            engine.top_k()
            engine.influence([0])
            engine.im(1)
            engine.apply(range(8), range(1, 9))
            engine.im(1, audience=[8])
            engine.reach([0], 1)
            cls.restore(engine.state(), **options).close()

    @property
    def options(self) -> Options:
        return self._options

    def apply(
        self,
        src: Ids | ArrayLike,
        dst: Ids | ArrayLike,
        weight: Numbers = None,
        op: Ops = "add",
        ts: Times = None,
    ) -> list[Rejection]:
        """Apply updates in order, and return those that were refused and changed nothing.

        `weight`, `op` and `ts` are each one value for all, or one for each; NaN means absent.
        Each may be a list, an array, or a column of pandas, polars or pyarrow. An operation on a
        vertex names it in both `src` and `dst`.
        """
        return self._graph.apply(columns_of(src, dst, weight, op, ts))

    def load(
        self,
        data: Any,
        *,
        src: Any = None,
        dst: Any = None,
        weight: Any = None,
        op: Any = None,
        ts: Any = None,
    ) -> list[Rejection]:
        """Apply the rows of a dataframe, or add a NetworkX graph. Warn of any that is refused.

        The keywords name columns or edge attributes. Each defaults to its own name if that is
        there (`source` and `target` serve too), and False leaves it out.
        """
        names = {"src": src, "dst": dst, "weight": weight, "op": op, "ts": ts}
        if hasattr(data, "is_multigraph"):
            updates, edges = graph_updates(data, names)
            by_edge = {edges[each.index]: each for each in self.apply(**updates)}
            refused = [each._replace(index=edge) for edge, each in by_edge.items()]
        else:
            refused = self.apply(**frame_updates(data, names))
        if refused:
            first = f"the first is number {refused[0].index}: {refused[0].message}"
            warnings.warn(f"{len(refused):,} of the updates were refused; {first}", stacklevel=2)
        return refused

    def update(
        self,
        src: Id,
        dst: Id,
        weight: float | None = None,
        op: str | Op = "add",
        ts: float | date | None = None,
    ) -> None:
        """Apply one update, in which `src` influences `dst`, or raise UpdateError."""
        if weight != weight or ts != ts:
            raise UpdateError("invalid_columns", "weight and ts must not be NaN")
        for _, code, message in self.apply((src,), (dst,), weight, op, ts):
            raise UpdateError(code, message)

    def add_vertex(self, vertex: Id, ts: float | None = None) -> None:
        self.update(vertex, vertex, None, Op.ADD_VERTEX, ts)

    def remove_vertex(self, vertex: Id, ts: float | None = None) -> None:
        self.update(vertex, vertex, None, Op.REMOVE_VERTEX, ts)

    def set_self_weight(self, vertex: Id, weight: float, ts: float | None = None) -> None:
        self.update(vertex, vertex, weight, Op.SET_SELF_WEIGHT, ts)

    def refresh(self) -> None:
        """Bring the sample up to date now, so that the next query need not."""
        self._answer(lambda _sample: None)

    def top_k(
        self,
        k: int | None = None,
        *,
        audience: Vertices | None = None,
        candidates: Vertices | None = None,
    ) -> TopK:
        """The k most influential vertices, and the others that may belong among them.

        Only the influence on `audience` counts, and only `candidates` are ranked.
        """
        graph, tracked = self._graph, self._options.k
        k = checked_k(tracked if k is None else k, graph.vertices, tracked, "k (--k)")
        if audience is None and candidates is None:
            return self._answer(top_k, k)
        ranked = None if candidates is None else ranks_of(graph, "candidates", candidates)
        return self._answer(restricted_top_k, k, audience_of(graph, audience), ranked)

    def influence(self, vertices: Vertices) -> Influence:
        """The influence and the rank of each of these vertices."""
        return self._answer(influence, *look_up(self._graph, "vertices", vertices))

    def scores(self) -> Scores:
        """Every vertex's influence, highest first."""
        return self._answer(scores)

    def im(
        self,
        k: int | None = None,
        *,
        include: Vertices = (),
        exclude: Vertices = (),
        candidates: Vertices | None = None,
        audience: Vertices | None = None,
        tight: bool = False,
        budget: float | None = None,
        costs: Costs | None = None,
    ) -> SeedSet:
        """The k seeds that together reach the most vertices, or the most of `audience`.

        `tight` takes several times longer to prove a higher `approximation` for the same seeds.
        With a `budget`, the seeds' `costs`, which are 1 where absent, add up to at most that, and
        k is an optional limit on their number.
        """
        graph, k_max = self._graph, self._options.k_max
        if budget is None and (k is None or costs is not None):
            needs = "im needs k or a budget" if costs is None else "costs need a budget"
            raise QueryError("invalid_request", needs)
        n = graph.vertices
        most = n if k is None else checked_k(k, n, k_max, "k_max (--k-max)")
        problem = problem_of(graph, most, include, exclude, candidates, audience)
        if budget is not None:
            problem = with_budget(graph, problem, budget, costs, k_max if k is None else None)
        return self._answer(maximize, problem, bool(tight))

    def spread(
        self, seeds: Vertices, *, audience: Vertices | None = None, without: Vertices = ()
    ) -> Spread:
        """How many vertices, or how many of `audience`, these seeds are expected to reach.

        The vertices in `without` are blocked: they are never activated, even if they are seeds.
        """
        graph = self._graph
        active, counted = ranks_of(graph, "seeds", seeds), audience_of(graph, audience)
        return self._answer(spread, active, counted, ranks_of(graph, "without", without))

    def reach(self, seeds: Vertices, k: int) -> Reach:
        """The k other vertices that these seeds are most likely to activate, or all they can."""
        k = checked_k(k, self._graph.vertices, MOST_REACHED)
        return self._answer(reach, ranks_of(self._graph, "seeds", seeds), k)

    @property
    def graph(self) -> GraphSummary:
        counters = self._graph.counters
        digest = f"{int(counters['digest']) % 2**64:016x}"
        return GraphSummary(int(counters["vertices"]), int(counters["edges"]), digest)

    @property
    def stats(self) -> Stats:
        counters, sample = self._graph.counters, self._sample
        pools = [pool.totals for pool in sample.pools]
        events, event_time = events_of(self)
        return Stats(
            events=events,
            self_loops=int(counters["self_loops"]),
            late=int(counters["late"]),
            event_time=event_time,
            rr_sets=sum(int(pool["rooted"]) for pool in pools),
            entries=sum(int(pool["entries"]) for pool in pools),
            sample_bytes=sum(int(pool["nbytes"]) for pool in pools),
            graph_bytes=self._graph.nbytes,
            repairs=max(sample.refreshes - sample.rebuilds, 0),
            rebuilds=sample.rebuilds,
        )

    def state(self) -> dict[str, Array]:
        """A copy of all that `restore` needs, as flat arrays that `np.savez` can keep."""
        return start_state(self)()

    def close(self) -> None:
        """Free the sample and its workers. The graph stays, and a later query samples it again."""
        self._sample.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Kernels hold the addresses of this engine's arrays, so a copy goes through `restore`."""
        return partial(type(self).restore, **vars(self._options)), (self.state(),)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def _answer(self, query: Callable[..., T], *arguments: Any) -> T:
        """Refresh the sample and run a query. If a shard is lost, do both again."""
        attempts = _ATTEMPTS
        while True:
            try:
                self._sample.refresh()
                return query(self._sample, *arguments)
            except ShardLost:
                self._sample.discard()
                attempts -= 1
                if not attempts:
                    raise


def events_of(engine: Engine) -> tuple[int, float | None]:
    """`events` and `event_time` of `stats`, in a fraction of its time."""
    counters = engine._graph.counters
    newest = float(counters["newest"])
    return int(counters["events"]), None if math.isnan(newest) else newest


def start_state(engine: Engine) -> Callable[[], dict[str, Array]]:
    """Return a function that gives `state()` as it is now, even from another thread, later."""
    return states.start_saving(engine._graph)


def copy_scores(engine: Engine) -> ScoreCopy:
    return engine._answer(ScoreCopy)


def use_carrier(engine: Engine, carrier: Carrier) -> None:
    """Keep an engine's sample in this carrier's shards from now on."""
    engine._sample.close()
    engine._sample = Sample(engine._graph, engine._options, carrier)
