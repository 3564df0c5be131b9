"""One generated graph is loaded, updated, queried, checkpointed to Redis and restored from it."""

import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np

from rrstream.consumer._clock import SYSTEM_CLOCK
from rrstream.consumer._service.election import Election, Term
from rrstream.consumer._service.settings import ServeSettings
from rrstream.consumer._settings import EngineSettings, MappingSettings
from rrstream.consumer._store.checkpoints import Checkpoints, restore
from rrstream.consumer._store.connection import Connection, RedisSettings
from rrstream.consumer._store.embedded import embedded_redis
from rrstream.consumer._store.format import Contents, definition_of
from rrstream.consumer._store.lease import Lease
from rrstream.engine import Engine
from rrstream.engine.internal import start_state

from .streams import Array, apply, power_law_draws
from .timing import Figures, alone, forget_peak, medians, resident, seconds

_UPDATES, _EVERY = 20_000, 10_000
_NAME = "scale"


def scale(model: str, sizes: Iterable[int], runs: int) -> Figures:
    def once(edges: int) -> Figures:
        with embedded_redis() as url:
            return alone(_once, model, edges, RedisSettings(redis=url))

    return {f"{edges:,} edges": medians(once(edges) for _ in range(runs)) for edges in sizes}


def _once(model: str, edges: int, redis: RedisSettings) -> Figures:
    engine, figures = Engine(model=model), Figures()
    with _stage("loading", figures):
        stream = _load(engine, edges, figures)
    with _stage("updating", figures):
        _update(engine, [column[:_UPDATES] for column in stream], figures)
        answers, options = _answers(engine), vars(engine.options)
    with closing(Connection(redis, _NAME)) as connection:
        checkpoints = Checkpoints(connection)
        with _stage("checkpointing", figures), _leading(redis) as term:
            _checkpoint(engine, checkpoints, term, [each[_UPDATES:] for each in stream], figures)
        engine.close()
        del engine
        with _stage("restoring", figures):
            start = time.perf_counter()
            engine = restore(checkpoints, checkpoints.slots()[0].open(), EngineSettings(**options))
            figures["restore_s"] = time.perf_counter() - start
    with _stage("comparing", figures):
        if _answers(engine) != answers:
            raise RuntimeError("the restored graph does not answer as the checkpointed one did")
        figures["first_removal_s"] = seconds(engine.remove_vertex, int(stream[0][0]))
        figures["bytes_after_removal"] = engine.stats.graph_bytes / figures["edges"]
    return figures | {"peak_resident_gib": resident("VmHWM") / 2**30}


@contextmanager
def _stage(name: str, figures: Figures) -> Iterator[None]:
    """A large run takes minutes, so each stage shows its figures at once, even if it fails."""
    known = len(figures)
    try:
        yield
    finally:
        memory = {"resident": "VmRSS", "peak": "VmHWM", "data": "VmData", "peak mapped": "VmPeak"}
        shown = [f"{key} {value:.4g}" for key, value in list(figures.items())[known:]]
        shown += [f"{key} {resident(field) / 2**30:.2f} GiB" for key, field in memory.items()]
        print(f"{name}: {', '.join(shown)}", file=sys.stderr, flush=True)


def _load(engine: Engine, edges: int, figures: Figures) -> list[Array]:
    """Return later updates. Memory is in bytes an edge, and resident is what loading adds."""
    # The extra draws make up for repeats.
    src, dst, chances = power_law_draws(edges + edges // 50)
    weights = chances if engine.options.model == "ic" else np.broadcast_to(1.0, len(src))
    del chances
    forget_peak()
    before, elapsed = resident(), seconds(apply, engine, src, dst, weights, "set")
    figures["edges"] = edges = engine.graph.edges
    figures["vertices"] = engine.graph.vertices
    figures["load_ns_an_edge"] = 1e9 * elapsed / len(src)
    figures["graph_bytes"] = engine.stats.graph_bytes / edges
    figures["resident_bytes"] = (resident() - before) / edges
    figures["peak_bytes"] = (resident("VmHWM") - before) / edges
    src, dst, weights = (
        np.resize(each[: 2 * _UPDATES], 2 * _UPDATES) for each in (src, dst, weights)
    )
    return [np.roll(src, 1), dst, weights]


def _update(engine: Engine, stream: list[Array], figures: Figures) -> None:
    figures["build_s"] = seconds(engine.top_k)
    start = time.perf_counter()
    for first in range(0, _UPDATES, _EVERY):
        apply(engine, *(column[first : first + _EVERY] for column in stream), "set")
        engine.top_k()
    figures["updates_per_s"] = _UPDATES / (time.perf_counter() - start)
    figures["im_ms"] = 1e3 * seconds(engine.im, 50)
    quality, figures["entries"] = engine.top_k().quality, engine.stats.entries
    figures |= {"max_error": quality.max_error, "limited_by_memory": quality.limited_by_memory}


def _answers(engine: Engine) -> object:
    return engine.graph, engine.top_k(), engine.im(50)


@contextmanager
def _leading(redis: RedisSettings) -> Iterator[Term]:
    """Hold the lease as the service does. Redis refuses a chunk once it has lapsed."""
    lease = ServeSettings().lease
    with (
        closing(Connection(redis, _NAME, lease / 3)) as connection,
        closing(Election(Lease(connection), lease, 0, lambda: True, SYSTEM_CLOCK)) as election,
    ):
        election.set_caught_up(True)
        election.campaign()
        if (term := election.term) is None:
            raise RuntimeError(f"the lease was not taken: {election.fault.text}")
        election.thread.start()
        yield term


def _checkpoint(
    engine: Engine, checkpoints: Checkpoints, term: Term, stream: list[Array], figures: Figures
) -> None:
    """As the service does. Meanwhile, each query follows an update."""
    began = last = time.perf_counter()
    contents, copy, longest = _contents(engine, term), start_state(engine), 0.0

    def commit() -> int:
        manifest = checkpoints.upload(term.token, contents, copy())
        checkpoints.switch(term.token, manifest)
        checkpoints.drop_unused(term.token)
        figures["checkpoint_s"] = time.perf_counter() - began
        return manifest.stored_bytes

    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(commit)
        for at in range(len(stream[0])):
            apply(engine, *(column[at : at + 1] for column in stream), "set")
            engine.top_k()
            longest = max(longest, time.perf_counter() - last)
            if written.done():
                break
            time.sleep(0.005)
            last = time.perf_counter()
    figures["longest_wait_ms"], figures["checkpoint_mib"] = 1e3 * longest, written.result() / 2**20


def _contents(engine: Engine, term: Term) -> Contents:
    graph, settings = engine.graph, EngineSettings(**vars(engine.options))
    return Contents(
        definition=definition_of(settings, MappingSettings(), _NAME),
        topic_id=None,
        generation=0,
        offsets={},
        rejected={},
        skipped=0,
        events=engine.stats.events,
        vertices=graph.vertices,
        edges=graph.edges,
        digest=graph.digest,
        epoch=term.epoch,
        created=time.time(),
    )
