"""`checkpoint import` and `checkpoint export`, with a service that goes on from them."""

import gc
import json
import time
import weakref

import pytest

from rrstream.consumer._cli import checkpoint_import
from rrstream.consumer._cli.checkpoint_export import write_graph
from rrstream.consumer._cli.dispatch import execute
from rrstream.consumer._kafka import history
from rrstream.consumer._service import assembly
from rrstream.consumer._service.election import Election
from rrstream.consumer._store.lease import Lease
from rrstream.engine import Engine
from tests.integration.deployment import edges, failure, graph_in, graph_of, stop, until
from tests.integration.servers import free_port, wait_for

BASE = edges(40, seed=9, vertices=60)


@pytest.fixture
def base(tmp_path):
    path = tmp_path / "base.csv"
    path.write_text("src,dst\n" + "".join(f"{each['src']},{each['dst']}\n" for each in BASE))
    return path


@pytest.fixture
def checkpoint(capsys):
    """Run the command. Returns its line of JSON and its notes, or with `fails` only the notes."""

    def run(deployment, *words, fails=False):
        capsys.readouterr()
        status = execute(["checkpoint", *deployment.flags, *map(str, words)])
        out, err = capsys.readouterr()
        assert status == int(fails), err
        return err if fails else (json.loads(out.splitlines()[0]) if out else None, err)

    return run


def test_serve_goes_on_from_the_file_and_the_offsets(deployment, checkpoint, base):
    deployment.send(edges(20))
    later = deployment.send(edges(12, seed=1))
    shown, _ = checkpoint(deployment, "import", base, "--from-offset", 5)
    assert (shown["events"], shown["digest"]) == graph_of(BASE)
    assert (shown["topic_id"] is not None) == deployment.real
    service = deployment.leader()
    later += deployment.send(edges(10, seed=2))
    assert graph_in(deployment.ask()) == graph_of(BASE + later)
    stop(service)
    deployment.leader()
    assert graph_in(deployment.ask()) == graph_of(BASE + later)


def test_from_a_time(deployment, checkpoint, base):
    now = int(time.time())
    deployment.send(edges(10), timestamp=(now - 200) * 1000)
    later = deployment.send(edges(7, seed=1), timestamp=(now - 100) * 1000)
    checkpoint(deployment, "import", base, "--from-time", now - 150)
    deployment.leader()
    assert graph_in(deployment.ask()) == graph_of(BASE + later)


def test_from_now(embedded, checkpoint, base):
    embedded.send(edges(10), timestamp=(int(time.time()) - 200) * 1000)
    stored = checkpoint(embedded, "import", base, "--from-time", "0s")[0]
    assert sum(stored["offsets"].values()) == 10


def test_a_topic_that_does_not_exist_yet(bare, checkpoint, base):
    assert "--from-offset 0 if" in checkpoint(bare, "import", base, "--from-offset=3", fails=True)
    assert "does not exist yet" in checkpoint(bare, "import", base, "--from-offset=0")[1]
    assert bare.topics.updates not in bare.admin.list_topics().topics
    bare.leader()
    later = bare.send(edges(5), partition=0)
    assert graph_in(bare.ask()) == graph_of(BASE + later)


def test_the_whole_topic_needs_no_broker(embedded, checkpoint, base, monkeypatch):
    find = history.find_topics
    monkeypatch.setattr(history, "find_topics", lambda *a, **k: find(*a, **k, timeout=0.1))
    words = ["import", base, "--brokers", f"127.0.0.1:{free_port()}", "--from-offset"]
    assert "cannot reach Kafka" in checkpoint(embedded, *words, 1, fails=True)
    assert "will check that" in checkpoint(embedded, *words, 0)[1]


def test_a_start_outside_the_log_is_refused(real, checkpoint, base):
    now = int(time.time())
    real.send(edges(10), partition=0, timestamp=now * 1000)
    real.send(edges(4), partition=1, timestamp=now * 1000)
    real.expire(0, below=3)
    for flags, cause in [
        ([], "with either --from-offset or --from-time"),
        (["--from-offset=0", "--from-time=1h"], "with either --from-offset or --from-time"),
        (["--from-offset=0"], "runs from offset 3 to 10, and 0 is outside it"),
        (["--from-offset=5"], "--from-offset 0:10,1:4,2:0,3:0 (its end)"),
        (["--from-offset=0:5"], "no offset is given for it"),
        (["--from-offset=0:5,1:0,9:0"], "has no partition 9"),
        (["--from-time=1h"], "give --from-offset 0:3,1:0,2:0,3:0"),
        (["--from-time=2999-01-01T00:00Z"], "is in the future"),
    ]:
        assert cause in checkpoint(real, "import", base, *flags, fails=True)
    assert real.manifests() == []
    shown, _ = checkpoint(real, "import", base, "--from-offset=4")
    assert shown["offsets"] == {"0": 4, "1": 4, "2": 0, "3": 0}


def test_it_needs_force_and_a_vacant_lease(embedded, checkpoint, base, monkeypatch):
    words = ["import", base, "--from-offset=0"]
    embedded.send(edges(8))
    service, kept = embedded.leader(), embedded.saved()
    assert "stop every instance" in checkpoint(embedded, *words, "--force", fails=True)
    stop(service)
    assert "add --force" in checkpoint(embedded, *words, fails=True)
    with monkeypatch.context() as patch:
        patch.setattr(
            checkpoint_import, "_warn_of_times", lambda _: embedded.lease.claim("a", 600, 0)
        )
        assert "took the lease during" in checkpoint(embedded, *words, "--force", fails=True)
    assert embedded.manifests()[0] == kept
    embedded.lease.release("a")
    shown, _ = checkpoint(embedded, *words, "--force")
    (only,) = embedded.manifests()
    assert only.id == shown["id"]
    assert len(embedded.redis.client.keys("*:chunk:*")) == only.chunk_count


def test_a_standby_loads_the_import_before_it_leads(embedded, checkpoint, base, monkeypatch):
    sent = embedded.send(edges(8))
    leader, standby = embedded.leader(), embedded.standby()
    embedded.saved()
    with monkeypatch.context() as patch:
        patch.setattr(Election, "_take_policy", lambda *_: "never")
        stop(leader)
        checkpoint(embedded, "import", base, "--from-offset=1", "--force")
    until(standby, lambda report: report.role == "leader")
    later = sent[4:] + embedded.send(edges(4, seed=1))
    assert graph_in(embedded.ask()) == graph_of(BASE + later)
    assert embedded.saved().contents.digest == graph_of(BASE + later)[1]


def test_a_standby_frees_its_graph_before_it_loads_the_import(
    embedded, checkpoint, base, monkeypatch, request
):
    engines, held, recover = weakref.WeakSet(), [], assembly.recover

    def watched(*arguments):
        held.append(len(engines))
        recovered = recover(*arguments)
        engines.add(recovered.engine)
        return recovered

    monkeypatch.setattr(assembly, "recover", watched)
    monkeypatch.setattr(Election, "_take_policy", lambda *_: "never")
    embedded.standby()
    request.addfinalizer(gc.unfreeze)
    gc.freeze()  # as `serve` does
    checkpoint(embedded, "import", base, "--from-offset=0")
    wait_for(lambda: len(held) == 2)
    assert held == [0, 0]


def test_a_graph_from_before_the_import_cannot_take_the_lease(embedded, checkpoint, base):
    shown, _ = checkpoint(embedded, "import", base, "--from-offset=0")
    lease = Lease(embedded.connection)
    assert lease.claim("a", 600, 0) is None
    lease.imported = shown["imported"]
    assert lease.claim("a", 600, 0).instance == "a"


@pytest.mark.parametrize("loss", ["a chunk", "everything"])
def test_a_lost_import_is_not_rebuilt_from_the_topic_alone(embedded, checkpoint, base, loss):
    sent, redis = embedded.send(edges(8)), embedded.redis.client
    checkpoint(embedded, "import", base, "--from-offset=0")
    if loss == "a chunk":
        redis.delete(embedded.checkpoints.chunk_keys(embedded.manifests()[0])[0])
        assert "import it again" in checkpoint(embedded, "verify", fails=True)
    else:
        service = embedded.leader()
        embedded.saved()
        redis.flushall()
        assert embedded.saved().contents.imported == embedded.checkpoints.imported() > 0
        wait_for(lambda: embedded.committed(embedded.topics.updates))
        stop(service)
        redis.flushall()
    assert "began with an imported graph" in failure(embedded.service())
    checkpoint(embedded, "delete", "--yes")
    embedded.service(lease=0.5)
    assert graph_in(embedded.ask()) == graph_of(sent)


def test_the_checkpoint_records_the_topics_mapping(embedded, checkpoint, base):
    field = {"src": "by.id", "dst": "to"}
    flags = [f"--field={name}={path}" for name, path in field.items()]
    _, notes = checkpoint(embedded, "import", base, "--from-offset=0", *flags)
    assert "--field dst=to --field src=by.id" in notes
    assert "was made with --field" in failure(embedded.service())
    embedded.leader(field=field)
    embedded.send([{"by": {"id": "a"}, "to": "b"}])
    assert graph_in(embedded.ask()) == graph_of([*BASE, {"src": "a", "dst": "b"}])


def test_a_program_reads_the_file_too_unless_that_is_plain(embedded, checkpoint, base, tmp_path):
    program = "{src: .author, dst: .readers[]}"
    flags = ["--from-offset=0", "--force", "--map", program]
    assert "add --plain-file" in checkpoint(embedded, "import", base, *flags, fails=True)
    for plain in ("--plain-file", "--columns=src,dst"):
        shown, _ = checkpoint(embedded, "import", base, *flags, plain)
        assert (shown["map"], shown["digest"]) == (program, graph_of(BASE)[1])
    (posts := tmp_path / "posts.jsonl").write_text('{"author": "a", "readers": ["b", "c"]}\n')
    assert checkpoint(embedded, "import", posts, *flags)[0]["edges"] == 2


def test_rejected_lines_are_reported_and_strict_stores_nothing(embedded, checkpoint, base):
    base.write_text(base.read_text() + "lonely,\n")
    words = ["import", base, "--from-offset=0"]
    assert "line 42" in checkpoint(embedded, *words, "--strict", fails=True)
    assert "needs event times" in checkpoint(embedded, *words, "--window=1h", fails=True)
    assert embedded.manifests() == []
    shown, notes = checkpoint(embedded, *words)
    assert "1 line rejected" in notes
    assert (shown["digest"], shown["rejected"]) == (graph_of(BASE)[1], {})


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_live_window_moves_through_a_file_and_goes_on(embedded, checkpoint, tmp_path, suffix):
    path, options = tmp_path / f"graph.{suffix}", {"model": "wc", "window": 100, "self_weight": 2}
    assert "no sound checkpoint" in checkpoint(embedded, "export", path, fails=True)
    service = embedded.leader(engine=options)
    embedded.send([each | {"ts": 1000 + at} for at, each in enumerate(edges(80))], partition=0)
    embedded.saved()
    exported, notes = checkpoint(embedded, "export", path)
    assert "add --force" in checkpoint(embedded, "export", path, fails=True)
    embedded.send([{"src": "a", "dst": "b", "ts": 1150}], partition=0)
    expected = embedded.ask()["graph"]
    assert 1 < expected["edges"] < exported["edges"]
    stop(service)
    flags = notes.partition("give: ")[2].split()
    imported, notes = checkpoint(embedded, "import", path, "--force", *flags)
    assert (imported["digest"], imported["offsets"]) == (exported["digest"], exported["offsets"])
    assert "updates dated now will empty the graph" in notes
    assert "--self-weight 2" in failure(embedded.service(engine=options | {"self_weight": 1}))
    embedded.leader(engine=options)
    assert embedded.ask()["graph"] == expected


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_the_export_of_an_empty_graph_is_imported(embedded, checkpoint, tmp_path, suffix):
    path = tmp_path / f"graph{suffix}"
    with Engine(threads=1) as engine:
        write_graph(path, engine.state(), 0)
        imported, _ = checkpoint(embedded, "import", path, "--from-offset", "0")
        assert imported["digest"] == engine.graph.digest


def test_an_export_falls_back_and_says_so(embedded, checkpoint, tmp_path):
    service = embedded.leader()
    for seed in range(2):
        embedded.send(edges(8, seed))
        embedded.saved()
    stop(service)
    current, previous = embedded.manifests()
    embedded.redis.client.delete(embedded.checkpoints.chunk_keys(current)[0])
    shown, notes = checkpoint(embedded, "export", tmp_path / "graph.csv")
    assert (shown["slot"], shown["id"]) == ("previous", previous.id)
    assert "the current checkpoint is damaged" in notes


def test_a_deployment_may_be_named_like_an_action(embedded, checkpoint):
    assert "no checkpoint named export" in checkpoint(embedded, "--name", "export", fails=True)
