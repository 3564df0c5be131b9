"""What a refresh costs: against a rebuild, and on two threads against one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rrstream.engine import Engine

from .streams import Edges, apply, paper_workload
from .timing import Figures, medians, rate, rebuild_seconds, seconds

_SHARES = (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.8)  # Of all edges.


def batches(edges: Edges, model: str, runs: int) -> Figures:
    """Random edges are removed, put back, lowered and raised again, each in one batch.

    Each refresh is followed by a rebuild of the same graph.
    """
    rng, weight = np.random.default_rng(0), edges.weights(model)
    sizes = {1, 10, 100, *(int(share * len(weight)) for share in _SHARES)}
    workload = paper_workload(edges, model)
    engine = workload.engine()
    apply(engine, *workload.stream)
    engine.top_k()

    def once(size: int) -> Figures:
        chosen, figures = rng.permutation(len(weight))[:size], {}
        full = weight[chosen]
        lower = full * rng.uniform(0.1, 1, size)
        for kind, amounts in {"remove": 0.0, "insert": full, "lower": lower, "raise": full}.items():
            apply(engine, edges.src[chosen], edges.dst[chosen], amounts, "set")
            builds = engine.stats.rebuilds
            refresh, rebuild = seconds(engine.top_k), rebuild_seconds(engine)
            figures[kind] = {
                "refresh_s": refresh,
                "rebuild_s": rebuild,
                "ratio": refresh / rebuild,
                "repaired": engine.stats.rebuilds == builds + 1,
            }
        return figures

    def typical(size: int) -> Figures:
        rounds = [once(size) for _ in range(runs)]
        return {kind: medians(figures[kind] for figures in rounds) for kind in rounds[0]}

    return {str(size): typical(size) for size in sorted(sizes) if 0 < size < len(weight)}


def threads(edges: Edges, model: str, runs: int) -> Figures:
    """Two threads against one: a build, and the stream in ten refreshes.

    The `ceiling` is what the machine gives to two engines of one thread that share nothing.
    """
    workload = paper_workload(edges, model)
    every = len(workload.stream.src) // 10 + 1

    def times(engine: Engine) -> np.ndarray:
        return np.array([rebuild_seconds(engine), 1 / rate(engine, workload.stream, every)])

    def built(count: int) -> Engine:
        engine = workload.engine(threads=count)
        engine.refresh()
        return engine

    def once() -> Figures:
        one, two, *apart = map(built, (1, 2, 1, 1))
        alone, shared = times(one), times(two)
        with ThreadPoolExecutor(2) as pool:
            together = np.max(list(pool.map(times, apart)), axis=0)
        names = "build_speedup", "repair_speedup", "build_ceiling", "repair_ceiling"
        return dict(zip(names, [*alone / shared, *2 * alone / together], strict=True))

    return medians(once() for _ in range(runs))
