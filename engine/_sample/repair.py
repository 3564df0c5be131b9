"""Bring a lane to what a fresh build would give, after a change of the graph.

The work follows the entries that change, and not the sets that hold them. A gained arc is walked
onward. A lost arc is retracted by trial, as a cycle collector would do it: withdraw support from
everything downstream, then walk again from whatever is still supported from outside.
"""

from .._arrays import Array
from .._layout import NOBODY, Layout
from .._native.intrinsics import at, bit_length, mix
from .._native.jit import inline, routine
from .coins import seat_of
from .detect import detect_arcs, detect_roots
from .flood import DOUBT, RUINED, SUPPORT, WIPE, flood, prepare
from .index import Index, find, report
from .scratch import Scratch, has_room, number_of, pair, vertex_of

TOO_MANY_ARCS = -2  # Nothing has changed yet: call again with longer lists.

_TRIAL_WAVES = 16  # A trial is kept short, so that its entries are still in the cache at its end.


@routine
def repair_lane(
    old: Layout, new: Layout, index: Index, s: Scratch, vertices: Array, ranks: Array
) -> int:
    """Follow a change in the rows of `vertices` and the seats of `ranks`. Returns `report`."""
    lane, tally = index.lane[0], s.tally[0]
    prepare(index, s)
    detect_roots(old, new, index, s, ranks)
    new_roots = tally.gained - tally.lost
    detect_arcs(old, new, index, s, vertices)
    if tally.full:
        return TOO_MANY_ARCS
    lane.rooted += new_roots
    _shuffle(s.gained[: tally.gained])
    _shuffle(s.lost[: tally.lost])
    # Gains come first. Every support then counts arcs of the new graph, and only that is walked.
    flood(new, index, s, SUPPORT, s.gained[: tally.gained])
    trial = _TRIAL_WAVES * tally.wave
    for start in range(0, tally.lost, trial):
        flood(new, index, s, DOUBT, s.lost[start : min(start + trial, tally.lost)])
        _rescue(new, index, s)
    _untangle(new, index, s)
    return RUINED if tally.full else report(index)


@routine
def _shuffle(arcs: Array) -> None:
    """Arcs are found in the order of their sets, which would crowd the front of a growing table."""
    for place in range(1, len(arcs)):
        other = at(((mix(0, place) & 0xFFFFFFFF) * (place + 1)) >> 32)
        arcs[at(place)], arcs[other] = arcs[other], arcs[at(place)]


@inline
def _address_of(index: Index, member: int) -> int:
    table = index.tables[int(vertex_of(member))]
    return find(index.arena, table, number_of(member) + 1, index.lane[0].shift)


@routine
def _rescue(layout: Layout, index: Index, s: Scratch) -> None:
    """A doubted member that is left has support from outside the trial. Restore what it reaches."""
    tally, doubt = s.tally[0], 1 << (index.lane[0].shift - 1)
    for member in s.doubted[: tally.doubted]:
        address = _address_of(index, member)
        if address and has_room(tally, s.stack, tally.stack):
            index.arena[address] -= doubt
            s.stack[tally.stack] = member
            tally.stack += 1
    tally.doubted = 0
    flood(layout, index, s, SUPPORT, s.gained[:0])


@routine
def _untangle(layout: Layout, index: Index, s: Scratch) -> None:
    """Where a trial met a support too large to count down, wipe that set and walk it afresh."""
    lane, tally, width = index.lane[0], s.tally[0], bit_length(len(layout.seats)) - 1
    flood(layout, index, s, WIPE, s.tangled[: tally.tangled])
    roots = 0
    for place in range(tally.tangled):
        number = number_of(s.tangled[place])
        root = layout.seats[seat_of(lane, width, number)]
        s.tangled[roots] = pair(number, root)
        roots += root != NOBODY
    flood(layout, index, s, WIPE, s.tangled[:roots])
    for place in range(roots):
        # A set may be listed many times, and its root must be counted once.
        if not tally.full and _address_of(index, s.tangled[place]) == 0:
            flood(layout, index, s, SUPPORT, s.tangled[place : place + 1])
