"""Reading updates into the graph, for as long as the topic is the one that the graph came from."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .._clock import Clock
from .._errors import SchemaUnavailable, UserError
from .._kafka.service.topics import TopicWatch
from .._kafka.service.updates import PositionLost, UpdateBatch, UpdateReader
from .._logs import Fault, log
from .._mapping.debezium import TRUNCATED
from .._pipeline import Rejected
from .outputs import OutputBuilder
from .publisher import Publisher
from .replica import Replica

# A longer batch is quicker for each update, but keeps a request waiting.
_BATCH, _BATCH_WHEN_BEHIND = 4000, 16_000
# With more lag than this, reading comes before snapshots and before keeping the sample warm.
_BEHIND = 10_000
_QUIET_SECONDS = 5.0
# One wait for the probe is short, so that a lost broker does not hold up the loop.
_ROUND_TRIP = 0.002


@dataclass
class Intake:
    _reader: UpdateReader
    _topics: TopicWatch
    _replica: Replica
    _publisher: Publisher
    _outputs: OutputBuilder
    _clock: Clock

    def __post_init__(self) -> None:
        self._began = self._clock.monotonic()
        self._initial_view = self._topics.view
        self._rejections = Fault("updates_rejected", self._clock)
        self.registry_fault = Fault("registry_unreachable", self._clock)
        self._rejected_in_a_row = 0
        self._last_rejection = ""

    @property
    def lag(self) -> int:
        return self._topics.view.lag(self._replica.offsets)

    @property
    def behind(self) -> bool:
        return self.lag > _BEHIND

    @property
    def caught_up(self) -> bool:
        """Whether all that the topic held at the start has been read."""
        return not self._initial_view.lag(self._replica.offsets)

    @property
    def verified(self) -> bool:
        """Whether the topic's id was checked after the reader last had a reason to doubt it."""
        return self._topics.view.verified_at >= self._reader.doubted_at

    @property
    def in_doubt(self) -> bool:
        """Nothing may be published while the graph may hold updates that the topic has lost."""
        return self._reader.in_doubt or not self.verified

    @property
    def expecting(self) -> bool:
        return self._reader.expecting

    def follow_topic(self) -> bool:
        """Pick up new partitions, and raise if the topic was recreated. Returns `verified`."""
        verified, view = self.verified, self._topics.view
        self._replica.source.check_identity(view)
        self._reader.follow(view.ends)
        self._replica.pipeline.offsets = self._reader.position.offsets
        return verified

    def read(self, seconds: float, patience: float, room: Callable[[], int | None]) -> bool:
        """Read for up to `seconds`, and at most `room()` updates. Returns whether more wait.

        Messages that are on their way are awaited during the first `patience` seconds.
        """
        began, more = self._clock.monotonic(), False
        with self._naming_the_loss():
            self._reader.verify()
        view = self._topics.view
        if self._reader.in_doubt and view.asked_at > self._replica.read_at:
            # The probe takes a log that ends just before its record for one that lags.
            self._replica.source.check_position(self._replica.offsets, view)
        while limit := self._limit(room()):
            with self._naming_the_loss():
                batch = self._reader.read(limit, _ROUND_TRIP)
            more = self._apply(batch)
            if not self.follow_topic():
                self._topics.verify()
                break
            elapsed = self._clock.monotonic() - began
            if not (more or batch.values) and self.expecting and elapsed < patience:
                self._clock.sleep(0.001)
            elif not more or elapsed >= seconds:
                break
        if self._clock.monotonic() > self._replica.read_at + _QUIET_SECONDS and not self.lag:
            self._replica.pipeline.mapper.coverage.report()
        return more

    def state(self, caught_up: bool) -> tuple[str, str]:
        """A state and its detail, which say why nothing is arriving when nothing is."""
        view, topics, lag = self._topics.view, self._outputs.topics, self.lag
        if self._publisher.full:
            return "paused", "reading waits until the outputs held in memory are delivered"
        if not caught_up or self.behind:
            return "catching_up", f"{lag:,} updates of {topics.updates} are still to be read"
        if count := self._rejected_in_a_row:
            which = f"the last {count:,} updates were" if count > 1 else "the last update was"
            cure = (
                f"see {topics.dead_letters}, and --field or --map if the events have another shape"
            )
            return "rejecting", f"{which} rejected: {self._last_rejection}; {cure}"
        quiet = self._clock.monotonic() - max(self._replica.read_at, self._began)
        if not any(view.written.values()) and not any(self._replica.offsets.values()):
            cure = "check the producer's topic"
            return "empty", f"nothing was ever written to {topics.updates}; {cure}"
        if quiet < _QUIET_SECONDS or lag:
            return "reading", f"reading {topics.updates}"
        if held := [p for p, end in view.ends.items() if view.written[p] > end]:
            where = f"partition {held[0]} of {topics.updates} at offset {view.ends[held[0]]}"
            return "open_transaction", f"a producer's open transaction holds back {where}"
        return "idle", f"all of {topics.updates} is read, and nothing has come for {quiet:,.0f} s"

    def _limit(self, room: int | None) -> int:
        if self._publisher.full:
            return 0
        if self.behind:
            return _BATCH_WHEN_BEHIND
        return _BATCH if room is None else min(room, _BATCH)

    @contextmanager
    def _naming_the_loss(self) -> Iterator[None]:
        try:
            yield
        except PositionLost as lost:
            try:
                view = self._topics.fetch()
            except UserError:
                raise lost from None
            self._replica.source.check_position(self._replica.offsets, view)  # It names the cause.
            raise

    def _apply(self, batch: UpdateBatch) -> bool:
        """Returns whether more can be read at once."""
        try:
            count, rejected = self._replica.apply(batch.values, batch.timestamps)
        except SchemaUnavailable:
            count, rejected = 0, []
        if count < len(batch.values):
            self._reader.put_back(count)
        self._replica.advance(self._reader.position)
        if trouble := self._replica.pipeline.mapper.schemas.trouble:
            self.registry_fault.report(f"reading is paused, since {trouble}")
        else:
            self.registry_fault.clear()
        self._reject(batch, count, rejected)
        return batch.more if count == len(batch.values) else count > 0

    def _reject(self, batch: UpdateBatch, count: int, rejected: list[Rejected]) -> None:
        if len(rejected) < count:
            self._rejected_in_a_row = 0
        else:
            self._rejected_in_a_row += len(rejected)
        if rejected:
            self._last_rejection = rejected[-1].message
            for each in rejected:
                if each.code == TRUNCATED:
                    log("table_truncated", each.message, logging.ERROR)
            letters = (self._outputs.dead_letter(batch.record(each.row), each) for each in rejected)
            self._publisher.send_dead_letters(letters)
            where = f"see {self._outputs.topics.dead_letters}"
            self._rejections.report(f"an update was rejected: {self._last_rejection}; {where}")
