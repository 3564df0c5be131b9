"""The scores topic: a vertex's score when it has moved by more than its noise."""

from collections.abc import Iterator
from itertools import repeat
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import orjson
from numpy.typing import NDArray

from .._pipeline import Pipeline
from .._pipeline.messages import rounded_columns
from .interface import Row, parsed

if TYPE_CHECKING:
    from rrstream.engine.internal import ScoreCopy

_COMPARED, _WRITTEN = 8192, 256  # Vertices in one step.
_FIGURES = ("influence", "low", "high")
# A published estimate has six digits, so it may lie just outside an interval that it touches.
_SLACK = 1 + 1e-5


class ScoreTable:
    """`_slots` maps the hash of each key in the topic to its place in the arrays.

    Slot 0 stands for every vertex that the topic lacks. Its figures are NaN.
    """

    kind: ClassVar[str] = "score"

    def __init__(self) -> None:
        from rrstream.engine.internal import id_hash  # It loads numba, which --help must not.

        self._hash = id_hash
        self._slots: dict[int, int] = {}
        self._free: list[int] = []
        self._keys = np.empty(1, object)
        self._figures = np.full((1, 3), np.nan)
        self._held = np.zeros(1, bool)

    def read(self, key: bytes, value: bytes | None) -> None:
        hashed, figures = self._hash(key), [*map(parsed(self.kind, key, value).get, _FIGURES)]
        if {*map(type, figures)} <= {float, int}:
            slot = self._slots.get(hashed) or self._add(hashed, key)
            self._figures[slot] = figures
        elif slot := self._slots.pop(hashed, 0):
            self._keys[slot], self._held[slot] = None, False
            self._free.append(slot)

    def changes(self, pipeline: Pipeline) -> Iterator[list[Row]]:
        from rrstream.engine.internal import copy_scores

        scores, as_of = copy_scores(pipeline.engine), pipeline.position()["as_of"]
        # A record for each vertex leaves no room for the offsets of every partition.
        head = {"events": as_of["events"], "event_time": as_of["event_time"]}
        gone = self._held.copy()
        for start in range(0, len(scores.hashes), _COMPARED):
            hashes = scores.hashes[start : start + _COMPARED].tolist()
            slots = np.fromiter(map(self._slots.get, hashes, repeat(0)), np.int64, len(hashes))
            gone[slots] = False
            rows = np.arange(start, start + len(hashes))
            moved = rows[~_agree(scores.figures(rows), self._figures[slots].T)]
            yield []
            for some in _in_steps(moved):
                yield _records(scores, some, head)
        for some in _in_steps(np.flatnonzero(gone)):
            yield [(key, None) for key in self._keys[some]]

    def _add(self, hashed: int, key: bytes) -> int:
        slot = self._free.pop() if self._free else len(self._slots) + 1
        if slot == len(self._keys):
            more = slot // 2 + 1
            self._keys = np.concatenate((self._keys, np.empty(more, object)))
            self._figures = np.concatenate((self._figures, np.empty((more, 3))))
            self._held = np.concatenate((self._held, np.zeros(more, bool)))
        self._slots[hashed], self._keys[slot], self._held[slot] = slot, key, True
        return slot


def _agree(now: NDArray[Any], published: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each estimate is within the other's interval. NaN agrees with nothing."""

    def within(estimate: NDArray[Any], low: NDArray[Any], high: NDArray[Any]) -> NDArray[np.bool_]:
        inside: NDArray[np.bool_] = (low / _SLACK <= estimate) & (estimate / _SLACK <= high)
        return inside

    return within(now[0], *published[1:]) & within(published[0], *now[1:])


def _in_steps(rows: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (rows[start : start + _WRITTEN] for start in range(0, len(rows), _WRITTEN))


def _records(scores: "ScoreCopy", rows: NDArray[Any], as_of: dict[str, Any]) -> list[Row]:
    columns = rounded_columns(scores.figures(rows))
    records: list[Row] = []
    for vertex, influence, low, high in zip(scores.names(rows), *columns, strict=True):
        if vertex is not None:  # Otherwise it has just gone, which the next comparison finds.
            score = {"vertex": vertex, "influence": influence, "low": low, "high": high}
            message = {"v": 1, "type": ScoreTable.kind, **score, "as_of": as_of}
            records.append((vertex.encode(), orjson.dumps(message)))
    return records
