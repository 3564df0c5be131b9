"""Estimates of work, in nanoseconds on one core. They only choose between ways to one sample."""

from .._graph.rows import weight_of
from .._graph.tables import IC, Tables
from .._native.jit import routine
from .ranking import Ranking

BUILD_COST = 80.0  # For each entry.
READ_COST = 4.0  # For each entry of a table that a query reads.
_CHECK_COST = 14.0  # For each set that holds a vertex whose row has changed.
WALK_COST = 150.0  # For each entry that a changed arc is expected to lead to.
_ROOT_COST = 30.0  # For each run of sets that a shard searches for a changed seat.
# For each arc that the sample gains on balance, or loses. Influence then drifts, and the pools are
# resized after the repair. If they shrink, most of the repair was of sets that are dropped.
_DRIFT_COST = 400.0


@routine
def repair_cost(sizing: Ranking, g: Tables, runs: float, shards: int) -> float:
    """For pool 1. `runs` is how many sets have a new root, over all the seats that changed."""
    pool, checks, arcs, drift = sizing.pool[0], 0.0, runs, 0.0
    for handle in g.dirty[: g.counters[0].dirty]:
        vertex, sets = g.vertices[handle], sizing.nodes[handle].degree
        checks += sets
        arcs += sets * vertex.moved
        if g.counters[0].model == IC:  # Otherwise a row's probabilities keep their sum.
            drift += sets * (weight_of(vertex) - vertex.before)
    walked: float = arcs * pool.entries / max(pool.rooted, 1)
    repair = _CHECK_COST * checks + WALK_COST * walked + _ROOT_COST * runs * shards
    return repair + _DRIFT_COST * abs(drift)
