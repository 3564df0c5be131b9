"""The memory of a shard, which is every N-th set of both pools."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from .._arrays import Array, extended
from .._native.pins import Pinned
from .flood import RUINED
from .index import Index, empty_index, with_tables
from .orders import SCRATCH
from .repair import TOO_MANY_ARCS
from .scratch import new_scratch

FIRST_ARCS = 1 << 18

_WORDS_PER_ENTRY = 2.4
_WORDS_PER_TABLE = 8
_MOST_SHIFT = 16


class Report(NamedTuple):
    """A lane after a change. `changes` is valid until the next."""

    changes: Array
    rooted: int
    entries: int
    nbytes: int


class Plan(NamedTuple):
    """What a whole pool must have room for."""

    sets: int
    entries: int


class Shard:
    def __init__(self, shard: int, shards: int, seed: int, linear: bool, pins: Array) -> None:
        self._shards = shards
        self._room = {"members": 0, "arcs": FIRST_ARCS, "sets": 0}
        self._scratch = Pinned(new_scratch(**self._room), pins[SCRATCH])
        self.lanes = [Pinned(empty_index(), pins[pool]) for pool in range(2)]
        for pool, index in enumerate(self.lanes):
            lane, stream = index.value.lane, blake2b(f"{seed} {pool}".encode(), digest_size=8)
            lane["stream"] = int.from_bytes(stream.digest(), "little", signed=True)
            lane["shard"], lane["shards"], lane["linear"] = shard, shards, linear

    def empty(self, pool: int, handles: int, size: int, plan: Plan, expected: float) -> None:
        """Make way for a pool of `size` sets, which should hold about `expected` entries."""
        sets, entries = plan.sets // self._shards + 1, plan.entries // self._shards
        index = _emptied(self.lanes[pool].value, handles, entries, expected / self._shards)
        index.lane["shift"] = min(32 - (sets + 1).bit_length(), _MOST_SHIFT)
        index.lane["mean_size"] = expected / size
        self.lanes[pool].set(index)
        self._make_room(members=entries // 2, sets=sets)

    def fit(self, handles: int) -> None:
        for index in self.lanes:
            if len(index.value.tables) < handles:
                index.set(with_tables(index.value, extended(index.value.tables, handles)))

    def lengthen_lists(self) -> bool:
        """Make room for more arcs if the last repair needed it, and return whether it did."""
        short = any(index.value.lane.item(0)[0] == TOO_MANY_ARCS for index in self.lanes)
        if short:
            self._make_room(arcs=8 * self._room["arcs"])
        return short

    def report(self, pool: int) -> Report | None:
        """None if the last order ran out of room, and lost the lane."""
        index = self.lanes[pool].value
        outcome, *totals = index.lane.item(0)[:4]
        return None if outcome == RUINED else Report(index.touched[:outcome], *totals)

    def _make_room(self, **wanted: int) -> None:
        if any(size > self._room[name] for name, size in wanted.items()):
            self._room |= {name: max(size, self._room[name]) for name, size in wanted.items()}
            self._scratch.set(new_scratch(**self._room))


def _emptied(index: Index, handles: int, entries: int, expected: float) -> Index:
    words = int(entries * _WORDS_PER_ENTRY) + _WORDS_PER_TABLE * min(handles, entries) + 8192
    # Fresh pages are slow to touch, so keep the arena unless it would hold too many of them.
    if not (words <= len(index.arena) <= 2 * words and index.lane["peak"] <= 2.2 * expected):
        index = index._replace(arena=np.empty(words, np.uint32))
        index.lane["peak"] = 0
    for field in ("sets", "rooted", "entries", "top", "live", "touched"):
        index.lane[field] = 0
    return with_tables(index, np.zeros(handles, index.tables.dtype))
