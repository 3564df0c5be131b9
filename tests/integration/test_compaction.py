"""An updates topic that Kafka's own cleaner compacts."""

import itertools
import time

import pytest

from rrstream.consumer._cli import execute
from rrstream.consumer._kafka.service.topics import TopicWatch
from rrstream.engine import Engine
from tests.integration.damage import batches, log_directory, transact
from tests.integration.deployment import LIGHT, edges, failure, graph_in, graph_of, stop
from tests.integration.servers import wait_for

EAGER = {"cleanup_policy": "compact", "segment_ms": 1, "min_cleanable_dirty_ratio": 0}


@pytest.fixture
def compacted(bare):
    bare.create(bare.topics.updates, partitions=1, **EAGER)
    return bare


def send_singly(deployment, updates, keys):
    """Each record gets a segment of its own, and the cleaner may work on all but the last."""
    for update, key in zip(updates, keys, strict=True):
        time.sleep(0.003)
        deployment.send([update], partition=0, key=key)
    return updates


def wait_until_only(deployment, *offsets):
    directory = log_directory(deployment)

    def cleaned():
        try:
            return tuple(itertools.chain(*(b.offsets for b in batches(directory)))) == offsets
        except FileNotFoundError:
            return False

    wait_for(cleaned, "for the cleaner")


def test_a_rebuild_is_refused_until_the_loss_is_accepted(compacted, logged, tmp_path, capsys):
    sent = send_singly(compacted, edges(5), "abbbc")
    wait_until_only(compacted, 0, 3, 4)
    reason = failure(compacted.service())
    assert "is compacted and has no record at offsets 1-2 of partition 0" in reason
    for cure in (
        "cleanup.policy=delete",
        "checkpoint import",
        "--accept-gap",
        "--allow-compaction",
    ):
        assert cure in reason
    assert not compacted.manifests()
    assert execute(["record", str(tmp_path / "all.jsonl"), *compacted.flags[:4]]) == 0
    assert "is compacted, so a replay may lack" in capsys.readouterr().err

    # Another policy brings no record back.
    compacted.configure(compacted.topics.updates, cleanup_policy="delete")
    wait_for(lambda: "was compacted" in failure(compacted.service()))
    service = compacted.leader(accept_gap=True)
    assert (compacted.saved().contents.skipped, len(logged("gap_accepted"))) == (2, 1)
    stop(service)

    # The markers of later transactions are not taken for a loss.
    compacted.leader()
    later = transact(compacted, edges(3, seed=1))
    assert graph_in(compacted.ask()) == graph_of([sent[0], *sent[3:], *later])


def test_a_checkpoint_serves_while_it_is_ahead_of_the_cleaned_part(compacted):
    sent = send_singly(compacted, edges(2), "ab")
    service = compacted.leader()
    compacted.saved()
    stop(service)
    sent += send_singly(compacted, edges(3, seed=1), "abc")
    wait_until_only(compacted, 2, 3, 4)
    service = compacted.leader()
    assert graph_in(compacted.ask()) == graph_of(sent)
    stop(service)

    kept = compacted.manifests()
    send_singly(compacted, edges(3, seed=2), "dde")
    wait_until_only(compacted, 2, 3, 4, 6, 7)
    assert "offsets 5-5 of partition 0" in failure(compacted.service())
    assert compacted.manifests() == kept


def test_states_that_are_keyed_by_edge_may_be_compacted(compacted, logged):
    states = [("a", "b", 5), ("c", "b", 1), ("a", "b", 2), ("b", "c", 3)]
    updates = [{"op": "set", "src": s, "dst": d, "weight": w} for s, d, w in states]
    send_singly(compacted, updates, [s + d for s, d, _ in states])
    wait_until_only(compacted, 1, 2, 3)
    compacted.leader(allow_compaction=True)
    with Engine(**LIGHT) as whole:
        whole.apply(*zip(*states, strict=True), op="set")
        assert graph_in(compacted.ask()) == (3, whole.graph.digest)
    assert not logged("topic_compacted")


def test_a_policy_that_changes_under_a_running_service_is_noticed(real, monkeypatch):
    """The offsets of an aborted transaction look like those of removed records."""
    service = real.leader()
    monkeypatch.setattr(TopicWatch, "is_compacted", lambda _: True)
    transact(real, edges(3), commit=False)
    assert "is compacted and has no record at offsets 0-" in failure(service)


def test_a_user_who_may_not_read_the_policy_is_warned_of_gaps(real, monkeypatch, logged):
    monkeypatch.setattr(TopicWatch, "is_compacted", lambda _: None)
    sent = real.send(edges(4))
    real.leader()
    assert not logged("policy_unknown")
    sent += transact(real, edges(3)) + transact(real, edges(3))
    assert graph_in(real.ask()) == graph_of(sent)
    (warning,) = logged("policy_unknown")
    assert "grant DescribeConfigs" in warning
