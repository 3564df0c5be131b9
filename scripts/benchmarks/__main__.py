"""scripts/bench: run measures on an edge list, and print their figures."""

import argparse
import json
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from rrstream.consumer._errors import UserError
from rrstream.consumer._files import FileSettings, Rows, open_file
from rrstream.consumer._pipeline.open import load_kernels

from . import (
    cliffs,
    commands,
    flapping,
    growth,
    kafka,
    mappings,
    paper,
    refreshes,
    scale,
    sharding,
    sizing,
)
from .plot import plot_batches
from .questions import questions
from .streams import Edges, paper_workload, power_law
from .timing import Figures

MEASURES = {
    "stream": "build time, updates/s, query time and memory on the paper's update stream",
    "cap": "peak resident memory under a --max-memory that binds",
    "sizing": "sets, bounds and query times: the default, --sizing paper and each --max-error",
    "questions": "time and precision of reach, and of spread with an audience or without",
    "batches": "a refresh after batches of every size and kind, against a rebuild",
    "threads": "two threads against one",
    "greedy": "New Greedy against lazy and plain greedy",
    "stability": "Jaccard similarity of the top k across shuffled streams",
    "opim": "an IM query against a fresh OPIM-C run of pynetim",
    "cliffs": "skewed weights, a huge hub, new vertices and a window",
    "growth": "generated graphs of --sizes edges; takes no file",
    "scale": "loading, memory, a checkpoint and a restore at --sizes edges; takes no file",
    "replay": "the paper's update stream through the command, against the engine alone",
    "text": "replay of a generated file of --sizes edges, from start to exit; takes no file",
    "first-run": "replay of two edges with an empty kernel cache, and again; takes no file",
    "sharding": "Ray actors against threads, at each of --shards; with no file, at --sizes edges",
    "mappings": "events/s through --field, --map, --envelope, Avro and Protobuf",
    "catch-up": "the service against a bare consumer, on Apache Kafka",
    "latency": "request to response under load, on Apache Kafka",
    "scores": "requests and intake while --scores-topic fills, for --sizes vertices; takes no file",
    "flapping": "changes to the top k that are soon undone, on the file in its own order",
}


def read_edges(path: Path) -> Edges:
    """The file's distinct edges. Its weights and times are not used."""
    numbers: dict[str, int] = {}
    ends: list[list[int]] = [[], []]
    with open_file(str(path), FileSettings()) as file:
        for batch in file:
            if not isinstance(batch, Rows):
                raise UserError(f"{path} holds JSON; the benchmarks take an edge list")
            for column, ids in zip(ends, batch.columns, strict=False):
                column += [numbers.setdefault(name, len(numbers)) for name in ids]
    return Edges.of(*np.array(ends))


def run(measure: str, edges: Edges, flags: argparse.Namespace) -> Figures:
    if measure == "cliffs":
        return cliffs.cliffs(edges, flags.runs)
    if measure == "text":
        return {f"{size:,} edges": commands.text(size, flags.runs) for size in flags.sizes}
    if measure == "first-run":
        return commands.first_run(flags.runs)
    if measure == "mappings":
        return mappings.mappings(edges, flags.runs)
    if measure in ("catch-up", "latency"):
        job = kafka.latency if measure == "latency" else kafka.catch_up
        with nullcontext(flags.brokers) if flags.brokers else kafka.local_kafka() as brokers:
            return job(edges, brokers, flags.runs)
    if measure == "scores":
        with nullcontext(flags.brokers) if flags.brokers else kafka.local_kafka() as brokers:
            return {f"{size:,} vertices": kafka.scores(size, brokers) for size in flags.sizes}
    by_model = {
        "flapping": lambda model: {
            f"every {every:,}": flapping.flapping(flags.file, model, every, flags.window)
            for every in flags.every
        },
        "stream": lambda model: {
            f"every {every:,}": paper.stream(edges, model, every, flags.runs)
            for every in flags.every
        },
        "replay": lambda model: {
            f"every {every:,}": commands.replay(edges, model, every, flags.runs)
            for every in flags.every
        },
        "questions": lambda model: questions(edges, model, flags.runs),
        "batches": lambda model: refreshes.batches(edges, model, flags.runs),
        "sizing": lambda model: sizing.sizing(edges, model, flags.runs, flags.max_error),
        "threads": lambda model: refreshes.threads(edges, model, flags.runs),
        "sharding": lambda model: _sharding(edges, model, flags),
        "stability": lambda model: paper.stability(edges, model),
        "scale": lambda model: scale.scale(model, flags.sizes, flags.runs),
        "growth": lambda model: growth.growth(model, flags.sizes, flags.runs),
    }.get(measure, lambda model: getattr(paper, measure)(edges, model, flags.runs))
    return {model: by_model(model) for model in flags.model}


def _sharding(edges: Edges, model: str, flags: argparse.Namespace) -> Figures:
    figures, options = {}, {"max_error": min(flags.max_error)} if flags.max_error else {}
    with sharding.cluster(max(flags.shards)):
        for graph in [edges] if flags.file else map(power_law, flags.sizes):
            workload = paper_workload(graph, model)
            for shards in flags.shards:
                name = f"{len(graph.src):,} edges, {shards} shards"
                figures[name] = sharding.measure(workload, shards, **options)
    return figures


def show(figures: Figures, depth: int = 0) -> None:
    for name, value in figures.items():
        if isinstance(value, dict):
            print(f"{'  ' * depth}{name}")
            show(value, depth + 1)
        else:
            number = isinstance(value, int | float) and not isinstance(value, bool)
            text = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") if number else value
            print(f"{'  ' * depth}{name:<24}{text!s:>14}")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="measures:\n" + "\n".join(f"  {name:<11}{job}" for name, job in MEASURES.items()),
    )
    parser.add_argument("file", nargs="?", type=Path, help="an edge list")
    parser.add_argument(
        "--measure", nargs="+", choices=MEASURES, default=["stream"], metavar="NAME"
    )
    parser.add_argument("--model", nargs="+", choices=["ic", "lt", "wc"], default=["ic", "lt"])
    parser.add_argument("--every", nargs="+", type=int, default=[100], help="updates a refresh")
    parser.add_argument("--sizes", nargs="+", type=int, default=[10**6, 10**7, 3 * 10**7])
    parser.add_argument("--shards", nargs="+", type=int, default=[1, 2, 4])
    parser.add_argument("--max-error", nargs="+", type=float, default=[], metavar="E")
    parser.add_argument("--window", type=float, metavar="SECONDS", help="for flapping")
    parser.add_argument("--runs", type=int, default=3, help="figures are medians of so many")
    parser.add_argument("--brokers", help="default: a private one from scripts/kafka")
    parser.add_argument("--json", action="store_true", help="a line of JSON for each measure")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the batches measure")
    flags = parser.parse_args()
    generated = {"first-run", "growth", "scale", "scores", "sharding", "text"}
    if flags.file is None and not set(flags.measure) <= generated:
        parser.error("name an edge list")
    if min(flags.runs, *flags.every, *flags.sizes, *flags.shards) < 1:
        parser.error("--runs, --every, --sizes and --shards must be at least 1")
    edges = read_edges(flags.file) if flags.file else Edges.of(*np.zeros((2, 0), int))
    load_kernels()
    for measure in flags.measure:
        figures = run(measure, edges, flags)
        if flags.json:
            print(json.dumps({measure: figures}), flush=True)
        else:
            show({measure: figures})
        if measure == "batches" and flags.plot:
            plot_batches(figures, flags.file.name, flags.plot)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(f"scripts/bench: {error}")
