"""The producer that `feed` and `demo` use to write the updates topic."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException, Message

from .._errors import UserError
from .._settings import KafkaSettings
from .clients import describe, open_producer, refusal
from .configs import batch_limit, delivery_cure
from .encoded import Encoded
from .lookup import find_topics
from .receipts import ALL_REPORTS, UNCONFIRMED, is_confirmed

_DELIVERY_SECONDS = 60


class Feeder:
    """`sent` counts the updates queued, and `line` is the last one's. `flush` waits for them."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.sent = 0
        self.line = 0
        self._kafka = kafka
        self._topic = kafka.topics.updates
        self._failures = 0
        self._failure: KafkaError | None = None
        find_topics(kafka, [self._topic], create=True, written=[self._topic])
        self._producer = open_producer(
            kafka,
            {"linger.ms": 20, "message.timeout.ms": _DELIVERY_SECONDS * 1000}
            | batch_limit(kafka, self._topic),
            {"on_delivery": self._on_delivery} | ALL_REPORTS,
        )

    def send(self, batch: Encoded, start: int = 0, stop: int | None = None) -> None:
        produce, topic = self._producer.produce, self._topic
        lines = batch.lines[start:stop].tolist()
        for row, line in enumerate(lines, start):
            stamp = max(batch.stamps[row], 0) if batch.stamps else 0  # 0 means the current time.
            while True:
                try:
                    produce(topic, batch.values[row], batch.keys[row], timestamp=stamp)
                    break
                except BufferError:
                    self.wait(0.02)
                except KafkaException as error:
                    if error.args[0].code() == KafkaError._FATAL:
                        self.wait(1.0)  # The producer's own report names the cause.
                    raise UserError(
                        f"line {line} could not be sent: "
                        f"{describe(self._kafka, error)}; check the Kafka settings"
                    ) from None
            self.sent, self.line = self.sent + 1, line
        self.wait(0)

    def wait(self, seconds: float) -> None:
        with self._checked():
            self._producer.poll(seconds)

    def flush(self) -> None:
        # Python handles Ctrl-C only between calls, so each wait is short.
        with self._checked():
            while self._producer.flush(0.2):
                pass

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error is not None or not is_confirmed(self._kafka, message):
            self._failure = self._failure or error or UNCONFIRMED
            self._failures += 1

    @contextmanager
    def _checked(self) -> Iterator[None]:
        """A fatal error is final, since a new producer could not know what was written."""
        try:
            yield
        except KafkaException as error:
            self._failure, self._failures = error.args[0], max(self._failures, 1)
        if self._failure and (needed := refusal(self._failure, "Write", self._topic)):
            raise UserError(needed)
        if self._failure:
            verb = "confirm" if self._failure is UNCONFIRMED else "take"
            raise UserError(
                f"Kafka did not {verb} {self._failures:,} or more of the {self.sent:,} updates "
                f"sent to {self._topic}: {describe(self._kafka, self._failure)}; "
                f"{delivery_cure(self._failure)}, and see what arrived before you feed the file "
                "again"
            )
