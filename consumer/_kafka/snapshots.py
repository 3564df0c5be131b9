"""Following the snapshots topic."""

from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from pydantic import ValidationError

from rrstream.schemas import Snapshot

from .._clock import SYSTEM_CLOCK, Clock
from .._errors import UserError
from .._settings import KafkaSettings
from .clients import describe, headers_of, open_consumer, refusal
from .epochs import LATE_OUTPUTS, epoch_of
from .integrity import UNREADABLE, unreadable
from .lookup import find_topics, watermarks

_SECONDS_TO_CATCH_UP = 10.0


class Published(NamedTuple):
    """A snapshot, when it was published in Unix seconds, and the service's lag at that time."""

    raw: bytes
    time: float
    lag: int | None


class SnapshotReader:
    """Skips a former leader's snapshots. `outage` says why the broker is out of reach, if so."""

    def __init__(self, settings: KafkaSettings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._settings = settings
        self._topic = topic = settings.topics.snapshots
        self.outage: str | None = None
        self._epochs: dict[bytes | None, int] = {}
        partitions = find_topics(settings, [topic], create=False, wait=True, clock=clock)[topic]
        defaults: dict[str, Any] = {
            "group.id": f"{settings.name}.client",
            "fetch.wait.max.ms": 100,
            "error_cb": self._note_outage,
        }
        rules = {"auto.offset.reset": "earliest", "enable.partition.eof": True}
        self._consumer = open_consumer(settings, defaults, rules)
        self._held = watermarks(settings, self._consumer, topic, partitions, clock)

    def latest(self, count: int) -> list[Published]:
        """Up to `count` snapshots that are already there, oldest first. Call it before `poll`."""
        starts = {
            p: max(held.start, held.stop - count - LATE_OUTPUTS) for p, held in self._held.items()
        }
        self._consumer.assign([TopicPartition(self._topic, p, starts[p]) for p in starts])
        unread = {partition for partition, held in self._held.items() if held}
        found: list[Message] = []
        give_up = self._clock.monotonic() + _SECONDS_TO_CATCH_UP
        while unread and self._clock.monotonic() < give_up:
            message = self._consumer.poll(0.1)
            if message is None:
                continue
            error = message.error()
            if error is not None and error.code() == KafkaError._PARTITION_EOF:
                unread.discard(message.partition() or 0)
            elif error is None:
                found.append(message)
            else:
                self._read(message)
        # The leaders' clocks may differ. Within an epoch, time orders the partitions' snapshots.
        found.sort(key=lambda message: (epoch_of(message) or 0, message.timestamp()[1]))
        return list(filter(None, map(self._read, found)))[-count:]

    def poll(self, timeout: float) -> Published | None:
        """The next snapshot, if one comes in time."""
        message = self._consumer.poll(timeout)
        if message is None and self.outage is not None:
            self._check_outage()
        return None if message is None else self._read(message)

    def close(self) -> None:
        self._consumer.close()

    def _read(self, message: Message) -> Published | None:
        if error := message.error():
            if needed := refusal(error, "Read", self._topic):
                raise UserError(needed)
            if error.code() in UNREADABLE:
                raise unreadable(self._settings, self._topic, message)
            return None
        self.outage = None
        raw = message.value() or b""
        try:
            Snapshot.model_validate_json(raw)
        except ValidationError:
            return None  # Another producer may have written something else to the topic.
        if (epoch := epoch_of(message)) is not None:
            # The key is the deployment's name, and each deployment has epochs of its own.
            if epoch < self._epochs.get(message.key(), 0):
                return None
            self._epochs[message.key()] = epoch
        lag = dict(headers_of(message)).get("rrstream-lag") or b""
        return Published(raw, message.timestamp()[1] / 1e3, int(lag) if lag.isdigit() else None)

    def _note_outage(self, error: KafkaError) -> None:
        if error.code() in (KafkaError._ALL_BROKERS_DOWN, KafkaError._AUTHENTICATION):
            self.outage = describe(self._settings, error)

    def _check_outage(self) -> None:
        """librdkafka reports a lost connection, but not a regained one."""
        with suppress(KafkaException):
            self._consumer.list_topics(self._topic, timeout=0.2)
            self.outage = None
