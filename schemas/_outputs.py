"""What the service publishes. Readers ignore unknown fields, so later versions may add some."""

from typing import Literal

from ._types import Message, Offsets, RequestId


class AsOf(Message):
    """The point in the stream that a message describes."""

    events: int
    """How many updates have been applied."""
    offsets: Offsets
    """The next offset to read, by partition."""
    event_time: float | None
    """The newest ts, in Unix seconds."""


class Graph(Message):
    vertices: int
    edges: int
    digest: str
    """Depends only on the vertices, edges and weights, not on the order that they came in."""


class Estimate(Message):
    """How many vertices one vertex is expected to influence, itself included."""

    vertex: str
    influence: float
    low: float
    high: float


class Quality(Message):
    delta: float
    """The chance that the stated bounds fail."""
    max_error: float
    """How far below the true k-th influence a listed vertex may be, as a share of it."""
    rr_sets: int
    limited_by_memory: bool
    """The memory cap keeps the sample below its target size, so the bounds are wider."""


class TopKResult(Message):
    top: list[Estimate]
    """The k highest estimates, highest first."""
    contenders: list[Estimate]
    """Others that may belong to the true top k. At most 10 k are listed."""
    contenders_total: int
    quality: Quality
    truncated: bool = False
    """Present when the lists were cut from the end to fit in one message."""


class Snapshot(TopKResult):
    """The current top k."""

    v: Literal[1]
    type: Literal["snapshot"]
    model: Literal["lt", "ic", "wc"]
    k: int
    as_of: AsOf
    graph: Graph


class Seed(Message):
    vertex: str
    gain: float
    """What this seed adds to the spread of those before it."""


class SpreadResult(Message):
    spread: float
    """How many vertices the seeds are expected to influence, themselves included."""
    low: float
    high: float
    limited_by_memory: bool


class ImResult(SpreadResult):
    seeds: list[Seed]
    """In greedy order."""
    approximation: float
    """The proven lower bound on spread / optimum."""


class Memory(Message):
    sample_bytes: int
    graph_bytes: int
    resident_bytes: int | None
    """The whole process, where the system tells."""


class Status(Message):
    """The one result that depends on the clock and on the instance."""

    role: str
    """`leader`, or `replay` where there is no service."""
    epoch: int | None
    """The number of the leader's lease."""
    lag: int | None
    """Updates in the topic that are not yet applied."""
    checkpoint_age: float | None
    """Seconds since the last checkpoint."""
    detail: str | None
    """What the intake is doing, or why nothing is arriving."""
    applied: int
    rejected: int
    self_loops: int
    late: int
    """Updates that were already older than the window when they arrived."""
    rr_sets: int
    memory: Memory


class Error(Message):
    code: str
    message: str


class Response(Message):
    """The answer to one request: `as_of`, `graph` and `result` if `ok`, and otherwise `error`."""

    v: Literal[1]
    type: Literal["response"]
    id: RequestId | None
    """The request's id, or null if it had no usable one."""
    ok: bool
    as_of: AsOf | None = None
    graph: Graph | None = None
    result: ImResult | SpreadResult | TopKResult | Status | None = None
    error: Error | None = None
