"""The k most influential vertices, and every other that may belong among them."""

import math

import numpy as np

from .._arrays import Array
from .._graph.tables import Tables, tables_at
from .._native.heap import heapify, pop
from .._native.jit import inline, kernel
from .._results import Quality, TopK
from .._sample.grid import MOST_SETS
from .._sample.ranking import (
    Ranking,
    collect,
    count_from,
    degree_of,
    kth_degree,
    rank_of,
    ranking_at,
)
from .._sample.sample import Sample
from .bounds import count_reaching, interval

_LISTED = 11  # The top k, and at most 10 k contenders.


def top_k(sample: Sample, k: int) -> TopK:
    graph, options = sample.graph, sample.options
    handles, figures = np.empty(_LISTED * k, np.int32), np.empty((_LISTED * k, 3))
    rankings = sample.sizing.ranking.pins, sample.choosing.ranking.pins
    listed, total, max_error, rr_sets = _rank(
        graph.pins, *rankings, k, float(options.epsilon), float(options.delta), handles, figures
    )
    names = list(map(graph.names.of_handle.__getitem__, handles[:listed].tolist()))
    quality = Quality(options.delta, max_error, rr_sets, sample.limited)
    return TopK(k, names, figures[:listed], total - k, quality)


@kernel
def _rank(
    graph: Array,
    first: Array,
    second: Array,
    k: int,
    epsilon: float,
    delta: float,
    handles: Array,
    figures: Array,
) -> tuple[int, int, float, int]:
    """List the leaders with their intervals. Returns (listed, returned, max_error, rr_sets)."""
    g, sizing, choosing = tables_at(graph), ranking_at(first), ranking_at(second)
    counters, rr_sets = g.counters[0], sizing.pool[0].rooted + choosing.pool[0].rooted
    if k == 0:
        return 0, 0, 0.0, rr_sets
    n, unit = counters.vertices, counters.seats / choosing.pool[0].size
    risk = math.log(2 * n) - math.log(delta) if counters.edges else 0.0

    # The paper's threshold, or the least degree whose high reaches the k-th low if that is lower.
    # Every vertex reaches itself, so a low of 1 rules out nobody.
    threshold = (1 - epsilon) / (1 + epsilon) * kth_degree(sizing, k)
    threshold *= choosing.pool[0].size / sizing.pool[0].size
    _, low, high = interval(kth_degree(choosing, k), unit, risk, 1, n)
    reaching = count_reaching(low, unit, risk) if low > 1 else 0.0
    least = max(0, math.ceil(min(threshold, reaching) * (1 - 1e-12)))
    total = max(k, count_from(choosing, least)) if least else n

    listed = min(total, len(handles))
    length = _first(g, choosing, listed)
    for place in range(listed):
        key = pop(choosing.keys, length - place)
        handles[place] = g.seats[rank_of(key)]
        bounds = interval(degree_of(key), unit, risk, 1, n)
        figures[place, 0], figures[place, 1], figures[place, 2] = bounds
    weakest = figures[listed - 1, 1] if listed == total else interval(least, unit, risk, 1, n)[1]
    return listed, total, 1 - weakest / high, rr_sets


@inline
def _first(g: Tables, ranking: Ranking, count: int) -> int:
    """Make `keys` a heap with the first `count` vertices, taking some in no set if need be."""
    length, rank = collect(ranking, g.vertices, 1, MOST_SETS, count), 0
    while length < count:
        ranking.keys[length] = rank
        length += ranking.nodes[g.seats[rank]].degree == 0
        rank += 1
    heapify(ranking.keys, length)
    return length
