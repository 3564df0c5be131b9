"""The scores topic and the topic of changes to the top k, as a job that reads them sees them."""

import json
from unittest.mock import Mock

import pytest

from rrstream.consumer._kafka.configs import is_compacted
from rrstream.consumer._kafka.service import compacted
from rrstream.consumer._service import tables
from rrstream.consumer._service.intake import Intake
from rrstream.engine import Engine
from tests.integration.deployment import LIGHT, NEVER, body, headers, stop, until
from tests.integration.secured import documented_rights, grant
from tests.integration.servers import PATIENCE, wait_for


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(tables, "_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(tables, "_RECHECK_SECONDS", 0.05)


class Job:
    """It sends updates, keeps an engine of its own, and joins both topics as tables."""

    def __init__(self, deployment):
        self.deployment, self.engine = deployment, Engine(**LIGHT)
        self.scores, self.top = (f"{deployment.settings.name}.{end}" for end in ("scores", "top"))
        self.topics = {"scores_topic": self.scores, "top_changes_topic": self.top}

    def follow(self, **fans):
        for vertex, count in fans.items():
            first = self.engine.stats.events
            self._send([{"src": vertex, "dst": f"fan{first + at}"} for at in range(count)])

    def remove(self, vertex):
        self._send([{"op": "remove_vertex", "vertex": vertex}])

    def table(self, topic):
        last = {m.key().decode(): m.value() for m in self.deployment.tap(topic).read()}
        return {vertex: json.loads(value) for vertex, value in last.items() if value}

    def history(self, vertex):
        messages = map(body, self.deployment.tap(self.top).read())
        return [message["change"] for message in messages if message["vertex"] == vertex]

    def converges(self, *members):
        scores = self.engine.scores()
        expected = dict(zip(scores.vertex, scores.influence, strict=True))

        def agree():
            table, top = self.table(self.scores), self.table(self.top)
            return (
                table.keys() == expected.keys()
                and all(row["low"] <= expected[v] <= row["high"] for v, row in table.items())
                and {v for v, row in top.items() if row["change"] == "entered"} == set(members)
            )

        wait_for(agree, "for the tables")

    def write(self, topic, vertex, message):
        value, producer = message and json.dumps(message), self.deployment.producer
        producer.produce(topic, value, vertex, headers={"rrstream-epoch": "1"})
        assert producer.flush(PATIENCE) == 0

    def _send(self, updates):
        for update in self.deployment.send(updates, partition=0):
            if "vertex" in update:
                self.engine.remove_vertex(update["vertex"])
            else:
                self.engine.update(update["src"], update["dst"])


def test_the_tables_converge_after_a_failover_and_late_writes(deployment, logged):
    job = Job(deployment)
    job.follow(ada=90, bo=60, cy=30, di=3)
    first = deployment.leader(kafka=job.topics, checkpoint_interval=NEVER)
    job.converges("ada", "bo", "cy")
    epoch = headers(deployment.tap(job.scores).read()[0])["rrstream-epoch"]
    assert int(epoch) == first.report().epoch
    old_scores, old_top = job.table(job.scores), job.table(job.top)
    stop(first)

    # While nobody leads, a vertex goes. Then the checkpoint is lost too.
    job.remove("ada")
    job.follow(di=45)
    deployment.redis.client.flushall()
    deployment.leader(kafka=job.topics, lease=2.0)
    job.converges("bo", "cy", "di")
    assert [job.history(vertex) for vertex in ("ada", "bo", "di")] == [
        ["entered", "left"],
        ["entered"],
        ["entered"],
    ]
    assert [m.key() for m in deployment.tap(job.scores).read()].count(b"bo") == 1

    job.write(job.scores, "ada", old_scores["ada"])
    job.write(job.scores, "di", old_scores["di"])
    job.write(job.scores, "bo", None)
    job.write(job.top, "ada", old_top["ada"])
    wait_for(lambda: len(job.history("ada")) == 4)
    wait_for(lambda: [m.key() for m in deployment.tap(job.scores).read()].count(b"bo") == 3)
    job.converges("bo", "cy", "di")
    assert not logged("table_failed") + logged("topic_not_compacted")
    assert is_compacted(deployment.settings, job.scores) is (deployment.real or None)


def test_nothing_is_written_in_doubt_or_without_the_lease(embedded, monkeypatch):
    job = Job(embedded)
    job.follow(ada=30, bo=20, cy=10)
    service = embedded.leader(kafka=job.topics, lease=3.0)
    job.converges("ada", "bo", "cy")

    def stays_silent_about(vertex):
        job.follow(**{vertex: 90})
        until(service, lambda report: report.applied == job.engine.stats.events)
        turns.clear()
        wait_for(lambda: len(turns) > 40)
        assert vertex not in job.table(job.scores) | job.table(job.top)

    turns, doubt = [], True
    monkeypatch.setattr(Intake, "in_doubt", property(lambda _: turns.append(1) or doubt))
    wait_for(lambda: turns)
    stays_silent_about("di")
    doubt = False
    job.converges("di", "ada", "bo")
    embedded.redis.client.set(embedded.lease.key, f"{1 << 30} another")
    until(service, lambda report: report.role == "standby")
    stays_silent_about("ed")
    embedded.redis.client.delete(embedded.lease.key)
    job.converges("di", "ed", "ada")


def test_a_success_without_an_offset_is_written_again(embedded, monkeypatch, logged):
    job, open_producer = Job(embedded), compacted.open_producer
    job.follow(ada=30, bo=20, cy=10)

    def losing_everything(*arguments):
        monkeypatch.setattr(compacted, "open_producer", open_producer)
        producer, reports = Mock(wraps=open_producer(*arguments)), []
        producer.produce = lambda *_, on_delivery, **__: reports.append(on_delivery)
        receipt = Mock(partition=lambda: 0, offset=lambda: None)
        producer.poll = lambda _: [reports.pop()(None, receipt) for _ in list(reports)]
        return producer

    monkeypatch.setattr(compacted, "open_producer", losing_everything)
    embedded.leader(kafka=job.topics)
    job.converges("ada", "bo", "cy")
    assert "may be missing" in logged("table_failed")[0]


def test_a_deleted_topic_holds_up_nothing_else_and_is_filled_again(real, logged):
    job = Job(real)
    real.create(job.scores)
    job.follow(ada=30, bo=20, cy=10)
    service = real.leader(kafka=job.topics)
    wait_for(lambda: len(logged("table_current")) == 2)
    assert job.scores in logged("topic_not_compacted")[0]
    real.delete(job.scores)
    until(service, lambda report: "no longer exists" in report.detail)
    job.follow(di=90)
    assert real.ask("top_k")["result"]["top"][0]["vertex"] == "di"
    real.saved()
    real.create(job.scores, partitions=2, cleanup_policy="compact")
    job.converges("di", "ada", "bo")
    until(service, lambda report: report.state != "cannot_write")


def test_the_rights_that_are_needed_are_named(real, kafka):
    job = Job(real)
    real.create(job.scores, job.top, cleanup_policy="compact")
    job.follow(ada=30, bo=20, cy=10)
    login = kafka.scram_user(real.admin)
    user = login["sasl.username"]
    half = [("Read", "topic", job.scores), ("Write", "topic", job.top)]
    grant(real, user, documented_rights()["serve"] + half)
    service = real.leader(kafka=job.topics | {"brokers": kafka.address_of("LOGIN"), "kafka": login})
    for right, topic in (("Write", job.scores), ("Read", job.top)):
        needed = f"right {right} on the topic {topic}"
        until(service, lambda report, needed=needed: needed in report.detail)
        grant(real, user, [(right, "topic", topic)])
    job.converges("ada", "bo", "cy")
