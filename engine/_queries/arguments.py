"""A query's arguments, checked and turned into ranks before any sampling is done for it."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Array
from .._errors import QueryError
from .._graph.graph import Graph
from .._graph.names import as_name
from .._layout import NOBODY
from .seeds import Problem

Vertices = Iterable[str | int]


def checked_k(k: object, vertices: int, limit: int, option: str) -> int:
    if not isinstance(k, (int, np.integer)) or isinstance(k, bool) or int(k) < 1:
        raise QueryError("invalid_request", "k must be a whole number of at least 1")
    if min(int(k), vertices) > limit:
        message = f"k is above the limit of {limit}; lower it, or raise the option {option}"
        raise QueryError("k_too_large", message)
    return min(int(k), vertices)


def ranks_of(graph: Graph, field: str, vertices: Vertices) -> Array:
    """The distinct vertices in their given order."""
    if isinstance(vertices, str | bytes) or not isinstance(vertices, Iterable):
        raise QueryError("invalid_request", f"{field} must be a list of ids")
    ranks: dict[int, None] = {}
    for vertex in vertices:
        name = as_name(vertex)
        if name is None:
            raise QueryError("invalid_request", f"{field} must hold only strings and integers")
        rank = graph.rank_of(name)
        if rank == NOBODY:
            message = f"{field} names {name[:80]!r}, which is not a vertex"
            raise QueryError("unknown_vertex", message)
        ranks[rank] = None
    return np.fromiter(ranks, np.int32, len(ranks))


def audience_of(graph: Graph, audience: Vertices | None) -> Array | None:
    return None if audience is None else ranks_of(graph, "audience", audience)


def problem_of(
    graph: Graph,
    k: int,
    include: Vertices,
    exclude: Vertices,
    candidates: Vertices | None,
    audience: Vertices | None,
) -> Problem:
    included, excluded = ranks_of(graph, "include", include), ranks_of(graph, "exclude", exclude)
    if both := set(included.tolist()).intersection(excluded.tolist()):
        name = graph.names_of(np.array([min(both)]))[0]
        raise QueryError("invalid_request", f"{name[:80]!r} is in both include and exclude")
    if len(included) > k:
        message = f"include has {len(included)} vertices and counts in k, but k is {k}"
        raise QueryError("invalid_request", message)
    allowed = np.zeros(graph.vertices, np.int32)
    if candidates is not None:
        allowed[:] = -1
        allowed[ranks_of(graph, "candidates", candidates)] = 0
    allowed[included] = allowed[excluded] = -1
    feasible = len(included) + len(allowed) - int(np.count_nonzero(allowed))
    forced = k >= feasible or k == len(included)
    return Problem(min(k, feasible), included, allowed, audience_of(graph, audience), forced)
