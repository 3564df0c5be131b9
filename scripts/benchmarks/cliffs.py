"""Workloads that would show a cost growing faster than the job does."""

import numpy as np

from rrstream.engine import Engine

from .streams import Edges, Updates, Workload, apply, paper_workload
from .timing import Figures, medians, rate, seconds

_EVERY, _UPDATES = 100, 10_000


def cliffs(edges: Edges, runs: int) -> Figures:
    rounds = [_round(edges) for _ in range(runs)]
    return {name: medians(figures[name] for figures in rounds) for name in rounds[0]}


def _round(edges: Edges) -> Figures:
    rng, count = np.random.default_rng(0), len(edges.src)
    counts, spread = rng.zipf(2, count).clip(max=10**4) * 1.0, 10 ** rng.uniform(0, 6, count)
    figures = {
        "lt, even weights": _measure(paper_workload(edges, "lt")),
        "wc, even weights": _measure(paper_workload(edges, "wc")),
        "wc, counts": _measure(paper_workload(edges, "wc", weight=counts)),
        "wc, six orders": _measure(paper_workload(edges, "wc", weight=spread)),
        "lt, six orders": _measure(paper_workload(edges, "lt", weight=spread)),
        "lt, new vertices": _measure(_arrivals(edges)),
        "lt, window": _window(edges),
    }
    for model in ("lt", "wc"):
        for degree in (10**4, 10**6):
            figures[f"{model}, hub of {degree:,}"] = _measure(_hub(model, degree), k=1)
    return figures


def _measure(workload: Workload, **options: int) -> Figures:
    with workload.engine(**options) as engine:
        build = seconds(engine.top_k)
        speed = rate(engine, workload.stream.part(0, _UPDATES), _EVERY)
        return _figures(engine, build, speed)


def _figures(engine: Engine, build: float, speed: float) -> Figures:
    stats = engine.stats
    return {
        "entries": stats.entries,
        "build_s": build,
        "updates_per_s": speed,
        "builds": stats.rebuilds,
    }


def _arrivals(edges: Edges) -> Workload:
    """Every update brings a new vertex, influenced by an old one."""
    src = np.random.default_rng(0).choice(edges.src, _UPDATES)
    base = Updates.adding(edges.src, edges.dst, edges.weights("lt"))
    stream = Updates.adding(src, edges.vertices + np.arange(_UPDATES), np.ones(_UPDATES))
    return Workload("lt", edges.vertices, base, stream)


def _hub(model: str, degree: int) -> Workload:
    """Everyone influences vertex 0, which influences 1% of them. Updates hit only its in-edges."""
    rng, others, hub = np.random.default_rng(0), np.arange(1, degree + 1), np.zeros(degree, int)
    src = np.concatenate((others, hub[::100]))
    dst = np.concatenate((hub, others[::100]))
    base = Updates.adding(src, dst, np.ones(len(src)))
    stream = Updates.adding(rng.choice(others, _UPDATES), hub[:_UPDATES], np.ones(_UPDATES))
    return Workload(model, degree + 1, base, stream)


def _window(edges: Edges) -> Figures:
    """The edges in random order through a window of half of them, so each arrival expires one."""
    order, half = np.random.default_rng(0).permutation(len(edges.src)), len(edges.src) // 2
    src, dst, times = edges.src[order], edges.dst[order], np.arange(len(order), dtype=float)
    with Engine(window=half) as engine:

        def slide(start: int, stop: int) -> None:
            apply(engine, src[start:stop], dst[start:stop], None, "add", times[start:stop])
            engine.top_k()

        build, starts = seconds(slide, 0, half), range(half, min(2 * half, half + _UPDATES), _EVERY)
        elapsed = sum(seconds(slide, start, start + _EVERY) for start in starts)
        return _figures(engine, build, len(starts) * _EVERY / elapsed)
