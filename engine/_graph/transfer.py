"""Kernels for `state`, which copy rows to flat arrays, and check and link them when loading."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, struct
from .._layout import HOLE, NOBODY, PIECE, ROW
from .._native.addresses import tuple_reader
from .._native.intrinsics import at, mix, prefetch
from .._native.jit import inline, kernel
from .amounts import ATTOS, as_float, plus
from .changes import edge_digest
from .edges import amount_in, link_for, pieces_in
from .rows import level_of, waste_of, weight_of
from .slots import most_slots
from .tables import EDGE, END, HISTORY, LT, VERTEX, WC, Tables, tables_at

_LOOKAHEAD = 16

# What loading needs of an edge's source, in a quarter of a cache line. `seen` is the last row + 1.
SOURCE = struct(salt="i8", seen="i4", out_degree="i4")
# Where a vertex's slots and edges start in the flat arrays.
START = struct(slot="i8", edge="i8")


class Flat(NamedTuple):
    """The arrays of a state that describe vertices and edges."""

    vertex_born: Array
    vertex_floor: Array
    vertex_waste: Array
    vertex_direct_hole: Array
    vertex_light_hole: Array
    row_direct: Array
    row_used: Array
    row_stride: Array
    slot_source: Array
    slot_next: Array
    edge_whole: Array
    edge_attos: Array
    tenure_born: Array
    tenure_whole: Array
    tenure_attos: Array


_RECORDS = {
    "vertex": VERTEX,
    "row": ROW,
    "slot": struct(source="i4", next="i4"),
    "edge": EDGE,
    "tenure": HISTORY,
}
# For each of those arrays: what it has an element for, and the element's type.
FIELDS = {
    name: (kind, _RECORDS[kind][field])
    for name in Flat._fields
    for kind, field in [name.split("_", 1)]
}

_flat_at = tuple_reader(Flat._make(np.zeros(0, dtype) for _, dtype in FIELDS.values()))


@kernel
def plan_copy(addresses: Array, ranks: Array, starts: Array) -> None:
    """Note each handle's rank, and where each rank's row will start. `starts` has one more."""
    g = tables_at(addresses)
    for rank in range(len(starts) - 1):
        prefetch(g.vertices, g.by_rank[min(rank + _LOOKAHEAD, len(starts) - 2)])
        prefetch(g.rows, g.by_rank[min(rank + _LOOKAHEAD, len(starts) - 2)])
        handle, start, end = g.by_rank[rank], starts[rank], starts[rank + 1]
        ranks[handle] = rank
        end.slot = start.slot + g.rows[handle].direct + g.rows[handle].used
        end.edge = start.edge + g.vertices[handle].degree


@kernel
def copy_rows(addresses: Array, copy: Array, ranks: Array, starts: Array, handles: Array) -> None:
    """Copy those of these vertices that are still awaited. The flat arrays start as zeros."""
    g, flat = tables_at(addresses), _flat_at(copy)
    for handle in handles:
        if not (0 <= handle < len(g.awaited) and g.awaited[handle]):
            continue
        row, vertex, rank = g.rows[handle], g.vertices[handle], ranks[handle]
        flat.vertex_born[rank] = vertex.born
        flat.vertex_direct_hole[rank] = vertex.direct_hole
        flat.vertex_light_hole[rank] = vertex.light_hole
        flat.row_direct[rank], flat.row_used[rank] = row.direct, row.used
        # An empty row has values left from earlier edges, but equal graphs must save equal bytes.
        if row.used:
            flat.row_stride[rank] = row.stride
        if row.used + row.direct:
            flat.vertex_floor[rank], flat.vertex_waste[rank] = vertex.floor, vertex.waste
        slot, edge = starts[rank].slot, starts[rank].edge
        for address in range(row.origin - row.direct, row.origin + row.used):
            source, link = g.slots[at(address)].source, g.links[at(address)]
            if source >= 0:
                _copy_edge(g, flat, link, edge)
                source, link, edge = ranks[at(source)], pieces_in(g, link)[1], edge + 1
            flat.slot_source[at(slot)], flat.slot_next[at(slot)], slot = source, link, slot + 1
        g.awaited[handle] = False


@inline
def _copy_edge(g: Tables, flat: Flat, link: int, edge: int) -> None:
    whole, attos = amount_in(g, link)
    # Counts have no attos and probabilities no whole. A page that is never written takes no memory.
    if whole:
        flat.edge_whole[edge] = whole
    if attos:
        flat.edge_attos[edge] = attos
    if g.counters[0].window:
        history = g.histories[~link]
        flat.tenure_born[edge] = history.born
        flat.tenure_whole[edge], flat.tenure_attos[edge] = history.whole, history.attos


@kernel
def place_rows(addresses: Array, saved: Array) -> None:
    """Load the vertices, whose handles are their ranks."""
    g, flat = tables_at(addresses), _flat_at(saved)
    for dst in range(g.counters[0].vertices):
        row, vertex = g.rows[dst], g.vertices[dst]
        g.by_rank[dst] = vertex.rank = dst
        vertex.born = flat.vertex_born[dst]
        vertex.floor, vertex.waste = flat.vertex_floor[dst], flat.vertex_waste[dst]
        vertex.direct_hole = flat.vertex_direct_hole[dst]
        vertex.light_hole = flat.vertex_light_hole[dst]
        row.direct, row.used = flat.row_direct[dst], flat.row_used[dst]
        row.stride = flat.row_stride[dst]


@kernel
def link_rows(addresses: Array, saved: Array, sources: Array, start: Array, first: int) -> int:
    """Load the rows from `first` on, and derive their sums, their levels and the digest.

    Return the row at which room ran out, or their number, or NOBODY if one is unsound.
    """
    g, flat = tables_at(addresses), _flat_at(saved)
    counters = g.counters[0]
    for dst in range(first, counters.vertices):
        row = g.rows[dst]
        counters.records_wanted = row.direct + row.used
        if counters.records + counters.records_wanted > len(g.edges):
            return dst
        if not (_link_row(g, flat, sources, start, dst) and _can_be_walked(g, dst)):
            return NOBODY
        counters.digest ^= mix(row.salt, 0)
    return int(counters.vertices)


@inline
def _link_row(g: Tables, flat: Flat, sources: Array, start: Array, dst: int) -> bool:
    row, vertex, counters = g.rows[dst], g.vertices[dst], g.counters[0]
    origin, edge = start[0].slot + row.direct, start[0].edge
    accounted = _chain(flat, origin, vertex.direct_hole, HOLE, -row.direct, 0)
    accounted += _chain(flat, origin, vertex.light_hole, HOLE, 0, row.used)
    for index in range(-row.direct, row.used):
        ahead = min(origin + index + _LOOKAHEAD, len(flat.slot_source) - 1)
        prefetch(sources, flat.slot_source[ahead])
        src, chain = flat.slot_source[origin + index], flat.slot_next[origin + index]
        slot = g.slots[row.origin + index]
        slot.source, g.links[row.origin + index] = src, chain
        if src < 0:
            continue
        if src >= counters.vertices or sources[src].seen == dst + 1 or edge == len(flat.edge_whole):
            return False
        weight = flat.edge_whole[edge], flat.edge_attos[edge]
        if not (0 <= weight[1] < ATTOS and 0 <= weight[0] < 5 * ATTOS - vertex.whole):
            return False
        pieces = 1 + _chain(flat, origin, chain, PIECE - index, 0, row.used if index >= 0 else 0)
        slot.level = level_of(counters.model, as_float(weight), index, pieces, row.stride)
        if not (pieces > 0 and 0 < slot.level <= 1.001 * (vertex.floor if index >= 0 else 1e19)):
            return False
        g.links[row.origin + index] = link_for(g, 0, weight, pieces, chain)
        vertex.whole, vertex.attos = plus((vertex.whole, vertex.attos), weight)
        counters.digest ^= edge_digest(sources[src].salt, row.salt, weight)
        sources[src].seen = dst + 1
        sources[src].out_degree += src != dst
        counters.edges += src != dst
        accounted, edge = accounted + pieces, edge + 1
    vertex.salt, vertex.degree = row.salt, edge - start[0].edge
    start[0].slot, start[0].edge = origin + row.used, edge
    row.total = weight_of(vertex) if counters.model == WC else 1.0
    return bool(accounted == row.direct + row.used)


@inline
def _chain(flat: Flat, origin: int, index: int, source: int, first: int, last: int) -> int:
    """The length of a chain of slots that all hold `source`, or END if the chain is broken."""
    length = 0
    while index != END:
        if not first <= index < last or length == last - first:
            return END
        if flat.slot_source[origin + index] != source:
            return END
        index, length = flat.slot_next[origin + index], length + 1
    return length


@inline
def _can_be_walked(g: Tables, dst: int) -> bool:
    """Whether the row is as compact as `rows.py` keeps it, which bounds the draws of a walk."""
    row, vertex, model = g.rows[dst], g.vertices[dst], g.counters[0].model
    if vertex.degree == 0:
        return bool(row.direct + row.used == 0)
    return bool(
        row.direct + row.used <= most_slots(vertex.degree + 1)
        and (model != LT or row.direct == 0)
        and (0 < vertex.floor <= weight_of(vertex) if model == WC else vertex.floor == 1)
        and (row.used == 0 or 0 < row.stride < 1e38)
        and 1 <= vertex.waste <= 8
        and waste_of(model, row, vertex) <= 16
    )
