"""Estimates of work, in nanoseconds on one core. They affect speed, and never the sample."""

from .._graph.rows import weight_of
from .._graph.tables import IC, Tables
from .._native.jit import routine
from .._sample.index.ranking import Ranking

BUILD_COST = 80.0  # For each entry.
READ_COST = 4.0  # For each entry of a table that a query reads.
FRESH_COST = 15.0  # For each entry of a set that is drawn and not stored.
_CHECK_COST = 14.0  # For each set that holds a vertex whose row has changed.
_WALK_COST = 150.0  # For each entry that a changed arc is expected to lead to.
_ROOT_COST = 45.0  # For each run of sets that a shard searches for a changed root.
# For each arc of the sample's net gain or loss. A net change moves influence, so the pools are
# resized after the repair. If they shrink, most of the repair was spent on sets that are dropped.
_DRIFT_COST = 400.0
_COPY_COST = 20.0  # For each edge, since a rebuild copies the layout while the other threads wait.
_REBUILD_CALLS = 400_000  # For the calls from Python in any rebuild.


@routine
def rebuild_cost(g: Tables, sizing: Ranking, bounding: Ranking, share: float) -> float:
    """Estimate a rebuild, with its cost for the entries discounted to `share`."""
    entries: int = sizing.pool[0].entries + bounding.pool[0].entries
    return share * BUILD_COST * entries + _COPY_COST * int(g.counters[0].edges) + _REBUILD_CALLS


@routine
def repair_cost(g: Tables, sizing: Ranking, bounding: Ranking, shards: int) -> float:
    """Estimate the repair of pool 1 from its degrees, and scale that to both pools."""
    pool, counters = sizing.pool[0], g.counters[0]
    runs = min(counters.reranked, counters.padded_n) * (pool.size / counters.padded_n + 1)
    checks, arcs, drift = 0.0, runs, 0.0
    for handle in g.dirty[: counters.dirty]:
        vertex, sets = g.vertices[handle], sizing.nodes[handle].degree
        checks += sets
        arcs += sets * vertex.moved
        if counters.model == IC:  # Otherwise a row's probabilities keep their sum.
            drift += sets * (weight_of(vertex) - vertex.before)
    walked = arcs * pool.entries / max(pool.rooted, 1)
    repair = _CHECK_COST * checks + _WALK_COST * walked + _ROOT_COST * runs * shards
    return float((repair + _DRIFT_COST * abs(drift)) * (1 + bounding.pool[0].size / pool.size))
