"""The refresh as one kernel, which leaves to Python only the jobs that need new arrays.

After a single update the work is some tens of microseconds, far less than the calls would cost.
`shards` pins the shards in this process. With a remote crew it is empty, and Python does every job.
"""

from .._arrays import Array
from .._graph.tables import Tables, tables_at
from .._layout import Layout, layout_at
from .._native.jit import inline, kernel, routine
from . import orders
from .costs import BUILD_COST, WALK_COST, repair_cost
from .index import index_at
from .orders import Order, issue
from .ranking import Ranking, absorb, ranking_at
from .shard import FIRST_ARCS
from .sizing import LOOK, RESIZE, Search, next_order, restart, search_at

# What `advance` is called to do, and two more orders that it can return.
CATCH_UP, RESTART, RESUME = range(3)
REPAIR, REBUILD = 4, 5

_MOST_WORK = WALK_COST * FIRST_ARCS / 2  # A larger repair may need longer lists.
_LEAST_REBUILD = 400_000  # What its calls from Python cost.


@kernel
def advance(
    task: int, graph: Array, old: Array, shards: Array, first: Array, second: Array, pins: Array
) -> int:
    """Work until the sample is right, or return the order that Python must carry out."""
    g, search = tables_at(graph), search_at(pins)
    layout = Layout(g.rows, g.slots, g.seats[: g.counters[0].seats])
    rankings, state = (ranking_at(first), ranking_at(second)), search.state[0]
    if task == CATCH_UP:
        state.work = _repair_work(g, rankings[0], rankings[1], len(shards))
        entries = rankings[0].pool[0].entries + rankings[1].pool[0].entries
        dear = state.work > state.worth_repairing * BUILD_COST * entries + _LEAST_REBUILD
        if dear or g.counters[0].seats != state.seats:
            return REBUILD
        if not (len(shards) and state.work < _MOST_WORK and _can_follow(g, layout_at(old))):
            return REPAIR
        if not _repair(g, layout_at(old), shards, search, rankings):
            return REBUILD
    if task != RESUME:
        restart(state)
    while True:
        order = next_order(g, search, rankings[0], rankings[1])
        if order == LOOK and len(shards):
            _look(layout, shards, search)
        elif order == RESIZE and len(shards):
            _resize(layout, shards, search, rankings[state.pool])
        else:
            return order


@inline
def _repair_work(g: Tables, sizing: Ranking, choosing: Ranking, shards: int) -> float:
    counters, size = g.counters[0], sizing.pool[0].size
    runs = min(counters.reseated, counters.seats) * (size / counters.seats + 1)
    cost = repair_cost(sizing, g, runs, max(shards, 1))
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
def _repair(
    g: Tables, old: Layout, shards: Array, search: Search, rankings: tuple[Ranking, Ranking]
) -> bool:
    counters = g.counters[0]
    new = Layout(g.rows, g.slots, g.seats[: counters.seats])
    dirty, ranks = g.dirty[: counters.dirty], g.reseated[: _distinct_ranks(g)]
    order = Order(orders.REPAIR, 0, 0, 0.0, shards, old, new, dirty, ranks, search.counts)
    issue(order, search.state[0].work)
    if not (_take_in(shards, 0, rankings[0]) and _take_in(shards, 1, rankings[1])):
        return False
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
def _resize(layout: Layout, shards: Array, search: Search, ranking: Ranking) -> None:
    """If a lane runs out of room, the ranking stays as it was and the next order is to BUILD."""
    state, none, counts = search.state[0], search.witnesses[:0], search.counts
    order = Order(
        orders.RESIZE, state.pool, state.size, 0.0, shards, layout, layout, none, none, counts
    )
    issue(order, BUILD_COST * state.work)
    if _take_in(shards, state.pool, ranking):
        ranking.pool[0].size = state.size
    else:
        ranking.pool[0].most_sets = 0


@routine
def _take_in(shards: Array, pool: int, ranking: Ranking) -> bool:
    """Add every lane's report to the ranking, unless one of them has failed."""
    for shard in range(len(shards)):
        if index_at(shards[shard, pool]).lane[0].reported < 0:
            return False
    figures = ranking.pool[0]
    figures.rooted = figures.entries = figures.nbytes = 0
    for shard in range(len(shards)):
        index = index_at(shards[shard, pool])
        lane = index.lane[0]
        absorb(ranking, index.touched[: lane.reported])
        figures.rooted += lane.rooted
        figures.entries += lane.entries
        figures.nbytes += lane.nbytes
    return True


@inline
def _look(layout: Layout, shards: Array, search: Search) -> None:
    state = search.state[0]
    asked, length = search.witnesses[: state.witnesses], state.depth * state.witnesses + 1
    counts = search.counts[: len(shards) * length]
    order = Order(orders.LATEST, 0, state.step, 0.0, shards, layout, layout, asked, asked, counts)
    issue(order, 0.0)
    for place in range(length):
        for shard in range(1, len(shards)):
            counts[place] += counts[shard * length + place]
    state.looked = True
