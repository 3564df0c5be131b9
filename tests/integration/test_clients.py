"""Other people's clients, and servers that want a password."""

import asyncio
import json
import signal

from faststream.confluent import KafkaBroker, KafkaMessage

from tests.integration.deployment import Deployment, edges, graph_in, graph_of
from tests.integration.servers import PATIENCE


def test_kafkas_console_producer_and_consumer(real, kafka):
    real.leader()
    updates = edges(3)
    lines = "".join(f"{update['dst']}\t{json.dumps(update)}\n" for update in updates)
    keyed = ["--reader-property", "parse.key=true"]
    kafka.run("tool", "console-producer", "--topic", real.topics.updates, *keyed, stdin=lines)
    real.tap(real.topics.snapshots).find(lambda m: graph_in(json.loads(m.value()))[0] == 3)
    request = '{"id": "q1", "type": "im", "k": 1}\n'
    kafka.run("tool", "console-producer", "--topic", real.topics.requests, stdin=request)
    one = ["--from-beginning", "--max-messages", "1"]
    response = json.loads(
        kafka.run("tool", "console-consumer", "--topic", real.topics.responses, *one)
    )
    assert (response["id"], graph_in(response)) == ("q1", graph_of(updates))
    assert len(response["result"]["seeds"]) == 1


def test_a_faststream_request_and_reply(real):
    replies = f"app.{real.settings.name}"
    real.create(replies, partitions=1)
    real.leader(reply_topics=("app.*",))
    real.send([{"src": "a", "dst": "b"}])

    async def exchange():
        broker, received = KafkaBroker(real.settings.brokers, logger=None), asyncio.Queue()

        @broker.subscriber(replies, group_id=replies, auto_offset_reset="earliest")
        async def on_reply(response: dict, message: KafkaMessage):
            await received.put((message.correlation_id, response))

        await broker.start()
        try:
            request = {"type": "im", "k": 1, "min_offsets": {"0": 1}}
            await broker.publish(
                request, real.topics.requests, reply_to=replies, correlation_id="c7"
            )
            return await asyncio.wait_for(received.get(), PATIENCE)
        finally:
            await broker.stop()

    correlation, response = asyncio.run(exchange())
    assert (correlation, response["result"]["seeds"][0]["vertex"]) == ("c7", "a")


def test_sasl_and_a_redis_password_work_and_stay_out_of_the_log(kafka, start_redis, tmp_path):
    redis = start_redis("redis", password="redis/secret")
    with Deployment(kafka.address, True, redis, tmp_path) as deployment:
        deployment.create(*deployment.topics)
        secure = ["--brokers", kafka.run("sasl-address"), *(f"-X{k}={v}" for k, v in kafka.SASL)]
        process = deployment.spawn(*secure, "--log-level=debug", "-Xdebug=security,conf")
        sent = deployment.send(edges(10))
        assert graph_in(deployment.ask()) == graph_of(sent)
        assert process.end(signal.SIGTERM) == 0
        assert deployment.manifests()[0].contents.events == 10
        assert "SASL" in process.text()
        assert "secret" not in process.text()

        refused = deployment.spawn(*secure, "-Xsasl.password=wrong-secret")
        assert refused.popen.wait(PATIENCE) == 1
        (line,) = refused.text().splitlines()
        assert "sasl" in line
        assert "secret" not in line
