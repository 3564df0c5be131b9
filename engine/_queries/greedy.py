"""The paper's New Greedy: lazy greedy over only the vertices whose degree passes a threshold.

Keys sort by falling gain and then by rising rank, so the seeds are exactly plain greedy's. Greedy
asks local shards for one gain at a time. From remote shards it fetches sets, and counts the same
gains itself.

Under a budget, keys hold gain over price in place of gain, and a vertex that no longer fits is
dropped.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._graph.tables import Tables, layout_of, tables_at
from .._native.addresses import Addressed
from .._native.heap import heapify, pop, sink
from .._native.jit import inline, kernel, routine
from .._refresh.costs import READ_COST
from .._refresh.sample import Sample
from .._sample.index.ranking import (
    Ranking,
    collect,
    degree_of,
    key_of,
    kth_degree,
    rank_of,
    ranking_at,
)
from .._sample.size.grid import MOST_SETS
from .._shards.execute import run_task
from .._shards.remote import RemoteCarrier
from .._shards.tasks import GAINS, Task, new_task, task_at, total_count
from .arguments import BARRED, Problem
from .fetched import Fetcher, cover_held, fetched_at, held_gain, nothing_fetched

_NOTHING_HELD = Addressed(nothing_fetched())
_NO_COSTS, _NO_PRICES = np.zeros(0, np.int64), np.zeros(0)

_STATE = struct(
    pool="i8",
    wanted="i8",
    chosen="i8",
    length="i8",  # The length of the heap, which is in the ranking's `keys`.
    threshold="i8",  # Vertices of at most this degree are not in the heap. -1 admits all.
    turn="i8",
    sent="i8",  # Picks whose sets local shards have covered.
    left="i8",  # What remains of the budget.
    cheapest="i8",
    started="?",
)


class Choice(NamedTuple):
    ranks: Array
    gains: Array
    prices: Array = _NO_PRICES  # By rank, under a budget.


def greedy(
    sample: Sample,
    problem: Problem,
    filtered: bool = True,
    expected: Array | None = None,
    prices: Array = _NO_PRICES,
) -> Choice:
    """`include`, and then greedy's picks up to k in all.

    `expected` has a flag for each rank. With it, greedy stops after the first pick that has none.
    A problem with a budget needs `prices`, by rank.
    """
    pool, graph, carrier = sample.choosing, sample.graph, sample.carrier
    include, audience, free = problem.include, problem.audience, problem.k - len(problem.include)
    sample.uncover(pool, audience)
    seeds = graph.tables.by_rank[include]
    given = sample.gains(pool, seeds, len(seeds)) if len(seeds) else np.zeros(0, np.int64)
    state, picks = np.zeros(1, _STATE), np.zeros(free, np.int64)
    state["wanted"], state["threshold"], state["pool"] = free, 0 if filtered else -1, pool.number
    costs = _NO_COSTS
    if budget := problem.budget:
        costs, state["left"], state["threshold"] = budget.units, budget.left, -1
        state["cheapest"] = costs.min(where=problem.allowed != BARRED, initial=budget.left)
    # Turn 0 takes degrees as gains, which is right only while no set is covered.
    state["turn"] = len(include) > 0 or audience is not None
    turns = problem.allowed.copy()  # It will hold the turn in which each gain was last counted.
    flags = np.zeros(0, np.bool_) if expected is None else expected
    task = Addressed(new_task(vertices=free + 1, counts=len(carrier.table) * (free + 1)))
    fetcher = Fetcher(sample, carrier, free) if isinstance(carrier, RemoteCarrier) else None
    held = fetcher.held if fetcher else _NOTHING_HELD
    tables = graph.addresses, pool.ranking.addresses, task.addresses, held.addresses
    while _choose(tables, carrier.table, not fetcher, state, turns, flags, picks, costs, prices):
        assert fetcher
        fetcher.fetch(pool.ranking.value.keys[: state[0]["length"]], picks[: state[0]["chosen"]])
    picks = picks[: state[0]["chosen"]]
    ranks = np.concatenate((include, (picks & 0xFFFFFFFF).astype(np.int32)))
    if audience is None and not problem.is_constrained and len(ranks) > len(sample.greedy_order):
        sample.greedy_order = ranks
    if budget:  # The keys do not tell the gains.
        sample.uncover(pool, audience)
        return Choice(ranks, sample.gains(pool, graph.tables.by_rank[ranks], len(ranks)), prices)
    return Choice(ranks, np.concatenate((given, -(picks >> 32))))


def is_greedy(sample: Sample, seeds: Array, audience: Array | None) -> bool:
    """Whether these are the first seeds that greedy picks without constraints, in any order."""
    n, none = sample.graph.vertices, seeds[:0]
    expected = np.zeros(n, np.bool_)
    expected[seeds] = True
    picks = sample.greedy_order[: len(seeds)] if audience is None else none
    if len(picks) < len(seeds) and expected[picks].all():
        problem = Problem(len(seeds), none, np.zeros(n, np.int32), audience, none, False)
        picks = greedy(sample, problem, expected=expected).ranks
    return bool(expected[picks].all())


@kernel
def _choose(
    tables: Any,
    shards: Array,
    is_local: bool,
    states: Array,
    turns: Array,
    expected: Array,
    picks: Array,
    costs: Array,
    prices: Array,
) -> bool:
    """Pick seeds. True means that the caller must fetch more sets, and then call again."""
    g, ranking, task = tables_at(tables[0]), ranking_at(tables[1]), task_at(tables[2])
    state, heap, held = states[0], ranking.keys, fetched_at(tables[3])
    if not state.started:
        state.started = True
        if state.threshold >= 0:
            largest = kth_degree(ranking, 1)
            state.threshold = min(largest // max(state.wanted - 1, 1), largest - 1)
        _admit(g, ranking, state, turns, prices, MOST_SETS)
    while state.chosen < state.wanted:
        if state.threshold >= 0 and (not state.length or degree_of(heap[0]) <= state.threshold):
            # The paper restarts without the threshold, which would repeat the picks so far.
            most, state.threshold = state.threshold, -1
            _admit(g, ranking, state, turns, prices, most)
        if not state.length or state.left < state.cheapest:
            break
        rank = rank_of(heap[0])
        cost = costs[rank] if len(costs) else 0
        is_known = turns[rank] == state.turn or degree_of(heap[0]) == 0
        is_missing = not is_local and degree_of(heap[0]) > 0 and not held.places[rank]
        if cost > state.left:
            pop(heap, state.length)
            state.length -= 1
        elif is_missing and (len(held.sets) or not is_known):
            return True  # Even a pick needs its sets, to cover them among those that are held.
        elif is_known:
            _pick(state, heap, picks)
            state.left -= cost
            if len(expected) and not expected[rank]:
                break
            if not is_local:
                cover_held(held, len(shards), rank)
        else:
            if is_local:
                _ask_for_gain(g, ranking, state, task, picks)
                run_task(task, shards, layout_of(g), layout_of(g))
                gain = total_count(task, len(shards), task.arguments[0].seeds)
            else:
                gain = held_gain(held, len(shards), rank)
            sink(heap, state.length, 0, _key(prices, gain, rank))
            turns[rank] = state.turn
    return False


@inline
def _ask_for_gain(g: Tables, ranking: Ranking, state: Record, task: Task, picks: Array) -> None:
    """Fill the task with the new picks, and then with the first vertex in the heap."""
    args, seeds = task.arguments[0], state.chosen - state.sent
    args.kind, args.pool, args.seeds, args.work = GAINS, state.pool, seeds, 0.0
    args.vertices = args.counts = seeds + 1
    for place in range(seeds + 1):
        key = picks[state.sent + place] if place < seeds else ranking.keys[0]
        task.vertices[place] = handle = g.by_rank[rank_of(key)]
        args.work += READ_COST * ranking.nodes[handle].degree
    state.sent = state.chosen


@routine
def _admit(
    g: Tables, ranking: Ranking, state: Record, turns: Array, prices: Array, most: int
) -> None:
    """Add to the heap the allowed vertices whose degree is above the threshold, up to `most`."""
    heap, length = ranking.keys, state.length
    if state.threshold >= 0:
        for key in heap[: collect(ranking, g.vertices, state.threshold + 1, most, len(heap))]:
            heap[length] = key
            length += turns[rank_of(key)] != BARRED
    else:
        for rank in range(len(turns)):
            degree = ranking.nodes[g.by_rank[rank]].degree
            if degree <= most and turns[rank] != BARRED:
                heap[length] = _key(prices, degree, rank)
                length += 1
    state.length = length
    heapify(heap, length)


@inline
def _key(prices: Array, gain: int, rank: int) -> int:
    """The high bits of positive floats sort as the floats do."""
    if len(prices):
        gain = int(np.float64(gain / prices[rank]).view(np.int64)) >> 32
    return key_of(gain, rank)


@inline
def _pick(state: Record, heap: Array, picks: Array) -> None:
    picks[state.chosen] = pop(heap, state.length)
    state.length -= 1
    state.chosen += 1
    state.turn += 1
