"""The service on Apache Kafka, beside a bare client of the same broker.

`rrstream serve` runs as its own process, with the engine's defaults.
"""

import itertools
import json
import multiprocessing
import os
import random
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import NewTopic

from rrstream.consumer._kafka.clients import open_admin, open_consumer, open_producer
from rrstream.consumer._kafka.lookup import find_topics
from rrstream.consumer._settings import KafkaSettings
from rrstream.consumer._store.embedded import embedded_redis

from .streams import Edges
from .timing import Figures

Edge = tuple[int, int]

PARTITIONS = 4
QUERIES = {
    "top_k": lambda edges: {"type": "top_k"},
    "influence": lambda edges: {"type": "influence", "vertices": _some_ids(edges, 1000)},
    "spread": lambda edges: {"type": "spread", "seeds": [src for src, _ in edges[:10]]},
    "im": lambda edges: {"type": "im", "k": 10},
}


def catch_up(graph: Edges, brokers: str, runs: int, updates: int = 5_000_000) -> Figures:
    """A backlog of the graph's edges, repeated, read with a checkpoint every second.

    Each time runs from assigning the partitions to the last update. The sample is built after it.
    """
    edges, bare, served = _pairs(graph), [], []
    with _deployment(brokers) as kafka:
        _send(kafka, map(_update, itertools.islice(itertools.cycle(edges), updates)))
        for _ in range(runs):
            bare.append(updates / _bare_loop(kafka, updates))
            with _serve(kafka, "--checkpoint-interval=1s") as service:
                end = service.wait("serving")
                assert end["events"] == updates
                seconds = _time(end) - _time(service.wait("started"))
                saves = [entry for entry in service.log if entry["event"] == "checkpoint"]
                served.append((updates / seconds, len(saves), service.peak_bytes()))
    rate, checkpoints, peak = sorted(served)[runs // 2]
    return {
        "updates": updates,
        "bare_per_second": round(statistics.median(bare)),
        "service_per_second": round(rate),
        "ratio": round(rate / statistics.median(bare), 3),
        "checkpoints": checkpoints,
        "peak_resident_bytes": peak,
    }


def latency(graph: Edges, brokers: str, runs: int, rate: int = 5000) -> Figures:
    """Request to response in milliseconds, while the graph's weights dip and recover.

    Ten requests a second go out at random moments, whether or not the last was answered. Each
    kind is asked for 8 seconds a run, and so is the echo. Percentiles are over all runs.
    """
    edges, seconds = _pairs(graph), 8.0 * runs
    with _deployment(brokers) as kafka:
        _send(kafka, map(_update, edges))
        with _process(_feed, kafka, edges, rate), closing(_Asker(kafka)) as asker:
            with _serve(kafka) as service:
                service.wait("serving")
                before, began = asker.events(), time.monotonic()
                figures = {name: asker.time(make(edges), seconds) for name, make in QUERIES.items()}
                applied = (asker.events() - before) / (time.monotonic() - began)
            with _process(_echo, kafka):
                echo = asker.time({"type": "top_k"}, seconds)
    for figure in figures.values():
        figure["p99_over_echo_ms"] = round(figure["p99_ms"] - echo["p99_ms"], 1)
    return {"updates_per_second": round(applied), "echo": echo, **figures}


def scores(vertices: int, brokers: str, rate: int = 5000) -> Figures:
    """`top_k` under updates: with no scores topic, while it is first filled, and afterwards.

    The graph is a tree with hubs, and the sample is capped at 256 MiB.
    """
    children = np.arange(1, vertices)
    parents = (children * np.random.default_rng(0).random(vertices - 1) ** 8).astype(int)
    edges = list(zip(parents.tolist(), children.tolist(), strict=True))

    def measure(service: _Service, seconds: float = 10.0) -> Figures:
        before, began = asker.events(), time.monotonic()
        figures = asker.time({"type": "top_k"}, seconds)
        applied = round((asker.events() - before) / (time.monotonic() - began))
        return figures | {"updates_per_second": applied, "peak_bytes": service.peak_bytes()}

    with _deployment(brokers) as kafka:
        _send(kafka, map(_update, edges))
        flags = ["--model=wc", "--max-memory=256MiB"]
        with _process(_feed, kafka, edges[-20_000:], rate), closing(_Asker(kafka)) as asker:
            with _serve(kafka, *flags) as service:
                service.wait("serving")
                without = measure(service)
            with _serve(kafka, *flags, f"--scores-topic={kafka.name}.scores") as service:
                began = _time(service.wait("serving"))
                filling = measure(service)
                filling["seconds_to_fill"] = _time(service.wait("table_current")) - began
                return {"without": without, "filling": filling, "afterwards": measure(service)}


@contextmanager
def local_kafka() -> Iterator[str]:
    """A private broker from scripts/kafka."""
    script = Path(__file__).resolve().parent.parent / "kafka"
    with tempfile.TemporaryDirectory() as directory:
        environment = os.environ | {"KAFKA_DIR": directory, "KAFKA_PORT": "0"}
        try:
            yield subprocess.check_output([script, "start"], env=environment, text=True).split()[-1]
        finally:
            subprocess.run([script, "destroy"], env=environment, check=False)


def _pairs(edges: Edges) -> list[Edge]:
    """In an order that favours no vertex."""
    order = np.random.default_rng(0).permutation(len(edges.src))
    return list(zip(edges.src[order].tolist(), edges.dst[order].tolist(), strict=True))


def _some_ids(edges: list[Edge], count: int) -> list[int]:
    return list(dict.fromkeys(src for src, _ in edges))[:count]


def _update(edge: Edge, rest: bytes = b"") -> tuple[bytes, bytes]:
    return b"%d" % edge[1], b'{"src":"%d","dst":"%d"%s}' % (*edge, rest)


def _time(entry: Figures) -> float:
    return datetime.fromisoformat(entry["time"]).timestamp()


@contextmanager
def _deployment(brokers: str) -> Iterator[KafkaSettings]:
    kafka = KafkaSettings(brokers=brokers, name=f"bench-{secrets.token_hex(4)}")
    admin = open_admin(kafka)
    admin.create_topics([NewTopic(kafka.topics.updates, PARTITIONS)])[kafka.topics.updates].result()
    find_topics(kafka, kafka.topics, create=True)
    try:
        yield kafka
    finally:
        for future in admin.delete_topics(list(kafka.topics)).values():
            future.result()


def _send(kafka: KafkaSettings, messages: Iterable[tuple[bytes, bytes]]) -> None:
    producer = open_producer(kafka, {"linger.ms": 50})
    topic = kafka.topics.updates
    for count, (key, value) in enumerate(messages):
        producer.produce(topic, value, key)
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()


def _reader(kafka: KafkaSettings, topic: str, partitions: int, offset: int) -> Consumer:
    bare = {"group.id": "bench", "fetch.wait.max.ms": 100, "check.crcs": False}
    consumer = open_consumer(kafka, bare)
    consumer.assign([TopicPartition(topic, p, offset) for p in range(partitions)])
    return consumer


def _bare_loop(kafka: KafkaSettings, count: int) -> float:
    began = time.monotonic()
    with closing(_reader(kafka, kafka.topics.updates, PARTITIONS, 0)) as consumer:
        loads = orjson.loads
        while count:
            messages = consumer.consume(min(count, 2000), 1.0)
            for message in messages:
                loads(message.value())
            count -= len(messages)
        return time.monotonic() - began


class _Service:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.log: list[Figures] = []
        self._process = process

    def wait(self, event: str) -> Figures:
        while not (found := [entry for entry in self.log if entry["event"] == event]):
            line = self._process.stderr.readline()
            if not line or line.startswith(b"rrstream: "):
                raise RuntimeError(f"the service stopped: {line.decode()}")
            if line.startswith(b"{"):
                self.log.append(json.loads(line))
        return found[0]

    def peak_bytes(self) -> int | None:
        status = Path(f"/proc/{self._process.pid}/status")
        if not status.exists():
            return None
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) << 10


@contextmanager
def _serve(kafka: KafkaSettings, *flags: str) -> Iterator[_Service]:
    with embedded_redis() as redis:
        where = ["--brokers", kafka.brokers, "--name", kafka.name, "--redis", redis, "--http=off"]
        # With an earlier run's epoch in Kafka, the new Redis would cost a wait of one lease.
        run = f"{kafka.name}.{secrets.token_hex(4)}"
        where += [f"-Xgroup.id={run}", f"--snapshots-topic={run}"]
        command = [sys.executable, "-m", "rrstream.consumer", "serve", *where, *flags]
        process = subprocess.Popen(command, stderr=subprocess.PIPE)
        try:
            yield _Service(process)
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def _process(job: Callable[..., None], *arguments: Any) -> Iterator[None]:
    process = multiprocessing.get_context("spawn").Process(target=job, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def _feed(kafka: KafkaSettings, edges: list[Edge], rate: int) -> None:
    """An edge recovers 1,000 dips later, so that no refresh sees the two cancel out."""
    producer, rng, began = open_producer(kafka), random.Random(0), time.monotonic()
    order = rng.sample(edges, len(edges))
    topic, delay = kafka.topics.updates, min(1000, len(edges) - 1)
    for step in itertools.count():
        changes = [(order[step % len(order)], b"sub")]
        changes += [(order[(step - delay) % len(order)], b"add")] * (step >= delay)
        for edge, op in changes:
            key, value = _update(edge, b',"op":"%s","weight":0.5' % op)
            producer.produce(topic, value, key)
        if step % 10 == 0:
            producer.poll(0)
            time.sleep(max(0.0, began + 2 * step / rate - time.monotonic()))


def _echo(kafka: KafkaSettings) -> None:
    producer = open_producer(kafka, {"linger.ms": 0})
    consumer = _reader(kafka, kafka.topics.requests, 1, OFFSET_BEGINNING)
    while True:
        if message := consumer.poll(1.0):
            producer.produce(kafka.topics.responses, message.value(), message.key())
            producer.poll(0)


class _Asker:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = kafka.topics.requests
        self._producer = open_producer(kafka, {"linger.ms": 0})
        self._consumer = _reader(kafka, kafka.topics.responses, 1, OFFSET_BEGINNING)

    def events(self) -> int:
        return int(self._exchange({"type": "status"})["as_of"]["events"])

    def time(self, request: Figures, seconds: float) -> Figures:
        for _ in range(10):
            self._exchange(request)
        rng, sent, taken = random.Random(0), {}, []
        due = time.monotonic()
        for _ in range(round(10 * seconds)):
            due += rng.expovariate(10)
            while (wait := due - time.monotonic()) > 0:
                taken += self._collect(sent, wait)
            sent[self._send(request)] = time.monotonic()
        while sent:
            taken += self._collect(sent, 1.0)
        p50, p99, most = np.percentile(taken, [50, 99, 100]).round(1).tolist()
        return {"requests": len(taken), "p50_ms": p50, "p99_ms": p99, "max_ms": most}

    def close(self) -> None:
        self._consumer.close()

    def _send(self, request: Figures) -> bytes:
        key = secrets.token_hex(8)
        self._producer.produce(self._topic, orjson.dumps(request | {"id": key}), key, partition=0)
        self._producer.poll(0)
        return key.encode()

    def _exchange(self, request: Figures) -> Figures:
        key = self._send(request)
        while message := self._consumer.poll(120):
            if message.key() == key:
                return orjson.loads(message.value())
        raise RuntimeError("a request was not answered")

    def _collect(self, sent: dict[bytes, float], wait: float) -> list[float]:
        message, now = self._consumer.poll(wait), time.monotonic()
        if sent and now > min(sent.values()) + 120:
            raise RuntimeError("a request was not answered")
        if message is None or message.key() not in sent:
            return []
        if error := orjson.loads(message.value()).get("error"):
            raise RuntimeError(f"a request was refused: {error}")
        return [1000 * (now - sent.pop(message.key()))]
