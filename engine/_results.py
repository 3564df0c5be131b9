"""What the engine returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ._arrays import Array


class Rejection(NamedTuple):
    """An update that was refused and changed nothing. `index` is its position in the call."""

    index: int  # type: ignore[assignment]
    code: str
    message: str


class Estimate(NamedTuple):
    vertex: str
    influence: float
    low: float
    high: float


class Score(NamedTuple):
    """`rank` is 1 for the highest estimate, and follows the order of `top_k`."""

    vertex: str
    influence: float
    low: float
    high: float
    rank: int


class Reached(NamedTuple):
    vertex: str
    probability: float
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


class TopK:
    """`contenders` lists at most 10 k of the other vertices that may belong to the true top k."""

    def __init__(
        self, k: int, names: list[str], figures: Any, contenders_total: int, quality: Quality
    ) -> None:
        # Making the tuples costs as much as a small refresh, so they are made when first read.
        self._k, self._names, self._figures = k, names, figures
        self.contenders_total, self.quality = contenders_total, quality

    @cached_property
    def top(self) -> tuple[Estimate, ...]:
        return self._estimates(slice(self._k))

    @cached_property
    def contenders(self) -> tuple[Estimate, ...]:
        return self._estimates(slice(self._k, None))

    def columns(self, contenders: bool = False) -> dict[str, list[Any]]:
        """Return `top`, and the contenders if asked, for pandas' or polars' `DataFrame()`."""
        return _columns(Estimate, self.top + self.contenders if contenders else self.top)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TopK) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return _shown(self, self._fields())

    def _estimates(self, part: slice) -> tuple[Estimate, ...]:
        return tuple(map(Estimate, self._names[part], *self._figures[part].T.tolist()))

    def _fields(self) -> dict[str, object]:
        names = "top", "contenders", "contenders_total", "quality"
        return {name: getattr(self, name) for name in names}


def listed_rows(found: TopK) -> tuple[int, list[str], "Array"]:
    """k, the ids of the top k and the contenders, and three rows: influence, `low` and `high`."""
    return found._k, found._names, found._figures.T


@dataclass(frozen=True, slots=True, eq=False)
class Scores:
    """The fields of `Score` as numpy arrays, with one row for each vertex."""

    vertex: "Array"
    influence: "Array"
    low: "Array"
    high: "Array"
    rank: "Array"
    limited_by_memory: bool

    def __len__(self) -> int:
        return len(self.vertex)

    def columns(self) -> dict[str, "Array"]:
        """Return the arrays for pandas' or polars' `DataFrame()`."""
        return {name: getattr(self, name) for name in Score._fields}


class Influence:
    """`vertices` is in the order asked, without repeats. `unknown` has the ids of no vertex."""

    def __init__(
        self, ids: list[str | int], figures: "Array", ranks: "Array", limited_by_memory: bool
    ) -> None:
        # An unknown id has the rank 0. As in TopK, the tuples are made when first read.
        self._ids, self._figures, self._ranks = ids, figures, ranks
        self.limited_by_memory = limited_by_memory

    @cached_property
    def vertices(self) -> tuple[Score, ...]:
        return tuple(map(Score, *self.columns().values()))

    @cached_property
    def unknown(self) -> tuple[str, ...]:
        rows = (self._ranks == 0).nonzero()[0].tolist()
        return tuple(dict.fromkeys(str(self._ids[row]) for row in rows))

    def columns(self) -> dict[str, list[Any]]:
        """Return `vertices` for pandas' or polars' `DataFrame()`."""
        row_of = {rank: row for row, rank in enumerate(self._ranks.tolist()) if rank}
        rows = list(row_of.values())
        names = [str(self._ids[row]) for row in rows]
        lists = names, *self._figures[:, rows].tolist(), list(row_of)
        return dict(zip(Score._fields, lists, strict=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Influence) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return _shown(self, self._fields())

    def _fields(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("vertices", "unknown", "limited_by_memory")}


@dataclass(frozen=True, slots=True)
class Spread:
    spread: float
    low: float
    high: float
    limited_by_memory: bool


@dataclass(frozen=True, slots=True)
class Reach:
    """`reached` has the highest probability first."""

    reached: tuple[Reached, ...]

    def columns(self) -> dict[str, list[Any]]:
        """Return `reached` for pandas' or polars' `DataFrame()`."""
        return _columns(Reached, self.reached)


@dataclass(frozen=True, slots=True)
class SeedSet:
    """`approximation` is a proven lower bound on the seeds' spread over the best possible."""

    seeds: tuple[Seed, ...]
    spread: float
    low: float
    high: float
    approximation: float
    limited_by_memory: bool
    cost: float | None = None  # The seeds' total, if the query had a budget.

    def columns(self) -> dict[str, list[Any]]:
        """Return `seeds` for pandas' or polars' `DataFrame()`."""
        return _columns(Seed, self.seeds)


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


def _shown(result: object, fields: dict[str, object]) -> str:
    listed = ", ".join(f"{name}={value!r}" for name, value in fields.items())
    return f"{type(result).__name__}({listed})"


def _columns(kind: type[Estimate | Reached | Seed], rows: tuple[Any, ...]) -> dict[str, list[Any]]:
    fields = {name: [getattr(row, name) for row in rows] for name in kind._fields}
    return {"rank": list(range(1, len(rows) + 1)), **fields}
