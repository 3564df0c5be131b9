"""The refresh as one kernel, which does every small job itself and hands the big ones to Python.

After a single update the work is some tens of microseconds, far less than the calls would cost.
`shards` pins the shards in this process. With a remote crew it is empty, and every job is big.
"""

from .._arrays import Array
from .._graph.tables import Tables, tables_at
from .._layout import Layout, layout_at
from .._native.jit import inline, kernel, routine
from .costs import BUILD_COST, repair_cost
from .crew import WORTH_A_THREAD
from .index import index_at
from .orders import SCRATCH
from .ranking import Ranking, absorb, ranking_at
from .repair import repair_lane, resize_lane
from .scans import add_latest
from .scratch import scratch_at
from .sizing import LOOK, RESIZE, Search, next_order, restart, search_at

# What `advance` is called to do, and two more orders that it can return.
CATCH_UP, RESTART, RESUME = range(3)
REPAIR, REBUILD = 4, 5


@kernel
def advance(
    task: int, graph: Array, old: Array, shards: Array, first: Array, second: Array, pins: Array
) -> int:
    """Work until the sample is right, or return the order that Python must carry out."""
    g, layout, search = tables_at(graph), layout_at(old), search_at(pins)
    rankings, state = (ranking_at(first), ranking_at(second)), search.state[0]
    if task == CATCH_UP:
        if g.counters[0].seats != len(layout.seats) and len(shards):
            return REBUILD
        state.work = _repair_work(g, rankings[0], rankings[1], len(shards))
        if not (_is_small(state.work, shards) and _can_follow(g, layout)):
            return REPAIR
        if not _repair(g, layout, shards, rankings):
            return REBUILD
    if task != RESUME:
        restart(state)
    while True:
        order = next_order(g, search, rankings[0], rankings[1])
        if order == LOOK and len(shards):
            _look(search, shards)
        elif order == RESIZE and _is_small(BUILD_COST * state.work, shards):
            _resize(layout, shards, state.pool, rankings[state.pool], state.size)
        else:
            return order


@inline
def _is_small(work: float, shards: Array) -> bool:
    return len(shards) > 0 and work < WORTH_A_THREAD


@inline
def _repair_work(g: Tables, sizing: Ranking, choosing: Ranking, shards: int) -> float:
    counters, size = g.counters[0], sizing.pool[0].size
    runs = min(counters.reseated, counters.seats) * (size / counters.seats + 1)
    cost = repair_cost(sizing, g.vertices, g.dirty[: counters.dirty], runs, max(shards, 1))
    return float(cost * (1 + choosing.pool[0].size / size))


@inline
def _can_follow(g: Tables, old: Layout) -> bool:
    """Whether the logs alone turn the old layout into the new. Several seats may repeat a rank."""
    counters = g.counters[0]
    return bool(
        len(old.rows) == len(g.rows)
        and counters.written <= len(g.written)
        and counters.reseated <= min(len(g.reseated), 16)
    )


@inline
def _repair(g: Tables, old: Layout, shards: Array, rankings: tuple[Ranking, Ranking]) -> bool:
    counters = g.counters[0]
    new = Layout(g.rows, g.slots, g.seats[: counters.seats])
    dirty, ranks = g.dirty[: counters.dirty], g.reseated[: _distinct_ranks(g)]
    for pool in range(2):
        for shard in range(len(shards)):
            index, s = index_at(shards[shard, pool]), scratch_at(shards[shard, SCRATCH])
            touched = repair_lane(old, new, index, s, dirty, ranks)
            if touched < 0:
                return False
            absorb(rankings[pool], index.touched[:touched])
        _add_up(shards, pool, rankings[pool])
    for vertex in dirty:
        old.rows[vertex], g.vertices[vertex].moved = new.rows[vertex], 0
    for address in g.written[: counters.written]:
        old.slots[address] = new.slots[address]
    for rank in ranks:
        old.seats[rank] = new.seats[rank]
    counters.dirty = counters.written = counters.reseated = 0
    return True


@inline
def _distinct_ranks(g: Tables) -> int:
    """Leave in the short log of seats each rank once, and return how many there are."""
    kept = 0
    for rank in g.reseated[: g.counters[0].reseated]:
        fresh = rank < g.counters[0].seats
        for other in g.reseated[:kept]:
            fresh &= other != rank
        g.reseated[kept] = rank
        kept += fresh
    return kept


@inline
def _resize(layout: Layout, shards: Array, pool: int, ranking: Ranking, size: int) -> None:
    """If a lane runs out of room, the ranking stays as it was and the next order is to BUILD."""
    for shard in range(len(shards)):
        index = index_at(shards[shard, pool])
        if resize_lane(layout, index, scratch_at(shards[shard, SCRATCH]), size) < 0:
            ranking.pool[0].most_sets = 0
            return
    for shard in range(len(shards)):
        index = index_at(shards[shard, pool])
        absorb(ranking, index.touched[: index.lane[0].reported])
    ranking.pool[0].size = size
    _add_up(shards, pool, ranking)


@routine
def _add_up(shards: Array, pool: int, ranking: Ranking) -> None:
    figures = ranking.pool[0]
    figures.rooted = figures.entries = figures.nbytes = 0
    for shard in range(len(shards)):
        lane = index_at(shards[shard, pool]).lane[0]
        figures.rooted += lane.rooted
        figures.entries += lane.entries
        figures.nbytes += lane.nbytes


@inline
def _look(search: Search, shards: Array) -> None:
    state = search.state[0]
    for place in range(state.witnesses + 1):
        search.counts[place] = 0
    for shard in range(len(shards)):
        witnesses = search.witnesses[: state.witnesses]
        add_latest(index_at(shards[shard, 0]), witnesses, state.step, search.counts)
    state.looked = True
