"""Shards on a real Ray cluster of two nodes, against threads."""

import importlib.util
import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from rrstream.consumer._errors import UserError
from rrstream.consumer._pipeline import open_engine
from rrstream.consumer._ray import shard_over_ray
from rrstream.consumer._ray.cluster import joined, private_cluster
from rrstream.consumer._settings import ShardedEngineSettings
from rrstream.engine import Engine
from rrstream.engine._shards.tasks import ARGUMENTS, BUILD, LIST_SETS, REPAIR, RETRY, STEP_SHARES
from rrstream.engine.internal import use_carrier
from tests.consumer.replaying import replay
from tests.engine.probes import (
    LOOSE,
    MODELS,
    SIZINGS,
    answers,
    engine_of,
    feed,
    random_stream,
    reach_by,
)
from tests.support import missing

STREAM = random_stream(1, "lt", 900, vertices=60)
BASE, CHANGE = STREAM[:897], STREAM[897:]


@pytest.fixture(scope="module")
def address():
    if importlib.util.find_spec("ray") is None:
        missing("Ray is not tested: install the ray extra")
    Engine.compile()
    with private_cluster(3, 3) as address, joined(address):
        yield address


@pytest.fixture(scope="module")
def carriers(address):
    """Actors take seconds to start, so tests share one carrier of each size."""
    from rrstream.consumer._ray.actors import Actors

    carriers = {size: Actors(size) for size in (1, 2, 3)}
    yield carriers
    for carrier in carriers.values():
        carrier.close()


@pytest.fixture
def pair(carriers):
    """An engine on two actors with an unsampled change, its carrier, and the right answers."""
    engine = sharded(carriers[2], BASE)
    engine.refresh()
    feed(engine, CHANGE)
    return engine, carriers[2], answers(engine_of(STREAM))


def sharded(carrier, updates=(), **options):
    engine = engine_of(updates, **options)
    use_carrier(engine, carrier)
    return engine


def in_step(carrier, batches, **options):
    engine, threads = sharded(carrier, **options), engine_of([], threads=2, **options)
    for batch in batches:
        assert feed(engine, batch) == feed(threads, batch)
        assert answers(engine) == answers(threads)
    assert engine.stats.entries == threads.stats.entries > 0
    return engine


def cut(stream, *ends):
    return [stream[start:end] for start, end in zip((0, *ends), (*ends, None), strict=True)]


@contextmanager
def before(carrier, kind, count, action):
    """Run `action` just before the count-th task of this kind is sent."""
    enqueue, seen = carrier.enqueue, []

    def watched(request):
        seen.append(np.frombuffer(request.arguments, ARGUMENTS)[0]["kind"])
        if seen[-1] == kind and seen.count(kind) == count:
            action()
        return enqueue(request)

    carrier.enqueue = watched
    try:
        yield
    finally:
        del carrier.enqueue
    assert seen.count(kind) >= count


def killer(carrier):
    pid = carrier.wait_until_ready()[-1].pid
    return lambda: os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("shards", [1, 2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_answers_are_those_of_threads(carriers, model, shards):
    stream = random_stream(shards, model, 700, vertices=50)
    with reach_by("sets", trials=100):
        engine = in_step(carriers[shards], cut(stream, 60, 690, *range(693, 700)), model=model)
    assert engine.stats.repairs >= 2
    assert engine.stats.rebuilds >= 2


@pytest.mark.parametrize("shards", [1, 2, 3])
def test_answers_under_a_window(carriers, shards):
    stream = random_stream(shards, "wc", 1500, vertices=50)
    timed = [("add", src, dst, 1, ts) for ts, (_, src, dst, _) in enumerate(stream)]
    batches = cut(timed, 500, 502, 505, 1490, 1495)
    engine = in_step(carriers[shards], batches, model="wc", window=200, sizing=SIZINGS[shards % 2])
    assert engine.graph.edges <= 200


@pytest.mark.parametrize("shards", [1, 2, 3])
def test_the_memory_cap_is_the_total(carriers, shards):
    options = {"epsilon": 0.01, "max_memory": 1 << 20, "track": "both"}
    engine = in_step(carriers[shards], [BASE, CHANGE], **options)
    assert engine.top_k().quality.limited_by_memory
    assert 1 << 19 < engine.stats.sample_bytes <= 1 << 20


def test_a_repair_can_take_the_whole_layout(pair, monkeypatch):
    engine, _, expected = pair
    monkeypatch.setattr(engine._graph, "written_slots", lambda: None)
    assert answers(engine) == expected
    monkeypatch.undo()
    more = random_stream(2, "lt", 4, vertices=60)
    feed(engine, more)
    assert answers(engine) == answers(engine_of(STREAM + more))
    assert engine.stats.rebuilds == 1


def test_the_layout_can_arrive_in_many_pieces(carriers, monkeypatch):
    monkeypatch.setattr("rrstream.consumer._ray.actors._PIECE_BYTES", 1000)
    engine = in_step(carriers[3], [BASE, CHANGE])
    feed(engine, more := random_stream(2, "lt", 4, vertices=60))
    monkeypatch.setattr(engine._graph, "written_slots", lambda: None)
    assert answers(engine) == answers(engine_of(STREAM + more))
    assert engine.stats.rebuilds == 1


def test_a_small_refresh_sends_only_what_changed(carriers):
    carrier, ring = carriers[2], np.arange(20_000)
    engine = sharded(carrier, model="ic")
    engine.apply(ring, np.roll(ring, 1), 0.1)
    engine.apply(np.zeros(500, int), ring[1:501], 0.5)
    engine.refresh()
    start = carrier.traffic.sent
    engine.update(7, 9, 0.1)
    engine.refresh()
    assert 0 < carrier.traffic.sent - start < engine._graph.layout.slots.nbytes / 20


def test_the_shards_of_a_node_map_one_layout_that_has_no_name(carriers):
    sharded(carriers[3], STREAM).refresh()
    files = {}
    for _, node, pid in carriers[3].wait_until_ready():
        maps = Path(f"/proc/{pid}/maps").read_text().splitlines()
        mapped = [line.split() for line in maps if "rrstream-layout" in line]
        assert {(each[1], each[-1]) for each in mapped} == {("rw-s", "(deleted)")}
        files.setdefault(node, set()).add(frozenset(each[4] for each in mapped))
    assert [len(each) for each in files.values()] == [1, 1]


@pytest.mark.parametrize("most_held", [400, 1 << 24])
def test_greedy_fetches_again_what_it_does_not_hold(carriers, monkeypatch, most_held):
    monkeypatch.setattr("rrstream.engine._queries.fetched._FIRST_FETCH", 1)
    monkeypatch.setattr("rrstream.engine._queries.fetched._FETCH_PER_SEED", 0)
    monkeypatch.setattr("rrstream.engine._queries.fetched._MOST_HELD", most_held)
    engine, threads = sharded(carriers[3], STREAM), engine_of(STREAM)
    with before(carriers[3], LIST_SETS, 3, lambda: None):
        assert engine.im(40) == threads.im(40)
    assert answers(engine) == answers(threads)


def test_a_repair_with_more_arcs_than_the_lists_hold_is_retried(carriers, monkeypatch):
    """Every set that holds vertex 0 changes its arc, and there are more than 2**18 of them."""
    monkeypatch.setattr("rrstream.engine._refresh.sample._WORTH_REPAIRING", float("inf"))
    star = [
        ("set", "a", 0, 1),
        ("set", "b", 0, 1e-6),
        *[("set", 0, fan, 1) for fan in range(1, 14)],
    ]
    batches = [star, [("set", "a", 0, 1e-9)], [("set", "a", 0, 1e-6)]]
    with before(carriers[1], RETRY, 1, lambda: None):
        assert in_step(carriers[1], batches, k=1, epsilon=0.006, sizing="paper").stats.rebuilds == 1


def test_shards_are_spread_over_the_nodes_and_share_the_sample_evenly(carriers):
    assert len({identity.node for identity in carriers[3].wait_until_ready()}) == 2
    engine = sharded(carriers[3], STREAM, epsilon=0.02)
    engine.refresh()
    sizes = [first.value.part[0]["nbytes"] for first, _ in carriers[3].reports]
    mean = sum(sizes) / 3
    assert all(0.8 * mean < size < 1.2 * mean for size in sizes)


def test_round_trips_are_few(pair):
    engine, carrier, _ = pair
    seeds = [estimate.vertex for estimate in engine.top_k().top]

    def trips(query):
        start = carrier.traffic.round_trips
        query()
        return carrier.traffic.round_trips - start

    assert trips(engine.top_k) == 0
    assert trips(lambda: engine.spread(seeds[1:])) <= 2
    assert trips(lambda: engine.im(10)) <= 3
    assert trips(lambda: engine.im(30)) <= 3
    assert trips(lambda: engine.im(10, tight=True)) <= 16
    chosen = [seed.vertex for seed in engine.im(10).seeds]
    assert trips(lambda: engine.spread(chosen)) == trips(lambda: engine.spread(seeds[1:])) == 1


@pytest.mark.parametrize(
    ("kind", "count"),
    [(REPAIR, 1), (LIST_SETS, 2), (STEP_SHARES, 2)],
    ids=["repair", "sets", "shares"],
)
def test_an_actor_killed_in_a_refresh_or_a_query(pair, kind, count):
    engine, carrier, expected = pair
    with before(carrier, kind, count, killer(carrier)):
        assert answers(engine) == expected
    assert engine.stats.rebuilds == 2


def test_an_actor_killed_between_building_one_pool_and_the_next(carriers):
    engine = sharded(carriers[2], STREAM)
    with before(carriers[2], BUILD, 2, killer(carriers[2])):
        assert answers(engine) == answers(engine_of(STREAM))
    assert engine.stats.rebuilds == 2


def test_a_restarted_actor_does_not_answer_from_nothing(pair):
    engine, carrier, expected = pair
    engine.refresh()
    first = carrier.wait_until_ready()
    killer(carrier)()
    assert (
        carrier.wait_until_ready() != first
    )  # It is back, and no call has failed to give that away.
    assert answers(engine) == expected
    assert engine.stats.rebuilds == 2


@pytest.mark.parametrize("delivered", [0, 1, 2])
@pytest.mark.parametrize("fresh", [False, True])
def test_an_interrupted_call_leaves_nothing_stale(pair, monkeypatch, delivered, fresh):
    engine, carrier, expected = pair
    if fresh:
        engine.refresh()

    def interrupted(actors):
        yield from actors[:delivered]
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(carrier, "actors", interrupted(carrier.actors))
        with pytest.raises(KeyboardInterrupt):
            engine.im(3)
    assert answers(engine) == expected


def test_a_node_with_no_room_for_the_layout_says_so(carriers):
    engine, pid = sharded(carriers[1], STREAM), carriers[1].wait_until_ready()[0].pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(UserError, match=r"shared memory \(File too large\).*/dev/shm"):
            engine.refresh()
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
    assert answers(engine) == answers(engine_of(STREAM))


def test_endless_losses_end_in_one_line(pair, monkeypatch):
    engine, carrier, expected = pair
    exchange = carrier.exchange

    def skipping(**how):
        carrier._serial += 1
        return exchange(**how)

    with monkeypatch.context() as patch:
        patch.setattr(carrier, "exchange", skipping)
        with pytest.raises(UserError, match="keeps losing shards"):
            engine.top_k()
    assert answers(engine) == expected


def test_a_state_opens_at_any_number_of_shards(carriers):
    state, expected = engine_of(STREAM).state(), answers(engine_of(STREAM))
    for carrier in carriers.values():
        engine = Engine.restore(state, **LOOSE)
        use_carrier(engine, carrier)
        assert answers(engine) == expected
        state = engine.state()
    assert answers(Engine.restore(state, **LOOSE)) == expected


def test_the_settings_open_a_state_on_actors(address, carriers):
    carriers[3].close()
    settings = ShardedEngineSettings(**LOOSE, ray=address, shards=1)
    with open_engine(settings, engine_of(STREAM).state()) as engine:
        assert answers(engine) == answers(engine_of(STREAM))
        assert engine._sample.carrier.traffic.round_trips > 0


def test_replay_prints_the_same_bytes(address, carriers, capfd, tmp_path):
    carriers[3].close()
    edges = "".join(f"{src} {dst}\n" for _, src, dst, _ in STREAM)
    flags = "--every=300", "--query", '{"id": "q", "type": "im", "k": 5}'
    scores = tmp_path / "scores.csv"
    flags += "--scores", str(scores)
    plain = replay(capfd, tmp_path / "edges.txt", edges, *flags)
    assert (plain.status, len(plain.messages)) == (0, 4)
    expected = scores.read_text()
    scores.unlink()
    assert replay(capfd, tmp_path / "edges.txt", None, *flags, "--ray", address) == plain
    assert scores.read_text() == expected


def test_ray_leaves_print_alone(address):
    from ray.experimental import tqdm_ray

    tqdm_ray.instance()  # Ray's driver calls this when it reports an error, such as a dead actor.
    assert print.__module__ == "builtins"


def test_a_cluster_without_room_says_so(address, monkeypatch):
    monkeypatch.setattr("rrstream.consumer._ray.actors.PLACEMENT_SECONDS", 0.2)
    with pytest.raises(UserError, match="no room for 7 shards"):
        shard_over_ray(engine_of([]), address, 7)
