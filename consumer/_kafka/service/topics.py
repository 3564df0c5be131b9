"""Asking the cluster about the topics, once a second.

A consumer cannot tell a dead broker from an idle topic, does not see partitions added later, and
reads a recreated topic from its old offsets. Only the cluster's metadata reveals these.
"""

import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]

from ..._clock import Clock, retry
from ..._errors import UserError
from ..._logs import Fault
from ..._periodic import PeriodicThread
from ..._settings import KafkaSettings
from ..clients import describe, open_admin, refusal
from ..configs import topic_setting
from ..topic_id import take_topic_id
from .common import common_defaults

_TIMEOUT, _WATCH_INTERVAL = 5.0, 1.0
# Only the controller gives ids, so it is not asked every second.
_VERIFY_INTERVAL = 10.0


@dataclass(frozen=True)
class TopicView:
    """The state of the topics at some moment after the monotonic time `asked_at`.

    For each partition of the updates topic, `starts` has the oldest offset kept, `written` the
    next to be written, and `ends` the end of what can be read, which an open transaction holds
    back. The ids were fetched after `verified_at`, and are None if the broker has no ids.
    """

    asked_at: float
    verified_at: float
    topic_id: str | None
    starts: dict[int, int]
    ends: dict[int, int]
    written: dict[int, int]
    requests_id: str | None
    request_partitions: list[int]

    def lag(self, offsets: Mapping[int, int]) -> int:
        return sum(max(0, end - offsets.get(p, 0)) for p, end in self.ends.items())


class TopicWatch:
    """`view` is the latest view that was fetched. `fault` says why there is no newer one."""

    def __init__(self, settings: KafkaSettings, clock: Clock) -> None:
        self._clock = clock
        self.fault = Fault("kafka_unreachable", clock)
        self._settings = settings
        self._connection = Fault("kafka_error", clock, logging.DEBUG)
        defaults = common_defaults(settings, self._connection)
        # Asking about a deleted topic must not bring it back.
        self._admin = open_admin(settings, defaults | {"allow.auto.create.topics": False})
        self._has_ids = self._verify_next = False
        self.view = self.fetch()
        self.thread = PeriodicThread("topics", self._update, _WATCH_INTERVAL)

    def fetch(self, wait: float = 10.0) -> TopicView:
        """A fresh view, or a UserError that says why not.

        A partition that is new, or is changing its leader, refuses for a moment.
        """
        return retry(self._fetch, lambda error: isinstance(error, UserError), wait, self._clock)

    def verify(self) -> None:
        """Ask for a view with fresh ids, without waiting for it."""
        self._verify_next = True
        self.thread.wake()

    def is_compacted(self) -> bool | None:
        """None if the broker does not say. To a reader, its gaps look like a transaction's."""
        topic = self._settings.topics.updates
        policy = topic_setting(self._admin, topic, "cleanup.policy") if self._has_ids else None
        return None if policy is None else "compact" in policy

    def _update(self) -> None:
        asked, self._verify_next = self._verify_next, False
        due = asked or self._clock.monotonic() > self.view.verified_at + _VERIFY_INTERVAL
        try:
            self.view = (None if due else self._fetch_offsets()) or self.fetch(wait=1.0)
        except UserError as error:
            self._verify_next = True
            self.fault.report(str(error))
        else:
            self.fault.clear()

    def _fetch_offsets(self) -> TopicView | None:
        """The last view with fresh offsets, unless anything suggests that a topic has changed."""
        asked_at, view, topics = self._clock.monotonic(), self.view, self._settings.topics
        known = {topics.updates: set(view.ends), topics.requests: set(view.request_partitions)}
        try:
            for topic, partitions in known.items():
                found = self._admin.list_topics(topic, timeout=1.0).topics[topic]
                if set(found.partitions) != partitions:
                    return None
            starts, ends, written = self._extents(view.ends)
        except KafkaException:
            return None
        if any(written[partition] < end for partition, end in view.written.items()):
            return None
        return replace(view, asked_at=asked_at, starts=starts, ends=ends, written=written)

    def _fetch(self) -> TopicView:
        asked_at, topics = self._clock.monotonic(), self._settings.topics
        try:
            topic_id, partitions = self._describe(topics.updates)
            requests = self._describe(topics.requests)
            starts, ends, written = self._extents(partitions)
        except KafkaException as error:
            self._admin.poll(0)
            cause = self._connection.text or describe(self._settings, error)
            message = f"Kafka at {self._settings.brokers} does not answer: {cause}"
            raise UserError(f"{message}; check the brokers") from None
        self._admin.poll(0)
        self._connection.clear()
        return TopicView(asked_at, asked_at, topic_id, starts, ends, written, *requests)

    def _describe(self, topic: str) -> tuple[str | None, list[int]]:
        if not self._has_ids:
            cluster = self._admin.list_topics(topic, timeout=_TIMEOUT)
            # The embedded broker names no controller, and without one nothing can be described.
            self._has_ids = cluster.controller_id in cluster.brokers
            if not self._has_ids:
                return None, sorted(cluster.topics[topic].partitions)
        return identify(self._admin, topic)

    def _extents(self, partitions: Collection[int]) -> list[dict[int, int]]:
        queries = (
            self._offsets(partitions, OffsetSpec.earliest, IsolationLevel.READ_UNCOMMITTED),
            self._offsets(partitions, OffsetSpec.latest, IsolationLevel.READ_COMMITTED),
            self._offsets(partitions, OffsetSpec.latest, IsolationLevel.READ_UNCOMMITTED),
        )
        return [
            {part.partition: _offset(future) for part, future in query.items()} for query in queries
        ]

    def _offsets(self, partitions: Iterable[int], spec: Any, level: IsolationLevel) -> Any:
        wanted = {TopicPartition(self._settings.topics.updates, p): spec() for p in partitions}
        return self._admin.list_offsets(wanted, isolation_level=level, request_timeout=_TIMEOUT)


def identify(admin: Any, topic: str) -> tuple[str | None, list[int]]:
    """The topic's id, if the broker has ids, and its partitions."""
    futures = admin.describe_topics(TopicCollection([topic]), request_timeout=_TIMEOUT)
    try:
        found = futures[topic].result()
    except KafkaException as error:
        if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise UserError(f"the topic {topic} no longer exists; create it again") from None
        if needed := refusal(error.args[0], "Read", topic):
            raise UserError(needed) from None
        raise
    return take_topic_id(found), sorted(partition.id for partition in found.partitions)


def _offset(future: Any) -> int:
    """If a broker does not answer, librdkafka gives its partitions no error and no offset."""
    offset: int = future.result().offset
    if offset == OFFSET_INVALID:
        raise KafkaException(
            KafkaError(KafkaError._TIMED_OUT, "a partition's offsets did not come")
        )
    return offset
