"""Saving and restoring an engine."""

import copy
import random
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

from rrstream.engine import Engine, StateError
from rrstream.engine._graph import copying, graph
from rrstream.engine.internal import start_state
from tests.engine.probes import LOOSE, MODELS, answers, bytes_of, engine_of, feed, random_stream


def timed(stream, start=0):
    return [(*update, start + at) for at, update in enumerate(stream)]


def test_state_survives_a_file(tmp_path):
    engine = engine_of([*random_stream(0, "lt", 200), ("add", "naïve 🙂\0", "\n", 2)])
    np.savez(tmp_path / "state.npz", **engine.state())
    assert answers(Engine.restore(np.load(tmp_path / "state.npz"), **LOOSE)) == answers(engine)


@pytest.mark.parametrize("window", [None, 5])
def test_an_empty_engine_restores(window):
    engine = Engine.restore(Engine(window=window).state(), window=window)
    engine.update("a", "b", ts=1)
    assert engine.graph.edges == 1


def test_state_is_a_copy():
    engine = engine_of(timed(random_stream(0, "lt", 200)), window=80)
    state, before = engine.state(), engine.graph
    feed(engine, timed(random_stream(1, "lt", 200), 200))
    assert Engine.restore(state, window=80).graph == before != engine.graph


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("window", [None, 150])
def test_a_started_state_ignores_later_updates_and_does_not_affect_them(model, window):
    """Later updates remove vertices, reuse their handles, expire edges and move every row."""
    rng = random.Random(0)
    stream = timed([u for n in (30, 300, 12, 100) for u in random_stream(n, model, 500, n)])
    engine, twin = (engine_of([], model=model, window=window) for _ in range(2))
    start = 0
    while start < len(stream):
        finish, expected = start_state(engine), twin.state()
        batch = stream[start : (start := start + rng.choice([1, 5, 40, 400]))]
        assert feed(engine, batch) == feed(twin, batch)
        assert bytes_of(finish()) == bytes_of(expected)
    assert answers(engine) == answers(twin)


def test_states_may_overlap_or_be_abandoned():
    engine, finishes, expected = engine_of([]), [], []
    for seed in range(6):
        feed(engine, random_stream(seed, "lt", 100, 40))
        expected.append(bytes_of(engine.state()))
        finishes.append(start_state(engine))
    del finishes[-1], expected[-1]
    feed(engine, random_stream(6, "lt", 100, 40))
    assert len(engine._graph.tables.awaited) == 0
    assert [bytes_of(finish()) for finish in finishes] == expected


@pytest.mark.parametrize("window", [None, 3000])
def test_another_thread_may_finish_a_state(window, monkeypatch):
    monkeypatch.setattr(copying, "_SLICE", 16)
    stream = timed(random_stream(1, "wc", 12_000, 1500))
    engine, start, states = engine_of(stream[:4000], model="wc", window=window), 4000, {}
    with ThreadPoolExecutor(1) as pool:
        for _ in range(4):
            states[start] = future = pool.submit(start_state(engine))
            stop = start + 2000
            while start < stop and not future.done():
                feed(engine, stream[start : (start := start + 10)])
            feed(engine, stream[start : (start := stop)])
    for cut, future in states.items():
        expected = engine_of(stream[:cut], model="wc", window=window).state()
        assert bytes_of(future.result()) == bytes_of(expected)


@pytest.mark.parametrize(
    ("window", "update", "most_calls"),
    [(10, ("add", "a", "b", 1, 12), 5), (None, ("remove_vertex", 0, 0, None, 12), 300)],
)
def test_an_update_of_many_awaited_rows_does_not_stop_for_each(window, update, most_calls):
    stream = [("add", 0, n, 1, n / 3000) for n in range(1, 3000)] + [("add", "a", "b", 1, 5)]
    engine = engine_of(stream, window=window)
    expected, finish = engine.state(), start_state(engine)
    with mock.patch.object(graph, "apply_updates", wraps=graph.apply_updates) as kernel:
        feed(engine, [update])
    assert engine.graph.edges == 1
    assert kernel.call_count <= most_calls
    assert bytes_of(finish()) == bytes_of(expected)


def test_a_deep_copy_shares_nothing():
    engine = engine_of(random_stream(0, "lt", 200))
    before, twin = answers(engine), copy.deepcopy(engine)
    assert answers(twin) == before
    feed(twin, random_stream(1, "lt", 200))
    assert answers(twin) != before == answers(engine)


def test_sampling_options_may_change():
    stream, options = random_stream(0, "lt", 200), {"k": 5, "seed": 9, "max_memory": 1 << 20}
    restored = Engine.restore(engine_of(stream).state(), **LOOSE | options)
    assert answers(restored) == answers(engine_of(stream, **options))


@pytest.mark.parametrize("change", [{"model": "wc"}, {"window": 60}])
def test_options_that_change_the_graphs_meaning_are_refused(change):
    with pytest.raises(StateError, match=next(iter(change))) as refusal:
        Engine.restore(Engine().state(), **change)
    assert refusal.value.code == "state_mismatch"


def test_a_later_version_is_refused():
    state = Engine().state()
    state["header"][0] += 1
    with pytest.raises(StateError, match="upgrade"):
        Engine.restore(state)


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        (b"aa", [1, 1]),
        (b"77", [1, 1]),
        ("é".encode(), [1, 1]),
        (b"a\xffb", [2, 1]),
        (b"ab", [0, 2]),
    ],
)
def test_repeated_or_broken_ids_are_refused(text, sizes):
    state = engine_of([("add", "a", "b", 1)]).state()
    state |= {"names": np.frombuffer(text, np.uint8), "name_sizes": np.array(sizes, np.int32)}
    with pytest.raises(StateError, match="ids"):
        Engine.restore(state)


def test_a_repeated_edge_is_refused():
    state = engine_of([("add", "a", "c", 1), ("add", "b", "c", 1)]).state()
    state["slot_source"][1] = state["slot_source"][0]
    with pytest.raises(StateError, match="rows"):
        Engine.restore(state)


def test_arrays_may_have_any_byte_order_and_stride():
    engine = engine_of(timed(random_stream(0, "wc", 200)), model="wc", window=80)
    state = {n: a.repeat(2).astype(a.dtype.newbyteorder())[::2] for n, a in engine.state().items()}
    assert bytes_of(Engine.restore(state, model="wc", window=80).state()) == bytes_of(
        engine.state()
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("window", [None, 60])
def test_damage_is_refused_or_harmless(model, window):
    rng, options = np.random.default_rng(0), LOOSE | {"model": model, "window": window}
    whole, refused = engine_of(timed(random_stream(4, model, 300)), **options).state(), 0
    more = timed(random_stream(5, model, 80), 300)
    for _ in range(400):
        state = {name: array.copy() for name, array in whole.items()}
        name = rng.choice(list(state))
        array, damage = state[name], rng.integers(8)
        if damage == 0:
            state[name] = array[:-1] if rng.random() < 0.5 else array.astype(np.int16)
        elif damage == 1:
            del state[name]
        elif damage < 5:
            array[rng.integers(len(array))] = rng.choice(array)
        else:
            array.view(np.uint8)[rng.integers(array.nbytes)] ^= 1 << rng.integers(8)
        try:
            engine = Engine.restore(state, **options)
        except StateError:
            refused += 1
            continue
        engine.refresh()
        feed(engine, more)
        assert all(1 <= e.low <= e.high <= engine.graph.vertices for e in engine.top_k().top)
    assert refused > 150
