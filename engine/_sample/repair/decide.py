"""Repeat the draws of the sets that passed the filter, and list the arcs that differ.

A row usually passes only a few sets, and a round of draws takes as long for a few as for thirty.
So the sets of many rows wait in a queue, and each walk carries a copy of its two rows.
"""

import numpy as np

from ..._arrays import Array, Record
from ..._layout import Layout
from ..._native.intrinsics import count, counting, float_from_bits, load, store, where
from ..._native.jit import inline, routine
from ..._native.vector import LANES, Lanes
from ..walk.coins import cascade_arc, draw_gaps, land, low_half
from ..walk.scratch import (
    COLUMN,
    COMPARED,
    CURSOR,
    KEY,
    NUMBER,
    ORIGIN,
    WIDTH,
    Scratch,
    append,
    has_room,
    number_of,
    pair,
)
from ..walk.threshold import Draw, draw_of, drawn, landing, make_draws, threshold_arc
from .sides import Side, Span, edges_at

# From KEY on, a walk's columns are the fields of COMPARED in order, except the last, `sets`.
_WORDS = COMPARED.itemsize // 8
_END = KEY + (_WORDS - 1) * COLUMN
_OLD_ORIGIN, _RANGE, _OLD_RANGE, _SPAN, _STRIDE, _TOTAL, _OLD_TOTAL = range(
    ORIGIN + COLUMN, _END, COLUMN
)


@inline
def enqueue(
    part: Record, s: Scratch, row: Record, was: Side, now: Side, span: Span, sets: int
) -> bool:
    """Queue the next `sets` tags on the stack, for the draws of `row`. True if the queue is full.

    Until it is, even the smallest stack has room for FILTER_WIDTH more tags.
    """
    status = s.status[0]
    compared = s.compared[status.compared]
    compared.key, compared.cursor = row.salt ^ part.stream, min(span[0], 0) - 1
    compared.origin, compared.old_origin = now.origin, was.origin
    compared.range, compared.old_range = pair(now.first, now.end), pair(was.first, was.end)
    compared.span, compared.stride = pair(span[0], span[1]), row.stride
    compared.total, compared.old_total, compared.sets = now.total, was.total, sets
    status.queued += sets
    status.compared += sets > 0
    return bool(status.queued >= 2 * WIDTH or status.compared == len(s.compared))


@routine
def decide(old: Layout, new: Layout, part: Record, s: Scratch) -> None:
    """List the queued sets' lost and gained arcs. The queue ends empty, even if those overflow."""
    status, columns, words = s.status[0], s.columns, s.compared.view(np.int64)
    tags, walks, admitted, row = s.stack.view(np.uint32), 0, 0, 0
    while (walks or row < status.compared) and has_room_for_arcs(s):
        while walks < WIDTH and row < status.compared:
            fresh = min(WIDTH - walks, s.compared[row].sets)
            for place in range(0, fresh, LANES):
                numbers = load(tags, admitted + place) - 1
                store(columns, NUMBER + walks + place, pair(numbers, 0))
                for word in range(_WORDS - 1):
                    column = KEY + word * COLUMN
                    store(columns, column + walks + place, numbers * 0 + words[row * _WORDS + word])
            walks, admitted = walks + fresh, admitted + fresh
            s.compared[row].sets -= fresh
            row += s.compared[row].sets == 0
        if part.linear:
            walks = _threshold_round(old, new, part, s, walks)
        else:
            walks = _cascade_round(old, new, part, s, walks)
    status.queued = status.compared = 0


@inline
def has_room_for_arcs(s: Scratch) -> bool:
    status = s.status[0]
    return has_room(status, s.lost, max(status.lost, status.gained))


@inline
def _sides(old: Layout, new: Layout, columns: Array, place: int) -> tuple[Side, Side, Span]:
    """The rows and the span of the walks from `place` on, with a lane for each."""
    span = load(columns, _SPAN + place)
    return (
        _side(old, columns, _OLD_ORIGIN + place, _OLD_RANGE + place, _OLD_TOTAL + place),
        _side(new, columns, ORIGIN + place, _RANGE + place, _TOTAL + place),
        (span >> 32, low_half(span)),
    )


@inline
def _side(layout: Layout, columns: Array, origin: int, slots: int, total: int) -> Side:
    both, weight = load(columns, slots), float_from_bits(load(columns, total))
    return Side(layout.slots, load(columns, origin), both >> 32, low_half(both), weight)


@inline
def _cascade_round(old: Layout, new: Layout, part: Record, s: Scratch, walks: int) -> int:
    columns, kept = s.columns, 0
    draw_gaps(part, columns, walks)
    for place in range(0, walks, LANES):
        was, now, (first, end) = _sides(old, new, columns, place)
        key, valid = load(columns, KEY + place), counting(place) < walks
        stride = float_from_bits(load(columns, _STRIDE + place))
        number, cursor, slot, is_new = land(columns, place, stride)
        hit = valid & is_new & (slot >= first) & (slot < end)
        if count(hit):
            lost = cascade_arc(part, number, key, edges_at(was, slot, hit), was.total)
            gained = cascade_arc(part, number, key, edges_at(now, slot, hit), now.total)
            _note(s, number_of(number), lost, gained, hit)
        store(columns, CURSOR + place, cursor)
        kept = _keep(columns, place, kept, number, valid & (slot + 1 < end), _END)
    return kept


@inline
def _threshold_round(old: Layout, new: Layout, part: Record, s: Scratch, walks: int) -> int:
    """Make one draw for each walk. A walk ends at the first draw that either row accepts."""
    columns, kept = s.columns, 0
    make_draws(part, columns, walks)
    for place in range(0, walks, LANES):
        was, now, (first, end) = _sides(old, new, columns, place)
        number, key = load(columns, NUMBER + place), load(columns, KEY + place)
        draw, valid = drawn(columns, place), counting(place) < walks
        gained = _threshold_arc(now, draw, valid)
        goes_on, slot = valid & (gained < 0), landing(_length(now), draw)
        if count(valid & ((now.end < was.end) | (slot >= first) & (slot < end))):
            lost = _threshold_arc(was, draw, valid)
            goes_on, differs = goes_on & (lost < 0), valid & (lost != gained)
            lost = _pick(part, was, lost, key, number, differs)
            gained = _pick(part, now, gained, key, number, differs)
            _note(s, number_of(number), lost, gained, differs)
        # Under lt, nothing uses the stride or the totals.
        kept = _keep(columns, place, kept, number + 1, goes_on, _STRIDE)
    return kept


@inline
def _length(side: Side) -> Lanes:
    return where(side.end > 0, side.end, 1)


@inline
def _threshold_arc(side: Side, draw: Draw, valid: Lanes) -> Lanes:
    index = landing(_length(side), draw)
    return threshold_arc(side.slots, side.origin, index, draw, valid & (index < side.end))


@inline
def _pick(part: Record, side: Side, source: Lanes, key: Lanes, walk: Lanes, wanted: Lanes) -> Lanes:
    """Where `source` is not yet known, keep drawing until the row accepts a draw."""
    while count(wanted & (side.end > 0) & (source < 0)):
        walk = walk + 1
        source = where(source < 0, _threshold_arc(side, draw_of(part, walk, key), wanted), source)
    return source


@inline
def _keep(columns: Array, place: int, kept: int, number: Lanes, mask: Lanes, end: int) -> int:
    """Move the walks that go on to the front, with their columns below `end`."""
    for column in range(KEY, end, COLUMN):
        append(columns, column + kept, load(columns, column + place), mask)
    return append(columns, NUMBER + kept, number, mask) - NUMBER


@inline
def _note(s: Scratch, numbers: Lanes, lost: Lanes, gained: Lanes, decided: Lanes) -> None:
    status, changed = s.status[0], decided & (lost != gained)
    if count(changed):
        status.lost = append(s.lost, status.lost, pair(numbers, lost), changed & (lost >= 0))
        status.gained = append(
            s.gained, status.gained, pair(numbers, gained), changed & (gained >= 0)
        )
