import json
import signal
import uuid
from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, TopicPartition

from rrstream.consumer._cli import execute, feed
from rrstream.consumer._kafka import feeder
from rrstream.consumer._kafka.clients import open_consumer
from rrstream.consumer._kafka.embedded import embedded_broker
from rrstream.consumer._kafka.lookup import find_topics
from rrstream.consumer._kafka.receipts import is_confirmed
from rrstream.consumer._recording import Record, Start, write_line
from rrstream.consumer._settings import KafkaSettings
from tests.clock import FakeClock
from tests.consumer.replaying import replay

T = 1_700_000_000


@pytest.fixture
def kafka(mock_broker):
    return KafkaSettings(brokers=mock_broker, name=f"feed-{uuid.uuid4().hex}")


@pytest.fixture
def run(kafka, tmp_path):
    def run(content, *flags):
        path = tmp_path / "edges"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return execute(
            ["feed", str(path), "--brokers", kafka.brokers, "--name", kafka.name, *flags]
        )

    return run


def on_topic(kafka):
    """Every message, partition by partition."""
    topic = kafka.topics.updates
    partitions = find_topics(kafka, [topic], create=True)[topic]
    consumer = open_consumer(kafka, {"enable.partition.eof": True, "fetch.wait.max.ms": 10})
    consumer.assign([TopicPartition(topic, partition, 0) for partition in partitions])
    messages, ends = [], 0
    while ends < len(partitions):
        message = consumer.poll(20)
        if message.error():
            assert message.error().code() == KafkaError._PARTITION_EOF
            ends += 1
        else:
            messages.append(message)
    consumer.close()
    return sorted(messages, key=lambda message: (message.partition(), message.offset()))


def test_rows_become_updates_keyed_by_dst(run, kafka, capfd):
    content = f"op,from,to,weight,time\n,Zoë,007,1.5,{T}\nadd,a,b,-1,\nremove_vertex,x,,,\n"
    assert run(content, "--reverse") == 0
    assert {m.key().decode(): json.loads(m.value()) for m in on_topic(kafka)} == {
        "Zoë": {"src": "007", "dst": "Zoë", "weight": 1.5, "ts": T},
        "x": {"op": "remove_vertex", "vertex": "x"},
    }
    told = capfd.readouterr().err
    assert "edges, line 3: the weight -1 is negative" in told
    assert f"2 updates sent to {kafka.topics.updates}, 1 line rejected" in told


def test_messages_go_as_they_are_and_keep_a_recording_s_timestamp(run, kafka):
    value = b'{"src": 1,  "dst": 42, "more": []}'
    records = [Record(0, 0, T * 1000, None, value), Record(0, 1, T * 1000, None, b"junk")]
    content = b"".join(map(write_line, [Start("old", {0: 0}), *records]))
    assert run(content) == 0
    (message,) = on_topic(kafka)
    assert (message.key(), message.value(), message.timestamp()[1]) == (b"42", value, T * 1000)


def test_a_mapped_message_suits_a_service_with_the_mapping_and_one_without(run, kafka):
    content = '{"a": {"id": 1}, "b": 42, "op": "like"}'
    assert run(content, "--field", "src=a.id", "--field", "dst=b", "--field", "op=") == 0
    (message,) = on_topic(kafka)
    assert json.loads(message.value()) == {"a": {"id": 1}, "b": 42, "src": "1", "dst": "42"}


def test_what_is_fed_replays_to_the_same_bytes(run, kafka, capfd, tmp_path):
    rows = "".join(f"v{n % 7};hub;0,{n + 1};{13 + n}/01/2024\n" for n in range(12))
    assert run(rows) == 0
    fed = b"\n".join(message.value() for message in on_topic(kafka))
    direct = replay(capfd, tmp_path / "edges", None, "--every", 5)
    assert replay(capfd, tmp_path / "fed", fed, "--every", 5).out == direct.out
    assert direct.each("as_of", "events") == [5, 10, 12]


def test_strict_sends_what_came_before_and_says_so(run, kafka, capfd):
    assert run("a b 1\nb c 1\nc d x\nd e 1\n", "--strict") == 1
    assert sorted(message.key() for message in on_topic(kafka)) == [b"b", b"c"]
    assert "2 updates, up to line 2, are already in the topic" in capfd.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_the_exact_count(run, kafka, capfd, monkeypatch, number):
    open_producer = feeder.open_producer

    class Interrupted:
        def __init__(self, *arguments):
            self._producer = open_producer(*arguments)

        def __getattr__(self, name):
            return getattr(self._producer, name)

        def produce(self, topic, value, key, **options):
            self._producer.produce(topic, value, key, **options)
            if key == "c":
                signal.raise_signal(number)

    monkeypatch.setattr(feeder, "open_producer", Interrupted)
    assert run(f"a b {T}\nb c {T}\nc d {T + 3600}\n", "--speed=1") == 130
    assert len(on_topic(kafka)) == 2
    assert "2 updates, up to line 2, are already in the topic" in capfd.readouterr().err


@pytest.mark.parametrize(("flag", "seconds"), [("--rate=0.5", 4), ("--speed=60", 10)])
def test_the_pace_is_kept(run, kafka, monkeypatch, flag, seconds):
    monkeypatch.setattr(feed, "SYSTEM_CLOCK", clock := FakeClock())
    assert run(f"a b {T}\nb c {T + 60}\nc d {T + 600}\n", flag) == 0
    assert clock.now - 100 == pytest.approx(seconds, abs=0.01)
    assert len(on_topic(kafka)) == 3


def test_speed_needs_times(run, capfd):
    assert run("a b\n", "--speed", "2") == 1
    assert "--speed needs event times" in capfd.readouterr().err


def test_a_full_queue_loses_nothing(run, kafka):
    assert run("a b\n" * 200, "-X", "queue.buffering.max.messages=20", "-X", "linger.ms=0") == 0
    assert len(on_topic(kafka)) == 200


def test_a_success_without_an_offset_is_an_error(run, monkeypatch, capfd):
    lost = iter([Mock(offset=lambda: None)] * 2)
    monkeypatch.setattr(
        feeder, "is_confirmed", lambda kafka, sent: is_confirmed(kafka, next(lost, sent))
    )
    assert run("a b\n" * 5) == 1
    assert "Kafka did not confirm 2 or more of the 5 updates" in capfd.readouterr().err


def test_a_producer_that_asks_for_no_receipts_needs_no_offsets(run):
    assert run("a b\n", "-Xenable.idempotence=false", "-Xacks=0") == 0


def test_a_broker_that_goes_away_is_an_error(tmp_path, monkeypatch, capfd):
    (tmp_path / "edges").write_text("a b\nb c\n")
    broker = embedded_broker()
    address, clock = broker.__enter__(), FakeClock()

    def stop_the_broker(seconds):
        broker.__exit__(None, None, None)
        clock.now += 10

    clock.sleep = stop_the_broker
    monkeypatch.setattr(feed, "SYSTEM_CLOCK", clock)
    flags = ["--brokers", address, "--rate=1", "-X", "message.timeout.ms=300"]
    assert execute(["feed", str(tmp_path / "edges"), *flags]) == 1
    assert "Kafka did not take" in capfd.readouterr().err.splitlines()[-1]
