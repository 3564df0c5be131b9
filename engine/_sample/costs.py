"""Estimates of work, in nanoseconds on one core. They only choose between ways to one sample."""

from .._arrays import Array
from .._native.jit import routine
from .ranking import Ranking

BUILD_COST = 80.0  # For each entry.
READ_COST = 4.0  # For each entry of a table that a query reads.
_CHECK_COST = 14.0  # For each set that holds a vertex whose row has changed.
WALK_COST = 150.0  # For each entry that a changed arc is expected to lead to.
_ROOT_COST = 30.0  # For each run of sets that a shard searches for a changed seat.


@routine
def repair_cost(sizing: Ranking, vertices: Array, dirty: Array, runs: float, shards: int) -> float:
    """For pool 1. `runs` is how many sets have a new root, over all the seats that changed."""
    pool, checks, arcs = sizing.pool[0], 0.0, runs
    for vertex in dirty:
        checks += sizing.nodes[vertex].degree
        arcs += sizing.nodes[vertex].degree * vertices[vertex].moved
    walked: float = arcs * pool.entries / max(pool.rooted, 1)
    return _CHECK_COST * checks + WALK_COST * walked + _ROOT_COST * runs * shards
