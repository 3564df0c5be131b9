"""Reading a topic back, between offsets, as one sequence of records."""

import heapq
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from .._clock import SYSTEM_CLOCK, Clock
from .._errors import UserError
from .._recording import Record
from .._settings import KafkaSettings
from .clients import describe, explain, open_consumer, record_of
from .integrity import UNREADABLE, unreadable
from .lookup import find_topics, watermarks

# Records are buffered until each partition has one to merge. A partition pauses above its share.
_BUFFER_BYTES = 128 << 20
_RECORD_OVERHEAD = 300
_SECONDS_OF_SILENCE = 30.0


@dataclass
class _PartitionBuffer:
    """One partition's records that have been fetched but not yet yielded."""

    stop: int
    done: bool
    records: deque[Record] = field(default_factory=deque)
    size: int = 0
    paused: bool = False


class History:
    """`held` is the range of offsets in each partition, as it was when this was opened."""

    def __init__(self, settings: KafkaSettings, topic: str, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._settings = settings
        self.topic = topic
        partitions = find_topics(settings, [topic], create=False, clock=clock)[topic]
        defaults = {"group.id": f"{settings.name}.client", "fetch.wait.max.ms": 50}
        self._consumer = open_consumer(settings, defaults, {"enable.partition.eof": True})
        self.held = watermarks(settings, self._consumer, topic, partitions, clock)
        self._buffers: dict[int, _PartitionBuffer] = {}

    def offsets_at(self, seconds: float) -> dict[int, int]:
        """Each partition's first offset whose timestamp is at or after this time, or its end."""
        stamp = max(round(seconds * 1000), 0)
        found = {partition: held.stop for partition, held in self.held.items()}
        try:
            cluster = self._consumer.list_topics(self.topic, timeout=10)
            # The embedded broker has no index by time, but never holds more than a few megabytes.
            if (cluster.cluster_id or "").startswith("mockCluster"):
                times = (r for r in self.read(self.held) if r.timestamp >= stamp)
                offsets = [(record.partition, record.offset) for record in times]
            else:
                query = [TopicPartition(self.topic, partition, stamp) for partition in self.held]
                answers = self._consumer.offsets_for_times(query, timeout=10)
                if errors := [answer.error for answer in answers if answer.error]:
                    raise KafkaException(errors[0])
                offsets = [(a.partition, a.offset) for a in answers if a.offset >= 0]
        except KafkaException as error:
            cause = describe(self._settings, error)
            raise UserError(
                f"cannot look up a time in {self.topic}: {cause}; give offsets"
            ) from None
        for partition, offset in offsets:
            found[partition] = min(found[partition], offset)
        return found

    def read(self, ranges: Mapping[int, range]) -> Iterator[Record]:
        """The committed records in these ranges: each partition in order, merged by timestamp.

        The merge makes the sequence repeatable, and close to the order of arrival.
        """
        self._buffers = {
            p: _PartitionBuffer(span.stop, done=not span) for p, span in ranges.items()
        }
        wanted = [TopicPartition(self.topic, p, span.start) for p, span in ranges.items() if span]
        self._consumer.assign(wanted)
        self._consumer.resume(wanted)
        partitions = (self._drain(partition) for partition in sorted(self._buffers))
        return heapq.merge(*partitions, key=lambda record: record.timestamp)

    def close(self) -> None:
        self._consumer.close()

    def _drain(self, partition: int) -> Iterator[Record]:
        buffer = self._buffers[partition]
        while buffer.records or not buffer.done:
            if buffer.records:
                record = buffer.records.popleft()
                buffer.size -= _size(record)
                yield record
                continue
            if buffer.paused:
                self._consumer.resume([TopicPartition(self.topic, partition)])
                buffer.paused = False
            self._fetch()

    def _fetch(self) -> None:
        give_up = self._clock.monotonic() + _SECONDS_OF_SILENCE
        while not (messages := self._consumer.consume(1000, 0.05)):
            if self._clock.monotonic() > give_up:
                raise UserError(
                    f"Kafka at {self._settings.brokers} sent nothing of {self.topic} for "
                    f"{_SECONDS_OF_SILENCE:g} s; check the broker and record again"
                )
        for message in messages:
            self._take(message)
        share = _BUFFER_BYTES // len(self._buffers)
        for partition, buffer in self._buffers.items():
            if not buffer.paused and (buffer.done or buffer.size > share):
                self._consumer.pause([TopicPartition(self.topic, partition)])
                buffer.paused = True

    def _take(self, message: Message) -> None:
        partition, offset = message.partition() or 0, message.offset() or 0
        if error := message.error():
            if error.code() == KafkaError._PARTITION_EOF:
                # Transaction markers and aborted records can fill the last offsets of a range.
                self._buffers[partition].done |= offset >= self._buffers[partition].stop
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                cure = "record again, from a later offset"
                raise UserError(f"{self.topic} dropped records before they were read; {cure}")
            elif error.code() in UNREADABLE:
                if not self._buffers[partition].done and offset < self._buffers[partition].stop:
                    raise unreadable(self._settings, self.topic, message)
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # no group is used
                cause = explain(self._settings, error, "Read", self.topic)
                raise UserError(f"cannot read {self.topic}: {cause}")
            return
        buffer = self._buffers[partition]
        if offset < buffer.stop:
            buffer.records.append(record_of(message))
            buffer.size += _size(buffer.records[-1])
        buffer.done |= offset + 1 >= buffer.stop


def _size(record: Record) -> int:
    return _RECORD_OVERHEAD + len(record.value or b"") + len(record.key or b"")
