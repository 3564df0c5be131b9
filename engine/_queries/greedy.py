"""The paper's New Greedy: lazy greedy over only the vertices whose degree passes a threshold.

Keys sort by falling gain and then by rising rank, so the seeds are exactly plain greedy's. The
kernel gets one gain at a time. It counts that itself in nearby shards, and otherwise asks Python,
which fetches many at once. So the stale gains, and the bound made of them, are the same either way.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._graph.tables import Tables, tables_at
from .._layout import Layout
from .._native.heap import heapify, pop, restore, sink
from .._native.jit import inline, kernel, routine
from .._sample.costs import READ_COST
from .._sample.grid import MOST_SETS
from .._sample.orders import GAINS, Order, issue
from .._sample.ranking import Ranking, collect, degree_of, key_of, kth_degree, rank_of, ranking_at
from .._sample.sample import Sample

_BOUNDED_PREFIXES = 32
_FIRST_BATCH = 64
_BARRED = -1
_UNKNOWN = -1

_STATE = struct(
    wanted="i8",
    chosen="i8",
    length="i8",  # Of the heap, which lives in the ranking's `keys`.
    threshold="i8",  # Vertices of at most this degree are not in the heap. -1 admits all.
    turn="i8",
    told="i8",  # Picks whose sets the shards have covered.
    covered="i8",
    ceiling="i8",
    started="?",
)


class Choice(NamedTuple):
    ranks: Array
    gains: Array
    ceiling: float  # No feasible seed set covers more sets of pool 2 than this.


def greedy(
    sample: Sample, k: int, include: Array, allowed: Array, audience: Array | None, filtered: bool
) -> Choice:
    """`include`, and then greedy's picks up to `k` in all. Arrays hold ranks.

    `allowed` is 0 for each rank that greedy may pick, and -1 for the others. It is overwritten with
    the turn in which each gain was last counted.
    """
    pool, seats, free = sample.choosing, sample.graph.tables.seats, k - len(include)
    pool.uncover(audience)
    given = pool.gains(seats[include], len(include)) if len(include) else np.zeros(0, np.int64)
    state, picks = np.zeros(1, _STATE), np.zeros(free, np.int64)
    state["wanted"], state["threshold"], state["ceiling"] = free, 0 if filtered else -1, 2**62
    # In turn 0 every degree is a true gain, which it is not once any set is covered.
    state["turn"] = len(include) > 0 or audience is not None
    shards = sample.crew.nearby.pins
    lists = np.empty(free + 1, np.int32), np.empty(len(shards) * (free + 1), np.int64)
    arguments = sample.graph.pins, pool.ranking.pins, shards, state, allowed, picks, lists
    batches, gain = _Batches(sample, state[0], picks), _UNKNOWN
    while (rank := _choose(*arguments, gain)) >= 0:
        gain = batches.gain_of(rank)
    gains, base = -(picks >> 32), int(given.sum())
    guarantee = 1 - (1 - 1 / free) ** free if free else 1.0
    ceiling = base + min(int(state["ceiling"][0]), int(gains.sum()) / guarantee)
    ranks = np.concatenate((include, (picks & 0xFFFFFFFF).astype(np.int32)))
    return Choice(ranks, np.concatenate((given, gains)), ceiling)


class _Batches:
    """Gains from remote shards. Each round trip also fetches those likely to be asked for next."""

    def __init__(self, sample: Sample, state: Record, picks: Array) -> None:
        self._sample, self._state, self._picks = sample, state, picks
        self._batch = _FIRST_BATCH
        self._known: dict[int, int] = {}

    def gain_of(self, rank: int) -> int:
        pool, chosen = self._sample.choosing, int(self._state["chosen"])
        seeds, self._state["told"] = self._picks[self._state["told"] : chosen], chosen
        if len(seeds):
            self._known, self._batch = {}, _FIRST_BATCH
        if rank not in self._known:
            heap = pool.ranking.value.keys[: self._state["length"]]
            count = min(len(self._known) + self._batch, len(heap))
            likely = (np.partition(heap, count - 1)[:count] & 0xFFFFFFFF).tolist()
            ranks = [other for other in likely if other not in self._known]
            handles = self._sample.graph.tables.seats[[*(seeds & 0xFFFFFFFF), *ranks]]
            gains = pool.gains(handles, len(seeds))[len(seeds) :]
            self._known |= zip(ranks, gains.tolist(), strict=True)
            self._batch *= 4
        return self._known[rank]


@kernel
def _choose(
    graph: Array,
    pins: Array,
    shards: Array,
    states: Array,
    turns: Array,
    picks: Array,
    lists: tuple[Array, Array],
    gain: int,
) -> int:
    """Pick seeds, and return -1 when done, or else a rank: call again with that vertex's `gain`."""
    g, ranking, state = tables_at(graph), ranking_at(pins), states[0]
    heap = ranking.keys
    if not state.started:
        state.started = True
        if state.threshold >= 0:
            largest = kth_degree(ranking, 1)
            state.threshold = min(largest // max(state.wanted - 1, 1), largest - 1)
        _admit(g, ranking, state, turns, MOST_SETS)
    while state.chosen < state.wanted:
        if state.threshold >= 0 and (not state.length or degree_of(heap[0]) <= state.threshold):
            # The paper runs again without the threshold. The turns so far would not change.
            most, state.threshold = state.threshold, -1
            _admit(g, ranking, state, turns, most)
        rank = rank_of(heap[0])
        if turns[rank] == state.turn or degree_of(heap[0]) == 0:
            _pick(state, heap, picks)
            continue
        if len(shards):
            gain = _gain(g, ranking, shards, picks[state.told : state.chosen], rank, lists)
            state.told = state.chosen
        elif gain == _UNKNOWN:
            return rank
        sink(heap, state.length, 0, key_of(gain, rank))
        turns[rank], gain = state.turn, _UNKNOWN
    return -1


@inline
def _gain(
    g: Tables, ranking: Ranking, shards: Array, seeds: Array, rank: int, lists: tuple[Array, Array]
) -> int:
    """Have the shards cover the sets of the new `seeds`, and then count what is left to `rank`."""
    vertices, counts, entries = lists[0][: len(seeds) + 1], lists[1], 0
    for place in range(len(vertices)):
        vertices[place] = g.seats[rank_of(seeds[place]) if place < len(seeds) else rank]
        entries += ranking.nodes[vertices[place]].degree
    layout = Layout(g.rows, g.slots, g.seats)
    order = Order(GAINS, 1, len(seeds), 0.0, shards, layout, layout, vertices, vertices, counts)
    issue(order, READ_COST * entries)
    gain = 0
    for shard in range(len(shards)):
        gain += counts[shard * len(vertices) + len(seeds)]
    return gain


@routine
def _admit(g: Tables, ranking: Ranking, state: Record, turns: Array, most: int) -> None:
    """Add to the heap the allowed vertices whose degree is above the threshold, up to `most`."""
    heap, length = ranking.keys, state.length
    if state.threshold >= 0:
        for key in heap[: collect(ranking, g.vertices, state.threshold + 1, most, len(heap))]:
            heap[length] = key
            length += turns[rank_of(key)] != _BARRED
    else:
        for rank in range(len(turns)):
            degree = ranking.nodes[g.seats[rank]].degree
            if degree <= most and turns[rank] != _BARRED:
                heap[length] = key_of(degree, rank)
                length += 1
    state.length = length
    heapify(heap, length)


@inline
def _pick(state: Record, heap: Array, picks: Array) -> None:
    every = math.ceil(state.wanted / _BOUNDED_PREFIXES)
    if state.chosen % every == 0 or state.chosen == state.wanted - 1:
        state.ceiling = min(state.ceiling, state.covered + _largest_gains(state, heap))
    picks[state.chosen] = pop(heap, state.length)
    state.covered += degree_of(picks[state.chosen])
    state.length -= 1
    state.chosen += 1
    state.turn += 1


@inline
def _largest_gains(state: Record, heap: Array) -> int:
    """At least the sum of the k largest marginal gains, since a stale gain is only too large."""
    taken, outside = min(state.wanted, state.length), max(state.threshold, 0)
    total: int = (state.wanted - taken) * outside
    for length in range(state.length, state.length - taken, -1):
        total += max(degree_of(pop(heap, length)), outside)
    for length in range(state.length - taken, state.length):
        restore(heap, length)
    return total
