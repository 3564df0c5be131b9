"""What each operation means. An update is checked in full before it changes anything."""

import math

from .._arrays import Array
from .._layout import NOBODY
from .._native.intrinsics import prefetch
from .._native.jit import inline, kernel
from .._ops import (
    ABOVE_ONE,
    APPLIED,
    BAD_OP,
    BAD_TIME,
    BAD_WEIGHT,
    BELOW_ZERO,
    LEAST_WEIGHT,
    MOST_WEIGHT,
    NO_SELF_WEIGHT,
    NO_TIME,
    NO_WEIGHT,
    TIME_JUMP,
    TOO_HEAVY,
    Op,
)
from .amounts import Amount, amount_of, as_float, is_rounding, minus, plus
from .changes import add_vertex, can_change, remove_vertex, set_weight_inline
from .edges import amount_at, history_at
from .lookup import fetch_edge, find_edge
from .tables import END, IC, Tables, tables_at
from .window import expire, is_confirmed, predates_first_line, remember, weight_after

_ADD, _SUB, _SET, _REMOVE, _ADD_VERTEX, _REMOVE_VERTEX, _SET_SELF_WEIGHT = (op.value for op in Op)
_NO_ROOM = -1
_MOST_TOTAL = 4 * 10**18
_LOOKAHEAD = 6


@kernel
def apply_updates(
    addresses: Array,
    ends: Array,
    ops: Array,
    weights: Array,
    times: Array,
    verdicts: Array,
    start: int,
) -> int:
    """Apply updates from `start` on. Return the index at which room ran out, or their number.

    `ends` holds every source's handle and then every target's. A negative handle is the negated
    code of the reason why that id is invalid.
    """
    g, count = tables_at(addresses), len(ops)
    for index in range(start, count):
        if index + 2 * _LOOKAHEAD < count:
            far, near = index + 2 * _LOOKAHEAD, index + _LOOKAHEAD
            _fetch_headers(g, ends[far], ends[count + far])
            _fetch_slots(g, ends[near], ends[count + near])
        src, dst = ends[index], ends[count + index]
        if min(src, dst) < 0:
            verdict = -min(src, dst)
        else:
            verdict = _apply(g, ops[index], src, dst, weights[index], times[index])
        if verdict == _NO_ROOM:
            return index
        verdicts[index] = verdict
    return count


@inline
def _fetch_headers(g: Tables, src: int, dst: int) -> None:
    prefetch(g.vertices, src)
    prefetch(g.vertices, dst)
    prefetch(g.rows, dst)


@inline
def _fetch_slots(g: Tables, src: int, dst: int) -> None:
    if min(src, dst) >= 0:
        row = g.rows[dst]
        fetch_edge(g, src, dst)
        prefetch(g.slots, row.origin + row.used)
        prefetch(g.links, row.origin + row.used)


@inline
def _apply(g: Tables, op: int, src: int, dst: int, weight: float, time: float) -> int:
    """Apply one update. After _NO_ROOM, the caller grows the tables and calls this again.

    That is safe, because the steps that come before such a return are idempotent.
    """
    counters = g.counters[0]
    verdict = _check_form(counters.model, op, weight, time)
    if verdict != APPLIED:
        return verdict
    weight = 1.0 if math.isnan(weight) else weight
    dst = src if op >= _ADD_VERTEX else dst
    removes = (op == _REMOVE) | (op == _REMOVE_VERTEX)
    newest = time if time > counters.newest or math.isnan(counters.newest) else counters.newest
    cutoff = -math.inf
    if counters.window:
        if math.isnan(time):
            if not removes:
                return NO_TIME
        elif time > counters.newest + counters.max_jump:
            if not is_confirmed(g, time, src, dst):
                return TIME_JUMP
            cutoff = newest - counters.window
        elif predates_first_line(g, time) and not removes:
            if not is_confirmed(g, time, src, dst):
                return TIME_JUMP
            newest, cutoff = time, math.inf
        else:
            counters.jump_streak, cutoff = 0, newest - counters.window
            if time <= cutoff and not removes:
                counters.late += 1
                counters.events += 1
                return APPLIED
    head = find_edge(g, src, dst)
    verdict, result = _new_weight(g, op, src, dst, head, weight, cutoff)
    if verdict != APPLIED:
        return verdict
    if not ((counters.pending == 0 or expire(g, cutoff)) and _has_room(g, dst)):
        return _NO_ROOM
    if op == _REMOVE_VERTEX:
        if not remove_vertex(g, src):
            return _NO_ROOM
    else:
        _change(g, op, src, dst, head, weight, time, result)
    counters.late += counters.events if cutoff == math.inf else 0
    counters.newest = newest
    counters.events += 1
    return APPLIED


@inline
def _check_form(model: int, op: int, weight: float, time: float) -> int:
    if not _ADD <= op <= _SET_SELF_WEIGHT:
        return BAD_OP
    if math.isinf(time):
        return BAD_TIME
    if op == _SET_SELF_WEIGHT and model == IC:
        return NO_SELF_WEIGHT
    if _REMOVE <= op <= _REMOVE_VERTEX:
        return APPLIED
    if math.isnan(weight):
        return NO_WEIGHT if op >= _SET or model == IC else APPLIED
    if weight != 0 and not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        return BAD_WEIGHT
    return ABOVE_ONE if model == IC and weight > 1 + 1e-9 else APPLIED


@inline
def _new_weight(
    g: Tables, op: int, src: int, dst: int, head: int, weight: float, cutoff: float
) -> tuple[int, Amount]:
    """The verdict, and the edge's weight once the window has moved to `cutoff` and `op` is done."""
    if op != _SET_SELF_WEIGHT and (op > _SET or src == dst):
        return APPLIED, (0, 0)
    result = amount_of(weight)
    if op <= _SUB:
        current = amount_at(g, dst, head)
        if head != END and cutoff > -math.inf:
            current = weight_after(g, dst, head, cutoff)
        result = plus(current, result) if op == _ADD else minus(current, result)
    if op == _SUB:
        if is_rounding(result, weight):
            result = (0, 0)
        return BELOW_ZERO if result[0] < 0 else APPLIED, result
    if g.counters[0].model == IC and as_float(result) > 1 + 1e-9:
        return ABOVE_ONE, result
    return TOO_HEAVY if g.vertices[dst].whole + weight > _MOST_TOTAL else APPLIED, result


@inline
def _has_room(g: Tables, dst: int) -> bool:
    counters = g.counters[0]
    return can_change(g, dst) and (counters.window == 0 or counters.pending < len(g.heap))


@inline
def _change(
    g: Tables, op: int, src: int, dst: int, head: int, weight: float, time: float, result: Amount
) -> None:
    counters = g.counters[0]
    on_edge = op <= _REMOVE and src != dst
    counters.self_loops += op <= _REMOVE and src == dst
    if op != _REMOVE and NOBODY in (g.vertices[src].rank, g.vertices[dst].rank):
        add_vertex(g, src)
        add_vertex(g, dst)
    if on_edge or op == _SET_SELF_WEIGHT:
        if counters.window or not on_edge:  # Expiry or a default self-weight may have moved it.
            head = find_edge(g, src, dst)
        set_weight_inline(g, src, dst, head, result)
    if counters.window and op != _REMOVE:
        head = find_edge(g, src, dst) if on_edge and op != _ADD else END
        if head != END:
            history = history_at(g, dst, head)
            if op == _SET:
                history.born, history.whole, history.attos = counters.events, 0, 0
            else:
                history.whole, history.attos = plus(
                    (history.whole, history.attos), amount_of(weight)
                )
        remember(g, time, src, dst, weight if on_edge and op != _SUB else 0.0)
