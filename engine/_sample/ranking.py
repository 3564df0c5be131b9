"""A pool's degrees, summed over the shards and kept in rough order.

This is the paper's linked list, with buckets about 1% wide so that a degree can move any distance
in O(1). The leaders are read from the top buckets, at a cost that does not depend on n.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, extended, struct
from .._intrinsics import at, prefetch, wide
from .._jit import inline, kernel
from .grid import log_bucket

_BITS = 6
_BUCKETS = 32 << _BITS
_RANK_MASK = 0xFFFFFFFF

# Links hold a handle + 1, and 0 ends a list. A vertex of degree 0 is in no list.
NODE = struct(degree="i4", next="i4", previous="i4")
BUCKET = struct(first="i4", size="i4")


class Lists(NamedTuple):
    nodes: Array
    buckets: Array


class Ranking:
    """Vertices are handed out as keys, which sort by falling degree and then by rising rank."""

    def __init__(self, handles: int) -> None:
        self._lists = Lists(np.zeros(handles, NODE), np.zeros(_BUCKETS, BUCKET))
        self._keys = np.empty(handles, np.int64)
        self._top = 0

    @property
    def degrees(self) -> Array:
        return self._lists.nodes["degree"]

    @property
    def nbytes(self) -> int:
        return self._lists.nodes.nbytes

    def fit(self, handles: int) -> None:
        if len(self._keys) < handles:
            self._lists = self._lists._replace(nodes=extended(self._lists.nodes, handles))
            self._keys = np.empty(handles, np.int64)

    def absorb(self, changes: Array) -> None:
        self._top = _absorb(self._lists, changes, self._top)

    def leaders(self, vertices: Array, count: int, least: int = 1) -> Array:
        """The sorted keys of the first `count` vertices with a degree of at least `least` > 0."""
        keys = self._keys[: _collect(self._lists, vertices, self._top, count, least, self._keys)]
        if len(keys) > 4 * count > 0:
            keys = np.partition(keys, count - 1)[:count]
        return np.sort(keys)[:count]

    def count_from(self, least: int) -> int:
        """How many vertices have a degree of at least `least` > 0."""
        return _count_from(self._lists, self._top, least)

    def totals(self, vertices: Array, moved: Array) -> tuple[float, float]:
        """The sum of these vertices' degrees, plain and weighted by `moved`."""
        return _totals(self._lists.nodes, vertices, moved)


def keys_of(degrees: Array, ranks: Array) -> Array:
    keys: Array = ranks - (degrees.astype(np.int64) << 32)
    return keys


def degree_of(key: int) -> int:
    return -(key >> 32)


def rank_of(key: int) -> int:
    return key & _RANK_MASK


def unpack(keys: Array) -> tuple[Array, Array]:
    """The degrees and the ranks."""
    return -(keys >> 32), keys & _RANK_MASK


@inline
def _bucket_of(degree: int) -> int:
    return log_bucket(degree, _BITS)


@kernel
def _absorb(lists: Lists, changes: Array, top: int) -> int:
    """Add rows of (vertex, change) to the degrees. Returns the highest bucket that is in use."""
    nodes, buckets = lists
    for place in range(len(changes)):
        prefetch(nodes, changes[min(place + 8, len(changes) - 1), 0])
        vertex = changes[place, 0]
        node = nodes[at(vertex)]
        old = _bucket_of(node.degree)
        node.degree += changes[place, 1]
        new = _bucket_of(node.degree)
        if old != new and old:
            if node.previous:
                nodes[at(node.previous - 1)].next = node.next
            else:
                buckets[old].first = node.next
            if node.next:
                nodes[at(node.next - 1)].previous = node.previous
            buckets[old].size -= 1
        if old != new and new:
            node.previous, node.next = 0, buckets[new].first
            if node.next:
                nodes[at(node.next - 1)].previous = vertex + 1
            buckets[new].first = vertex + 1
            buckets[new].size += 1
            top = max(top, new)
    while top and buckets[top].size == 0:
        top -= 1
    return top


@kernel
def _collect(lists: Lists, vertices: Array, top: int, count: int, least: int, keys: Array) -> int:
    """Write the keys of whole buckets, from the top, until there are at least `count`."""
    found = 0
    for bucket in range(top, _bucket_of(least) - 1, -1):
        link = lists.buckets[bucket].first if found < count else 0
        while link:
            node = lists.nodes[link - 1]
            keys[found] = vertices[link - 1].rank - (wide(node.degree) << 32)
            found += node.degree >= least
            link = node.next
        if found >= count:
            break
    return found


@kernel
def _count_from(lists: Lists, top: int, least: int) -> int:
    boundary, count = _bucket_of(least - 1), 0
    for bucket in range(top, boundary, -1):
        count += lists.buckets[bucket].size
    link = lists.buckets[boundary].first if _bucket_of(least) == boundary else 0
    while link:
        count += lists.nodes[link - 1].degree >= least
        link = lists.nodes[link - 1].next
    return count


@kernel
def _totals(nodes: Array, vertices: Array, moved: Array) -> tuple[float, float]:
    plain, weighted = 0.0, 0.0
    for place in range(len(vertices)):
        degree = nodes[vertices[place]].degree
        plain += degree
        weighted += degree * moved[place]
    return plain, weighted
