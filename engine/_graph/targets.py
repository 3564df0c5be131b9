"""Each vertex's out-edges. Only a removal or a cascade needs them, so they are listed on demand.

`targets[handle]` is where a vertex's list starts. In a list, an entry is a target, or if negative
the complement of the place where the list goes on. A new edge is put in front. A deleted edge stays
listed, so each entry is checked against its row, and the out-degree says when a list has ended.
When the spare room is full the lists are dropped, and their next use makes them again. That room
is a share of the edges, so each new edge pays a constant time towards it.
"""

from .._arrays import Array
from .._layout import NOBODY
from .._native.jit import inline, kernel, routine
from .lookup import find_edge
from .tables import END, Tables, tables_at


@inline
def add_target(g: Tables, src: int, dst: int) -> None:
    counters = g.counters[0]
    top = counters.target_top
    if top and src != dst:
        if top + 2 <= len(g.targets):
            g.targets[top], g.targets[top + 1] = dst, ~g.targets[src]
            g.targets[src], counters.target_top = top, top + 2
        else:
            counters.target_top = 0


@routine
def next_target(g: Tables, src: int) -> int:
    """A target of `src`, which must have one. NOBODY means that the lists must be made first."""
    counters = g.counters[0]
    if counters.target_top == 0:
        counters.targets_wanted = 1
        return NOBODY
    while True:
        entry: int = g.targets[g.targets[src]]
        if entry >= 0 and find_edge(g, src, entry) != END:
            return entry
        g.targets[src] = ~entry if entry < 0 else g.targets[src] + 1


@kernel
def list_targets(addresses: Array) -> None:
    g = tables_at(addresses)
    top = len(g.vertices)
    for src in range(len(g.vertices)):
        top += g.vertices[src].out_degree
        g.targets[src] = top
    for dst in range(len(g.rows)):
        row = g.rows[dst]
        for address in range(row.origin - row.direct, row.origin + row.used):
            src = g.slots[address].source
            if src >= 0 and src != dst:
                g.targets[src] -= 1
                g.targets[g.targets[src]] = dst
    g.counters[0].target_top = top
