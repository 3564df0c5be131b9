"""Under wc, the filter must pass every set whose arcs change with a row's total."""

import numba
import numpy as np
import pytest

from rrstream.engine._native.intrinsics import load_words, store
from rrstream.engine._native.vector import WORDS
from rrstream.engine._sample.repair import bands
from tests.engine.probes import assert_equals_fresh_build, engine_of

pytestmark = pytest.mark.usefixtures("always_repair")


def hub(weights, epsilon):
    """Vertex 0 has an in-edge from 1, 2, ... for each weight, and is in about half of all sets."""
    engine = engine_of([], model="wc", k=1, epsilon=epsilon, sizing="paper")
    others = np.arange(1, len(weights) + 1)
    engine.apply(others, 0 * others, weights)
    engine.apply(0 * others, -others)
    engine.refresh()
    assert engine._sample.sizing.degrees.max() > row_of(engine)["used"]  # So the filter runs.
    return engine


def row_of(engine):
    layout = engine._graph.layout
    return layout.rows[layout.by_rank[engine._graph.rank_of("0")]].copy()


def change(engine, sources, weights, op="set"):
    """Change in-edges of the hub, and so its total. With a new stride, no filter would run."""
    before, repairs = row_of(engine), engine.stats.repairs
    engine.apply(sources, np.zeros(len(sources), int), weights, op)
    engine.refresh()
    assert row_of(engine)["stride"] == before["stride"]
    assert row_of(engine)["total"] != before["total"]
    assert engine.stats.repairs == repairs + 1


def test_a_draw_that_rounding_moves_to_the_next_slot_is_passed():
    """The row is long, so some draws land by mistake beside one of the slots that change."""
    engine = hub(np.ones(12_000), epsilon=0.008)
    sources = np.arange(1, 12_001, 6)
    change(engine, sources, np.full(len(sources), 0.001))
    assert_equals_fresh_build(engine)


def test_an_edge_that_keeps_a_slot_but_gets_another_head_is_passed():
    """The edge returns with the same weight, after a new edge has taken its first slot."""
    engine = hub(np.tile([1.0, 1.0, 1.0, 9.0], 25), epsilon=0.05)
    engine.apply([1000], [1000], op="add_vertex")
    engine.refresh()
    change(engine, [4, 1000, 4], [0, 1.0, 9.0], ["remove", "set", "set"])
    assert_equals_fresh_build(engine)


def test_the_filter_draws_its_gaps_to_within_half_of_its_margin():
    @numba.njit
    def draw(bits, gaps):
        for place in range(0, len(bits), WORDS):
            store(gaps, place, bands.rough_gaps(load_words(bits, place, WORDS)))

    edges = np.add.outer(np.sqrt(2) ** np.arange(65), np.arange(-512, 512)).clip(0, 2**32 - 1)
    bits = np.append(edges, np.random.default_rng(0).integers(2**32, size=1 << 20))
    bits, gaps = bits.astype(np.uint32), np.empty(len(bits), np.float32)
    draw(bits, gaps)
    exact = -np.log((bits | 1) / 2**32)
    assert gaps.min() >= 0
    assert (abs(gaps - exact) / (1 + exact)).max() < bands.ROUNDING / 2
