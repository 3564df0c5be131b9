"""What is left of the graph when memory, or one of its own limits, runs out."""

import itertools
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import pytest

from rrstream.engine._graph import graph, memory, names, room
from rrstream.engine._graph.columns import CHUNK
from tests.consumer.replaying import replay
from tests.engine.probes import (
    assert_equals_fresh_build,
    bytes_of,
    engine_of,
    feed,
    random_stream,
)


@contextmanager
def failing(fails):
    """Every allocation of a table fails if `fails(length, dtype)`."""
    real = memory.zeros

    def zeros(length, dtype, **options):
        if fails(length, np.dtype(dtype)):
            raise MemoryError
        return real(length, dtype, **options)

    with (
        mock.patch.object(memory, "zeros", zeros),
        mock.patch.object(room, "zeros", zeros),
        mock.patch.object(names, "zeros", zeros),
    ):
        yield


def test_a_removal_that_cannot_list_the_out_edges_changes_nothing():
    engine = engine_of([("add", n, (n + 1) % 5, 1) for n in range(5)])
    before = engine.state()
    with failing(lambda _, dtype: dtype == np.int32):
        with pytest.raises(MemoryError):
            engine.remove_vertex(2)
        assert bytes_of(engine.state()) == bytes_of(before)
        # These need more slots, but not the lists.
        assert not feed(engine, [("add", n, 0, 10**n) for n in range(1, 5)] * 2)
        for weight in [1, 1000] * 50:
            engine.update(1, 2, weight, "set")
            engine.update(0, 2, 1001 - weight, "set")
    engine.remove_vertex(2)
    assert engine.graph.vertices == 4


@pytest.mark.parametrize("options", [{"model": "lt"}, {"model": "wc", "window": 400}], ids=str)
def test_an_update_can_be_repeated_wherever_memory_runs_out(options):
    stream = [(*each, at) for at, each in enumerate(random_stream(3, "lt", 600, 150))]
    engine, failures = engine_of([], **options), 0
    for update in stream:
        for allowed in itertools.count():
            calls = itertools.count()
            try:
                with failing(lambda *_, calls=calls, allowed=allowed: next(calls) == allowed):
                    feed(engine, [update])
                break
            except MemoryError:
                failures += 1
                assert_equals_fresh_build(engine)
    assert failures > 50
    assert bytes_of(engine.state()) == bytes_of(engine_of(stream, **options).state())


def test_no_log_is_longer_than_the_rows_after_memory_runs_out():
    """A refresh lists a log's ranks in an array that has a place for each row."""
    for allowed in range(10):
        engine, calls = engine_of([("add", "a", "b", 1)]), itertools.count()
        fails = failing(lambda *_, calls=calls, allowed=allowed: next(calls) == allowed)
        with fails, suppress(MemoryError):
            engine.apply(range(30), range(1, 31))
        assert len(engine._graph.tables.reranked) <= len(engine._graph.tables.rows)


def test_a_call_whose_updates_are_all_applied_does_not_fail():
    src, dst = np.tile(np.random.default_rng(0).integers(0, 100, (2, 2000)), 10)
    engine = engine_of([])
    assert len(src) > CHUNK
    with failing(lambda *_: engine.stats.events == len(src)):
        assert engine.apply(src, dst) == []


@pytest.mark.parametrize(
    ("module", "limit", "reached"), [(names, "MOST_VERTICES", 99), (graph, "MOST_EDGES", 100)]
)
def test_a_full_graph_names_its_limit_and_can_shrink(monkeypatch, module, limit, reached):
    monkeypatch.setattr(module, limit, 100)
    engine = engine_of([("add", n, n + 1, 1) for n in range(reached)])
    before = engine.state()
    with pytest.raises(MemoryError, match=f"at most 100 {limit[5:].lower()}"):
        engine.update(0, "new")
    assert bytes_of(engine.state()) == bytes_of(before)
    engine.remove_vertex(50)
    engine.update(0, "new")
    assert engine.graph.edges == reached - 1


def test_the_command_names_the_limit(monkeypatch, capfd, tmp_path):
    monkeypatch.setattr(graph, "MOST_EDGES", 200)
    result = replay(capfd, tmp_path / "edges", "".join(f"a{n} b{n}\n" for n in range(201)))
    assert (result.status, result.out) == (1, "")
    assert "rrstream: a graph can have at most 200 edges" in result.err
