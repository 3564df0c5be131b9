"""Kafka clients, configured in one place. A failure to make or connect one is a UserError."""

import logging
from collections.abc import Callable, Mapping
from operator import call
from typing import Any, Literal, TypeVar, cast

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from .._errors import UserError
from .._output import note
from .._recording import Record
from .._settings import KafkaSettings
from .diagnosis import settings_cure
from .managed import managed_properties
from .oauth import oauth_properties

Client = TypeVar("Client")
Properties = Mapping[str, Any]
Right = Literal["Read", "Write"]

_CONSUMER_DEFAULTS = {
    # With the default of one second, a backlog is read at a fifth of the speed.
    "fetch.queue.backoff.ms": 10,
    # A broker sends what is on its disk unchecked, and by default librdkafka does not check either.
    "check.crcs": True,
    # While no broker is up, a consumer's search for its group's coordinator cancels librdkafka's
    # growing backoff. It then connects at half this interval, by default twenty times a second.
    "reconnect.backoff.ms": 500,
}
# Each update counts exactly once only under these, so a user's property cannot change them.
_CONSUMER_RULES = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
}
_PRODUCER_DEFAULTS = {
    "enable.idempotence": True,
    "compression.type": "lz4",
    # This is Java's hash, so that a key goes to one partition whichever client sends it.
    "partitioner": "murmur2_random",
}
_SECRET_WORDS = ("password", "secret", "passphrase", "key", "token", "jaas", "oauthbearer.config")

log = logging.getLogger("rrstream.kafka")


class _ClientLog:
    """Passes librdkafka's log lines to the logger `rrstream.kafka`, without secrets.

    A command that keeps no log prints them only if the user has set the property `debug`.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings

    def log(self, level: int, template: str, *arguments: object) -> None:
        text = template % arguments
        # One set of properties serves producers and consumers, and each would warn of the other's.
        if text.startswith("CONFWARN"):
            return
        if log.hasHandlers():
            log.log(level, "%s", redact(self._settings, text))
        elif self._settings.kafka.get("debug"):
            note(redact(self._settings, text))


def redact(settings: KafkaSettings, text: str) -> str:
    """librdkafka quotes a value that it refuses, so its texts pass through here."""
    for key, value in settings.kafka.items():
        public = key.endswith((".location", ".url"))
        if value and not public and any(word in key.lower() for word in _SECRET_WORDS):
            text = text.replace(value, "***")
    return text


def open_consumer(
    settings: KafkaSettings, defaults: Properties | None = None, rules: Properties | None = None
) -> Consumer:
    """A consumer for `assign()`. The user's properties override `defaults`, but not `rules`.

    Unless `rules` says otherwise, it reads only committed data, commits nothing by itself and
    reports an offset that is out of range. The default group.id is the deployment's name.
    """
    base = {"group.id": settings.name, **_CONSUMER_DEFAULTS, **(defaults or {})}
    return _open(Consumer, settings, base, {**_CONSUMER_RULES, **(rules or {})})


def open_producer(
    settings: KafkaSettings, defaults: Properties | None = None, rules: Properties | None = None
) -> Producer:
    """An idempotent producer. The user's properties override `defaults`, but not `rules`."""
    return _open(Producer, settings, {**_PRODUCER_DEFAULTS, **(defaults or {})}, rules or {})


def open_admin(settings: KafkaSettings, defaults: Properties | None = None) -> AdminClient:
    return _open(AdminClient, settings, defaults or {}, {})


def _open(
    make: Callable[[dict[str, Any]], Client],
    settings: KafkaSettings,
    defaults: Properties,
    rules: Properties,
) -> Client:
    # An empty value means unset. librdkafka would abort the process on an empty group.id.
    given = {key: value for key, value in settings.kafka.items() if value}
    for key in _CONSUMER_RULES.keys() & given.keys():
        if given[key].lower() != str(_CONSUMER_RULES[key]).lower():
            raise UserError(f"rrstream depends on its own value of {key}; drop that Kafka property")
    if "oauth_cb" in given:
        raise UserError("oauth_cb cannot be a Kafka property here; give it as --oauth-provider")
    base = {
        "bootstrap.servers": settings.brokers,
        "client.id": "rrstream",
        "logger": _ClientLog(settings),
        # Without this, a small request waits 40 ms for the acknowledgement of the one before.
        "socket.nagle.disable": True,
    }
    implied = managed_properties(settings) | oauth_properties(settings)
    try:
        return make({**base, **_fit_backoff(defaults, given), **implied, **given, **rules})
    except (KafkaException, TypeError, ValueError, AttributeError) as error:
        cause = describe(settings, error)
        cure = settings_cure(settings, cause)
        raise UserError(f"the Kafka client refuses its settings: {cause}; {cure}") from None


def _fit_backoff(defaults: Properties, given: Mapping[str, str]) -> Properties:
    """librdkafka refuses a first backoff above the longest, so a default yields to the user's."""
    first, longest = "reconnect.backoff.ms", "reconnect.backoff.max.ms"
    fitted = dict(defaults)
    if longest in defaults and given.get(first, "").isdecimal():
        fitted[longest] = max(defaults[longest], int(given[first]))
    if first in defaults and given.get(longest, "").isdecimal():
        fitted[first] = min(defaults[first], int(given[longest]))
    return fitted


def describe(settings: KafkaSettings, error: Exception | KafkaError) -> str:
    """An error's own text, without secrets."""
    cause = error.args[0] if isinstance(error, KafkaException) and error.args else error
    return redact(settings, cause.str() if isinstance(cause, KafkaError) else str(cause))


def refusal(error: KafkaError, right: Right, topic: str) -> str | None:
    """What to grant, if the error means that the user lacks this right on the topic."""
    code = error.code()
    # A broker gives no producer id to a user who may write to no topic.
    if code == KafkaError.CLUSTER_AUTHORIZATION_FAILED:
        also = "MSK IAM and brokers before 2.8 also want IdempotentWrite on the cluster"
        return f"this Kafka user needs the right {right} on the topic {topic} ({also})"
    if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return f"this Kafka user needs the right {right} on the topic {topic}"
    return None


def explain(settings: KafkaSettings, error: KafkaError, right: Right, topic: str) -> str:
    """Like `describe`, for an error in reading or writing a topic."""
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
        group = settings.kafka.get("group.id") or settings.name
        return f"this Kafka user needs the right Read on the group {group}"
    return refusal(error, right, topic) or describe(settings, error)


def headers_of(message: Message) -> list[tuple[str, bytes | None]]:
    """A message's headers, or none if a name is not UTF-8, which the protocol forbids.

    For such a name the client leaves an error pending, and keeps a list with a hole in it that
    would crash the process. A direct call may skip the interpreter's check for pending errors.
    """
    try:
        return cast("list[tuple[str, bytes | None]]", call(message.headers) or [])
    except (UnicodeDecodeError, SystemError):
        message.set_headers([])
        return []


def record_of(message: Message) -> Record:
    partition, offset = message.partition() or 0, message.offset() or 0
    stamp, headers = message.timestamp()[1], tuple(headers_of(message))
    return Record(partition, offset, stamp, message.key(), message.value(), headers)
