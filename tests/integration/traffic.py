"""The load of a fault run, and the record of it that the outputs are checked against."""

import json
import random
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import partial

from rrstream.consumer._kafka.clients import open_producer
from rrstream.consumer._kafka.lookup import find_topics
from tests.integration.deployment import PARTITIONS
from tests.integration.servers import PATIENCE, wait_for

_VERTICES = 60
_TICK = 0.2
_QUERIES = [{"type": "status"}, {"type": "top_k"}, {"type": "im", "k": 2}]
_PRODUCER = {
    "message.timeout.ms": 0,
    "reconnect.backoff.max.ms": 500,
    "log_level": 0,
    "allow.auto.create.topics": False,
    # A fault can then find an update's bytes, on disk or on the wire.
    "compression.type": "none",
}


class Traffic:
    """Sends `add` and `sub` updates and requests, on a thread, until it is stopped.

    `log[partition][offset]` is what Kafka has confirmed, and `requests` maps each id to the time
    of sending. Each `dst` keeps to one partition, so the graph does not depend on how the
    partitions interleave. Some updates are malformed, and some take a weight below zero.
    """

    def __init__(self, deployment, seed, rate):
        self.partitions = PARTITIONS
        self.log, self.ends = defaultdict(dict), {}
        self.requests, self.sent = {}, 0
        self._deployment, self._rng, self._rate = deployment, random.Random(seed), rate
        self._topic = deployment.topics.updates
        self._errors, self._unconfirmed = [], set()
        self._producer = self._open_producer()
        self._asker = open_producer(deployment.settings, _PRODUCER | {"enable.idempotence": False})
        self._lock, self._updating, self._stopping = threading.RLock(), True, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, kind, *_):
        self._stopping.set()
        self._thread.join()
        if kind is None:
            assert self._asker.flush(PATIENCE) == 0
            self.confirm()

    def confirm(self):
        """Wait until `log` has all that was sent so far."""

        def confirmed():
            with self._lock:
                self._producer.poll(0)
                return not self._unconfirmed & waiting

        with self._lock:
            waiting = set(self._unconfirmed)
        wait_for(confirmed, "for Kafka to take the updates")
        assert not self._errors, self._errors[0]

    @contextmanager
    def without_updates(self):
        """Requests go on meanwhile."""
        with self._lock:
            self._updating = False
        self.confirm()
        yield
        self._updating = True

    def rewind(self, ends):
        """Start a new `log`, for a topic that now ends at these offsets."""
        with self._lock:
            old, self.log = self.log, defaultdict(dict)
            for partition, end in ends.items():
                self.log[partition] = {o: value for o, value in old[partition].items() if o < end}
            self.ends = dict(ends)
            # An idempotent producer's sequence numbers do not survive the loss of its records.
            self._producer = self._open_producer()

    def burst(self, count, partition=None, **fields):
        with self._lock:
            for _ in range(count):
                self._send_update(partition, **fields)
        self.confirm()

    def widen(self):
        wanted = self.partitions + 1
        self._deployment.grow(self._topic, wanted)
        find_topics(self._deployment.settings, [self._topic], create=True, written=[self._topic])
        known = partial(self._producer.list_topics, self._topic, PATIENCE)
        wait_for(lambda: len(known().topics[self._topic].partitions) == wanted)
        self.partitions = wanted

    def transact(self, commit):
        """Between the other updates of every partition, on vertices of its own."""
        settings, reports = self._deployment.settings, []
        producer = open_producer(settings, {"transactional.id": settings.name, "log_level": 0})
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
        for number in range(50):
            producer.produce(
                self._topic,
                json.dumps({"src": "t", "dst": f"t{number % 7}"}),
                partition=number % self.partitions,
                on_delivery=lambda *report: reports.append(report),
            )
        assert producer.flush(PATIENCE) == 0
        if not commit:
            producer.abort_transaction(PATIENCE)
            return
        producer.commit_transaction(PATIENCE)
        with self._lock:
            for report in reports:
                self._delivered(None, *report)

    def _open_producer(self):
        """If a later batch passed one that a new leader refused, that one would get no offset."""
        find_topics(self._deployment.settings, [self._topic], create=True, written=[self._topic])
        return open_producer(self._deployment.settings, _PRODUCER | {"max.in.flight": 1})

    def _run(self):
        while not self._stopping.wait(_TICK):
            with self._lock:
                for _ in range(round(self._rate * _TICK) if self._updating else 0):
                    self._send_update()
                for _ in range(2):
                    self._send_request()
                self._producer.poll(0)
                self._asker.poll(0)

    def _send_request(self):
        request = self._rng.choice(_QUERIES) | {"id": f"r{len(self.requests)}"}
        if self._rng.random() < 0.3:
            request["min_offsets"] = dict(self.ends)
        self.requests[request["id"]] = time.time()
        self._asker.produce(
            self._deployment.topics.requests,
            json.dumps(request),
            request["id"],
            on_delivery=lambda error, _: error and self._errors.append(error),
        )

    def _send_update(self, partition=None, **fields):
        rng = self._rng
        partition = rng.randrange(self.partitions) if partition is None else partition
        update = {
            "src": f"{rng.randrange(4)}-{int(rng.paretovariate(0.6)) % _VERTICES}",
            "dst": f"{partition}-{rng.randrange(_VERTICES)}",
            "op": "sub" if rng.random() < 0.15 else "add",
            "weight": rng.choice([0.1, 0.25, 1, 3]),
        }
        if rng.random() < 0.002:
            del update["src"]
        update |= fields
        self.sent += 1
        self._unconfirmed.add(self.sent)
        delivered = partial(self._delivered, self.sent)
        self._producer.produce(
            self._topic, json.dumps(update), partition=partition, on_delivery=delivered
        )

    def _delivered(self, number, error, message):
        self._unconfirmed.discard(number)
        if error or message.offset() is None:
            self._errors.append(error or "an update was confirmed without its offset")
        else:
            partition, offset = message.partition(), message.offset()
            self.log[partition][offset] = message.value()
            self.ends[partition] = max(self.ends.get(partition, 0), offset + 1)
