"""Kafka clients: their errors, their secrets, and a record that only a faulty producer writes."""

import select
import shutil
import socket
import subprocess
import time
from contextlib import closing
from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from rrstream.consumer._errors import UserError
from rrstream.consumer._kafka.clients import headers_of, open_consumer, open_producer
from rrstream.consumer._kafka.lookup import find_topics, watermarks
from rrstream.consumer._settings import KafkaSettings
from tests.clock import FakeClock
from tests.support import missing


def test_a_refused_property_is_named_without_the_password(mock_broker):
    properties = {"sasl.password": "hunter2", "security.protocol": "hunter2"}
    with pytest.raises(UserError, match=r'"\*\*\*" for configuration property "security.protocol"'):
        open_producer(KafkaSettings(brokers=mock_broker, kafka=properties))


def test_an_empty_property_is_unset(mock_broker):
    settings = KafkaSettings(brokers=mock_broker, kafka={"group.id": ""})
    with closing(open_consumer(settings)) as consumer:
        assert consumer.assignment() == []


def test_a_broker_that_refuses_connections():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        settings = KafkaSettings(brokers=f"127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(UserError, match=r"Connection refused.*check --brokers"):
            find_topics(settings, ["t"], create=True, timeout=1)


def test_offsets_are_asked_for_again_only_while_a_partition_has_no_leader():
    codes = (KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.TOPIC_AUTHORIZATION_FAILED)
    passing, lasting = (KafkaException(KafkaError(code)) for code in codes)
    consumer = Mock(**{"get_watermark_offsets.side_effect": [passing, (2, 5), lasting, (0, 0)]})
    assert watermarks(KafkaSettings(), consumer, "t", [0], FakeClock()) == {0: range(2, 5)}
    with pytest.raises(UserError, match="cannot read the offsets of t"):
        watermarks(KafkaSettings(), consumer, "t", [0], FakeClock())


def test_a_header_name_that_is_not_utf_8(mock_broker):
    kcat = shutil.which("kcat") or missing("kcat is not installed")
    settings, topic = KafkaSettings(brokers=mock_broker), "odd-headers"
    # Enough good ones first for the interpreter to specialize the call.
    for header, count in ((b"good=v", 59), (b"\xff=v", 1)):
        command = [kcat, "-P", "-b", mock_broker, "-t", topic, "-p", "0", "-H", header]
        subprocess.run(command, input=b"x\n" * count, check=True)
    with closing(open_consumer(settings)) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        messages = consumer.consume(60, 60)
    for _ in range(2):
        assert [headers_of(message) for message in messages] == [[("good", b"v")]] * 59 + [[]]


def test_a_consumer_does_not_flood_a_broker_that_is_down():
    """librdkafka's default makes about 30 connections in this time. A slow machine makes fewer."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = KafkaSettings(brokers=f"127.0.0.1:{server.getsockname()[1]}")
        connections, until = 0, time.monotonic() + 1.5
        with closing(open_consumer(settings)):
            while not connections or time.monotonic() < until:
                if select.select([server], [], [], 0.05)[0]:
                    server.accept()[0].close()
                    connections += 1
    assert connections <= 12


@pytest.mark.parametrize(
    "given", [{"reconnect.backoff.ms": "2000"}, {"reconnect.backoff.max.ms": "200"}]
)
def test_either_backoff_may_be_set_alone(mock_broker, given):
    settings = KafkaSettings(brokers=mock_broker, kafka=given)
    with closing(open_consumer(settings, {"reconnect.backoff.max.ms": 1000})) as consumer:
        assert consumer.list_topics(timeout=60).brokers
