"""An updates topic whose records change under the service: it never builds on two logs."""

import json
import subprocess
import sys
import time

import pytest

from rrstream.consumer._cli import execute
from rrstream.consumer._kafka.clients import open_producer
from rrstream.consumer._kafka.service import updates as updates_module
from rrstream.consumer._kafka.service.probe import LogProbe
from rrstream.consumer._kafka.service.topics import TopicWatch
from rrstream.consumer._service.loop import Loop
from rrstream.consumer._store.format import write_manifest
from tests.consumer.store.samples import sealed
from tests.integration.damage import (
    corrupt,
    cut_tail,
    log_directory,
    rewrite,
    send_uncompressed,
    transact,
)
from tests.integration.deployment import (
    NEVER,
    body,
    edges,
    failure,
    graph_in,
    graph_of,
    stop,
    until,
)
from tests.integration.servers import PATIENCE, wait_for


def tail(name, count=5):
    return [{"src": name, "dst": f"v{number}"} for number in range(count)]


def saved_in_two_steps(deployment, send_tail=send_uncompressed):
    """A leader whose previous checkpoint has the returned updates, and whose current has a tail."""
    kept = deployment.send(edges(40))
    service = deployment.leader()
    deployment.saved()
    stop(service)
    send_tail(deployment, tail("old"))
    # Without this wait, a checkpoint might fall between the records and their marker.
    deployment.lease.claim("absent", NEVER, 0)
    service = deployment.standby()
    deployment.lease.release("absent")
    deployment.saved()
    stop(service)
    assert [each.contents.events for each in deployment.manifests()] == [45, 40]
    return kept


def make_current(deployment, manifest):
    key = deployment.connection.prefix + "manifests"
    deployment.redis.client.hset(key, "current", write_manifest(manifest))


def drop_previous(deployment):
    deployment.redis.client.hdel(deployment.connection.prefix + "manifests", "previous")


def as_version_1(deployment, slot):
    key = deployment.connection.prefix + "manifests"
    manifest = json.loads(deployment.redis.client.hget(key, slot).partition(b"\n")[2])
    del manifest["contents"]["fingerprints"]
    deployment.redis.client.hset(key, slot, sealed(json.dumps(manifest | {"version": 1}).encode()))


def published(deployment):
    """The events of every snapshot and response, once the service has ended."""
    found = set()
    for topic in (deployment.topics.snapshots, deployment.topics.responses):
        deployment.producer.produce(topic, b"{}", b"end")
        deployment.tap(topic).find(lambda message: message.key() == b"end")
        found |= {graph_in(body(m))[0] for m in deployment.tap(topic).read() if body(m)}
    return found


@pytest.mark.xdist_group("own_kafka")
def test_a_broker_restored_from_a_backup_under_stopped_and_running_instances(
    disruptable, own_kafka, logged
):
    real = disruptable
    kept = saved_in_two_steps(real)
    running = [real.leader(), real.standby()]
    for _ in range(3):
        real.ask()
    wait_for(lambda: real.committed(real.topics.requests) == {0: 3})
    directory, requests = log_directory(real), log_directory(real, topic=real.topics.requests)
    own_kafka.run("stop")
    assert (cut_tail(directory, 10), cut_tail(requests, 1)) == (10, 1)
    own_kafka.start()
    new = send_uncompressed(real, tail("new", 9))
    for service in running:
        assert "restart the service" in failure(service)
    assert max(published(real)) == 45

    # Two of these requests take offsets that the group has committed.
    real.producer = open_producer(real.settings)
    asked = [real.request() for _ in range(4)]
    assert real.producer.flush(PATIENCE) == 0
    real.leader()
    assert {graph_in(body(real.response(each))) for each in asked} == {graph_of(kept + new)}
    assert "in partition 0, offset 14 holds another record" in logged("checkpoint_unfit")[0]


@pytest.mark.parametrize("send_tail", [send_uncompressed, transact])
def test_a_tail_rewritten_under_the_same_leader_epoch_falls_back(real, send_tail, logged):
    kept = saved_in_two_steps(real, send_tail)
    unfit = real.manifests()[0]
    rewrite(log_directory(real), b'"old"', b'"new"')
    service = real.leader()
    assert graph_in(real.ask()) == graph_of(kept + tail("new"))
    assert logged("restored")[-1] == "resuming from the previous checkpoint"
    stop(service)
    assert unfit not in real.manifests()


@pytest.mark.parametrize("still_stored", [True, False])
def test_a_standby_loses_no_dead_letter_to_a_checkpoint_of_a_lost_tail(real, still_stored):
    """Bad updates take the offsets of a checkpoint that the standby sees, but never loaded."""
    saved_in_two_steps(real)
    unfit, fit = real.manifests()
    rewrite(log_directory(real), b'"src": "old"', b'"bad": "new"')
    make_current(real, fit)
    real.lease.claim("absent", NEVER, 0)
    standby = real.standby()
    make_current(real, unfit)
    until(standby, lambda report: not report.unsaved)
    if not still_stored:
        make_current(real, fit)
        until(standby, lambda report: report.unsaved)
    real.lease.release("absent")
    assert "offset 14 holds another record); restart the service" in failure(standby)
    real.leader()
    assert len(real.tap(real.topics.dead_letters).at_least(5)) == 5


def test_without_a_checkpoint_that_fits_it_stops_until_the_loss_is_accepted(real):
    kept = saved_in_two_steps(real)
    drop_previous(real)
    rewrite(log_directory(real), b'"old"', b'"new"')
    reason = failure(real.service())
    for part in ("partition 0, offset 14 holds another", "checkpoint delete", "--accept-gap"):
        assert part in reason
    stop(real.leader(accept_gap=True))
    assert real.manifests()[0].contents.fingerprints[0].checksum
    later = real.send(edges(8, seed=1))
    real.leader()
    assert graph_in(real.ask()) == graph_of(kept + tail("old") + later)


def test_accepting_the_loss_keeps_the_graph_although_an_earlier_checkpoint_fits(real):
    kept = saved_in_two_steps(real)
    rewrite(log_directory(real), b'"old"', b'"new"')
    real.leader(accept_gap=True)
    assert graph_in(real.ask()) == graph_of(kept + tail("old"))


def test_a_checkpoint_that_cannot_be_verified_is_no_fallback(real):
    saved_in_two_steps(real)
    as_version_1(real, "previous")
    rewrite(log_directory(real), b'"old"', b'"new"')
    assert "no earlier checkpoint is known to fit" in failure(real.service())


def test_version_1_is_taken_on_trust_and_protected_from_then_on(real, logged):
    kept = saved_in_two_steps(real, transact)
    as_version_1(real, "current")
    service = real.leader()
    assert "taken on trust" in logged("unverified")[-1]
    later = real.send(edges(1, seed=1), partition=1)
    assert graph_in(real.ask()) == graph_of(kept + tail("old") + later)
    stop(service)
    rewrite(log_directory(real), b'"old"', b'"new"')
    assert "partition 0, offset 14 holds another" in failure(real.service())


@pytest.mark.parametrize("change", ["record_for_marker", "marker_for_record", "leader_epoch"])
def test_the_offsets_after_the_last_record_and_its_leader_epoch_are_compared_too(real, change):
    transact(real, tail("a"))
    real.send(tail("b", 1), partition=0)
    service = real.leader()
    manifest = real.saved()
    stop(service)
    last = manifest.contents.fingerprints[0]
    assert (last.offset, last.leader_epoch) == (6, 0)
    # The checkpoint is changed in place of the log. Offset 5 is the marker.
    was = {
        "record_for_marker": {"offset": 5, "checksum": None, "leader_epoch": None},
        "marker_for_record": {"offset": 5},
        "leader_epoch": {"leader_epoch": 3},
    }[change]
    manifest.contents.fingerprints[0] = last.model_copy(update=was)
    manifest.contents.offsets[0] -= change == "marker_for_record"
    make_current(real, manifest)
    drop_previous(real)
    sign = "5 holds no record" if change == "marker_for_record" else "6 holds another record"
    assert sign in failure(real.service())


@pytest.mark.parametrize(
    ("compacted", "its_epoch", "goes_on"), [(True, 1, True), (None, 0, True), (None, 1, False)]
)
def test_a_last_record_that_compaction_has_removed(
    real, monkeypatch, compacted, its_epoch, goes_on
):
    """None is what a user without DescribeConfigs learns of the topic."""
    sent = transact(real, tail("a"))
    service = real.leader()
    manifest = real.saved()
    stop(service)
    # To a reader, the marker at offset 5 looks like a record that was removed.
    last = manifest.contents.fingerprints[0]
    manifest.contents.fingerprints[0] = last.model_copy(
        update={"offset": 5, "leader_epoch": its_epoch}
    )
    make_current(real, manifest)
    drop_previous(real)
    sent += real.send(tail("b"), partition=0)
    monkeypatch.setattr(TopicWatch, "is_compacted", lambda _: compacted)
    if goes_on:
        real.leader()
        assert graph_in(real.ask()) == graph_of(sent)
    else:
        assert "if the topic is compacted, grant DescribeConfigs" in failure(real.service())


@pytest.mark.parametrize("below", [5, 12])
def test_retention_of_the_last_record_before_an_aborted_transaction_does_no_harm(real, below):
    sent = transact(real, tail("a"))
    transact(real, tail("b"), commit=False)
    service = real.leader()
    assert real.saved().contents.fingerprints[0].offset == 4
    stop(service)
    real.expire(0, below)
    real.leader()
    sent += real.send(edges(3), partition=0)
    assert graph_in(real.ask()) == graph_of(sent)
    real.expire(0, real.offsets[0])
    sent += real.send(edges(3, seed=1), partition=0)
    assert graph_in(real.ask()) == graph_of(sent)


def test_nothing_from_a_rewritten_log_is_applied_by_a_leader_or_a_standby(real):
    send_uncompressed(real, tail("old"))
    running = [real.leader(snapshot_every=1), real.standby()]
    kept = real.saved()
    rewrite(log_directory(real), b'"old"', b'"new"')
    real.send([*edges(10), b"bad"], partition=0)
    real.request(min_offsets=real.offsets)
    for service in running:
        assert "in partition 0, offset 4 holds another record" in failure(service)
    assert published(real) == {5}
    assert real.manifests()[0] == kept
    assert not real.tap(real.topics.dead_letters).read()


def test_a_quiet_partition_is_checked_too(real, monkeypatch):
    monkeypatch.setattr(updates_module, "_RECHECK_INTERVAL", 0.1)
    send_uncompressed(real, tail("old"))
    service = real.leader()
    rewrite(log_directory(real), b'"old"', b'"new"')
    assert "offset 4 holds another record" in failure(service)


def test_while_the_log_cannot_be_verified_it_says_so_and_answers_nothing(real, monkeypatch):
    monkeypatch.setattr(updates_module, "_PATIENCE", 0.1)
    monkeypatch.setattr(updates_module, "_REPORT_AFTER", 0.1)
    sent = real.send(edges(4))
    service = real.leader()
    with monkeypatch.context() as silence:
        silence.setattr(LogProbe, "poll", lambda *_: {})
        sent += real.send(edges(4, seed=1))
        report = until(service, lambda report: report.state == "cannot_read")
        assert (report.applied, "cannot verify partition 0" in report.detail) == (4, True)
        asked = real.request()
        until(service, lambda report: report.lag == 4)
        assert not real.tap(real.topics.responses).read()
    assert body(real.response(asked))["ok"]
    assert graph_in(real.ask()) == graph_of(sent)
    until(service, lambda report: report.state != "cannot_read")


def test_a_partition_that_cannot_be_verified_does_not_stop_the_others(real, monkeypatch):
    monkeypatch.setattr(updates_module, "_PATIENCE", 0.2)
    sent = real.send(edges(4))
    service, judge, silent, silenced = real.leader(), LogProbe._judge, {0}, []

    def judge_unless_silent(probe, partition, message):
        # A check that missed its record stays silent, or the next record would show a loss.
        check = probe.waiting[partition]
        if partition in silent or any(check is each for each in silenced):
            silenced.append(check)
            return None
        return judge(probe, partition, message)

    monkeypatch.setattr(LogProbe, "_judge", judge_unless_silent)
    sent += real.send(edges(40, seed=1))
    assert until(service, lambda report: report.applied == 34).offsets[0] == 1
    silent.clear()
    assert graph_in(real.ask()) == graph_of(sent)


def test_records_that_were_fetched_before_a_long_pause_are_fetched_again(real, gate, monkeypatch):
    monkeypatch.setattr(updates_module, "_LONGEST_PAUSE", 0.3)
    sent = real.send(edges(4))
    real.leader()
    paused = gate(Loop, "step")
    paused.wait_reached()
    send_uncompressed(real, tail("old"))
    real.tap(real.topics.updates).at_least(9)
    time.sleep(0.5)
    rewrite(log_directory(real), b'"old"', b'"new"')
    sent += tail("new") + real.send(edges(4, seed=1), partition=0)
    paused.open()
    assert graph_in(real.ask()) == graph_of(sent)


@pytest.mark.parametrize("old_partition", [0, 1])
def test_nothing_is_published_from_a_recreated_topic_before_its_id_is_checked(
    real, gate, old_partition
):
    """The new records follow one that can be compared, or start a partition that was empty."""
    real.send(edges(4), partition=old_partition)
    service = real.leader(snapshot_every=1)
    real.saved()
    looking, reading = gate(TopicWatch, "_fetch_offsets"), gate(Loop, "step")
    looking.wait_reached()
    reading.wait_reached()
    real.delete(real.topics.updates)
    real.create(real.topics.updates)
    real.send(edges(20, seed=2), partition=1)
    real.send(edges(20, seed=1), partition=0)
    reading.open()
    service.join(2.0)
    looking.open()
    assert "recreated" in failure(service)
    assert published(real) == {4}


def test_steady_reading_looks_up_no_topic_id(real, monkeypatch):
    """The client leaks memory with each id."""
    real.send(edges(4))
    service = real.leader(checkpoint_interval=NEVER)
    real.saved()
    lookups, describe = [], TopicWatch._describe
    monkeypatch.setattr(TopicWatch, "_describe", lambda *call: lookups.append(1) or describe(*call))
    for count in range(1, 21):
        real.send(edges(4))
        until(service, lambda report, count=count: report.applied == 4 + 4 * count)
    assert len(lookups) < 10


def test_a_corrupt_record_reaches_no_graph_and_no_recording(real, tmp_path):
    sent = real.send(edges(4)) + send_uncompressed(real, tail("old"))
    corrupt(log_directory(real), b'"old"', b'"odd"')
    service = real.service()
    record = [sys.executable, "-m", "rrstream.consumer", "record", tmp_path / "all.jsonl"]
    done = subprocess.run([*record, *real.flags[:4]], capture_output=True, text=True)
    assert (done.returncode, "CRC32C" in done.stderr) == (1, True)
    assert not any(b"odd" in file.read_bytes() for file in tmp_path.glob("*all.jsonl*"))
    for part in ("partition 0", "offset 1", "CRC32C", "sound replica"):
        assert part in failure(service)
    corrupt(log_directory(real), b'"odd"', b'"old"')
    real.leader()
    assert graph_in(real.ask()) == graph_of(sent)


def test_a_corrupt_request_is_not_answered(real):
    real.producer = open_producer(real.settings, {"compression.type": "none"})
    real.request(id="spoilt")
    assert real.producer.flush(PATIENCE) == 0
    directory = log_directory(real, topic=real.topics.requests)
    corrupt(directory, b"spoilt", b"spoils")
    detail = until(real.service(), lambda report: report.state == "cannot_read").detail
    assert ("CRC32C" in detail, "sound replica" in detail) == (True, True)
    real.expire(0, 1, real.topics.requests)
    real.response(real.request(id="sound"))
    assert [each.key() for each in real.tap(real.topics.responses).read()] == [b"sound"]


def test_a_corrupt_snapshot_is_not_shown(real, capsys):
    real.send(tail("old"))
    stop(real.leader(kafka={"kafka": {"compression.type": "none"}}))
    corrupt(log_directory(real, topic=real.topics.snapshots), b'"old"', b'"odd"')
    assert execute(["watch", "--once", *real.flags[:4]]) == 1
    shown = capsys.readouterr()
    assert (shown.out, "CRC32C" in shown.err) == ("", True)
