"""Refusing corrupt records."""

from confluent_kafka import KafkaError, Message

from .._errors import UserError
from .._settings import KafkaSettings
from .clients import describe

# librdkafka either steps over a batch that it cannot read, or fetches it again for ever.
UNREADABLE = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError._NOT_IMPLEMENTED)


def unreadable(settings: KafkaSettings, topic: str, message: Message) -> UserError:
    error = message.error()
    assert error is not None
    return UserError(
        f"cannot read partition {message.partition()} of {topic} at offset {message.offset()}: "
        f"{describe(settings, error)}; if it happens again, move the partition's leadership to a "
        "sound replica, or delete its records up to the end of that batch"
    )
