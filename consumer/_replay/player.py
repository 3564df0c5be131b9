"""Applies a file's batches to a pipeline, stopping wherever a snapshot or an answer is due."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import UserError
from .._files import BadLine, InlineRequest, Messages, Position, Rejects, Rows, UpdateFile
from .._files.batches import Indices, for_engine, with_direction
from .._files.clock import EventClock
from .._mapping.mapper import Mapped
from .._output import Progress, counted
from .._pipeline import Batch, Pipeline, Refusal, Request, parse_request
from .._recording import Record
from .repeats import Repeats
from .schedule import Every, period_starts

# Receives a snapshot and its event time.
OnSnapshot = Callable[[bytes, float | None], None]


@dataclass
class _PendingBatch:
    """A partly applied batch. Row i is on `lines[i]`.

    Its origins index `messages`. A table has none, and its origins are the lines themselves.
    """

    batch: Batch
    lines: Indices
    bad: list[BadLine]
    messages: Messages | None = None
    rows_done: int = 0
    records_done: int = 0

    @property
    def records(self) -> list[Record] | None:
        return None if self.messages is None else self.messages.records


class Player:
    """Plays files. One without offsets counts as partition 0 of a topic that `feed` has filled."""

    def __init__(
        self, pipeline: Pipeline, on_snapshot: OnSnapshot, on_answer: Callable[[str, bytes], None]
    ) -> None:
        self._pipeline = pipeline
        self._engine = pipeline.engine
        self._on_snapshot = on_snapshot
        self._on_answer = on_answer
        self._clock = EventClock(self._engine.options.max_time_jump)
        self._now = -np.inf
        self._waiting: list[Request | Refusal] = []
        self._snapshot_at: int | None = None
        self._has_records = False
        self._behind = 0
        self._events = pipeline.events

    def play(self, file: UpdateFile, rejects: Rejects, every: Every, report: Progress) -> int:
        """Apply the whole file, and return how many of its updates were applied."""
        first, late, share = self._events, self._engine.stats.late, 0.0
        self._snapshot_at, self._behind = None, 0
        repeats = Repeats(self._engine)
        self._pipeline.use(file.mapper)
        for batch in file:
            before, share = share, file.fraction or 0.0
            if isinstance(batch, InlineRequest):
                self._waiting.append(parse_request(batch.raw))
            elif isinstance(batch, Position):
                self._enter_recording()
                self._pipeline.offsets.update(batch.offsets)
            else:
                repeats.see(batch)
                for work in self._prepare(batch, file):
                    for done in self._run(work, rejects, every, first):
                        detail = counted(self._events - first, "update")
                        report(before + (share - before) * done, 1 if share else None, detail)
            self._answer_due()
        applied = self._events - first
        if every.seconds and applied and self._clock.now == -np.inf:
            raise UserError(file.lacks_times(f"--every {every}"))
        self._warn_of_disorder(file, self._engine.stats.late - late, every)
        if repeats.count:
            file.notes.say(
                f"warning: {counted(repeats.count, 'update')} repeated an edge, and probabilities "
                "add up under ic; to keep only the last, give each row the op set"
            )
        return applied

    def snapshot(self) -> None:
        self._snapshot_at = self._events
        self._on_snapshot(self._pipeline.snapshot(), self._now if self._now > -np.inf else None)

    def give_up_waiting(self) -> None:
        """At the end of the file, refuse the requests whose `min_offsets` were not reached."""
        while self._waiting:
            request = self._waiting.pop(0)
            self._on_answer(request.type, self._pipeline.answer(request))

    def _prepare(self, batch: Rows | Messages, file: UpdateFile) -> Iterator[_PendingBatch]:
        if isinstance(batch, Rows):
            self._pipeline.rejected.update(bad.code for bad in batch.bad)
            rows = Batch(for_engine(batch.columns), batch.lines, {})
            yield _PendingBatch(rows, batch.lines, batch.bad)
        else:
            yield from (self._admit(*part, file) for part in file.decode(batch))

    def _admit(self, messages: Messages, mapped: Mapped, file: UpdateFile) -> _PendingBatch:
        records, lines = messages.records, messages.lines
        stamps = None if records is None else [record.timestamp for record in records]
        if records:
            self._enter_recording()
        columns, origins, rejected = self._pipeline.admit(mapped, stamps)
        bad = [BadLine(int(lines[row]), code, reason) for row, code, reason in rejected.values()]
        both = bool(file.settings.undirected)
        columns, origins = with_direction(
            columns, origins, reverse=file.settings.reverse, both=both
        )
        batch = Batch(columns, origins, rejected)
        return _PendingBatch(batch, lines[origins], sorted(messages.bad + bad), messages)

    def _enter_recording(self) -> None:
        """Drop the offsets that were counted for a base file, because real ones follow."""
        if not self._has_records:
            self._has_records = True
            self._pipeline.offsets.clear()

    def _run(
        self, work: _PendingBatch, rejects: Rejects, every: Every, first: int
    ) -> Iterator[float]:
        """Apply a batch in steps, and yield the share of it that is done after each."""
        count = len(work.lines)
        if rejects.strict and work.bad:
            count = int(np.searchsorted(work.lines, work.bad[0].line))
        before, ts = self._clock.now, work.batch.columns.ts
        clock = np.full(count, before) if ts is None else self._clock.advance(ts[:count])
        starts = period_starts(before, clock, every.seconds) if every.seconds else []
        if every.seconds and ts is not None:
            self._behind += int((ts[:count] < clock - every.seconds).sum())
        starts.reverse()
        while work.rows_done < count:
            while starts and starts[-1] <= work.rows_done:
                starts.pop()
                self._periodic_snapshot(first)
            stop = starts[-1] if starts else count
            applied = self._events - first
            if every.events:
                stop = min(stop, work.rows_done + every.events - applied % every.events)
            if self._waiting:
                stop = min(stop, max(self._next_awaited(work), work.rows_done + 1))
            if work.messages and self._pipeline.mapper.settings.needs_objects:
                # A snapshot holds all of an event's updates or none, as the service's does.
                origins = work.batch.origins
                stop = int(np.searchsorted(origins, origins[stop - 1], "right"))
            self._apply(work, stop, rejects)
            self._now = float(clock[stop - 1])
            if every.events:
                periods = (self._events - first) // every.events
                if periods > applied // every.events:
                    self._periodic_snapshot(first)
            self._answer_due()
            yield stop / count
        if starts:  # A period began among the updates of the last event.
            self._periodic_snapshot(first)
        self._advance_offsets(work, len(work.records or ()))
        rejects.add(work.bad)

    def _next_awaited(self, work: _PendingBatch) -> int:
        """Return how many of the batch's rows it takes to reach an offset that a request awaits."""
        reached = self._pipeline.offsets
        awaited: dict[int, int] = {}
        for request in self._waiting:
            for name, offset in (getattr(request, "min_offsets", None) or {}).items():
                if offset > reached.get(int(name), 0):
                    awaited[int(name)] = min(offset, awaited.get(int(name), offset))
        if work.records is None:
            return (
                work.rows_done + awaited[0] - reached.get(0, 0) if 0 in awaited else len(work.lines)
            )
        for place in range(work.records_done, len(work.records)):
            record = work.records[place]
            if record.offset + 1 >= awaited.get(record.partition, np.inf):
                return int(np.searchsorted(work.batch.origins, place, "right"))
        return len(work.lines)

    def _periodic_snapshot(self, first: int) -> None:
        if self._events not in (first, self._snapshot_at):
            self.snapshot()

    def _apply(self, work: _PendingBatch, stop: int, rejects: Rejects) -> None:
        start, work.rows_done = work.rows_done, stop
        refused = self._pipeline.apply(work.batch, start, stop)
        self._events = self._pipeline.events
        if work.records is not None:
            self._advance_offsets(work, int(work.batch.origins[stop - 1]) + 1)
        elif not self._has_records:
            offsets = self._pipeline.offsets
            offsets[0] = offsets.get(0, 0) + stop - start
        passed = bisect_left(work.bad, (int(work.lines[stop - 1]),))
        bad = [
            BadLine(int(work.messages.lines[origin]) if work.messages else origin, code, reason)
            for origin, code, reason in refused
        ]
        bad, work.bad = sorted(bad + work.bad[:passed]), work.bad[passed:]
        rejects.add(bad)

    def _advance_offsets(self, work: _PendingBatch, stop: int) -> None:
        for record in (work.records or [])[work.records_done : stop]:
            self._pipeline.offsets[record.partition] = record.offset + 1
        work.records_done = stop

    def _answer_due(self) -> None:
        for request in [each for each in self._waiting if self._pipeline.is_due(each)]:
            self._waiting.remove(request)
            self._on_answer(request.type, self._pipeline.answer(request))

    def _warn_of_disorder(self, file: UpdateFile, late: int, every: Every) -> None:
        cure = "" if self._has_records else "; --sort replays the file in order of time"
        if self._behind:
            dropped = f", and {late:,} were already outside the window" if late else ""
            file.notes.say(
                f"warning: time steps back in this file: {counted(self._behind, 'update')} came "
                f"more than {every} late, after the snapshots of their time{dropped}{cure}"
            )
        elif late:
            file.notes.say(f"warning: {counted(late, 'update')} came too late for the window{cure}")
