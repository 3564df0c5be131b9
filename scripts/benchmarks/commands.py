"""What `rrstream replay` costs from the outside, with its start-up, reading and printing."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rrstream.engine import Op

from .streams import Edges, Updates, paper_workload, power_law_draws
from .timing import Figures, medians, rate

_ROWS_AT_ONCE = 1 << 18


def replay(edges: Edges, model: str, every: int, runs: int) -> Figures:
    """The paper's stream through the command, and through the engine alone."""
    workload = paper_workload(edges, model)
    with tempfile.TemporaryDirectory() as folder:
        base, stream = Path(folder, "base.csv"), Path(folder, "stream.csv")
        _write_updates(base, workload.base)
        _write_updates(stream, workload.stream)

        def once() -> Figures:
            times = _run(stream, "--base", base, "--model", model, "--every", every)[0]
            speed = (len(workload.stream.src) - every) / (times[-2] - times[0])
            with workload.engine() as engine:
                engine.refresh()
                engine_speed = rate(engine, workload.stream, every)
            return {"updates_per_s": speed, "share_of_engine": speed / engine_speed}

        return medians(once() for _ in range(runs))


def text(count: int, runs: int) -> Figures:
    """A generated edge list, from start to exit."""
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as file:
        src, dst, _ = power_law_draws(count)
        for start in range(0, count, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            file.writelines(map("{} {}\n".format, src[part].tolist(), dst[part].tolist()))
        file.flush()
        results = (_run(file.name) for _ in range(runs))
        return medians({"seconds": times[-1], "peak_mib": peak / 2**20} for times, peak in results)


def first_run(runs: int) -> Figures:
    """Two edges from start to exit: with an empty kernel cache, and then with what that left."""

    def once() -> Figures:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "edges.txt")
            file.write_text("1 2\n2 3\n")
            (cold, peak), (warm, _) = (_run(file, NUMBA_CACHE_DIR=folder) for _ in range(2))
        return {"cold_s": cold[-1], "cold_peak_mib": peak / 2**20, "warm_s": warm[-1]}

    return medians(once() for _ in range(runs))


def _write_updates(path: Path, updates: Updates) -> None:
    rows = zip(*(column.tolist() for column in updates), strict=True)
    lines = (f"{src},{dst},{weight},{Op(op).name.lower()}\n" for src, dst, weight, op in rows)
    path.write_text("src,dst,weight,op\n" + "".join(lines))


def _run(*arguments: object, **environment: str) -> tuple[list[float], int]:
    """Return when each line was printed and when the command ended, and its peak memory."""
    command = [sys.executable, "-m", "rrstream.consumer", "replay", *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        times = [time.perf_counter() - start for _ in process.stdout or ()]
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"this failed: {' '.join(command)}")
    return [*times, time.perf_counter() - start], usage.ru_maxrss * 1024
