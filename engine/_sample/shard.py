"""A shard: every N-th set of both pools. A thread or a remote worker runs the same code."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from .._arrays import Array, extended
from .._layout import Layout
from .grid import STEPS, size_of
from .index import LANE, TABLE, Index, plan_tables
from .repair import RUINED, TOO_MANY_ARCS, repair_lane, resize_lane
from .scans import count_gains, count_latest, open_audience
from .scratch import WIDTH, new_scratch

_WORDS_PER_ENTRY = 2.4
_WORDS_PER_TABLE = 8
_MOST_SHIFT = 16


class Report(NamedTuple):
    """A lane after a change. `changes` has rows of (vertex, change in degree), until the next."""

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

    def __init__(self, shard: int, shards: int, seed: int, linear: bool) -> None:
        self._shard, self._shards = shard, shards
        self._scratch = new_scratch(0, 1 << 14)
        self._covered = np.ones(1, np.uint32)
        self.lanes = [_empty_lane(shard, shards, seed, pool, linear) for pool in range(2)]

    def build(
        self, layout: Layout, pool: int, size: int, plan: Plan, degrees: Array, scale: float
    ) -> Report | None:
        """Start a pool again with `size` sets, expecting `scale` times these degrees."""
        old, handles = self.lanes[pool], len(layout.rows)
        entries = plan.entries // self._shards
        words = int(entries * _WORDS_PER_ENTRY) + _WORDS_PER_TABLE * min(handles, entries) + 8192
        expected = degrees.sum() * scale / self._shards
        # Fresh pages are slow to touch, so keep the arena unless it would hold too many of them.
        fits = words <= len(old.arena) <= 2 * words and old.lane["peak"] <= 2.2 * expected
        arena = old.arena if fits else np.empty(words, np.uint32)
        for field in ("sets", "rooted", "entries", "top", "live", "touched"):
            old.lane[field] = 0
        old.lane["peak"] *= fits
        old.lane["shift"] = min(32 - (self._share(plan.sets) + 1).bit_length(), _MOST_SHIFT)
        old.by_step[:] = 0
        tables, touched = np.zeros(handles, TABLE), np.empty((handles, 2), np.int32)
        self.lanes[pool] = Index(old.lane, tables, arena, touched, old.by_step)
        del old
        plan_tables(self.lanes[pool], degrees, scale / self._shards)
        if len(self._scratch.stack) < entries // 4:
            self._scratch = new_scratch(entries // 2, len(self._scratch.lost))
        return self.resize(layout, pool, size, expected * self._shards / max(size, 1))

    def resize(self, layout: Layout, pool: int, size: int, mean_size: float) -> Report | None:
        self._pace(mean_size)
        index = self.lanes[pool]
        return self._report(index, resize_lane(layout, index, self._scratch, self._share(size)))

    def repair(
        self, new: Layout, old: Layout, vertices: Array, ranks: Array, mean_size: float
    ) -> list[Report | None]:
        reports = []
        for pool, index in enumerate(self.lanes):
            if len(index.tables) < len(new.rows):
                tables, touched = (
                    extended(a, len(new.rows)) for a in (index.tables, index.touched)
                )
                index = self.lanes[pool] = index._replace(tables=tables, touched=touched)
            while True:
                self._pace(mean_size)
                outcome = repair_lane(old, new, index, self._scratch, vertices, ranks)
                if outcome != TOO_MANY_ARCS:
                    break
                self._scratch = new_scratch(len(self._scratch.stack), 8 * len(self._scratch.lost))
            reports.append(self._report(index, outcome))
        return reports

    def latest(self, _layout: Layout, vertices: Array, first_step: int, step: int) -> Array:
        """Pool 1 by step: a row of counts for each vertex, and a last row for all entries."""
        index = self.lanes[0]
        counts = np.zeros((len(vertices) + 1, step - first_step), np.int64)
        count_latest(index, vertices, self._share(size_of(first_step)), first_step, counts)
        counts[-1] = index.by_step[first_step:step]
        return counts

    def uncover(self, layout: Layout, pool: int, audience: Array | None) -> None:
        """Start a query, in which only the sets rooted at the ranks in `audience` count."""
        index = self.lanes[pool]
        words = (int(index.lane[0]["sets"]) >> 5) + 1
        if len(self._covered) < words:
            self._covered = np.empty(words * 5 // 4, np.uint32)
        self._covered[:words] = 0 if audience is None else 0xFFFFFFFF
        self._covered[0] |= 1
        if audience is not None:
            open_audience(index, self._covered, len(layout.seats).bit_length() - 1, audience)

    def gains(self, _layout: Layout, pool: int, vertices: Array, seeds: int) -> Array:
        """Each vertex's uncovered sets. The first `seeds` of them cover theirs, in order."""
        gains = np.empty(len(vertices), np.int64)
        count_gains(self.lanes[pool], self._covered, vertices, seeds, gains)
        return gains

    def _share(self, size: int) -> int:
        """How many of the first `size` sets are this shard's."""
        return (size - self._shard + self._shards - 1) // self._shards

    def _pace(self, mean_size: float) -> None:
        wave = WIDTH if mean_size <= 256 else max(1, int(256 * WIDTH / mean_size))
        self._scratch.tally[0]["wave"] = wave

    def _report(self, index: Index, outcome: int) -> Report | None:
        if outcome == RUINED:
            return None
        *_, rooted, entries, _, _, peak, _ = index.lane.item(0)
        nbytes = 4 * peak + index.tables.nbytes + index.touched.nbytes
        return Report(index.touched[:outcome], rooted, entries, nbytes)


def _empty_lane(shard: int, shards: int, seed: int, pool: int, linear: bool) -> Index:
    lane = np.zeros(1, LANE)
    stream = blake2b(f"{seed} {pool}".encode(), digest_size=8).digest()
    lane["stream"] = int.from_bytes(stream, "little", signed=True)
    lane["shard"], lane["shards"], lane["linear"] = shard, shards, linear
    tables, arena, touched = np.zeros(0, TABLE), np.zeros(0, np.uint32), np.zeros((0, 2), np.int32)
    return Index(lane, tables, arena, touched, np.zeros(STEPS, np.int64))
