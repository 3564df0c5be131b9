"""The primitive changes to the graph. Each also updates the digest, the layout and the logs."""

from .._arrays import Array
from .._layout import NOBODY
from .._native.intrinsics import mix
from .._native.jit import inline, routine
from .amounts import Amount, amount_of, as_float, is_zero, minus, plus
from .edges import amount_at, amount_in, drop_link
from .lookup import cells_for, find_edge, fit_table
from .rows import fit_edge, weight_of
from .slots import empty_row, most_slots
from .tables import END, IC, LEAST_PADDED_N, Tables
from .targets import add_target, next_target


@inline
def edge_digest(src_salt: int, dst_salt: int, weight: Amount) -> int:
    if is_zero(weight):
        return 0
    return int(mix(mix(mix(mix(src_salt, 1), dst_salt), weight[0]), weight[1]))


@inline
def is_awaited(g: Tables, handle: int) -> bool:
    """Whether a copy of the state needs this vertex as it is now."""
    g.counters[0].row_wanted = handle
    return bool(0 <= handle < len(g.awaited) and g.awaited[handle])


@inline
def can_change(g: Tables, dst: int) -> bool:
    """Whether this row may change, and there is room for the most that one change can need.

    The bounds leave enough over for the self-weights of two new vertices.
    """
    counters, degree = g.counters[0], g.vertices[dst].degree + 1
    counters.slots_wanted = 4 * most_slots(degree) + 64
    counters.records_wanted, counters.cells_wanted = degree + 3, cells_for(degree)
    return bool(
        not is_awaited(g, dst)
        and counters.slot_top + counters.slots_wanted <= len(g.slots)
        and counters.records + counters.records_wanted <= len(g.edges)
        and counters.lookup_top + counters.cells_wanted <= len(g.lookup)
    )


@inline
def _mark_dirty(g: Tables, dst: int, before: float, moved: float) -> None:
    vertex, counters = g.vertices[dst], g.counters[0]
    if vertex.moved == 0:
        g.dirty[counters.dirty] = dst
        counters.dirty += 1
        vertex.before = before
    vertex.moved += max(moved, 1e-30)


@inline
def _count_edge(g: Tables, src: int, dst: int, step: int) -> None:
    g.vertices[dst].degree += step
    if src != dst:
        g.vertices[src].out_degree += step
        g.counters[0].edges += step


@routine
def set_weight(g: Tables, src: int, dst: int, head: int, weight: Amount) -> None:
    """Create, change or delete the edge that `find_edge` gave. The caller checks `can_change`."""
    set_weight_inline(g, src, dst, head, weight)


@inline
def set_weight_inline(g: Tables, src: int, dst: int, head: int, weight: Amount) -> None:
    """For the loop over updates, where a call would copy every table's header."""
    vertex, counters, old = g.vertices[dst], g.counters[0], amount_at(g, dst, head)
    change = minus(weight, old)
    if is_zero(change):
        return
    if head == END:
        _count_edge(g, src, dst, 1)
        add_target(g, src, dst)
    moved, before = abs(as_float(weight) - as_float(old)), weight_of(vertex)
    src_salt, dst_salt = g.vertices[src].salt, vertex.salt
    counters.digest ^= edge_digest(src_salt, dst_salt, old)
    counters.digest ^= edge_digest(src_salt, dst_salt, weight)
    vertex.whole, vertex.attos = plus((vertex.whole, vertex.attos), change)
    if counters.model != IC:
        moved *= 2 / max(before, weight_of(vertex))  # The other edges lose what this one gains.
    _mark_dirty(g, dst, before, moved)
    fit_edge(g, src, dst, head, weight)
    if is_zero(weight):
        _count_edge(g, src, dst, -1)
    fit_table(g, dst)


@inline
def _set_rank(g: Tables, rank: int, handle: int) -> None:
    counters = g.counters[0]
    g.by_rank[rank] = handle
    if counters.reranked < len(g.reranked):
        g.reranked[counters.reranked] = rank
    counters.reranked += 1


@inline
def list_reranked(g: Tables, ranks: Array) -> int:
    """List once each rank whose vertex may have changed, and return how many there are."""
    counters, count = g.counters[0], 0
    overflowed = counters.reranked > len(g.reranked)
    # A rank in use is below the number of handles, which is the log's length.
    for place in range(min(counters.reranked, len(g.reranked))):
        rank = place if overflowed else g.reranked[place]
        if rank < counters.padded_n and g.by_rank[rank] >= NOBODY:
            g.by_rank[rank] = -3 - g.by_rank[rank]  # This marks it as listed, until the next loop.
            ranks[count] = rank
            count += 1
    for rank in ranks[:count]:
        g.by_rank[rank] = -3 - g.by_rank[rank]
    return count


@inline
def clear_logs(g: Tables) -> None:
    counters = g.counters[0]
    for handle in g.dirty[: counters.dirty]:
        g.vertices[handle].moved = 0
    counters.dirty = counters.written = counters.reranked = 0


@routine
def add_vertex(g: Tables, handle: int) -> None:
    vertex, counters = g.vertices[handle], g.counters[0]
    if vertex.rank != NOBODY:
        return
    vertex.rank, vertex.born = counters.vertices, counters.events
    vertex.mentions = 0
    empty_row(g, handle)
    _set_rank(g, counters.vertices, handle)
    counters.vertices += 1
    if counters.vertices > counters.padded_n:
        counters.padded_n *= 2
    counters.digest ^= mix(g.rows[handle].salt, 0)
    if counters.self_weight:
        set_weight(g, handle, handle, END, amount_of(counters.self_weight))


@routine
def remove_vertex(g: Tables, handle: int) -> bool:
    """Remove a vertex and its edges. False means that room ran out: make more, and call again."""
    vertex, row, counters = g.vertices[handle], g.rows[handle], g.counters[0]
    if vertex.rank == NOBODY:
        return True
    # Listing the out-edges may run out of memory, so it comes before any change.
    if is_awaited(g, handle) or (vertex.out_degree and next_target(g, handle) == NOBODY):
        return False
    if vertex.degree:
        for address in range(row.origin - row.direct, row.origin + row.used):
            src, link = g.slots[address].source, g.links[address]
            if src >= 0:
                counters.digest ^= edge_digest(g.rows[src].salt, row.salt, amount_in(g, link))
                drop_link(g, link)
                _count_edge(g, src, handle, -1)
        _mark_dirty(g, handle, weight_of(vertex), 1.0)
        vertex.whole, vertex.attos = 0, 0
        empty_row(g, handle)
    while vertex.out_degree:
        dst = next_target(g, handle)
        if not can_change(g, dst):
            return False
        set_weight(g, handle, dst, find_edge(g, handle, dst), (0, 0))
    counters.vertices -= 1
    last = g.by_rank[counters.vertices]
    _set_rank(g, vertex.rank, last)
    _set_rank(g, counters.vertices, NOBODY)
    g.vertices[last].rank = vertex.rank
    vertex.rank = NOBODY
    # Halving at 3/8, not 1/2, stops a vertex that comes and goes from forcing rebuilds.
    if counters.padded_n > LEAST_PADDED_N and 8 * counters.vertices <= 3 * counters.padded_n:
        counters.padded_n //= 2
    counters.digest ^= mix(row.salt, 0)
    if not vertex.leaving:
        vertex.leaving = True
        g.departed[counters.departed] = handle
        counters.departed += 1
    return True
