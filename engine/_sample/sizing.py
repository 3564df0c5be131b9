"""The search for pool 1's size: the first step at which every rule holds, or the budget is spent.

Both conditions only become true as sets are added, so the answer does not depend on where the
search starts or how it moves. It only gives orders, and reads their effect from the ranking.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._graph.tables import Tables
from .._native.jit import inline, routine
from .._native.pins import unpinner
from .grid import MOST_SETS, size_of, step_of
from .ranking import Ranking, collect, kth_degree, rank_of, reached

# Orders. RESIZE and BUILD are for `pool` and `size`; LOOK is for `witnesses`, `step` and `depth`.
DONE, LOOK, RESIZE, BUILD = range(4)

_FIRST_SIZE = 16
_PILOT = 1 / 32  # From this much progress, the final size can be estimated well.
_MOST_WITNESSES = 32
_MOST_DEPTH = 32

RULE = struct(vertices="i8", degree="i8")
STATE = struct(
    pool="i8",
    size="i8",
    forced="?",  # The order is for the smallest possible growth, so it must be carried out.
    step="i8",
    depth="i8",
    witnesses="i8",
    looked="?",  # `counts` holds the answer to LOOK.
    holding="?",  # The rules hold.
    exact="?",
    rules="i8",
    ratio="f8",
    budget="i8",
    too_small="i8",  # The bracket around the answer, in steps.
    enough="i8",
    stride="i8",  # The least move. It grows while the search goes one way, which its sign gives.
    ceiling="i8",  # A size that overran the room. The search goes at most halfway there.
    binding="i8",  # The rule that is nearest to failing.
    work="f8",
    worth_repairing="f8",  # The share of a rebuild's work up to which a repair is preferred.
    seats="i8",  # Of the layout that the sample was drawn from.
)


class Search(NamedTuple):
    state: Array
    rules: Array
    witnesses: Array
    counts: Array


def new_search(shards: int) -> Search:
    witnesses = np.zeros(_MOST_WITNESSES, np.int32)
    counts = np.zeros(shards * (_MOST_DEPTH * _MOST_WITNESSES + 1), np.int64)
    return Search(np.zeros(1, STATE), np.zeros(2, RULE), witnesses, counts)


search_at = unpinner(new_search(1))


@inline
def restart(state: Record) -> None:
    state.too_small, state.stride, state.ceiling, state.looked = 0, 0, 0, False
    state.enough = step_of(int(MOST_SETS / state.ratio))


@routine
def next_order(g: Tables, search: Search, sizing: Ranking, choosing: Ranking) -> int:
    state, first, second = search.state[0], sizing.pool[0], choosing.pool[0]
    # With no edges, one set for each seat is the whole truth.
    state.exact = state.holding = g.counters[0].edges == 0
    size = g.counters[0].seats if state.exact else _next_size(g, search, sizing)
    if size < 0:
        return LOOK
    if size != first.size or not first.most_sets:
        state.forced = state.exact or step_of(size) <= step_of(first.size) + 1
        return _change(state, 0, first, first, size)
    size = size if state.exact else min(math.ceil(size * state.ratio), MOST_SETS)
    if size != second.size or not second.most_sets:
        state.forced = True
        return _change(state, 1, second, first, size)
    return DONE


@inline
def _change(state: Record, number: int, pool: Record, like: Record, size: int) -> int:
    """A big change is a new build, whose tables can be given their final sizes from the start."""
    state.pool, state.size = number, size
    mean_size = like.entries / max(like.size, 1)
    state.work = mean_size * abs(size - pool.size)
    fits = size <= pool.most_sets and mean_size * size <= pool.most_entries
    return RESIZE if fits and 0.6 * pool.size < size < 3 * pool.size else BUILD


@inline
def _next_size(g: Tables, search: Search, ranking: Ranking) -> int:
    """The size to try next, the current one if it is right, or -1 to LOOK first."""
    state, pool = search.state[0], ranking.pool[0]
    step, state.holding = step_of(pool.size), True
    for rule in range(state.rules):
        wanted = search.rules[rule]
        state.holding &= reached(ranking, ranking.signals[rule], wanted.degree) >= wanted.vertices
    stops = state.holding or pool.entries >= state.budget or step >= state.enough
    if stops:
        state.enough = min(state.enough, step)
    else:
        state.too_small = step
    looked, state.looked = state.looked, False
    back = _steps_to_failure(search, ranking) if looked else 0
    if back:
        state.too_small = max(state.too_small, step - back)
    if back or state.enough - state.too_small == 1:
        return size_of(state.too_small + 1)
    estimate = step_of(_estimate(search, ranking))
    depth = max(step - estimate, 0) * 3 // 2 + 3
    if stops and step == state.enough and not looked and depth <= _MOST_DEPTH:
        state.step, state.depth = step, min(depth, step - state.too_small)
        _choose_witnesses(g, search, ranking)
        return -1
    if looked and state.holding:
        estimate = min(estimate, step - state.depth)
    return size_of(_move(state, step, estimate, -1 if stops else 1))


@inline
def _move(state: Record, step: int, estimate: int, way: int) -> int:
    """Trust the estimate, but gallop if it keeps falling short, and stay inside the bracket."""
    state.stride = state.stride * 2 if state.stride * way > 0 else way
    target = step + way * max(way * (estimate - step), abs(state.stride) // 2, 1)
    if state.ceiling and way > 0:
        target = min(target, max(step + 1, step_of((size_of(step) + state.ceiling) // 2)))
        state.ceiling = 0
    if state.too_small < target < state.enough:
        return target
    return int((state.too_small + state.enough) // 2)


@inline
def _estimate(search: Search, ranking: Ranking) -> int:
    """The size at which the pool would just stop, or one that allows a better guess."""
    state, pool, progress = search.state[0], ranking.pool[0], math.inf
    if pool.size == 0:
        return _FIRST_SIZE
    for rule in range(state.rules):
        share = (kth_degree(ranking, search.rules[rule].vertices) + 0.5) / search.rules[rule].degree
        if share < progress:
            progress, state.binding = share, rule
    progress = max(progress, pool.entries / state.budget)
    growth = 1 / progress if progress >= _PILOT else min(16, 1.5 * _PILOT / progress)
    return int(min(pool.size * growth, MOST_SETS / state.ratio))


@inline
def _choose_witnesses(g: Tables, search: Search, ranking: Ranking) -> None:
    """The vertices that have barely reached the binding rule's degree. One usually settles it."""
    state = search.state[0]
    degree = search.rules[state.binding].degree
    most = degree + 8 + degree * state.depth // 1024
    near = collect(ranking, g.vertices, degree, most, _MOST_WITNESSES)
    state.witnesses = min(near, _MOST_WITNESSES) if state.holding else 0
    for place in range(state.witnesses):
        search.witnesses[place] = g.seats[rank_of(ranking.keys[place])]


@inline
def _steps_to_failure(search: Search, ranking: Ranking) -> int:
    """The fewest steps back at which the answer to LOOK proves that the pool would not stop, or 0.

    Looking costs far less than dropping sets only to find that they were needed.
    """
    state, counts = search.state[0], search.counts
    if ranking.pool[0].entries - counts[state.depth * state.witnesses] >= state.budget:
        return 0
    rule = search.rules[state.binding]
    for back in range(state.depth):
        left = ranking.signals[state.binding].reached
        for place in range(state.witnesses):
            degree = ranking.nodes[search.witnesses[place]].degree
            left -= degree - counts[back * state.witnesses + place] < rule.degree
        if left < rule.vertices or not state.holding:
            return back + 1
    return 0
