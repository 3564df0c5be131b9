"""Refusing to read past offsets whose records compaction may have removed.

A removed record leaves its offset unused. So a compacted topic is safe for as long as every offset
that is read has a record, as it is from a checkpoint that is ahead of the cleaned part.
Transactions leave unused offsets too, so only the topic's policy says whether a gap is suspect.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from .._clock import Clock, Throttle
from .._errors import UserError
from .._kafka.service.topics import TopicWatch
from .._kafka.service.updates import Gap
from .._logs import log
from .._store.compaction import Compacted, CompactionRecord
from .._store.connection import StoreError
from .replica import Replica
from .settings import ServeSettings

# While gaps come, the policy is asked for this often. A broker that has not told is asked seldom.
_ASK_AGAIN, _ASK_AGAIN_IF_REFUSED = 1.0, 60.0
_SHARE = 0.1


@dataclass
class CompactionGuard:
    _topics: TopicWatch
    _record: CompactionRecord
    _replica: Replica
    _serve: ServeSettings
    _clock: Clock

    def __post_init__(self) -> None:
        self._topic = self._replica.source.definition.topic
        self._accepted = self._topics.view.written if self._serve.accept_gap else {}
        self._compacted = self._record.read(self._topics.view.topic_id)
        self._lookups = Throttle(self._clock)
        self._policy_known = False
        self._warned: set[str] = set()
        self._look_up()

    def check(self, gaps: Iterable[Gap]) -> None:
        """Raise unless reading may go past these gaps."""
        if self._serve.allow_compaction:
            return
        if self._lookups.due(_ASK_AGAIN if self._policy_known else _ASK_AGAIN_IF_REFUSED, _SHARE):
            with self._lookups.run():
                self._look_up()
        if compacted := self._compacted:
            self._accept([gap for gap in gaps if compacted.covers(gap.partition, gap.start)])
        elif not self._policy_known:
            self._warn_once(
                "policy_unknown",
                f"{self._topic} has offsets without a record, which is harmless if transactions "
                "left them, but gives a wrong graph if compaction did; grant DescribeConfigs on "
                "it, so that the service can tell",
            )

    def _accept(self, gaps: list[Gap]) -> None:
        for gap in gaps:
            if gap.start >= self._accepted.get(gap.partition, 0):
                raise UserError(self._refusal(gap))
        if gaps:
            source, count = self._replica.source, sum(gap.stop - gap.start for gap in gaps)
            self._replica.source = replace(source, skipped=source.skipped + count)
            message = f"the graph will lack what compaction has removed from {self._topic}"
            self._warn_once("gap_accepted", message)

    def _refusal(self, gap: Gap) -> str:
        still = self._compacted is not None and self._compacted.below is None
        return (
            f"{self._topic} {'is' if still else 'was'} compacted and has no record at offsets "
            f"{gap.start}-{gap.stop - 1} of partition {gap.partition}, so the graph may lack "
            f"updates; {'set cleanup.policy=delete, and then ' * still}restore Redis from a later "
            "backup, run `rrstream checkpoint import`, or start once with --accept-gap to go on "
            "without them; if only each key's last record counts, give --allow-compaction instead"
        )

    def _look_up(self) -> None:
        is_compacted = self._topics.is_compacted()
        self._policy_known |= is_compacted is not None
        view, known = self._topics.view, self._compacted
        if is_compacted:
            self._compacted = Compacted(topic_id=view.topic_id)
        elif is_compacted is False and known and known.below is None:
            self._compacted = Compacted(topic_id=view.topic_id, below=view.written)
        if self._compacted and self._compacted != known:
            with suppress(StoreError):
                self._record.write(self._compacted)
        if is_compacted and not self._serve.allow_compaction:
            self._warn_once(
                "topic_compacted",
                f"{self._topic} is compacted, which drops all but the last update of a key, and "
                "the service stops at the first that it misses; set cleanup.policy=delete",
            )

    def _warn_once(self, event: str, message: str) -> None:
        if event not in self._warned:
            self._warned.add(event)
            log(event, message, logging.WARNING)
