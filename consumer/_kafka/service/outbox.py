"""The service's producer, which holds every output until Kafka confirms it."""

import logging
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from confluent_kafka import KafkaError, KafkaException, Message
from prometheus_client import Counter

from ..._clock import Clock
from ..._errors import UserError
from ..._logs import Fault, log
from ..._settings import KafkaSettings
from ..clients import explain, open_producer
from ..epochs import EPOCH_HEADER
from ..receipts import ALL_REPORTS, is_confirmed
from .common import close_within, common_defaults
from .flight import Flight, Ticket

_DEFAULTS = {
    # A response is sent at once. Under load, batches still form while others are in flight.
    "linger.ms": 0,
    "message.max.bytes": 1 << 20,
    "topic.metadata.propagation.max.ms": 5000,
}
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
# A fatal error purges the producer's queue.
_PURGED = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)
_RETRY_SECONDS = 1.0
# The service stops once this many producers in a row have failed without delivering anything.
_MAX_FAILED_PRODUCERS = 3
_LAST_REPORTS_SECONDS = 0.5
MAX_HELD_BYTES = 32 << 20


Headers = Sequence[tuple[str, bytes | None]]


def byte_count(headers: Headers, key: bytes | None = None, value: bytes | None = None) -> int:
    framed = sum(len(name.encode()) + len(data or b"") + 8 for name, data in headers)
    return framed + len(key or b"") + len(value or b"")


@dataclass(frozen=True)
class OutputMessage:
    """`shrink` makes a short form for a topic with a low size limit. `fallback_topic` is used if
    `topic` cannot be written. `source` is the partition and offset of a dead letter's update."""

    kind: Literal["snapshot", "response", "dead_letter"]
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers
    partition: int = -1
    shrink: Callable[["OutputMessage"], "OutputMessage"] | None = None
    fallback_topic: str | None = None
    source: tuple[int, int] = (-1, -1)
    on_delivery: Callable[[], None] | None = None

    @property
    def size(self) -> int:
        return byte_count(self.headers, self.key, self.value)

    @property
    def footprint(self) -> int:
        """The memory that it takes, with the overhead of Python and librdkafka."""
        return self.size + 2048


class Outbox:
    """Retries an output until it is delivered, or until `abandon` returns it.

    Senders must pause while it is `full`. Other threads may call only `delivered`.
    """

    def __init__(
        self, settings: KafkaSettings, sent: Counter, failed: Counter, clock: Clock
    ) -> None:
        self._clock = clock
        self.sent_count = 0
        self.epoch = self.lag = 0
        self.snapshot_lost = False
        self.fault = Fault("delivery_failed", clock)
        self._settings = settings
        self._sent, self._failed = sent, failed
        self._lock = threading.Lock()
        self._pending: OrderedDict[int, OutputMessage] = OrderedDict()
        self._bytes = 0
        self._flights: dict[str, Flight] = {}
        self._retries: deque[tuple[float, int]] = deque()
        self._reroutes = Fault("reply_rerouted", clock)
        self._fatal: KafkaError | None = None
        self._failed_producers = 0
        self._replaced = Fault("producer_replaced", clock)
        self._defaults = common_defaults(settings, Fault("kafka_error", clock)) | _DEFAULTS
        self._producer = open_producer(settings, self._defaults, ALL_REPORTS)

    @property
    def pending(self) -> int:
        return len(self._pending)

    @property
    def full(self) -> bool:
        return self._bytes >= MAX_HELD_BYTES

    def send(self, message: OutputMessage) -> None:
        self.sent_count += 1
        self._hold(self.sent_count, message)
        self._queue(self.sent_count)
        self._produce()

    def delivered(self, sent_count: int) -> bool:
        """Whether all that was sent up to an earlier value of `sent_count` has left the outbox."""
        with self._lock:
            return next(iter(self._pending), sent_count + 1) > sent_count

    def poll(self, timeout: float = 0.0) -> None:
        """Collect confirmations, and send again what failed."""
        try:
            self._producer.poll(timeout)
        except KafkaException as error:  # The client raises only for a fatal error.
            self._fatal = error.args[0]
        if self._fatal is not None:
            self._replace_producer(self._fatal)
        while self._retries and self._retries[0][0] <= self._clock.monotonic():
            self._queue(self._retries.popleft()[1])
        self._produce()
        self._flights = {topic: each for topic, each in self._flights.items() if not each.unused}

    def abandon(self) -> list[OutputMessage]:
        """Stop sending, so that a deposed leader's outputs do not arrive after the next one's."""
        with self._lock:
            undelivered, self._pending = list(self._pending.values()), OrderedDict()
        self._bytes = 0
        self._flights.clear()
        self._retries.clear()
        self.fault.clear()
        if undelivered:
            self._producer.purge(in_queue=True, in_flight=False, blocking=False)
        return undelivered

    def close(self) -> None:
        self.abandon()
        self._close_producer()

    def _close_producer(self) -> None:
        self._producer.purge(blocking=False)
        close_within(self._producer)

    def _replace_producer(self, error: KafkaError) -> None:
        """A fatal error ends a producer, as when a broker has lost its sequence numbers.

        Outputs are delivered at least once, so a new one may send all that is unconfirmed.
        """
        with suppress(KafkaException):
            self._producer.flush(_LAST_REPORTS_SECONDS)  # They may name an output that is to blame.
        reason = explain(self._settings, error, "Write", self._settings.topics.responses)
        cause = f"the Kafka producer has failed: {reason}"
        self._failed_producers += 1
        if self._failed_producers >= _MAX_FAILED_PRODUCERS:
            raise UserError(f"{cause}; new producers fail too, so mend that and start again")
        try:
            producer = open_producer(self._settings, self._defaults, ALL_REPORTS)
        except UserError as refusal:  # It counts as one that failed, and the next `poll` retries.
            self.fault.report(f"{cause}; a new one cannot be made, since {refusal}")
            return
        self._replaced.report(f"{cause}; sending again with a new one")
        self._retries.clear()
        for flight in self._flights.values():
            flight.clear()
        self._close_producer()
        self._producer, self._fatal = producer, None
        for number in list(self._pending):
            self._send_again(number)

    def _send_again(self, number: int) -> None:
        if self._pending[number].kind == "snapshot":
            self._lose_snapshot(number)
        else:
            self._queue(number)

    def _queue(self, number: int) -> None:
        message = self._pending[number]
        if message.topic not in self._flights:
            self._flights[message.topic] = Flight(self._clock)
        self._flights[message.topic].add(number, message.size)

    def _produce(self) -> None:
        stamps = [(EPOCH_HEADER, b"%d" % self.epoch), ("rrstream-lag", b"%d" % self.lag)]
        for flight in list(self._flights.values()):
            while self._fatal is None and (ticket := flight.start()):
                message = self._pending[ticket.number]
                try:
                    self._producer.produce(
                        message.topic,
                        message.value,
                        message.key,
                        partition=message.partition,
                        headers=[*message.headers, *stamps],
                        on_delivery=partial(self._on_delivery, flight, ticket),
                    )
                except BufferError:  # The producer's queue is full. The next `poll` makes room.
                    flight.put_back(ticket)
                    return
                except KafkaException as error:
                    self._on_delivery(flight, ticket, error.args[0], None)

    def _on_delivery(
        self, flight: Flight, ticket: Ticket, error: KafkaError | None, sent: Message | None
    ) -> None:
        """`sent` is None if the client itself refused the message."""
        number, message = ticket.number, self._pending.get(ticket.number)
        if message is None or not flight.holds(ticket):
            return
        alone = flight.finish(ticket) or sent is None
        if error is None and sent is not None and not is_confirmed(self._settings, sent):
            self._send_again(number)
            return
        if error is None:
            self._failed_producers = 0
            self._release(number)
            self._sent.labels(message.kind).inc()
            if not self._retries and not self.snapshot_lost:
                self.fault.clear()
            if message.on_delivery:
                message.on_delivery()
            return
        self._failed.inc()
        reason = explain(self._settings, error, "Write", message.topic)
        cause = f"cannot write to {message.topic}: {reason}"
        if error.fatal() or error.code() == KafkaError._FATAL:
            self._fatal = self._fatal or error
        elif error.code() in _PURGED:
            self._retries.append((self._clock.monotonic() + _RETRY_SECONDS, number))
        elif error.code() in _TOO_LARGE and not alone:
            flight.narrow(ticket)
            self._send_again(number)
        elif error.code() in _TOO_LARGE and message.shrink:
            log("output_shrunk", f"{cause}; sending a short form", logging.DEBUG)
            self._resend(number, message.shrink(message))
        elif fallback := message.fallback_topic:
            # One requester's broken topic must not hold up the checkpoints of all.
            self._reroutes.report(f"{cause}; answering on {fallback}")
            self._resend(
                number, replace(message, topic=fallback, partition=-1, fallback_topic=None)
            )
        else:
            too_large = error.code() in _TOO_LARGE
            cure = "raise its max.message.bytes" if too_large else "check the topic"
            self.fault.report(f"{cause}; {cure}")
            if message.kind == "snapshot":
                self._lose_snapshot(number)
            else:
                self._retries.append((self._clock.monotonic() + _RETRY_SECONDS, number))

    def _lose_snapshot(self, number: int) -> None:
        """A retry could arrive after a newer snapshot, so the leader makes a fresh one."""
        self._release(number)
        self.snapshot_lost = True

    def _resend(self, number: int, message: OutputMessage) -> None:
        self._bytes -= self._pending[number].footprint
        self._hold(number, message)
        self._queue(number)

    def _hold(self, number: int, message: OutputMessage) -> None:
        with self._lock:
            self._pending[number] = message
        self._bytes += message.footprint

    def _release(self, number: int) -> None:
        with self._lock:
            self._bytes -= self._pending.pop(number).footprint
