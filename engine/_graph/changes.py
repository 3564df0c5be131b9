"""The primitive changes to the graph. Each keeps the digest, the layout and the logs in step."""

from .._arrays import Record
from .._layout import NOBODY
from .._native.intrinsics import mix
from .._native.jit import inline, routine
from .amounts import Amount, as_float, is_zero, minus, plus
from .edges import create_edge, delete_edge, find_edge
from .rows import fit_edge, weight_of
from .slots import empty_row, has_slots_for
from .tables import IC, LEAST_SEATS, Tables


@inline
def edge_digest(g: Tables, edge: Record) -> int:
    if edge.whole == 0 and edge.attos == 0:
        return 0
    ends = mix(mix(g.rows[edge.src].salt, 1), g.rows[edge.dst].salt)
    return int(mix(mix(ends, edge.whole), edge.attos))


@inline
def _mark_dirty(g: Tables, dst: int, before: float, moved: float) -> None:
    vertex, counters = g.vertices[dst], g.counters[0]
    if vertex.moved == 0:
        g.dirty[counters.dirty] = dst
        counters.dirty += 1
        vertex.before = before
    vertex.moved += max(moved, 1e-30)


@routine
def set_weight(g: Tables, src: int, dst: int, weight: Amount) -> None:
    """Create, change or delete an edge. The caller has checked that there is room."""
    number = find_edge(g, src, dst)
    if number == NOBODY:
        if is_zero(weight):
            return
        number = create_edge(g, src, dst)
    edge, vertex, counters = g.edges[number], g.vertices[dst], g.counters[0]
    change = minus(weight, (edge.whole, edge.attos))
    if is_zero(change):
        return
    moved, before = abs(as_float(weight) - weight_of(edge)), weight_of(vertex)
    counters.digest ^= edge_digest(g, edge)
    edge.whole, edge.attos = weight
    counters.digest ^= edge_digest(g, edge)
    vertex.whole, vertex.attos = plus((vertex.whole, vertex.attos), change)
    if counters.model != IC:
        moved *= 2 / max(before, weight_of(vertex))  # What one edge gains, the others lose.
    _mark_dirty(g, dst, before, moved)
    fit_edge(g, number)
    if is_zero(weight):
        delete_edge(g, number)


@inline
def _seat(g: Tables, rank: int, handle: int) -> None:
    counters = g.counters[0]
    g.seats[rank] = handle
    if counters.reseated < len(g.reseated):
        g.reseated[counters.reseated] = rank
    counters.reseated += 1


@routine
def add_vertex(g: Tables, handle: int) -> None:
    vertex, counters = g.vertices[handle], g.counters[0]
    if vertex.rank != NOBODY:
        return
    vertex.rank, vertex.born = counters.vertices, counters.events
    vertex.first_out, vertex.mentions = NOBODY, 0
    empty_row(g, handle)
    _seat(g, counters.vertices, handle)
    counters.vertices += 1
    if counters.vertices > counters.seats:
        counters.seats *= 2
    counters.digest ^= mix(g.rows[handle].salt, 0)


@routine
def remove_vertex(g: Tables, handle: int) -> bool:
    """Remove a vertex and its edges. False means that room ran out: make more, and call again."""
    vertex, row, counters = g.vertices[handle], g.rows[handle], g.counters[0]
    if vertex.rank == NOBODY:
        return True
    if vertex.degree:
        for address in range(row.origin - row.direct, row.origin + row.used):
            if g.slots[address].source >= 0:
                number = g.links[address].edge
                counters.digest ^= edge_digest(g, g.edges[number])
                delete_edge(g, number)
        _mark_dirty(g, handle, weight_of(vertex), 1.0)
        vertex.whole, vertex.attos = 0, 0
        empty_row(g, handle)
    while vertex.first_out != NOBODY:
        dst = g.edges[vertex.first_out].dst
        if not has_slots_for(g, dst):
            return False
        set_weight(g, handle, dst, (0, 0))
    counters.vertices -= 1
    last = g.seats[counters.vertices]
    _seat(g, vertex.rank, last)
    _seat(g, counters.vertices, NOBODY)
    g.vertices[last].rank = vertex.rank
    vertex.rank = NOBODY
    # The gap between halving and doubling keeps a vertex that comes and goes from forcing rebuilds.
    if counters.seats > LEAST_SEATS and 8 * counters.vertices <= 3 * counters.seats:
        counters.seats //= 2
    counters.digest ^= mix(row.salt, 0)
    if not vertex.leaving:
        vertex.leaving = True
        g.departed[counters.departed] = handle
        counters.departed += 1
    return True
