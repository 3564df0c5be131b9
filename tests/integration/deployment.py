"""One deployment's topics and keys, as its users and its operator see them."""

import dataclasses
import json
import random
import secrets
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

from confluent_kafka import TopicPartition
from confluent_kafka.admin import (
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)

from rrstream.consumer._errors import UserError
from rrstream.consumer._kafka.clients import open_admin, open_consumer, open_producer
from rrstream.consumer._kafka.lookup import find_topics
from rrstream.consumer._service import ServeSettings, Service
from rrstream.consumer._settings import EngineSettings, KafkaSettings, MappingSettings
from rrstream.consumer._store.checkpoints import Checkpoints
from rrstream.consumer._store.connection import Connection, RedisSettings
from rrstream.consumer._store.lease import Lease
from rrstream.engine import Engine
from tests.integration.servers import PATIENCE, wait_for

LIGHT = {"epsilon": 0.3, "delta": 0.2, "k": 3, "max_memory": 16 << 20, "threads": 1}
LIGHT_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in LIGHT.items()]
PARTITIONS = 4
# The lease outlasts any test, so only a test that wants to lose it can.
QUICK = {"http": "off", "snapshot_interval": 0.05, "checkpoint_interval": 0.05, "lease": 600.0}
NEVER = 3600.0
SET = AlterConfigOpType.SET


def edges(count, seed=0, vertices=30):
    """Random `add` updates. They repeat, so one that counts twice changes the digest."""
    rng = random.Random(seed)
    return [{"src": rng.randrange(vertices), "dst": rng.randrange(vertices)} for _ in range(count)]


def graph_of(updates):
    """The events and the digest that these `add` updates must lead to."""
    with Engine(**LIGHT) as engine:
        assert not engine.apply([u["src"] for u in updates], [u["dst"] for u in updates])
        return len(updates), engine.graph.digest


def graph_in(message):
    return message["as_of"]["events"], message["graph"]["digest"]


def body(message):
    return json.loads(message.value())


def headers(message):
    return dict(message.headers())


class Tap:
    """Everything that a topic has received."""

    def __init__(self, settings, topic, partitions, fetch_wait=10):
        self.messages = []
        self._consumer = open_consumer(
            settings, {"fetch.wait.max.ms": fetch_wait, "group.id": "tap"}
        )
        self._consumer.assign([TopicPartition(topic, p, 0) for p in partitions])

    def read(self):
        self.messages += [m for m in self._consumer.consume(10_000, 0) if not m.error()]
        return self.messages

    def find(self, matches):
        return wait_for(lambda: next(filter(matches, self.read()), None), "for a message")

    def at_least(self, count):
        return wait_for(lambda: len(self.read()) >= count and self.read(), f"for {count} messages")

    def close(self):
        self._consumer.close()


class Process:
    """`rrstream serve` as an operator runs it."""

    def __init__(self, flags, log, environment=None):
        self.log, self._entries, self._parsed = log, [], 0
        with log.open("wb") as stderr:
            command = [sys.executable, "-m", "rrstream.consumer", "serve", *flags]
            self.popen = subprocess.Popen(command, stderr=stderr, env=environment)

    def text(self):
        return self.log.read_text()

    def events(self, name):
        with self.log.open("rb") as file:
            file.seek(self._parsed)
            lines = [line for line in file if line.endswith(b"\n")]
        self._parsed += sum(map(len, lines))
        self._entries += [json.loads(line) for line in lines if line.endswith(b"}\n")]
        return [entry for entry in self._entries if entry["event"] == name]

    def wait_event(self, name, count=1):
        def seen():
            alive, found = self.popen.poll() is None, self.events(name)
            assert alive or len(found) >= count, self.text()
            return found[count - 1 :]

        return wait_for(seen, f"for {name} in {self.log}")[0]

    def end(self, number=signal.SIGKILL):
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE)


class Deployment(ExitStack):
    """`real` is whether the broker is Apache Kafka. Each topic of the embedded one has 4 parts."""

    def __init__(self, brokers, real, redis, directory):
        super().__init__()
        self.real, self.redis, self._directory = real, redis, directory
        self.settings = KafkaSettings(brokers=brokers, name="t" + secrets.token_hex(6))
        self.topics = self.settings.topics
        self.flags = ["--brokers", brokers, "--name", self.settings.name, "--redis", redis.url]
        self.connection = Connection(RedisSettings(redis=redis.url), self.settings.name)
        self.callback(self.connection.close)
        self.checkpoints, self.lease = Checkpoints(self.connection), Lease(self.connection)
        quiet = {"reconnect.backoff.max.ms": 500, "log_level": 0}
        self.admin = open_admin(self.settings, quiet)
        self.producer = open_producer(self.settings, quiet | {"message.max.bytes": 4 << 20})
        self.callback(self.producer.purge)
        self.offsets = {}
        self._taps, self._spawned = {}, 0

    def create(self, *topics, partitions=PARTITIONS, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        if self.real:
            new = [NewTopic(topic, partitions, -1, config=config) for topic in topics]
            for future in self.admin.create_topics(new, request_timeout=PATIENCE).values():
                future.result()
        wait_for(lambda: self._partitions(*topics), f"for {topics}")

    def configure(self, topic, **config):
        entries = [
            ConfigEntry(key.replace("_", "."), str(value), incremental_operation=SET)
            for key, value in config.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def delete(self, topic):
        self.admin.delete_topics([topic], operation_timeout=60)[topic].result()
        wait_for(lambda: topic not in self.admin.list_topics(timeout=PATIENCE).topics)
        # An idempotent producer's sequence numbers do not survive its topic.
        self.producer = open_producer(self.settings, {"log_level": 0})
        if topic == self.topics.updates:
            self.offsets = {}

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        wait_for(lambda: len(self._partitions(topic)) == partitions)
        wait_for(
            lambda: len(self.producer.list_topics(topic).topics[topic].partitions) == partitions
        )

    def expire(self, partition, below, topic=None):
        """What retention does."""
        wanted = [TopicPartition(topic or self.topics.updates, partition, below)]
        for future in self.admin.delete_records(wanted).values():
            future.result()

    def service(self, engine=None, field=None, kafka=None, mapping=None, **serve):
        """A started instance, which is stopped at the end if the test has not done so."""
        settings = dataclasses.replace(self.settings, **kafka or {})
        # The embedded broker answers a fetch only when this wait is over.
        properties = settings.kafka if self.real else {"fetch.wait.max.ms": "20"} | settings.kafka
        service = Service(
            dataclasses.replace(settings, kafka=properties),
            RedisSettings(redis=self.redis.url),
            EngineSettings(**LIGHT | (engine or {})),
            ServeSettings(**QUICK | {"stop_timeout": PATIENCE} | serve),
            MappingSettings(field=field or {}, **mapping or {}),
        )
        service.start()
        self.callback(service.join, PATIENCE)
        self.callback(service.stop)
        return service

    def leader(self, **options):
        service = self.service(**options)
        service.wait_ready(PATIENCE)
        return service

    def standby(self, **options):
        service = self.service(**options)
        assert until(service, lambda report: report.ready).role == "standby"
        return service

    def spawn(self, *flags, environment=None):
        self._spawned += 1
        log = self._directory / f"serve-{self._spawned}.log"
        process = Process([*self.flags, *LIGHT_FLAGS, "--http=off", *flags], log, environment)
        self.callback(process.end)
        return process

    def send(self, updates, partition=None, **message):
        """Deliver dicts or raw values, spread over the partitions unless one is given."""
        reports = []
        for index, update in enumerate(updates):
            self.producer.produce(
                self.topics.updates,
                json.dumps(update) if isinstance(update, dict) else update,
                partition=index % PARTITIONS if partition is None else partition,
                on_delivery=lambda *report: reports.append(report),
                **message,
            )
        assert self.producer.flush(PATIENCE) == 0
        for error, sent in reports:
            assert error is None
            self.offsets[sent.partition()] = sent.offset() + 1
        return updates

    def request(self, type="status", headers=None, partition=0, **fields):
        """Send a request, and return its id."""
        request = {"id": secrets.token_hex(6), "type": type, **fields}
        value = json.dumps(request)
        self.producer.produce(self.topics.requests, value, partition=partition, headers=headers)
        return request["id"]

    def response(self, request_id, topic=None):
        key = request_id.encode()
        return self.tap(topic or self.topics.responses).find(lambda message: message.key() == key)

    def ask(self, type="status", **fields):
        """The response, once all that was sent is applied."""
        return body(self.response(self.request(type, **{"min_offsets": self.offsets} | fields)))

    def tap(self, topic):
        if topic not in self._taps:
            # A real broker answers a fetch as soon as it can, so there a long wait only saves work.
            partitions = wait_for(lambda: self._partitions(topic))
            tap = Tap(self.settings, topic, partitions, 500 if self.real else 10)
            self._taps[topic] = self.enter_context(closing(tap))
        return self._taps[topic]

    def manifests(self):
        return [slot.open() for slot in self.checkpoints.slots()]

    def saved(self):
        """The checkpoint that holds all that was sent, once there is one."""

        def current():
            for manifest in self.manifests()[:1]:
                offsets = manifest.contents.offsets
                if all(offsets.get(p, 0) >= offset for p, offset in self.offsets.items()):
                    return manifest
            return None

        return wait_for(current, "for a checkpoint")

    def committed(self, topic):
        with closing(open_consumer(self.settings)) as consumer:
            wanted = [TopicPartition(topic, p) for p in range(PARTITIONS)]
            found = consumer.committed(wanted, PATIENCE)
        return {part.partition: part.offset for part in found if part.offset > 0}

    def _partitions(self, *topics):
        """Of the first, once all exist."""
        try:
            return find_topics(self.settings, topics, create=not self.real)[topics[0]]
        except UserError:
            return []


def until(service, condition):
    """The first report of the service's that meets the condition."""

    def met():
        service.check()
        report = service.report()
        return condition(report) and report

    return wait_for(met, "for the service")


def stop(service):
    service.stop()
    assert service.join(PATIENCE)
    service.check()


def failure(service):
    """The one line with which a service stops by itself."""
    assert service.join(PATIENCE), service.report()
    try:
        service.check()
    except UserError as error:
        return str(error)
    raise AssertionError("the service stopped without a reason")
