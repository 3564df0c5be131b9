"""Saving and restoring an engine."""

import copy

import numpy as np
import pytest

from rrstream.engine import Engine, StateError
from tests.engine.probes import LOOSE, MODELS, answers, engine_of, feed, random_stream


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
