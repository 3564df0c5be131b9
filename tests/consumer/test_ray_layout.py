"""A node's shared layout, with this process in the place of each of its shards."""

import secrets
from contextlib import closing

import numpy as np
import pytest

from rrstream.consumer._ray import layout as module
from rrstream.consumer._ray.layout import Open, Patch, Piece, Prepare, SharedLayout
from rrstream.engine.internal import ShardLost
from tests.engine.probes import engine_of, feed, random_stream

NOTHING = np.zeros(0, np.int32)
STREAM = random_stream(3, "lt", 500, vertices=30)


@pytest.fixture
def shards(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_SHARED_MEMORY", str(tmp_path))
    start = Open(secrets.token_hex(16), 0)
    with closing(SharedLayout(start, "a")) as first, closing(SharedLayout(start, "a")) as second:
        yield first, second


def load(shard, layout):
    shard.run(Prepare(tuple(map(len, layout)), NOTHING, NOTHING), iter([]))
    for number, array in enumerate(layout):
        shard.run(Piece(number, 0), iter([array.view(np.uint8)]))


def row_of(layout, vertex):
    origin, salt, direct, used, *rates = layout.rows[vertex].item()
    return salt, direct, used, rates, layout.slots[origin - direct : origin + used].tobytes()


def test_a_late_shard_still_finds_the_old_rows(shards, tmp_path):
    engine = engine_of(STREAM[:490])
    engine.refresh()
    graph, old = engine._graph, engine._graph.layout.copy()
    for shard in shards:
        load(shard, old)
    feed(engine, STREAM[490:])
    new, dirty = graph.layout, graph.tables.dirty[: graph.counters["dirty"]]
    places = dirty, graph.written_slots(), np.arange(len(new.by_rank), dtype=np.int32)
    assert any(row_of(old, vertex) != row_of(new, vertex) for vertex in dirty)
    for shard in shards:
        shard.run(Prepare(tuple(map(len, new)), dirty, places[2]), iter([]))
        shard.run(Patch(places, tuple(map(np.ndarray.take, new, places))), iter([]))
        for kept, expected in ((shard.old, old), (shard.new, new)):
            assert [row_of(kept, v) for v in dirty] == [row_of(expected, v) for v in dirty]
            assert (kept.by_rank == expected.by_rank).all()
    assert list(tmp_path.iterdir()) == []


def test_a_step_that_was_left_unfinished_is_not_trusted(shards):
    for shard in shards:
        load(shard, engine_of(STREAM)._graph.layout)
    beyond = Patch((np.array([10**6]),) * 3, tuple(array[:1] for array in shards[0].new))
    with pytest.raises(IndexError):
        shards[0].run(beyond, iter([]))
    with pytest.raises(ShardLost):
        shards[1].run(beyond, iter([]))


def test_a_layout_too_large_for_shared_memory_goes_to_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with closing(SharedLayout(Open("token", 1 << 60), "a")):
        assert list(tmp_path.iterdir())
    assert list(tmp_path.iterdir()) == []
