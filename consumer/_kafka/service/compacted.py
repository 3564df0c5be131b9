"""Writing to a compacted topic, and reading back all that it holds.

It has its own producer, so a fault of this topic holds up no response, checkpoint or update.
"""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import NoReturn

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition
from prometheus_client import Counter

from ..._clock import Clock
from ..._errors import UserError
from ..._logs import Fault
from ..._settings import KafkaSettings
from ..clients import Right, explain, open_consumer, open_producer
from ..epochs import EPOCH_HEADER
from ..lookup import NoSuchTopic, find_topics
from ..receipts import ALL_REPORTS, UNCONFIRMED, is_confirmed
from .common import close_within, common_defaults, fetch_limit

_MOST_IN_FLIGHT = 10_000
# A record that was confirmed and then lost by the broker would be awaited for ever.
_PATIENCE = 30.0
_WRITING_RULES = {
    # `full` limits the queue, so that the producer never has to refuse a record.
    "queue.buffering.max.messages": 10_000_000,
    "queue.buffering.max.kbytes": 1 << 30,
} | ALL_REPORTS
_READING = {"queued.max.messages.kbytes": 8192, "fetch.wait.max.ms": 100}


class CompactedTopic:
    """One reading of the topic from its start. Only opening and closing wait for the broker.

    After a UserError, what was read may not be what the topic holds, so open a new one.
    """

    def __init__(
        self, settings: KafkaSettings, topic: str, epoch: int, sent: Counter, clock: Clock
    ) -> None:
        self._settings, self._topic, self._sent, self._clock = settings, topic, sent, clock
        self._headers: list[tuple[str, str | bytes | None]] = [
            ("content-type", b"application/json"),
            (EPOCH_HEADER, b"%d" % epoch),
        ]
        try:
            partitions = find_topics(settings, [topic], create=False, clock=clock)[topic]
        except NoSuchTopic:
            raise UserError(_deleted(topic)) from None
        self._unread = set(partitions)
        # For each partition: the next offset to read, and the one after our last confirmed write.
        self._next, self._written = dict.fromkeys(partitions, 0), dict.fromkeys(partitions, 0)
        self._read_before = dict(self._next)  # No write that is in flight can land below these.
        self._in_flight = self._confirmed = 0
        self._failure: str | None = None
        self._progress_at = clock.monotonic()
        defaults = common_defaults(settings, Fault("kafka_error", clock))
        self._log_error, defaults["error_cb"] = defaults["error_cb"], self._on_error
        defaults["topic.metadata.propagation.max.ms"] = (
            1000  # It exists, so it needs no time to appear.
        )
        # The broker would make a deleted topic again without compaction.
        rules = {"allow.auto.create.topics": False}
        with ExitStack() as stack:
            self._producer = open_producer(settings, defaults, rules | _WRITING_RULES)
            stack.callback(close_within, self._producer)
            reading = defaults | _READING | fetch_limit(settings, 4 << 20)
            self._consumer = open_consumer(
                settings, reading, rules | {"enable.partition.eof": True}
            )
            stack.callback(close_within, self._consumer)
            self._consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in partitions])
            self.close = stack.pop_all().close

    @property
    def full(self) -> bool:
        return self._in_flight >= _MOST_IN_FLIGHT

    @property
    def caught_up(self) -> bool:
        """Whether all that the topic held at first, and all that was sent since, has been read."""
        behind = any(self._next[p] < offset for p, offset in self._written.items())
        return not (self._unread or self._in_flight or behind)

    def read(self, limit: int) -> list[tuple[bytes, bytes | None]]:
        try:
            messages = self._consumer.consume(limit, 0)
        except KafkaException as error:
            self._fail("Read", error.args[0])
        records = []
        for message in messages:
            partition, fault = message.partition() or 0, message.error()
            if fault is None:
                self._next[partition] = (message.offset() or 0) + 1
                records.append((message.key() or b"", message.value()))
            elif fault.code() == KafkaError._PARTITION_EOF:
                self._unread.discard(partition)
            else:
                self._fail("Read", fault)
        if messages or self.caught_up:
            self._progress_at = self._clock.monotonic()
        elif self._clock.monotonic() > self._progress_at + _PATIENCE:
            raise UserError(f"{self._topic} has not answered for {_PATIENCE:g} s; check the topic")
        return records

    def send(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        if not self._in_flight:
            self._read_before = dict(self._next)
        try:
            for key, value in records:
                self._producer.produce(
                    self._topic, value, key, headers=self._headers, on_delivery=self._on_delivery
                )
                self._in_flight += 1
        except KafkaException as error:
            self._fail("Write", error.args[0])
        self._progress_at = self._clock.monotonic()

    def poll(self) -> None:
        """Collect confirmations."""
        try:
            self._producer.poll(0)
        except KafkaException as error:
            self._fail("Write", error.args[0])
        if self._confirmed:
            self._sent.inc(self._confirmed)
            self._confirmed, self._progress_at = 0, self._clock.monotonic()
        if self._failure:
            raise UserError(self._failure)

    def abandon(self) -> None:
        """Drop what has not been sent, at once."""
        with suppress(KafkaException):
            self._producer.purge(blocking=False)

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        self._in_flight -= 1
        if error or not is_confirmed(self._settings, message):
            self._failure = self._failure or self._cause("Write", error or UNCONFIRMED)
            return
        self._confirmed += 1
        partition, offset = message.partition() or 0, message.offset()
        if partition not in self._next:
            self._failure = f"{self._topic} has new partitions, so keys move; create it again"
        elif offset is not None and offset >= 0:  # It is unknown under acks=0.
            if offset < self._read_before[partition]:
                self._failure = f"{self._topic} has lost records"
            self._written[partition] = max(self._written[partition], offset + 1)

    def _on_error(self, error: KafkaError) -> None:
        """A deleted topic is reported here, and not among the messages."""
        if error.code() in (KafkaError._UNKNOWN_PARTITION, KafkaError.UNKNOWN_TOPIC_OR_PART):
            self._failure = _deleted(self._topic)
        else:
            self._log_error(error)

    def _fail(self, right: Right, error: KafkaError) -> NoReturn:
        raise UserError(self._cause(right, error)) from None

    def _cause(self, right: Right, error: KafkaError) -> str:
        cause = explain(self._settings, error, right, self._topic)
        return f"cannot {'read' if right == 'Read' else 'write to'} {self._topic}: {cause}"


def _deleted(topic: str) -> str:
    return f"the topic {topic} no longer exists; create it again"
