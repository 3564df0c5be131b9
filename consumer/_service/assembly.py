"""Connecting to Kafka and Redis, recovering the graph, and giving each part what it needs."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from .._clock import Clock, retry
from .._kafka.epochs import last_published_epoch
from .._kafka.lookup import find_topics
from .._kafka.service.group import GroupOffsets
from .._kafka.service.outbox import Outbox
from .._kafka.service.probe import LogProbe
from .._kafka.service.requests import RequestReader
from .._kafka.service.topics import TopicWatch
from .._kafka.service.updates import UpdateReader
from .._logs import Fault, log
from .._mapping.mapper import Mapper
from .._page.history import History
from .._page.inbox import Inbox
from .._periodic import PeriodicThread
from .._pipeline import Pipeline
from .._settings import EngineSettings, KafkaSettings, MappingSettings
from .._store.checkpoints import Checkpoints
from .._store.compaction import CompactionRecord
from .._store.connection import Connection, RedisSettings, StoreError
from .._store.format import Contents, GraphDefinition, definition_of
from .._store.lease import Lease
from .checkpointer import Checkpointer
from .compaction import CompactionGuard
from .election import Election
from .imports import require_import
from .intake import Intake
from .leader import Leader
from .loop import Loop
from .metrics import Metrics
from .monitor import Monitor, Vacancy
from .outputs import OutputBuilder
from .publisher import Publisher
from .recovery import compare_with_topic, recover, starting_point
from .replica import Replica
from .responder import Responder
from .settings import ServeSettings
from .snapshots import Snapshots
from .stored import StoredCheckpoints
from .tables import TableWriter, find_tables

_REDIS_WAIT = 5.0
# A leader that is cut off from Kafka for this many leases makes way for one that may not be.
_LEASES_WITHOUT_KAFKA = 6


@dataclass(frozen=True)
class Config:
    kafka: KafkaSettings
    redis: RedisSettings
    engine: EngineSettings
    serve: ServeSettings
    mapping: MappingSettings
    hold_snapshots: threading.Event


def assemble(
    config: Config,
    metrics: Metrics,
    inbox: Inbox,
    history: History,
    stalled: Callable[[], bool],
    clock: Clock,
    stack: ExitStack,
) -> tuple[Loop, list[PeriodicThread], str]:
    """The loop, the running threads and the instance's name. `stack` closes all, lease first."""
    kafka, serve = config.kafka, config.serve
    mapper = Mapper(config.mapping, _warn_of_mapping, live=True)
    redis, lease = _connect_redis(config, clock, stack)
    checkpoints = Checkpoints(redis)
    written = kafka.topics.snapshots, kafka.topics.responses, kafka.topics.dead_letters
    find_topics(kafka, kafka.topics, create=True, written=written, clock=clock)
    table_kinds = find_tables(kafka, clock)
    topics = TopicWatch(kafka, clock)
    probe = stack.enter_context(closing(LogProbe(kafka, topics.is_compacted, clock)))

    compare = partial(compare_with_topic, topics=topics, probe=probe)
    marked = checkpoints.imported()
    recovered = recover(
        checkpoints, _definition(config), config.engine, compare, serve.accept_gap, clock
    )
    stack.callback(recovered.engine.close)
    topics.view = topics.fetch()
    position, source = starting_point(recovered, _definition(config), topics.view, serve)
    pipeline = Pipeline(recovered.engine, mapper)
    pipeline.offsets = position.offsets
    group = stack.enter_context(closing(GroupOffsets(kafka, clock)))
    require_import(recovered.contents, marked, group.notes_import)
    group.imported, lease.imported = bool(source.imported), source.imported
    floor = group.last_epoch() or last_published_epoch(kafka, clock)
    if recovered.contents:
        pipeline.rejected.update(recovered.contents.rejected)
        pipeline.filtered = recovered.contents.filtered
        floor = max(floor, recovered.contents.epoch)

    outbox = Outbox(kafka, metrics.outputs, metrics.delivery_failures, clock)
    stack.callback(outbox.close)
    requests = stack.enter_context(closing(RequestReader(kafka, clock)))
    replica = Replica(pipeline, source, metrics, clock)
    replica.advance(position)
    guard = CompactionGuard(topics, CompactionRecord(redis), replica, serve, clock)
    updates = stack.enter_context(closing(UpdateReader(kafka, position, probe, guard.check, clock)))

    def can_lead() -> bool:
        silence = clock.monotonic() - topics.view.asked_at
        cut_off = topics.fault.text and silence > _LEASES_WITHOUT_KAFKA * serve.lease
        return not (cut_off or stalled())

    election = Election(lease, serve.lease, floor, can_lead, clock)

    def losses(contents: Contents) -> dict[int, str]:
        if contents == recovered.contents:
            return {}  # The graph stems from it, so the reader's own checks cover it.
        with closing(LogProbe(kafka, topics.is_compacted, clock)) as own:
            return compare_with_topic(contents, topics, own).lost

    stored = StoredCheckpoints(checkpoints, source, set(recovered.damaged), group, clock, losses)
    checkpointer = Checkpointer(
        stored, replica, election, topics, outbox, serve.checkpoint_interval, metrics, clock
    )
    publisher = Publisher(outbox, election, lambda: topics.view.lag(replica.offsets))
    outputs = OutputBuilder(kafka, serve.reply_topics)
    intake = Intake(updates, topics, replica, publisher, outputs, clock)
    responder = Responder(
        requests, replica, topics, publisher, outputs, serve.max_wait, metrics, clock, inbox
    )
    snapshots = Snapshots(
        replica,
        publisher,
        outputs,
        serve,
        config.hold_snapshots,
        clock,
        history if serve.page else None,
    )
    tables = [
        stack.enter_context(closing(TableWriter(*each, kafka, replica, publisher, metrics, clock)))
        for each in table_kinds.items()
    ]
    leader = Leader(responder, snapshots, tables, publisher, checkpointer, replica, topics, clock)
    faults = [
        ("kafka_unreachable", topics.fault),
        ("redis_unreachable", election.fault),
        ("registry_unreachable", intake.registry_fault),
        ("cannot_read", updates.fault),
        ("cannot_read", requests.fault),
        ("cannot_write", outbox.fault),
        ("cannot_checkpoint", checkpointer.fault),
        *(("cannot_write", table.fault) for table in tables),
    ]
    vacancy = Vacancy(election, lease, serve.lease, clock)
    monitor = Monitor(faults, replica, intake, leader, election, vacancy, stored, outbox, clock)

    stored.scan()
    for thread in (topics.thread, checkpointer.thread):
        thread.start()
        stack.callback(thread.stop)
    election.thread.start()
    stack.callback(election.close)
    loop = Loop(monitor, intake, leader, election, replica, outbox, clock)
    return loop, [topics.thread, election.thread, checkpointer.thread], election.instance


def _warn_of_mapping(text: str) -> None:
    log("mapping_suspect", text, logging.WARNING)


def _definition(config: Config) -> GraphDefinition:
    return definition_of(config.engine, config.mapping, config.kafka.topics.updates)


def _connect_redis(config: Config, clock: Clock, stack: ExitStack) -> tuple[Connection, Lease]:
    redis, name = config.redis, config.kafka.name
    bulk = stack.enter_context(closing(Connection(redis, name)))
    # The lease has a connection of its own, which times out early enough for another try.
    prompt = stack.enter_context(closing(Connection(redis, name, config.serve.lease / 3)))
    waiting = Fault("redis_awaited", clock, logging.DEBUG)

    def transient(error: Exception) -> bool:
        if found := isinstance(error, StoreError) and error.transient:
            waiting.report(str(error))
        return found

    # This release changes nothing, and proves that scripts are allowed.
    retry(lambda: Lease(bulk).release("nobody"), transient, _REDIS_WAIT, clock)
    if policy := bulk.eviction_policy():
        message = f"Redis may evict keys under {policy}; set its maxmemory-policy to noeviction"
        log("redis_evicts", message, logging.WARNING)
    return bulk, Lease(prompt)
