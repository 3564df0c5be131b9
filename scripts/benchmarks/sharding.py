"""What sharding over Ray costs: memory for each shard, traffic, and time against threads."""

import os
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rrstream.consumer._ray import shard_over_ray
from rrstream.consumer._ray.cluster import joined, private_cluster
from rrstream.engine import Engine

from .streams import Workload, apply
from .timing import medians, seconds

if TYPE_CHECKING:
    from rrstream.consumer._ray.actors import Actors

BATCH = 10_000
TURNS = 15  # Of each query, and of a refresh after one update.


@contextmanager
def cluster(shards: int) -> Iterator[None]:
    """Two nodes, with room between them for so many shards."""
    cpus = -(-shards // 2)
    with private_cluster(cpus, cpus) as address, joined(address):
        yield


def measure(workload: Workload, shards: int, refreshes: int = 5, **options: Any) -> dict[str, Any]:
    """The first batches of the stream, each followed by a refresh, and then each kind of query.

    Actors and as many threads take every step in turn, so a busy machine slows both alike.
    """
    batches = workload.stream.part(0, refreshes * BATCH).batches(BATCH)
    with (
        workload.engine(threads=shards, **options) as threads,
        workload.engine(**options) as sharded,
    ):
        carrier = shard_over_ray(sharded, "local", shards)
        identities = carrier.wait_until_ready()
        idle = [_memory(each.pid) for each in identities]

        def compare(action: Callable[..., object], *arguments: Any) -> dict[str, float]:
            before, began = asdict(carrier.traffic), time.perf_counter()
            expected = action(threads, *arguments)
            between = time.perf_counter()
            if action(sharded, *arguments) != expected:
                raise RuntimeError("threads and actors gave different answers")
            times = {"threads": between - began, "ray": time.perf_counter() - between}
            times["ratio"] = times["ray"] / times["threads"]
            return {name: n - before[name] for name, n in asdict(carrier.traffic).items()} | times

        build = compare(Engine.refresh)
        steps = [compare(_step, batch) for batch in batches]
        singles = workload.stream.part(refreshes * BATCH, refreshes * BATCH + TURNS).batches(1)
        steps_of_one = [compare(_step, batch) for batch in singles]
        seeds = [estimate.vertex for estimate in threads.top_k().top]
        queries = {
            "top_k": (Engine.top_k, None),
            "spread_50": (Engine.spread, seeds),
            "im_50": (Engine.im, 50),
            "im_200": (Engine.im, 200),
            "im_50_tight": (partial(Engine.im, tight=True), 50),
        }
        asked = {name: [compare(*ask) for _ in range(TURNS)] for name, ask in queries.items()}
        grown = [_memory(each.pid) - start for each, start in zip(identities, idle, strict=True)]
        layout = sharded._graph.layout
        return {
            "shards": shards,
            "ratio": sum(step["ray"] for step in steps) / sum(step["threads"] for step in steps),
            "empty_round_trip": statistics.median(seconds(carrier.exchange) for _ in range(TURNS)),
            "build": build,
            "refresh": medians(steps),
            **({"one_update": medians(steps_of_one)} if singles else {}),
            **{name: medians(turns) for name, turns in asked.items()},
            **asdict(sharded.graph),
            **asdict(sharded.stats),
            "layout_bytes": sum(each.nbytes for each in layout._replace(slots=layout.used_slots())),
            "shard_bytes": _shard_bytes(carrier),
            "actors_private_bytes": [each["Pss_Anon"] for each in grown],
            "actors_proportional_bytes": sum(each["Pss"] for each in grown),
            "node_layout_bytes": [
                _layout_bytes([each.pid for each in identities if each.node == node])
                for node in {each.node for each in identities}
            ],
        }


def _memory(pid: int) -> Counter[str]:
    """Proportional set size, in which a page that n processes map counts as 1/n. Linux only."""
    lines = map(str.split, Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()[1:])
    return Counter({name.rstrip(":"): int(size) * 1024 for name, size, _ in lines})


def _layout_bytes(pids: list[int]) -> int:
    """All the memory of these actors' layouts, with the pages that none of them has read."""
    opened = [link for pid in pids for link in Path(f"/proc/{pid}/fd").iterdir()]
    files = [link.stat() for link in opened if "rrstream-layout" in os.path.realpath(link)]
    return sum({each.st_ino: 512 * each.st_blocks for each in files}.values())


def _step(engine: Engine, batch: tuple[Any, ...]) -> None:
    apply(engine, *batch)
    engine.refresh()


def _shard_bytes(carrier: "Actors") -> list[int]:
    return [sum(int(index.value.part[0]["nbytes"]) for index in both) for both in carrier.reports]
