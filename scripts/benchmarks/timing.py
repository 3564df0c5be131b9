"""Clocks and memory gauges."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from rrstream.engine import Engine

from .streams import Updates, apply

Figures = dict[str, Any]


def seconds(job: Callable[..., object], *arguments: Any) -> float:
    start = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - start


def medians(runs: Iterable[Figures]) -> Figures:
    runs = list(runs)
    return {name: statistics.median_low(run[name] for run in runs) for name in runs[0]}


def rate(engine: Engine, updates: Updates, every: int) -> float:
    """Updates a second, with a repair, a resize and a top-k after every so many."""
    batches = updates.batches(every)
    start = time.perf_counter()
    for batch in batches:
        apply(engine, *batch)
        engine.top_k()
    return len(updates.src) / (time.perf_counter() - start)


def rebuild_seconds(engine: Engine) -> float:
    """A rebuild as the engine does one by itself, which may reuse its memory."""
    return seconds(lambda: (engine._sample.refresh(rebuild=True), engine.top_k()))


def resident(field: str = "VmRSS") -> int:
    """Bytes now, or with VmHWM the most since `forget_peak`. Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def forget_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def alone(job: Callable[..., Figures], *arguments: Any) -> Figures:
    """Run a measure in a new process, whose memory holds nothing else."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=Engine.compile) as pool:
        return pool.submit(job, *arguments).result()
