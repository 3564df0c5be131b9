"""Repair and resizing on graphs large enough for the filter, the gapped tables and the lists."""

import random

import numpy as np
import pytest

from rrstream.engine._sample.size import resize
from rrstream.engine._shards import shard
from tests.engine.oracle import PlainSampler
from tests.engine.probes import MODELS, SIZINGS, assert_equals_fresh_build, engine_of, entries, feed

pytestmark = pytest.mark.usefixtures("always_repair")

WEIGHTS = {
    "even": lambda rng: 0.004,
    "skewed": lambda rng: float(f"{10 ** rng.uniform(-8, -2):.3g}"),
    "heavy": lambda rng: rng.choice([0.05, 0.3, 0.6]),
}


def hub(weight, rng, degree, **options):
    """Vertex 0 has `degree` in-edges, and is in about a third of all sets."""
    updates = [("set", source, 0, weight(rng)) for source in range(1, degree + 1)]
    updates += [("set", 0, -fan, 1) for fan in range(1, degree // 2 + 1)]
    return engine_of(updates, **{"k": 1, "epsilon": 0.05, "sizing": "paper"} | options)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("threads", [1, 3])
def test_single_changes_to_a_hub_are_exact(model, weights, threads):
    """The row grows past 128 and 256 slots, and changes and loses edges on the way."""
    rng, weight = random.Random(threads), WEIGHTS[weights]
    engine = hub(weight, rng, 120, model=model, threads=threads, sizing=SIZINGS[threads == 3])
    for source in range(121, 270):
        feed(engine, [("set", source, 0, weight(rng))])
        engine.refresh()
        if source % 3 == 0:
            changed = weight(rng) * rng.choice([0, 0.3, 1])
            feed(engine, [("set", rng.randint(1, source), 0, changed)])
            engine.refresh()
        if source % 30 == 0:
            assert_equals_fresh_build(engine)
    assert_equals_fresh_build(engine)
    assert engine.stats.repairs > 150


@pytest.mark.parametrize("degree", [64, 100, 256])
def test_a_new_edge_moves_few_sets_besides_its_own(degree):
    """Under lt. Past a power of two, an eighth of the draws miss, and 16% is 4 deviations more."""
    engine = hub(WEIGHTS["even"], random.Random(0), degree, model="lt", epsilon=0.03)
    feed(engine, [("add_vertex", "new", "new", None)])

    def picks():
        rows = entries(engine, 1)
        sources = [engine._graph.rank_of(str(source)) for source in range(1, degree + 1)]
        through = np.isin(rows[:, 1], rows[rows[:, 0] == engine._graph.rank_of("0"), 1])
        return {n: rank for rank, n, _ in rows[through & np.isin(rows[:, 0], sources)].tolist()}

    before = picks()
    feed(engine, [("set", "new", 0, 0.004)])
    after = picks()
    kept = before.keys() & after.keys()
    moved = sum(before[number] != after[number] for number in kept)
    assert len(kept) > 3000
    assert moved / len(kept) < (0.16 if degree.bit_count() == 1 else 0.001)


def test_a_row_too_long_for_a_second_retry_equals_the_plain_sampler():
    engine = engine_of([], k=1, sizing="paper", epsilon=0.1, max_memory=64 << 20)
    engine.apply(np.arange(1, 65_001), np.zeros(65_000, int))
    engine.apply(np.zeros(5000, int), -np.arange(1, 5001))
    engine.refresh()
    engine.apply(np.arange(65_001, 70_001), np.zeros(5000, int))
    built = entries(engine, 1)
    stream = int(engine._sample.carrier.shards[0].indexes[1].value.part["stream"][0])
    plain, ranks = PlainSampler(engine._graph.layout, stream, True), engine._graph.tables.vertices
    expected = [(ranks["rank"][member], n) for n in range(5000) for member in plain.members(n)]
    assert list(map(tuple, built[built[:, 1] < 5000, :2].tolist())) == sorted(expected)
    assert engine.stats.repairs == 1


@pytest.mark.parametrize("model", MODELS)
def test_a_repair_with_more_arcs_than_its_lists_hold_is_retried(model, monkeypatch):
    monkeypatch.setattr(shard, "_FIRST_ARCS", 16)
    engine = hub(WEIGHTS["even"], random.Random(0), 100, model=model, epsilon=0.015, threads=2)
    engine.refresh()
    feed(engine, [("set", source, 0, 0.012) for source in range(1, 101, 2)])
    engine.apply(range(1000, 1020), range(1000, 1020), op="add_vertex")
    assert_equals_fresh_build(engine)
    assert engine._sample.carrier.shards[0]._room["arcs"] > 16
    assert engine.stats.repairs == 1


def test_a_repair_of_more_rows_than_the_queue_holds_is_exact():
    """Most rows are in one set or none, so the queue fills with rows before it does with sets."""
    engine, vertices = engine_of([], model="ic", max_memory=1 << 20), np.arange(8000)
    engine.apply(vertices, vertices, op="add_vertex")
    engine.refresh()
    engine.apply(vertices[4000:], vertices[:4000], np.full(4000, 0.6))
    assert_equals_fresh_build(engine)
    assert engine.stats.repairs == 1


def resize_second_pool(engine, size):
    """A refresh sizes pool 2 by its ratio to pool 1. It must get there without a build."""
    sample = engine._sample
    room, sample.state["ratio"] = (
        sample.bounding.totals["most_sets"],
        (size - 0.5) / sample.sizing.size,
    )
    engine._graph.counters["reranked"] = 1  # A change that changes nothing.
    engine.refresh()
    assert (sample.bounding.size, sample.bounding.totals["most_sets"]) == (size, room)


@pytest.mark.parametrize(("idle", "walks"), [(0, False), (30_000, True)], ids=["cut", "walked"])
def test_a_pool_that_shrinks_and_grows_again_is_as_it_was(idle, walks):
    """Few sets among many tables are dropped by walking them, and others by cutting each table."""
    engine = hub(WEIGHTS["heavy"], random.Random(0), 100, model="ic", threads=2, max_memory=1 << 24)
    engine.apply(range(1000, 1000 + idle), range(1000, 1000 + idle), op="add_vertex")
    whole, pool = entries(engine, 1), engine._sample.bounding
    size, dropped = pool.size, 400
    mean_size = pool.totals["entries"] / size
    assert (dropped / 2 * mean_size * resize._TABLES_PER_ENTRY < idle) == walks
    resize_second_pool(engine, size - dropped)
    np.testing.assert_array_equal(entries(engine, 1), whole[whole[:, 1] < size - dropped])
    resize_second_pool(engine, size)
    np.testing.assert_array_equal(entries(engine, 1), whole)


@pytest.mark.parametrize("weights", ["even", "skewed"])
def test_a_long_row_whose_total_keeps_changing_is_exact(weights):
    """Under wc. With 6,000 edges, rounding leaves about one slot in twenty in doubt."""
    rng, weight = random.Random(0), WEIGHTS[weights]
    engine = hub(weight, rng, 6000, model="wc", epsilon=0.02, threads=1)
    engine.refresh()
    assert engine._sample.sizing.degrees.max() > 2 * 6000  # Or listing the bands would not pay.
    for turn in range(40):
        sources = rng.sample(range(1, 6001), 150)
        feed(engine, [("set", source, 0, weight(rng) * (turn % 2 + 0.5)) for source in sources])
        engine.refresh()
    assert_equals_fresh_build(engine)
    assert engine.stats.repairs == 40
