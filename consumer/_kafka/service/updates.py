"""Reading every partition of the updates topic, with no Python run for each message.

Messages are fetched in runs. A run is handed out only after the probe has found, in each of its
partitions, the record that came before it. So the graph never mixes two logs, and neither does
anything that is published or stored. One run is verified while the one before it is applied.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaError, Message, TopicPartition
from numpy.typing import NDArray

from ..._clock import Clock
from ..._errors import UserError
from ..._fingerprint import Fingerprint
from ..._logs import Fault, log
from ..._recording import Record
from ..._settings import KafkaSettings
from ..clients import explain, open_consumer, record_of
from ..integrity import UNREADABLE, unreadable
from .common import close_within, common_defaults, fetch_limit
from .probe import OUT_OF_RANGE, LogProbe, Verdict, fingerprint_of

# These bound what a backlog can hold in memory, whatever the number of partitions.
_FETCH_BYTES = 4 << 20
_DEFAULTS = {
    "queued.max.messages.kbytes": 32 << 10,
    "queued.min.messages": 100_000,
    "fetch.wait.max.ms": 100,
}
# Applying this many takes longer than a round trip to a broker in the same region.
_RUN = 32_000
# The client makes two passes over what one call takes, so that should fit in the processor's cache.
_TAKEN_AT_ONCE = 1000
# Partitions that bring no messages are checked this often.
_RECHECK_INTERVAL = 10.0
# No broker restarts this quickly. After a longer pause, librdkafka's queue may hold records from
# both sides of a restore, which one run must not, so they are fetched again.
_LONGEST_PAUSE = 1.0
_REFETCH_SECONDS = 0.25
# A partition whose broker is gone holds up the others for this long.
_PATIENCE = 1.0
_REPORT_AFTER = 5.0
RESTART = "restart the service, which resumes from a checkpoint that fits or says how to go on"


class PositionLost(UserError):
    """The broker's log does not go on from what was read."""


class UpdateBatch(NamedTuple):
    """`record(row)` gives one whole message. `more` tells whether others may be waiting."""

    values: list[bytes | None]
    timestamps: NDArray[np.int64]
    record: Callable[[int], Record]
    more: bool


class Gap(NamedTuple):
    """Offsets that gave no record: transaction markers, aborted records, or removed ones."""

    partition: int
    start: int
    stop: int


class Position(NamedTuple):
    """For each partition, the next offset to read and the last record before it.

    The dicts are replaced and never changed, so they can be shared.
    """

    offsets: dict[int, int]
    fingerprints: dict[int, Fingerprint]

    def after(self, last: Mapping[int, Message], ends: Mapping[int, int]) -> "Position":
        """The position past each partition's `last` message, and past the markers up to `ends`."""
        offsets = self.offsets | {p: (message.offset() or 0) + 1 for p, message in last.items()}
        offsets |= {p: end for p, end in ends.items() if end > offsets.get(p, -1)}
        fingerprints = {p: fingerprint_of(message) for p, message in last.items()}
        return Position(offsets, self.fingerprints | fingerprints)


@dataclass
class _Run:
    """`ends` are the ends of partitions that it reached, and `waits_until` limits its checks."""

    messages: list[Message] = field(default_factory=list)
    ends: dict[int, int] = field(default_factory=dict)
    verdicts: dict[int, Verdict] = field(default_factory=dict)
    waits_until: float = math.inf
    verified: bool = False

    def __post_init__(self) -> None:
        self.keep(self.messages)

    def keep(self, messages: list[Message]) -> None:
        partitions = np.fromiter(map(Message.partition, messages), np.int32, len(messages))
        self.messages = messages
        # A partition's messages come in long stretches, so few rows are followed by another's.
        self._switches: list[int] = np.flatnonzero(partitions[1:] != partitions[:-1]).tolist()

    def last(self, start: int = 0, stop: int | None = None) -> dict[int, Message]:
        """Each partition's last message among these rows."""
        stop = len(self.messages) if stop is None else stop
        rows = self._switches[
            bisect_left(self._switches, start) : bisect_left(self._switches, stop)
        ]
        found = [self.messages[row] for row in [*rows, stop - 1] if start < stop]
        return {message.partition() or 0: message for message in found}

    def gaps(self, before: Mapping[int, int], after: Mapping[int, int]) -> Iterator[Gap]:
        """The offsets between two positions that none of the messages has."""
        expected = dict(before)
        for message in self.messages:
            partition, offset = message.partition() or 0, message.offset() or 0
            if offset > expected[partition]:
                yield Gap(partition, expected[partition], offset)
            expected[partition] = offset + 1
        yield from (Gap(p, start, after[p]) for p, start in expected.items() if after[p] > start)


class UpdateReader:
    """`position` lies past the messages that were handed out.

    The topic's id must be checked after `doubted_at`, before reading goes on. While `in_doubt`, the
    graph may hold updates that the topic has lost. `check_gaps` may raise to refuse a run.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        position: Position,
        probe: LogProbe,
        check_gaps: Callable[[Iterator[Gap]], None],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._check_gaps = check_gaps
        self.position = self._before_batch = position
        self.doubted_at = -math.inf
        self.in_doubt = False
        self.fault = probe.fault
        self._settings = settings
        self._topic = settings.topics.updates
        self._probe = probe
        self._current, self._current_end = _Run(), position
        self._taken = self._taken_before_batch = 0
        self._next: _Run | None = None
        self._fetched_at = self._rechecked_at = self._refetch_until = clock.monotonic()
        self._disconnected = False
        defaults = common_defaults(settings, Fault("kafka_error", clock), self._note_disconnection)
        defaults |= _DEFAULTS | fetch_limit(settings, _FETCH_BYTES)
        # The end of a partition is reported past any transaction markers that close it.
        self._consumer = open_consumer(settings, defaults, {"enable.partition.eof": True})
        self._assign(position.offsets)
        self._doubt(_Run())

    @property
    def expecting(self) -> bool:
        """Whether messages are likely within a round trip to the broker."""
        checking = self._next is not None and self._taken == len(self._current.messages)
        return checking or self._clock.monotonic() < self._refetch_until

    def follow(self, partitions: Iterable[int]) -> None:
        """Read any new partitions from their very start."""
        if added := {p: 0 for p in partitions if p not in self.position.offsets}:
            log("partitions_added", f"{self._topic} has new partitions", partitions=list(added))
            self._assign(added)
            self.position = self.position.after({}, added)
            self._current_end = self._current_end.after({}, added)

    def verify(self, timeout: float = 0.0) -> None:
        """Go on with the checks that have begun. Call it even while no message can be applied."""
        if (run := self._next) and not run.verified and self._finish_checks(run, timeout):
            if self.in_doubt:
                self.fault.clear()
            run.verified, self.in_doubt = True, False

    def read(self, limit: int, timeout: float = 0.0) -> UpdateBatch:
        """The messages that are verified. It waits up to `timeout` for checks that have begun.

        `position` now lies past them, so they must be applied before anything else is done.
        """
        doubted_at = self.doubted_at
        if self._taken == len(self._current.messages):
            self.position = self._current_end
            if self._next is None:
                self._fetch()
            self.verify(timeout)
            if self._next and self._next.verified:
                self._accept(self._next)
        self._before_batch, self._taken_before_batch = self.position, self._taken
        if self.doubted_at != doubted_at:
            return _batch([], True)
        messages = self._take(limit)
        if self._taken < len(self._current.messages) and self._next is None:
            self._fetch()
        self.verify()
        return _batch(messages, len(messages) == limit)

    def put_back(self, count: int) -> None:
        """Keep all but the first `count` messages of the last batch for the next `read`."""
        self.position, self._taken = self._before_batch, self._taken_before_batch
        self._take(count)

    def close(self) -> None:
        close_within(self._consumer)

    def _take(self, count: int) -> list[Message]:
        messages = self._current.messages[self._taken : self._taken + count]
        self._taken += len(messages)
        if self._taken == len(self._current.messages):
            self.position = self._current_end
        else:
            last = self._current.last(self._taken - len(messages), self._taken)
            self.position = self.position.after(last, {})
        return messages

    def _fetch(self) -> None:
        """Take what has arrived as the next run, and start to verify it."""
        now, offsets = self._clock.monotonic(), self._current_end.offsets
        paused, self._fetched_at = now > self._fetched_at + _LONGEST_PAUSE, now
        if paused:
            self._rewind(offsets)
        messages, ends = self._arrived(), {}
        if self._disconnected:
            self._disconnected = False
            self._rewind(offsets)
            self._doubt(_Run())
            return
        if any(map(Message.error, messages)):
            ends = {p: end for p, end in self._inspect(messages).items() if end > offsets[p]}
            messages = [message for message in messages if message.error() is None]
        if messages:
            self.fault.clear()
            self._refetch_until = now
        run = _Run(messages, ends)
        if now > self._rechecked_at + _RECHECK_INTERVAL:
            self._rechecked_at = now
            self._begin_checks(run, offsets)
        elif moved := run.last().keys() | ends:
            self._begin_checks(run, moved)

    def _arrived(self) -> list[Message]:
        messages: list[Message] = []
        while len(messages) < _RUN:
            messages += (some := self._consumer.consume(_TAKEN_AT_ONCE, 0))
            if len(some) < _TAKEN_AT_ONCE:
                break
        return messages

    def _begin_checks(self, run: _Run, partitions: Iterable[int]) -> None:
        offsets, fingerprints = self._current_end
        self._probe.begin({p: offsets[p] for p in partitions}, fingerprints)
        self._next, run.waits_until = run, self._clock.monotonic() + _PATIENCE

    def _doubt(self, run: _Run) -> None:
        """Check every partition, because a broker that was out of reach may have lost records."""
        self.in_doubt = True
        self._begin_checks(run, self._current_end.offsets)

    def _collect(self, run: _Run, timeout: float) -> None:
        for partition, verdict in self._probe.poll(timeout).items():
            if verdict.outcome == "changed":
                raise PositionLost(
                    f"{self._topic} has lost updates that the graph holds (in partition "
                    f"{partition}, {verdict.sign}); {RESTART}"
                )
            run.verdicts[partition] = verdict
            run.waits_until = self._clock.monotonic() + _PATIENCE

    def _finish_checks(self, run: _Run, timeout: float) -> bool:
        """Returns whether the run may be handed out."""
        self._collect(run, timeout)
        silent = set(self._probe.waiting)
        if silent and self._clock.monotonic() < run.waits_until:
            return False
        if silent and not run.verdicts:
            if not self.in_doubt:
                self._doubt(run)
            elif self._clock.monotonic() > run.waits_until + _REPORT_AFTER and not self.fault.text:
                self.fault.report(
                    f"cannot verify partition {min(silent)} of {self._topic}, as its broker does "
                    "not send the last record again; if the brokers are well, restart the service"
                )
            return False
        if silent:
            # The other partitions go on. What came from these is fetched again.
            self._probe.cancel(*silent)
            self._rewind(silent)
            run.keep([each for each in run.messages if each.partition() not in silent])
            run.ends = {p: end for p, end in run.ends.items() if p not in silent}
        return True

    def _accept(self, run: _Run) -> None:
        same = any(verdict.outcome == "same" for verdict in run.verdicts.values())
        if (run.messages or run.ends) and not same:
            # No record could be compared, so only the topic's id can show that it is the same.
            self.doubted_at = self._clock.monotonic()
        found = {partition: verdict.fingerprint for partition, verdict in run.verdicts.items()}
        self.position = Position(self.position.offsets, self.position.fingerprints | found)
        before, end = self.position.offsets, self.position.after(run.last(), run.ends)
        if sum(end.offsets.values()) - sum(before.values()) > len(run.messages):
            self._check_gaps(run.gaps(before, end.offsets))
        self._current, self._current_end = run, end
        self._next, self._taken = None, 0

    def _assign(self, offsets: Mapping[int, int]) -> None:
        parts = [TopicPartition(self._topic, p, offset) for p, offset in offsets.items()]
        self._consumer.incremental_assign(parts)

    def _rewind(self, partitions: Iterable[int]) -> None:
        """Drop what librdkafka has fetched. A seek would fail on a partition that has no leader."""
        offsets = {p: self._current_end.offsets[p] for p in partitions}
        self._consumer.incremental_unassign([TopicPartition(self._topic, p) for p in offsets])
        self._assign(offsets)
        self._refetch_until = self._clock.monotonic() + _REFETCH_SECONDS

    def _note_disconnection(self) -> None:
        self._disconnected = True

    def _inspect(self, messages: list[Message]) -> dict[int, int]:
        """Deal with the errors among the messages. Returns the ends that were reached."""
        ends = {}
        for message in filter(Message.error, messages):
            error, partition, offset = message.error(), message.partition(), message.offset()
            assert error is not None
            if error.code() == KafkaError._PARTITION_EOF:
                ends[partition or 0] = offset or 0
                continue
            cause = f"cannot read partition {partition} of {self._topic} at offset {offset}: "
            cause += explain(self._settings, error, "Read", self._topic)
            if error.code() in OUT_OF_RANGE:
                raise PositionLost(f"{cause}; {RESTART}")
            if error.code() in UNREADABLE or error.fatal():
                raise unreadable(self._settings, self._topic, message)
            self.doubted_at = self._clock.monotonic()
            self.fault.report(cause)
        return ends


def _batch(messages: list[Message], more: bool) -> UpdateBatch:
    values = list(map(Message.value, messages))
    stamps = np.fromiter(
        map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(values)
    )
    return UpdateBatch(values, stamps, lambda row: record_of(messages[row]), more)
