"""Reading requests, and committing each only after its response and all before it are delivered."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_STORED,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from ..._clock import Clock, Throttle
from ..._logs import Fault
from ..._recording import Record
from ..._settings import KafkaSettings
from ..clients import explain, open_consumer, record_of
from ..integrity import UNREADABLE, unreadable
from .common import Commits, close_within, common_defaults, fetch_limit
from .topics import TopicView

_FETCH_BYTES = 2 << 20
_DEFAULTS = {
    "queued.max.messages.kbytes": 8 << 10,
    "queued.min.messages": 10_000,
    "fetch.wait.max.ms": 100,
}
# With nothing committed, start with the requests that were sent before the first start.
_RULES = {"auto.offset.reset": "earliest", "enable.partition.eof": True}
_COMMIT_INTERVAL = 0.3  # Event Hubs allows four commits a second.
# Repeating a commit mends one that failed, and keeps Kafka from expiring the offsets.
_RECOMMIT_INTERVAL = 30.0
_RESTART_AFTER_ERROR, _RESTART_INTERVAL = 1.0, 30.0
_LOOKUP_TIMEOUT = 1.0


class ReceivedRequest(NamedTuple):
    """`acknowledge` must be called once the response is delivered."""

    record: Record
    acknowledge: Callable[[], None]


@dataclass
class _Progress:
    """`epoch` is the last request's leader epoch, and `unanswered` maps offsets to theirs.

    It has `resumed` once its committed offset is known to count.
    """

    resumed: bool
    next: int | None = None
    epoch: int = -1
    unanswered: dict[int, int] = field(default_factory=dict)

    def answered(self, offset: int) -> None:
        self.unanswered.pop(offset, None)


class RequestReader:
    """Reads nothing until `follow` is called, nor after `leave`."""

    def __init__(self, settings: KafkaSettings, clock: Clock) -> None:
        self._clock = clock
        self.fault = Fault("requests_failed", clock, lasts=10.0)
        self._settings = settings
        self._topic = settings.topics.requests
        self._topic_id: str | None = None
        self._partitions: dict[int, _Progress] = {}
        self._committed: dict[int, tuple[int, int]] = {}
        self._restart_at = math.inf
        self._throttle = Throttle(clock)
        self._commits = Commits(
            settings, self._topic, "a restart will answer some requests again", clock
        )
        defaults = common_defaults(settings, Fault("kafka_error", clock)) | _DEFAULTS
        defaults |= fetch_limit(settings, _FETCH_BYTES) | {"on_commit": self._commits.on_commit}
        self._consumer = open_consumer(settings, defaults, _RULES)

    def follow(self, view: TopicView) -> None:
        start = OFFSET_STORED
        if self._partitions and view.requests_id != self._topic_id:
            self.leave()
            start = OFFSET_BEGINNING
        self._topic_id = view.requests_id
        if added := [p for p in view.request_partitions if p not in self._partitions]:
            self._consumer.incremental_assign(
                [TopicPartition(self._topic, p, start) for p in added]
            )
            self._partitions |= {
                partition: _Progress(start != OFFSET_STORED) for partition in added
            }
            self._restart_at = self._clock.monotonic() + _RESTART_INTERVAL
        elif self._clock.monotonic() > self._restart_at:
            self._restart_silent()

    def leave(self) -> None:
        """The next leader reads again every request that is not committed."""
        if self._partitions:
            parts = [TopicPartition(self._topic, partition) for partition in self._partitions]
            self._consumer.incremental_unassign(parts)
        self._partitions, self._committed = {}, {}

    def poll(self, timeout: float) -> ReceivedRequest | None:
        """Unlike `consume`, this returns as soon as there is one message."""
        message = self._consumer.poll(timeout)
        while message is not None and self._skips(message):
            message = self._consumer.poll(0)
        if message is None:
            return None
        if error := message.error():
            self._restart_at = min(self._restart_at, self._clock.monotonic() + _RESTART_AFTER_ERROR)
            if error.code() in UNREADABLE:
                self.fault.report(str(unreadable(self._settings, self._topic, message)))
            else:
                cause = explain(self._settings, error, "Read", self._topic)
                self.fault.report(f"cannot read {self._topic}: {cause}")
            return None
        self.fault.clear()
        progress, offset = self._partitions[message.partition() or 0], message.offset() or 0
        epoch = message.leader_epoch()
        progress.next, progress.epoch = offset + 1, -1 if epoch is None else epoch
        progress.unanswered[offset] = progress.epoch
        return ReceivedRequest(record_of(message), partial(progress.answered, offset))

    def commit(self, now: bool = False) -> None:
        """Commit the answered requests, without blocking."""
        if not (now or self._throttle.due(_COMMIT_INTERVAL)):
            return
        offsets = {
            partition: min(progress.unanswered.items(), default=(progress.next, progress.epoch))
            for partition, progress in self._partitions.items()
            if progress.next is not None
        }
        if offsets and (offsets != self._committed or self._throttle.due(_RECOMMIT_INTERVAL)):
            # By the leader epoch, the next reader finds where a topic that lost its tail goes on.
            parts = [
                TopicPartition(self._topic, p, offset, leader_epoch=epoch)
                for p, (offset, epoch) in offsets.items()
            ]
            self._committed = offsets
            with self._throttle.run():
                self._commits.send(self._consumer, parts)

    def confirmed(self) -> bool:
        """Whether Kafka has answered every commit. For use after `leave`."""
        self._consumer.poll(0)
        return not self._commits.unconfirmed

    def close(self) -> None:
        close_within(self._consumer)

    def _skips(self, message: Message) -> bool:
        """Whether it is a partition's end, or a request that will be fetched again."""
        if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
            return False
        partition = message.partition() or 0
        moved = not self._partitions[partition].resumed and self._resume(partition)
        return moved or error is not None

    def _resume(self, partition: int) -> bool:
        """Go back to where the topic lost its tail, if it did. Returns whether it fetches again.

        librdkafka compares a committed offset's leader epoch with the log only in a seek, and a
        seek works only once the partition is being fetched.
        """
        try:
            wanted = [TopicPartition(self._topic, partition)]
            (committed,) = self._consumer.committed(wanted, _LOOKUP_TIMEOUT)
            if committed.error:
                raise KafkaException(committed.error)
            if has_epoch := committed.offset > 0 and committed.leader_epoch is not None:
                self._consumer.seek(committed)
        except KafkaException:
            self._restart_silent()
            return True
        self._partitions[partition].resumed = True
        return has_epoch

    def _restart_silent(self) -> None:
        """Assign again each partition that has not resumed, which repeats nothing.

        If looking up its committed offset fails, as while a restarted broker loads its groups,
        librdkafka never starts to read the partition.
        """
        silent = [p for p, progress in self._partitions.items() if not progress.resumed]
        if parts := [TopicPartition(self._topic, p, OFFSET_STORED) for p in silent]:
            self._consumer.incremental_unassign(parts)
            self._consumer.incremental_assign(parts)
        self._restart_at = self._clock.monotonic() + _RESTART_INTERVAL
