"""The producer behind `Client.send`."""

from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message

from .._errors import UserError
from .._settings import KafkaSettings
from .clients import describe, open_producer, refusal
from .configs import batch_limit, delivery_cure
from .lookup import find_topics
from .receipts import ALL_REPORTS, UNCONFIRMED, is_confirmed


class Sender:
    def __init__(self, settings: KafkaSettings, timeout: float) -> None:
        self._settings = settings
        topics = [settings.topics.updates]
        find_topics(settings, topics, create=True, written=topics, timeout=min(timeout, 10))
        limit = min(max(int(timeout * 1000), 1000), 2**31 - 1)
        self._defaults = {"message.timeout.ms": limit} | batch_limit(
            settings, settings.topics.updates
        )
        self._producer = open_producer(settings, self._defaults, ALL_REPORTS)

    def send(self, messages: Iterable[tuple[str, bytes]]) -> dict[str, int]:
        """Deliver keys and values to the updates topic. Returns the offsets that follow them."""
        producer, topic = self._producer, self._settings.topics.updates
        offsets: dict[str, int] = {}
        failures: list[KafkaError] = []

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error is not None:
                failures.append(error)
            elif not is_confirmed(self._settings, message):
                failures.append(UNCONFIRMED)
            else:
                offsets[str(message.partition())] = (message.offset() or 0) + 1

        try:
            for key, value in messages:
                if failures:
                    break
                while True:
                    try:
                        producer.produce(topic, value, key, on_delivery=delivered)
                        break
                    except BufferError:
                        producer.poll(0.1)
        except KafkaException as error:
            failures.append(error.args[0])
        finally:
            try:
                while len(producer):  # This loop ends, because every message has a timeout.
                    producer.flush(0.1)
            except KafkaException as error:
                failures.insert(0, error.args[0])
            if failures:
                # After a fatal error, a producer refuses everything.
                self._producer = open_producer(self._settings, self._defaults, ALL_REPORTS)
        if failures:
            cause = f"{describe(self._settings, failures[0])}; {delivery_cure(failures[0])}"
            needed = refusal(failures[0], "Write", topic)
            raise UserError(f"an update was not delivered: {needed or cause}")
        return offsets
