"""A row before and after a change, and where the two differ."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Record
from ..._layout import Layout
from ..._native.intrinsics import beyond, count, counting, first, load
from ..._native.jit import inline
from ..._native.masked import load_selected
from ..._native.vector import LANES, Lanes
from ..walk.coins import head_of, resolved

Span = tuple[Lanes, Lanes]  # The slots from the first up to the second.


class Side(NamedTuple):
    """The old or the new row, as the slots `first` to `end` - 1."""

    slots: Array
    origin: Lanes
    first: Lanes
    end: Lanes
    total: Lanes


@inline
def side_of(layout: Layout, row: Record, present: bool) -> Side:
    return Side(layout.slots, row.origin, -row.direct * present, row.used * present, row.total)


@inline
def edges_at(side: Side, index: Lanes, wanted: Lanes) -> tuple[Lanes, Lanes]:
    inside = wanted & (index >= side.first) & (index < side.end)
    return head_of(side.slots, side.origin, index, inside)


@inline
def edges_from(side: Side, start: int) -> tuple[Lanes, Lanes]:
    """`edges_at` for consecutive slots. A masked load is slow, so only a row's ends use one."""
    index = counting(start)
    if side.first <= start <= side.end - LANES:
        slots = load(side.slots.view(np.int64), side.origin + start)
    else:
        inside = (index >= side.first) & (index < side.end)
        slots = load_selected(side.slots, side.origin + start, inside)
    return resolved(side.slots, side.origin, index, slots)


@inline
def differing(was: Side, now: Side, sets: int) -> Span:
    """A range of slots outside which the rows agree. For few sets, narrowing does not pay."""
    start, end = min(was.first, now.first), max(was.end, now.end)
    if was.total != now.total or end - start > 16 * sets:
        return start, end
    low, high = end, start
    for place in range(start, end, LANES):
        (old_head, old_slot), (new_head, new_slot) = edges_from(was, place), edges_from(now, place)
        differs = (old_head != new_head) | (old_slot != new_slot)
        if count(differs):
            low, high = min(low, place + first(differs)), place + beyond(differs)
    return low, high
