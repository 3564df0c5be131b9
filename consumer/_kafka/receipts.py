"""A message that librdkafka reports as delivered, although Kafka may not have it.

A partition takes any sequence number from a producer that is new to it. So if it refuses the first
batch, as while it gets a leader, it may still take the second. An idempotent producer then assumes
that the first was written too, and reports success without an offset.
"""

from collections.abc import Iterable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from .._clock import Clock, retry
from .._settings import KafkaSettings

_LEADER_WAIT = 3.0
# A rule for every producer that checks its receipts.
ALL_REPORTS = {"delivery.report.only.error": False}
UNCONFIRMED = KafkaError(
    KafkaError._INCONSISTENT, "a batch got no offset, so it may be missing from the topic"
)


def is_confirmed(settings: KafkaSettings, delivered: Message) -> bool:
    if (offset := delivered.offset()) is not None and offset >= 0:
        return True
    return settings.kafka.get("enable.idempotence", "").lower() in ("false", "f", "0")


def await_leaders(admin: AdminClient, topic: str, partitions: Iterable[int], clock: Clock) -> None:
    """A new partition is listed before its leader takes writes. Any failure is left to those."""
    latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
    wanted = {TopicPartition(topic, p): latest for p in partitions}

    def ask() -> None:
        for future in admin.list_offsets(wanted, request_timeout=_LEADER_WAIT).values():
            future.result()

    with suppress(KafkaException):
        retry(ask, lambda error: isinstance(error, KafkaException), _LEADER_WAIT, clock)
