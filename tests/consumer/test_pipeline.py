"""Raw messages in, message bytes out, on the real engine."""

import json
import random

import jsonschema
import orjson
import pytest

from rrstream.consumer._pipeline import (
    Pipeline,
    ServiceStatus,
    open_engine,
    parse_request,
    response_key,
)
from rrstream.consumer._pipeline.handlers import HANDLERS
from rrstream.consumer._pipeline.messages import (
    MAX_OUTPUT_BYTES,
    down,
    nearest,
    rounded_columns,
    up,
)
from rrstream.consumer._settings import EngineSettings
from rrstream.schemas import Response, Snapshot
from rrstream.schemas._generate import FOLDER
from rrstream.schemas.internal import MODELS
from tests.schemas.fuzzing import mutations

CHEAP = {"epsilon": 0.3, "delta": 0.2, "k": 3, "max_memory": 16 << 20, "threads": 1}
DAY = 86400


@pytest.fixture
def make():
    engines = []

    def make(**options):
        engines.append(open_engine(EngineSettings(**CHEAP | options)))
        return Pipeline(engines[-1])

    yield make
    for engine in engines:
        engine.close()


@pytest.fixture
def star(make):
    """The hub reaches all five vertices for certain."""
    pipeline = make(k_max=4)
    assert pipeline.consume([edge("hub", leaf) for leaf in "abcd"]) == (4, [])
    pipeline.offsets = {1: 4, 0: 0}
    return pipeline


def edge(src, dst, **fields):
    return orjson.dumps({"src": src, "dst": dst, **fields})


def ask(pipeline, now=None, **body):
    return orjson.loads(pipeline.answer(parse_request(orjson.dumps(body)), now))


def conforms(raw, model):
    """The message fits the shipped schema, and has no field that the model lacks."""
    schema = json.loads((FOLDER / f"{model.__name__.lower()}.json").read_text())
    jsonschema.Draft202012Validator(schema).validate(orjson.loads(raw))
    return model.model_validate_json(raw).model_dump(exclude_unset=True) == orjson.loads(raw)


def test_every_request_type_has_a_handler():
    assert set(HANDLERS) == set(MODELS.values())


def test_snapshot(star):
    raw = star.snapshot()
    assert conforms(raw, Snapshot)
    assert raw.startswith(
        b'{"v":1,"type":"snapshot","model":"lt","k":3,'
        b'"as_of":{"events":4,"offsets":{"0":0,"1":4},"event_time":null},'
        b'"graph":{"vertices":5,"edges":4,"digest":"'
    )
    first = orjson.loads(raw)["top"][0]
    assert (first["vertex"], first["influence"]) == ("hub", pytest.approx(5, rel=0.05))
    assert first["low"] <= 5 <= first["high"]


def test_an_empty_graph_has_a_snapshot_and_answers(make):
    pipeline = make()
    assert conforms(pipeline.snapshot(), Snapshot)
    assert ask(pipeline, type="im", k=2)["result"]["seeds"] == []


@pytest.mark.parametrize(
    "body",
    [
        {"type": "im", "k": 2, "id": 5},
        {"type": "spread", "seeds": ["a"]},
        {"type": "spread", "seeds": ["hub"], "without": ["a"]},
        {"type": "reach", "seeds": ["hub"], "k": 2},
        {"type": "top_k", "k": 1},
        {"type": "influence", "vertices": ["a", 7]},
        {"type": "im", "budget": 2.5, "costs": {"hub": 3}},
        {"type": "top_k", "audience": ["a"], "candidates": ["a", "b"]},
        {"type": "status"},
        {"type": "spread", "seeds": ["nobody"]},
        {"type": "other"},
    ],
)
def test_every_response_fits_the_schema(star, body):
    assert conforms(star.answer(parse_request(orjson.dumps(body))), Response)


def test_every_request_field_reaches_the_engine(star):
    def seeds(**fields):
        return [seed["vertex"] for seed in ask(star, type="im", **fields)["result"]["seeds"]]

    assert seeds(k=1) == ["hub"]
    assert seeds(k=2, include=["c"]) == ["c", "hub"]
    assert seeds(k=1, exclude=["hub", "a", "b", "c"]) == ["d"]
    assert seeds(k=1, candidates=["b"]) == ["b"]
    assert seeds(k=1, candidates=["a", "b"], audience=["b"]) == ["b"]
    assert ask(star, type="spread", seeds=["a"], audience=["b"])["result"]["spread"] == 0
    assert len(ask(star, type="top_k", k=2)["result"]["top"]) == 2


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"type": "im", "k": 5}, "k_too_large"),
        ({"type": "im", "k": 2**64 - 1}, "k_too_large"),
        ({"type": "top_k", "k": 4}, "k_too_large"),
        ({"type": "spread", "seeds": ["nobody"]}, "unknown_vertex"),
    ],
)
def test_errors(star, body, code):
    response = ask(star, id="q", **body)
    assert (response["id"], response["ok"], response["error"]["code"]) == ("q", False, code)


def test_with_k_above_the_number_of_vertices_all_are_returned(make):
    pipeline = make()
    pipeline.consume([edge("a", "b")])
    assert len(ask(pipeline, type="im", k=100_000)["result"]["seeds"]) == 2


def test_min_offsets_and_deadline(star):
    def request(**fields):
        return parse_request(orjson.dumps({"type": "status", **fields}))

    assert star.is_due(request(min_offsets={"1": 4, "7": 0}))
    waiting = request(min_offsets={"1": 5}, deadline=100)
    assert not star.is_due(waiting, now=100)
    assert star.is_due(waiting, now=101)
    assert orjson.loads(star.answer(waiting, now=101))["error"]["code"] == "expired"
    assert orjson.loads(star.answer(waiting))["error"]["code"] == "offsets_not_reached"
    assert ask(star, type="status", deadline=1)["ok"], "a replay has no clock"


def test_rejections_of_both_stages_keep_their_places(make):
    pipeline = make()
    values = [None, edge("a", "b"), b"{", edge("a", "b", op="sub", weight=5), edge("b", "c")]
    rejected = pipeline.consume(values).rejected
    assert [(r.row, r.code) for r in rejected] == [
        (0, "tombstone"),
        (2, "invalid_json"),
        (3, "weight_out_of_range"),
    ]
    request = parse_request(b'{"type": "status"}')
    status = orjson.loads(pipeline.answer(request, service=ServiceStatus(lag=9)))["result"]
    assert (status["applied"], status["rejected"], status["lag"]) == (2, 3, 9)


def test_the_record_s_timestamp_is_the_default(make):
    pipeline = make()
    pipeline.consume(
        [b"", edge("a", "b", ts=3), edge("a", "b"), edge("a", "b")], [9000, 8000, 4500, -1]
    )
    assert pipeline.engine.stats.event_time == 4.5


def test_under_a_window_a_ts_far_ahead_of_its_record_is_rejected(make):
    values = [None, edge("x", "y", ts=DAY + 11), edge("a", "b", ts=DAY + 10), edge("c", "d")]
    stamps = [10_000, 10_000, 10_000, -1]
    windowed = make(window=30 * DAY)
    assert [(r.row, r.code) for r in windowed.consume(values, stamps).rejected] == [
        (0, "tombstone"),
        (1, "future_timestamp"),
        (3, "missing_ts"),
    ]
    assert (windowed.engine.graph.edges, windowed.engine.stats.event_time) == (1, DAY + 10)
    assert [r.row for r in make().consume(values, stamps).rejected] == [0]


def test_rounding_keeps_bounds():
    rng = random.Random(5)
    assert (down(2 / 3), nearest(2 / 3), up(1 / 3)) == (0.666666, 0.666667, 0.333334)
    for value in [0.0, 0.1, 5.0, 999999.5, *(10 ** rng.uniform(-9, 9) for _ in range(2000))]:
        assert down(value) <= min(value, nearest(value))
        assert max(value, nearest(value)) <= up(value) <= down(value) * (1 + 1.1e-5)
        assert all(nearest(bound) == bound for bound in (down(value), up(value)))


def test_columns_are_rounded_as_single_numbers_are():
    rng = random.Random(6)
    nears = 1 - 1e-7, 1 - 1e-16, 1, 1 + 2e-16, 1 + 1e-15
    values = [10**power * near for power in range(-25, 25) for near in nears]
    values += [0.0, 5e-324, 1.015625, 999999.5, *(10 ** rng.uniform(-20, 25) for _ in range(2000))]
    # These are halfway between two results as decimals, but not as doubles.
    values += [float(f"{rng.randrange(10**5, 10**6)}5e{rng.randrange(-12, 6)}") for _ in range(500)]
    expected = [list(map(rounding, values)) for rounding in (nearest, down, up)]
    assert rounded_columns([values] * 3) == expected
    assert rounded_columns([[], [], []]) == [[], [], []]


def test_budgets_audiences_and_candidates_reach_the_engine(star):
    bought = ask(star, type="im", budget=1234.5678, costs={"hub": 1234.5678})["result"]
    assert ([seed["vertex"] for seed in bought["seeds"]], bought["cost"]) == (["hub"], 1234.5678)
    assert ask(star, type="im", budget=2.5, costs={"hub": 3})["result"]["cost"] == 2
    assert "cost" not in ask(star, type="im", k=1)["result"]
    top = ask(star, type="top_k", audience=["a", "b"], candidates=["c", "b"])["result"]["top"]
    assert [(row["vertex"], row["influence"]) for row in top] == [("b", 1), ("c", 0)]


def test_influence_repeats_the_figures_of_top_k(star):
    top = ask(star, type="top_k")["result"]["top"]
    found = ask(star, type="influence", vertices=[top[2]["vertex"], 7, "hub"])["result"]
    assert found["vertices"] == [top[2] | {"rank": 3}, top[0] | {"rank": 1}]
    assert found["unknown"] == ["7"]
    assert ask(star, type="influence", vertices=[])["result"]["vertices"] == []


def test_reach_and_without(star):
    rows = ask(star, type="reach", seeds=["hub", "a"], k=9)["result"]["reached"]
    assert [(row["vertex"], row["probability"], row["high"]) for row in rows] == [
        (leaf, 1, 1) for leaf in "bcd"
    ]
    assert ask(star, type="reach", seeds=["a"], k=1)["result"] == {"reached": []}
    assert ask(star, type="spread", seeds=["hub"], without=["a", "b"])["result"]["high"] == 3


def test_outputs_fit_a_kafka_message_whatever_the_ids(make):
    pipeline = make(k=200)
    names = [f"{n:04}".ljust(1024, "\x01") for n in range(200)]  # 6 bytes each, once escaped
    pipeline.consume([edge(names[0], name) for name in names])
    raw = pipeline.snapshot()
    assert MAX_OUTPUT_BYTES - 7000 < len(raw) <= MAX_OUTPUT_BYTES
    assert conforms(raw, Snapshot)
    for ranking in (orjson.loads(raw), ask(pipeline, type="top_k")["result"]):
        assert (ranking["truncated"], ranking["top"][0]["vertex"]) == (True, names[0])
    assert ask(pipeline, type="im", k=200)["error"]["code"] == "too_large"
    unknown = [f"{n}".ljust(1000, "?") for n in range(900)]
    assert len(ask(pipeline, type="spread", seeds=unknown)["error"]["message"]) <= 2000


def test_response_key():
    assert response_key(42, b"key") == b"42"
    assert response_key(None, b"key") == b"key"
    assert response_key(None, b"k" * 500_000) is None


def test_fuzz_every_request_gets_a_response(star):
    requests = [
        b'{"id":"q","type":"im","k":2,"include":["a"],"exclude":["b"],"audience":["c","d"]}',
        b'{"id":1,"type":"im","k":1,"candidates":["a","hub"],"min_offsets":{"1":4}}',
        b'{"type":"spread","seeds":["hub","a"],"audience":[],"deadline":"2030-01-01T00:00:00Z"}',
        b'{"type":"top_k","k":2}',
    ]
    outcomes = []
    for raw in mutations(requests, seed=6, count=3000):
        response = Response.model_validate_json(star.answer(parse_request(raw), now=1.8e9))
        assert response.ok == (response.error is None) == (response.result is not None)
        outcomes.append(response.error and response.error.code)
    assert {None, "invalid_request", "unknown_vertex"} <= set(outcomes)


@pytest.mark.parametrize("options", [{}, {"model": "ic"}, {"window": 60.0}])
def test_fuzz_updates_give_the_same_bytes_in_any_batches(make, options):
    updates = [
        edge("a", 1, weight=0.25, ts=1700000000.5),
        edge(2, "a", op="set", weight=0.5, ts="2023-11-14T22:13:50Z"),
        edge("a", "1", op="-", weight=0.25),
        b'{"op":"remove_vertex","vertex":2}',
        b'{"op":"set_self_weight","vertex":"a","weight":3}',
    ]
    values = list(mutations(updates, seed=7, count=3000))
    stamps = [1_700_000_000_000 + 50 * row for row in range(len(values))]
    results = []
    for size in (7, len(values)):
        pipeline, rejected = make(**options), []
        for start in range(0, len(values), size):
            batch = pipeline.consume(
                values[start : start + size], stamps[start : start + size]
            ).rejected
            rejected += [(start + row, code) for row, code, _ in batch]
        assert 200 < pipeline.engine.stats.events == len(values) - len(rejected)
        results.append((rejected, pipeline.snapshot()))
    assert results[0] == results[1]
