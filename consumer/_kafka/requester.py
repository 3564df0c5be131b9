"""Sending one request and waiting for its response."""

import math
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from .._clock import SYSTEM_CLOCK, Clock
from .._errors import UserError
from .._settings import KafkaSettings
from .clients import explain, headers_of, open_consumer, open_producer, refusal
from .epochs import epoch_of
from .integrity import UNREADABLE, unreadable
from .lookup import find_topics, watermarks

_CORRELATION = "correlation_id"
_ASK_AGAIN_AFTER = 0.5


class NoResponse(UserError):
    """The request was sent, but nothing came back in time."""


class Requester:
    """Connects on first use. One thread at a time may use it.

    Epochs are compared only with those of responses that were taken before the request was sent.
    The order in which the responses of several partitions are read means nothing.
    """

    def __init__(self, settings: KafkaSettings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._settings = settings
        self._consumer: Consumer | None = None
        self._epoch = 0
        self._producer = self._open_producer()

    def exchange(
        self, request: Mapping[str, Any], timeout: float, check: Callable[[], None] = lambda: None
    ) -> bytes:
        """The response's bytes. A request without an id is given one.

        `check` is called while waiting, and may raise to end the wait.
        """
        token = uuid.uuid4().hex
        body = {"id": token} | {name: value for name, value in request.items() if value is not None}
        consumer = self._consumer or self._listen(timeout)
        if "min_offsets" in body:
            # The service must not go on holding a request that nobody waits for any more.
            body.setdefault("deadline", self._clock.time() + timeout + 60)
        failures: list[KafkaError] = []
        self._send(body, token, failures)
        give_up, ask_again = self._clock.monotonic() + timeout, math.inf
        stale = False
        while (left := give_up - self._clock.monotonic()) > 0 and not failures:
            message = consumer.poll(min(left, 0.1))
            self._poll_producer(failures)
            check()
            if self._clock.monotonic() > ask_again:
                ask_again = math.inf
                self._send(body, token, failures)
            if message is None:
                continue
            if error := message.error():
                if needed := refusal(error, "Read", self._settings.topics.responses):
                    self._stop_listening()
                    raise UserError(needed)
                if error.code() in UNREADABLE:
                    self._stop_listening()
                    raise unreadable(self._settings, self._settings.topics.responses, message)
            # The header, unlike an id that the caller chose, cannot match an older response.
            elif (_CORRELATION, token.encode()) in headers_of(message):
                epoch = epoch_of(message) or self._epoch
                if epoch >= self._epoch:
                    self._epoch = epoch
                    return message.value() or b""
                # The former leader may commit the request, so that the new one never reads it.
                stale, ask_again = True, self._clock.monotonic() + _ASK_AGAIN_AFTER
        self._stop_listening()  # The next request reconnects, in case the topic has changed
        if stale and not failures:
            seen, self._epoch = self._epoch, 0
            raise NoResponse(
                f"for {timeout:g} s only a leader from before epoch {seen} answered; check that "
                "all instances use one Redis, and ask again to take its answer"
            )
        failure = self._failure(failures, timeout, waited="min_offsets" in body)
        if failures:
            self._producer = self._open_producer()  # After a fatal error it would refuse for ever.
        raise failure

    def close(self) -> None:
        self._stop_listening()
        with suppress(KafkaException):
            self._producer.purge()
            self._producer.flush(0)

    def _open_producer(self) -> Producer:
        # A repeated request is harmless, and idempotence would cost a wait for a producer id.
        return open_producer(self._settings, {"linger.ms": 0, "enable.idempotence": False})

    def _poll_producer(self, failures: list[KafkaError]) -> None:
        try:
            self._producer.poll(0)
        except KafkaException as error:
            failures.append(error.args[0])

    def _listen(self, timeout: float) -> Consumer:
        settings, topics = self._settings, self._settings.topics
        wanted = (topics.requests, topics.responses)
        timeout, clock = min(timeout, 10), self._clock
        found = find_topics(
            settings,
            wanted,
            create=False,
            written=[topics.requests],
            wait=True,
            timeout=timeout,
            clock=clock,
        )
        consumer = open_consumer(
            settings,
            # The embedded broker waits this long in full, even when a response arrives meanwhile.
            {"group.id": f"{settings.name}.client", "fetch.wait.max.ms": 20},
            {"auto.offset.reset": "earliest"},
        )
        # The offset "latest" would be resolved later, possibly after the response is written.
        held = watermarks(settings, consumer, topics.responses, found[topics.responses], clock)
        consumer.assign([TopicPartition(topics.responses, p, held[p].stop) for p in held])
        self._consumer = consumer
        return consumer

    def _stop_listening(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _send(self, body: Mapping[str, Any], token: str, failures: list[KafkaError]) -> None:
        def delivered(error: KafkaError | None, _: Message) -> None:
            if error is not None:
                failures.append(error)

        try:
            self._producer.produce(
                self._settings.topics.requests,
                encode(body),
                key=str(body["id"]),
                headers=[(_CORRELATION, token.encode())],
                on_delivery=delivered,
            )
        except KafkaException as error:
            if error.args[0].code() == KafkaError.MSG_SIZE_TOO_LARGE:
                raise ValueError("the request is over the limit of 1 MB; list fewer ids") from None
            failures.append(error.args[0])

    def _failure(self, failures: list[KafkaError], timeout: float, waited: bool) -> UserError:
        settings = self._settings
        if failures:
            cause = explain(settings, failures[0], "Write", settings.topics.requests)
            return UserError(f"Kafka refused the request: {cause}")
        if len(self._producer):
            return UserError(
                f"Kafka at {settings.brokers} did not take the request in {timeout:g} s"
            )
        cause = "the offsets are not applied yet, " if waited else ""
        return NoResponse(
            f"no response on {settings.topics.responses} in {timeout:g} s: {cause}the service is "
            f"catching up, or no `rrstream serve --name {settings.name}` is running; "
            "check it, or allow a longer timeout"
        )


def encode(body: Mapping[str, Any]) -> bytes:
    """Write JSON, accepting also sets, ranges, numpy values and datetimes."""
    try:
        return orjson.dumps(body, default=_plain, option=orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError as error:
        raise ValueError(f"the message cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if isinstance(value, bytes | bytearray):
        raise TypeError
    return list(value)
