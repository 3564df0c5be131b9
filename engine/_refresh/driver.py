"""The refresh: read the reports of the last task, choose the next, and repeat.

A refresh begins with REPAIR or LOAD, and then resizes the pools until the size is right. After one
update all this takes some tens of microseconds, less than calls from Python would, so it is one
kernel. The kernel returns a task to Python only if the shards are remote or it needs new arrays.
"""

import math

from .._arrays import Array, Record
from .._graph.changes import clear_logs, list_reranked
from .._graph.tables import Tables, layout_of, tables_at
from .._layout import Layout, layout_at
from .._native.jit import inline, kernel, routine
from .._sample.index.ranking import Ranking, absorb, clear, ranking_at
from .._sample.index.tables import index_at
from .._sample.repair.apply import TOO_MANY_ARCS
from .._sample.size.grid import MOST_SETS, step_of
from .._sample.size.search import COUNT_FIRST, Search, next_size, restart, search_at
from .._shards import tasks
from .._shards.execute import run_task
from .._shards.tasks import BUILD, COUNT_LATEST, LOAD, NO_TASK, REPAIR, RESIZE, RETRY, Task
from .costs import BUILD_COST, rebuild_cost, repair_cost

Pools = tuple[Ranking, Ranking]


@kernel
def advance(graph: Array, tables: Array, is_local: bool, shards: Array, old_layout: Array) -> int:
    """Return the kind of a task for the caller to run before it calls again, or NO_TASK when done.

    `tables` has the address tables of the task, the search and the two rankings.
    """
    g, task, search = tables_at(graph), tasks.task_at(tables[0]), search_at(tables[1])
    pools, old = (ranking_at(tables[2]), ranking_at(tables[3])), layout_at(old_layout)
    args = task.arguments[0]
    old_fits = len(old.rows) >= len(g.rows) and len(old.slots) >= len(g.slots)
    while True:
        if args.kind == NO_TASK:
            _choose_first(g, task, search.state[0], pools, len(shards))
        elif _read_reports(task, shards, search, pools):
            if args.kind in (REPAIR, RETRY) and is_local:
                _update_old_layout(g, task, old)
            if args.kind in (LOAD, REPAIR, RETRY):
                clear_logs(g)
                restart(search.state[0], g.counters[0].padded_n)
            _choose_next(g, task, search, pools)
        has_arrays = args.kind in (RESIZE, COUNT_LATEST) or (args.kind == REPAIR and old_fits)
        if not (is_local and has_arrays):
            return int(args.kind)
        run_task(task, shards, old, layout_of(g))


@inline
def _choose_first(g: Tables, task: Task, state: Record, pools: Pools, shards: int) -> None:
    """Choose REPAIR, or LOAD if a rebuild is cheaper or a new padded n has moved every root."""
    args, counters = task.arguments[0], g.counters[0]
    args.kind, args.vertices, args.ranks, args.counts = LOAD, 0, 0, 0
    if counters.padded_n == state.padded_n:
        args.work = repair_cost(g, pools[0], pools[1], shards)
        if args.work <= rebuild_cost(g, pools[0], pools[1], state.worth_repairing):
            args.kind, args.vertices = REPAIR, counters.dirty
            args.ranks = list_reranked(g, task.ranks)
            for place in range(counters.dirty):
                task.vertices[place] = g.dirty[place]


@inline
def _choose_next(g: Tables, task: Task, search: Search, pools: Pools) -> None:
    """Take the next step of the search for pool 1's size. Once that is found, size pool 2."""
    args, state = task.arguments[0], search.state[0]
    first, second = pools[0].pool[0], pools[1].pool[0]
    args.kind, args.vertices, args.ranks, args.counts = NO_TASK, 0, 0, 0
    # With no edges, one set for each rank gives exact answers.
    state.exact = state.holding = g.counters[0].edges == 0
    size = g.counters[0].padded_n if state.exact else next_size(g, search, pools[0])
    if size == COUNT_FIRST:
        args.kind, args.pool, args.size, args.work = COUNT_LATEST, 0, first.size, 0.0
        args.depth, args.vertices = state.depth, state.borderline
        args.counts = state.depth * state.borderline + 1
        for place in range(state.borderline):
            task.vertices[place] = search.borderline[place]
    elif size != first.size or not first.most_sets:
        state.forced = state.exact or step_of(size) <= step_of(first.size) + 1
        _choose_resize(args, state, pools, 0, size)
    else:
        size = size if state.exact else min(math.ceil(size * state.ratio), MOST_SETS)
        if size != second.size or not second.most_sets:
            state.forced = True
            _choose_resize(args, state, pools, 1, size)


@routine
def _choose_resize(args: Record, state: Record, pools: Pools, number: int, size: int) -> None:
    """Choose RESIZE, or BUILD for a large change, since a build can allocate its tables once."""
    first, pool = pools[0].pool[0], pools[number].pool[0]
    mean_size = first.entries / first.size if first.size else 1.0
    fits = size <= pool.most_sets and mean_size * size <= pool.most_entries
    args.pool, args.size = number, size
    if fits and 0.6 * pool.size < size < 3 * pool.size:
        args.kind, args.work = RESIZE, BUILD_COST * mean_size * abs(size - pool.size)
        return
    expected = int(mean_size * size)
    args.kind, args.work, args.scale = BUILD, BUILD_COST * expected, size / max(first.size, 1)
    args.most_sets = min(4 * size + 4096, MOST_SETS)
    args.most_entries = min(3 * expected, max(_budget(state, number), expected) * 9 // 8) + 2**14


@inline
def _budget(state: Record, pool: int) -> int:
    return int(state.budget * (state.ratio if pool else 1.0))


@inline
def _read_reports(task: Task, shards: Array, search: Search, pools: Pools) -> bool:
    """Take in a task's results. Return False if it failed, and has been changed into its remedy."""
    args, state = task.arguments[0], search.state[0]
    ranking, pool = pools[args.pool], pools[args.pool].pool[0]
    if args.kind == LOAD:
        clear(pools[0])
        clear(pools[1])
    elif args.kind == COUNT_LATEST:
        for place in range(args.counts):
            search.counts[place] = tasks.total_count(task, len(shards), place)
        state.counted = True
    elif args.kind in (REPAIR, RETRY):
        outcome = min(_worst_outcome(shards, 0), _worst_outcome(shards, 1))
        if outcome < 0:
            args.kind = RETRY if outcome == TOO_MANY_ARCS else LOAD
            return False
        _absorb_reports(shards, 0, pools[0])
        _absorb_reports(shards, 1, pools[1])
    elif _worst_outcome(shards, args.pool) >= 0:
        if args.kind == BUILD:
            clear(ranking)
            pool.most_sets, pool.most_entries = args.most_sets, args.most_entries
        pool.size = args.size
        _absorb_reports(shards, args.pool, ranking)
    else:
        # The shards lost the pool, so a BUILD must follow. The ranking keeps the old size.
        pool.most_sets = 0
        if args.kind == BUILD:
            if state.forced or args.most_entries <= _budget(state, args.pool):
                args.most_entries *= 2
                return False
            state.ceiling = args.size
    return True


@routine
def _worst_outcome(shards: Array, pool: int) -> int:
    worst = 0
    for shard in range(len(shards)):
        worst = min(worst, index_at(shards[shard, pool]).part[0].reported)
    return worst


@routine
def _absorb_reports(shards: Array, pool: int, ranking: Ranking) -> None:
    totals = ranking.pool[0]
    totals.rooted = totals.entries = totals.nbytes = 0
    for shard in range(len(shards)):
        index = index_at(shards[shard, pool])
        part = index.part[0]
        absorb(ranking, index.touched[: part.reported])
        totals.rooted += part.rooted
        totals.entries += part.entries
        totals.nbytes += part.nbytes


@inline
def _update_old_layout(g: Tables, task: Task, old: Layout) -> None:
    """Copy the changed rows and slots to `old`, or all of them if the log has overflowed."""
    args, counters = task.arguments[0], g.counters[0]
    for rank in task.ranks[: args.ranks]:
        old.by_rank[rank] = g.by_rank[rank]
    if counters.written <= len(g.written):
        for vertex in task.vertices[: args.vertices]:
            old.rows[vertex] = g.rows[vertex]
        for address in g.written[: counters.written]:
            old.slots[address] = g.slots[address]
    else:
        for vertex in range(len(g.rows)):
            old.rows[vertex] = g.rows[vertex]
        for address in range(min(counters.slot_top, len(g.slots))):
            old.slots[address] = g.slots[address]
