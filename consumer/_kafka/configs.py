"""Reading a topic's settings, which a Kafka user need not be allowed to do."""

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]

from .._settings import KafkaSettings
from .clients import open_admin

_TIMEOUT = 5.0
_DEFAULT_BATCH_BYTES = 1_000_000


def topic_setting(admin: AdminClient, topic: str, name: str) -> str | None:
    resource = ConfigResource(ResourceType.TOPIC, topic)
    future = admin.describe_configs([resource], request_timeout=_TIMEOUT)[resource]
    try:
        value: str | None = future.result()[name].value
    except (KafkaException, KeyError):
        return None
    return value


def is_compacted(settings: KafkaSettings, topic: str) -> bool | None:
    """Whether the topic keeps each key's last record for ever. None if the broker does not say."""
    policy = _look_up(settings, topic, "cleanup.policy")
    return None if policy is None else policy == "compact"


def drops_older_records(settings: KafkaSettings, topic: str) -> bool:
    """Whether the topic is known to be compacted, with or without retention."""
    return "compact" in (_look_up(settings, topic, "cleanup.policy") or "")


def _look_up(settings: KafkaSettings, topic: str, name: str) -> str | None:
    admin = open_admin(settings, {"allow.auto.create.topics": False})
    try:
        cluster = admin.list_topics(topic, timeout=_TIMEOUT)
    except KafkaException:
        return None
    # The embedded broker names no controller, and has no settings.
    return topic_setting(admin, topic, name) if cluster.controller_id in cluster.brokers else None


def batch_limit(settings: KafkaSettings, topic: str) -> dict[str, int]:
    """A producer's property that keeps its batches within the topic's limit, if that is known.

    A broker refuses a batch whole, and sending it again in parts would reorder the updates.
    """
    limit = _look_up(settings, topic, "max.message.bytes") or ""
    if not limit.isdecimal():
        return {}
    # The tenth that is left covers the framing, and compression that makes a batch larger.
    return {"batch.size": max(1, min(int(limit) * 9 // 10, _DEFAULT_BATCH_BYTES))}


def delivery_cure(error: KafkaError) -> str:
    if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
        return (
            "the topic's max.message.bytes limits a whole batch, so raise it or set the Kafka "
            "property batch.size below it"
        )
    return "check the broker"
