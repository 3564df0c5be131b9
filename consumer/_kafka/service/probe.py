"""Checking that a partition still holds what was read from it.

An offset does not name one record for ever. After an unclean election, a restore or a recreation of
the topic, other records take the same offsets. librdkafka notices only some of those cases, and
only while it runs. So the last record that was read is fetched again and compared.
"""

import hashlib
import logging
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from ..._clock import Clock
from ..._errors import UserError
from ..._fingerprint import Fingerprint
from ..._logs import Fault
from ..._settings import KafkaSettings
from ..clients import explain, open_consumer
from ..integrity import UNREADABLE, unreadable
from .common import close_within, common_defaults

OUT_OF_RANGE = (
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
)
# A check needs one batch, which the broker sends whole even if it is above the limit.
_RULES = {
    "enable.partition.eof": True,
    "max.partition.fetch.bytes": 32 << 10,
    "queued.min.messages": 1,
    "fetch.min.bytes": 1,
    "fetch.queue.backoff.ms": 1,
}
# A fetch at the end of a partition holds up the next check for this long.
_DEFAULTS = {"fetch.wait.max.ms": 5}
# Without a fingerprint, a record is looked for this far back, past any transaction markers.
_LOOK_BACK = 16
_WATERMARK_TIMEOUT, _START_TIMEOUT = 1.0, 30.0


class Verdict(NamedTuple):
    """The outcome is "unknown" if there was no record to compare. `fingerprint` is the one to use
    from now on, and `sign` says what has changed."""

    outcome: Literal["same", "unknown", "changed"]
    fingerprint: Fingerprint
    sign: str = ""


class _Check(NamedTuple):
    """Reading up to `stop` must find the record that is `expected`, and no other after it."""

    stop: int
    expected: Fingerprint | None
    found: Fingerprint


def fingerprint_of(message: Message) -> Fingerprint:
    key, value = message.key() or b"", message.value() or b""
    checksum = hashlib.sha256(b"%d %d %b" % (message.timestamp()[1], len(key), key))
    checksum.update(value)
    epoch = message.leader_epoch()
    return Fingerprint(
        offset=message.offset() or 0,
        checksum=checksum.hexdigest()[:16],
        leader_epoch=None if epoch is None or epoch < 0 else epoch,
    )


class LogProbe:
    """A second consumer of the updates topic. `waiting` holds the checks that have no verdict yet.

    In a compacted topic, a record that is missing proves nothing. `compacted` is asked each time,
    since the policy can change, and gives None if this user may not know.
    """

    def __init__(
        self, settings: KafkaSettings, compacted: Callable[[], bool | None], clock: Clock
    ) -> None:
        self._clock = clock
        self.waiting: dict[int, _Check] = {}
        self.fault = Fault("updates_failed", clock, lasts=10.0)
        self._settings = settings
        self._topic = settings.topics.updates
        self._compacted = compacted
        defaults = common_defaults(settings, Fault("kafka_error", clock, logging.DEBUG))
        self._consumer = open_consumer(settings, defaults | _DEFAULTS, _RULES)

    def begin(self, offsets: Mapping[int, int], fingerprints: Mapping[int, Fingerprint]) -> None:
        """Start to check that reading can go on from these offsets."""
        checks = {}
        for partition, stop in offsets.items():
            expected = fingerprints.get(partition)
            start = expected.offset if expected else max(0, stop - _LOOK_BACK)
            if start < stop:
                checks[partition] = _Check(stop, expected, Fingerprint(offset=start))
        self._assign(checks)

    def poll(self, timeout: float = 0.0) -> dict[int, Verdict]:
        """The verdicts that have come in."""
        verdicts = {}
        while self.waiting and (message := self._consumer.poll(timeout)) is not None:
            partition, timeout = message.partition() or 0, 0.0
            if partition in self.waiting and (verdict := self._judge(partition, message)):
                verdicts[partition] = verdict
                self.cancel(partition)
        return verdicts

    def check(
        self, offsets: Mapping[int, int], fingerprints: Mapping[int, Fingerprint]
    ) -> dict[int, Verdict]:
        """Wait for the verdicts. A partition that has nothing to check gets none."""
        self.begin(offsets, fingerprints)
        verdicts: dict[int, Verdict] = {}
        give_up = self._clock.monotonic() + _START_TIMEOUT
        while self.waiting:
            if found := self.poll(0.1):
                verdicts |= found
                give_up = self._clock.monotonic() + _START_TIMEOUT
            elif self._clock.monotonic() > give_up:
                cause = self.fault.text or f"nothing came in {_START_TIMEOUT:g} s"
                raise UserError(
                    f"cannot compare partition {min(self.waiting)} of {self._topic} with the "
                    f"checkpoint: {cause}; check the brokers, and start again"
                )
        return verdicts

    def cancel(self, *partitions: int) -> None:
        if parts := [TopicPartition(self._topic, p) for p in partitions if self.waiting.pop(p, 0)]:
            self._consumer.incremental_unassign(parts)

    def close(self) -> None:
        close_within(self._consumer)

    def _assign(self, checks: Mapping[int, _Check]) -> None:
        self.cancel(*checks)
        if parts := [TopicPartition(self._topic, p, c.found.offset) for p, c in checks.items()]:
            self._consumer.incremental_assign(parts)
            self.waiting |= checks

    def _judge(self, partition: int, message: Message) -> Verdict | None:
        check, offset, error = self.waiting[partition], message.offset() or 0, message.error()
        if error is None and offset < check.stop:
            found, expected = fingerprint_of(message), check.expected
            if expected and found != expected:
                return Verdict("changed", found, f"offset {offset} holds another record")
            self.waiting[partition] = check = check._replace(found=found)
            return self._conclude(check) if offset + 1 == check.stop else None
        if error is None or error.code() == KafkaError._PARTITION_EOF:
            # A new leader's end may lag for a moment, so an early end is no verdict.
            later = None if error else message
            return self._conclude(check, later) if offset >= check.stop else None
        if error.code() in OUT_OF_RANGE:
            return self._out_of_range(partition, check)
        if error.code() in UNREADABLE or error.fatal():
            raise unreadable(self._settings, self._topic, message)
        cause = explain(self._settings, error, "Read", self._topic)
        self.fault.report(f"cannot read partition {partition} of {self._topic}: {cause}")
        return None

    def _conclude(self, check: _Check, later: Message | None = None) -> Verdict:
        expected = check.expected
        if expected is None or expected.checksum is None:
            return Verdict("unknown", check.found)
        if check.found == expected:
            return Verdict("same", expected)
        compacted, sign = self._compacted(), f"offset {expected.offset} holds no record now"
        if compacted is None:
            # A leader never cuts its own log, so a later record of that epoch rules out a loss.
            compacted = later is not None and later.leader_epoch() == expected.leader_epoch
            sign += "; if the topic is compacted, grant DescribeConfigs on it"
        return (
            Verdict("unknown", check.found) if compacted else Verdict("changed", check.found, sign)
        )

    def _out_of_range(self, partition: int, check: _Check) -> Verdict | None:
        """Either retention has moved the start past the record, or the end has fallen below it."""
        part, offset = TopicPartition(self._topic, partition), check.found.offset
        try:
            held = self._consumer.get_watermark_offsets(part, _WATERMARK_TIMEOUT)
        except KafkaException:
            self._assign({partition: check})
            return None
        rest = Fingerprint(offset=min(held[0], check.stop))
        if (
            held[0] <= offset
            and check.stop <= held[1]
            and check.expected
            and check.expected.checksum
        ):
            self._assign({partition: check})  # A new leader may keep what the last had deleted.
            return None
        if held[0] <= offset:
            return Verdict("changed", rest, f"it has ended before offset {check.stop}")
        if rest.offset == check.stop:
            return Verdict("unknown", rest)
        self._assign({partition: _Check(check.stop, check.expected and rest, rest)})
        return None
