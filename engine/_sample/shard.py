"""A shard: every N-th set of both pools. A thread or a remote worker runs the same code."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from .._arrays import Array, extended
from .._layout import Layout
from .._native.pins import Pinned
from .index import Index, empty_index, plan_tables, with_tables
from .orders import REPAIR, SCRATCH, change_lane, count_gains, count_latest, start_query
from .repair import RUINED, TOO_MANY_ARCS
from .scratch import Scratch, new_scratch

PINS = (3, 2 * len(Scratch._fields))

_WORDS_PER_ENTRY = 2.4
_WORDS_PER_TABLE = 8
_MOST_SHIFT = 16
_NONE = np.zeros(0, np.int32)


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
    """A method that returns None in place of a report has run out of room, and lost that lane."""

    def __init__(self, shard: int, shards: int, seed: int, linear: bool, pins: Array) -> None:
        self._shards, self._pins = shards, pins
        self._room = {"members": 0, "arcs": 1 << 14, "sets": 0}
        self._scratch = Pinned(new_scratch(**self._room), pins[SCRATCH])
        self.lanes = [Pinned(empty_index(), pins[pool]) for pool in range(2)]
        for pool, index in enumerate(self.lanes):
            lane, stream = index.value.lane, blake2b(f"{seed} {pool}".encode(), digest_size=8)
            lane["stream"] = int.from_bytes(stream.digest(), "little", signed=True)
            lane["shard"], lane["shards"], lane["linear"] = shard, shards, linear

    def build(
        self, layout: Pinned[Layout], pool: int, size: int, plan: Plan, degrees: Array, scale: float
    ) -> Report | None:
        """Start a pool again with `size` sets, expecting `scale` times these degrees."""
        sets, entries = plan.sets // self._shards + 1, plan.entries // self._shards
        expected = degrees.sum() * scale / self._shards
        index = self._emptied(self.lanes[pool].value, len(layout.value.rows), entries, expected)
        index.lane["shift"] = min(32 - (sets + 1).bit_length(), _MOST_SHIFT)
        index.lane["mean_size"] = expected * self._shards / size
        self.lanes[pool].set(index)
        plan_tables(index, degrees, scale / self._shards)
        self._make_room(members=entries // 2, sets=sets)
        return self.resize(layout, pool, size)

    def resize(self, layout: Pinned[Layout], pool: int, size: int) -> Report | None:
        outcome = change_lane(self._pins, pool, size, layout.pins, layout.pins, _NONE, _NONE)
        return self._report(pool, outcome)

    def repair(
        self, new: Pinned[Layout], old: Pinned[Layout], vertices: Array, ranks: Array
    ) -> list[Report | None]:
        reports, handles = [], len(new.value.rows)
        for pool, index in enumerate(self.lanes):
            if len(index.value.tables) < handles:
                index.set(with_tables(index.value, extended(index.value.tables, handles)))
            order = self._pins, pool, REPAIR, old.pins, new.pins, vertices, ranks
            while (outcome := change_lane(*order)) == TOO_MANY_ARCS:
                self._make_room(arcs=8 * self._room["arcs"])
            reports.append(self._report(pool, outcome))
        return reports

    def latest(self, _layout: Pinned[Layout], vertices: Array, step: int) -> Array:
        """What pool 1's last step gave to each vertex's degree, and then to all together."""
        counts = np.zeros(len(vertices) + 1, np.int64)
        count_latest(self._pins, vertices, step, counts)
        return counts

    def uncover(self, layout: Pinned[Layout], pool: int, audience: Array | None) -> None:
        """Start a query, in which only the sets rooted at the ranks in `audience` count."""
        if audience is None:
            start_query(self._pins, pool, 0, _NONE)
        else:
            start_query(self._pins, pool, len(layout.value.seats).bit_length() - 1, audience)

    def gains(self, _layout: Pinned[Layout], pool: int, vertices: Array, seeds: int) -> Array:
        """Each vertex's uncovered sets. The first `seeds` of them cover theirs, in order."""
        gains = np.empty(len(vertices), np.int64)
        count_gains(self._pins, pool, vertices, seeds, gains)
        return gains

    @staticmethod
    def _emptied(index: Index, handles: int, entries: int, expected: float) -> Index:
        words = int(entries * _WORDS_PER_ENTRY) + _WORDS_PER_TABLE * min(handles, entries) + 8192
        # Fresh pages are slow to touch, so keep the arena unless it would hold too many of them.
        if not (words <= len(index.arena) <= 2 * words and index.lane["peak"] <= 2.2 * expected):
            index = index._replace(arena=np.empty(words, np.uint32))
            index.lane["peak"] = 0
        for field in ("sets", "rooted", "entries", "top", "live", "touched"):
            index.lane[field] = 0
        index.by_step[:] = 0
        return with_tables(index, np.zeros(handles, index.tables.dtype))

    def _make_room(self, **wanted: int) -> None:
        if any(size > self._room[name] for name, size in wanted.items()):
            self._room |= {name: max(size, self._room[name]) for name, size in wanted.items()}
            self._scratch.set(new_scratch(**self._room))

    def _report(self, pool: int, outcome: int) -> Report | None:
        if outcome == RUINED:
            return None
        index = self.lanes[pool].value
        return Report(index.touched[:outcome], *index.lane.item(0)[:3])
