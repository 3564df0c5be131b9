"""What the engine returns."""

from dataclasses import dataclass
from typing import NamedTuple


class Rejection(NamedTuple):
    """An update that changed nothing, by its place in the call."""

    index: int  # type: ignore[assignment]
    code: str
    message: str


class Estimate(NamedTuple):
    vertex: str
    influence: float
    low: float
    high: float


class Seed(NamedTuple):
    vertex: str
    gain: float


@dataclass(frozen=True, slots=True)
class Quality:
    delta: float
    max_error: float
    rr_sets: int
    limited_by_memory: bool


@dataclass(frozen=True, slots=True)
class TopK:
    """`contenders` lists at most 10 k of the other vertices that may belong to the true top k."""

    top: tuple[Estimate, ...]
    contenders: tuple[Estimate, ...]
    contenders_total: int
    quality: Quality


@dataclass(frozen=True, slots=True)
class Spread:
    spread: float
    low: float
    high: float
    limited_by_memory: bool


@dataclass(frozen=True, slots=True)
class SeedSet:
    """`approximation` is a proven lower bound on the seeds' spread over the best possible."""

    seeds: tuple[Seed, ...]
    spread: float
    low: float
    high: float
    approximation: float
    limited_by_memory: bool


@dataclass(frozen=True, slots=True)
class GraphSummary:
    vertices: int
    edges: int
    digest: str


@dataclass(frozen=True, slots=True)
class Stats:
    """Counts of events so far, and the sample as the last refresh left it."""

    events: int
    self_loops: int
    late: int
    event_time: float | None
    rr_sets: int
    entries: int
    sample_bytes: int
    graph_bytes: int
    repairs: int
    rebuilds: int
