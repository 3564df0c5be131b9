"""The memory of a shard, which is every N-th set of both pools."""

import numpy as np

from .._arrays import Array, extended
from .._native.addresses import Addressed
from .._sample.index.tables import PART, Index, empty_index, with_tables
from .._sample.repair.apply import TOO_MANY_ARCS
from .._sample.walk.coins import stream_of
from .._sample.walk.fresh import new_fresh
from .._sample.walk.scratch import new_scratch
from .execute import FRESH_ROW, SCRATCH
from .tasks import BUILD, FRESH, REPAIR, RETRY, Task

_FIRST_ARCS = 1 << 18
_WORDS_PER_ENTRY = 2.4
_WORDS_PER_TABLE = 8
_MOST_SHIFT = 16


class Shard:
    def __init__(self, shard: int, shards: int, seed: int, linear: bool, row: Array) -> None:
        self._shards = shards
        self._room = {"members": 0, "arcs": _FIRST_ARCS, "sets": 0}
        self._scratch = Addressed(new_scratch(**self._room), row[SCRATCH])
        self.indexes = [Addressed(empty_index(), row[pool]) for pool in range(2)]
        self._fresh = Addressed(new_fresh(np.zeros(1, PART), 0), row[FRESH_ROW])
        parts = [index.value.part for index in self.indexes] + [self._fresh.value.part]
        for pool, part in enumerate(parts):
            part["stream"] = stream_of(seed, str(pool))
            part["shard"], part["shards"], part["linear"] = shard, shards, linear

    @property
    def needs_retry(self) -> bool:
        return any(index.value.part[0]["reported"] == TOO_MANY_ARCS for index in self.indexes)

    def report(self, pool: int) -> tuple[bytes, Array]:
        index = self.indexes[pool].value
        return index.part.tobytes(), index.touched[: max(index.part[0]["reported"], 0)]

    def allocate(self, task: Task, handles: int) -> None:
        """Allocate the memory that a task needs, and give fresh sets their coins."""
        kind = task.arguments[0]["kind"]
        if kind == BUILD:
            self._empty(task, handles)
        elif kind == RETRY and self.needs_retry:
            self._make_room(arcs=8 * self._room["arcs"])
        elif kind == FRESH:
            if len(self._fresh.value.roles) < handles:
                self._fresh.set(new_fresh(self._fresh.value.part, handles))
            self._fresh.value.part["stream"] = task.arguments[0]["stream"]
            self._make_room(members=len(self._fresh.value.members) // 2)
        elif kind == REPAIR:
            for index in self.indexes:
                if len(index.value.tables) < handles:
                    index.set(with_tables(index.value, extended(index.value.tables, handles)))

    def _empty(self, task: Task, handles: int) -> None:
        args, shards = task.arguments[0], self._shards
        sets, entries = int(args["most_sets"]) // shards + 1, int(args["most_entries"]) // shards
        expected = task.degrees.sum() * args["scale"]
        index = _emptied(self.indexes[args["pool"]].value, handles, entries, expected / shards)
        index.part["shift"] = min(32 - (sets + 1).bit_length(), _MOST_SHIFT)
        index.part["mean_size"] = expected / args["size"]
        self.indexes[args["pool"]].set(index)
        self._make_room(members=entries // 2, sets=sets)

    def _make_room(self, **wanted: int) -> None:
        if any(size > self._room[name] for name, size in wanted.items()):
            self._room |= {name: max(size, self._room[name]) for name, size in wanted.items()}
            self._scratch.set(new_scratch(**self._room))


def _emptied(index: Index, handles: int, entries: int, expected: float) -> Index:
    words = int(entries * _WORDS_PER_ENTRY) + _WORDS_PER_TABLE * min(handles, entries) + 8192
    # Fresh pages are slow to touch, so keep the arena unless it would hold too many of them.
    if not (words <= len(index.arena) <= 2 * words and index.part["peak"] <= 2.2 * expected):
        index = index._replace(arena=np.empty(words, np.uint32))
        index.part["peak"] = 0
    for field in ("sets", "rooted", "entries", "top", "live", "touched"):
        index.part[field] = 0
    if len(index.tables) != handles:
        return with_tables(index, np.zeros(handles, index.tables.dtype))
    index.tables.view(np.uint8).fill(0)
    return index
