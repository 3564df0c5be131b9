"""One handler for each request type. A handler returns the `result` of the response."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rrstream.schemas import (
    ImRequest,
    InfluenceRequest,
    ReachRequest,
    SpreadRequest,
    StatusRequest,
    TopKRequest,
)
from rrstream.schemas.internal import Request

from .messages import Body, pick, rounded_columns

if TYPE_CHECKING:
    from rrstream.engine import Engine, TopK

_SPREAD = ("spread", "low", "high", "limited_by_memory")


@dataclass(frozen=True, kw_only=True)
class ServiceStatus:
    """The fields of a status result that only the service knows. See schemas.Status."""

    role: str = "replay"
    epoch: int | None = None
    lag: int | None = None
    checkpoint_age: float | None = None
    detail: str | None = None
    resident_bytes: int | None = None


class Context(NamedTuple):
    """What a handler may read. `rejected` and `filtered` count events."""

    engine: "Engine"
    rejected: int
    filtered: int
    service: ServiceStatus


def _im(request: ImRequest, context: Context) -> Body:
    found = context.engine.im(
        request.k,
        include=request.include or (),
        exclude=request.exclude or (),
        candidates=request.candidates,
        audience=request.audience,
        tight=bool(request.tight),
        budget=request.budget,
        costs=request.costs,
    )
    seeds = [pick(seed, "vertex", "gain") for seed in found.seeds]
    cost = {} if found.cost is None else {"cost": found.cost}
    return {"seeds": seeds, **pick(found, *_SPREAD, "approximation"), **cost}


def _spread(request: SpreadRequest, context: Context) -> Body:
    found = context.engine.spread(
        request.seeds, audience=request.audience, without=request.without or ()
    )
    return pick(found, *_SPREAD)


def _reach(request: ReachRequest, context: Context) -> Body:
    rows = context.engine.reach(request.seeds, request.k).reached
    return {"reached": [pick(row, "vertex", "probability", "low", "high") for row in rows]}


def _top_k(request: TopKRequest, context: Context) -> Body:
    engine = context.engine
    return ranking(
        engine.top_k(request.k, audience=request.audience, candidates=request.candidates)
    )


def ranking(found: "TopK") -> Body:
    from rrstream.engine.internal import listed_rows  # It loads numba, which --help must not.

    k, names, figures = listed_rows(found)
    rows = [
        {"vertex": vertex, "influence": influence, "low": low, "high": high}
        for vertex, influence, low, high in zip(names, *rounded_columns(figures), strict=True)
    ]
    return {
        "top": rows[:k],
        "contenders": rows[k:],
        "contenders_total": int(found.contenders_total),
        "quality": pick(found.quality, "delta", "max_error", "rr_sets", "limited_by_memory"),
    }


def _influence(request: InfluenceRequest, context: Context) -> Body:
    found = context.engine.influence(request.vertices)
    names, *figures, ranks = found.columns().values()
    rows = zip(names, *rounded_columns(figures), ranks, strict=True)
    vertices = [
        {"vertex": vertex, "influence": influence, "low": low, "high": high, "rank": rank}
        for vertex, influence, low, high, rank in rows
    ]
    return {"vertices": vertices, **pick(found, "unknown", "limited_by_memory")}


def _status(request: StatusRequest, context: Context) -> Body:
    stats, service = context.engine.stats, asdict(context.service)
    resident = {"resident_bytes": service.pop("resident_bytes")}
    return service | {
        "applied": int(stats.events),
        "rejected": context.rejected,
        "filtered": context.filtered,
        **pick(stats, "self_loops", "late", "rr_sets"),
        "memory": pick(stats, "sample_bytes", "graph_bytes") | resident,
    }


HANDLERS: dict[type[Request], Callable[[Any, Context], Body]] = {
    ImRequest: _im,
    SpreadRequest: _spread,
    ReachRequest: _reach,
    TopKRequest: _top_k,
    InfluenceRequest: _influence,
    StatusRequest: _status,
}
