"""A pool's degrees, summed over the shards and kept in rough order.

This is the paper's linked list, with buckets about 5% wide so that a degree can move any distance
in O(1). The leaders are read from the top buckets, at the cost of those within 5% of them. They
come as keys, which sort by falling degree and then by rising rank.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Record, struct
from .._native.heap import heapify, pop
from .._native.intrinsics import at, bit_length, prefetch, wide
from .._native.jit import inline, kernel, routine
from .._native.pins import unpinner
from .grid import log_bucket

_BITS = 4

POOL = struct(
    size="i8",
    rooted="i8",  # Sets that are not empty.
    entries="i8",
    nbytes="i8",
    most_sets="i8",  # What the lanes have room for, or 0 if they must be built again.
    most_entries="i8",
    top="i8",  # The highest bucket in use.
)
# The signals: how many vertices have reached each rule's degree.
SIGNAL = struct(degree="i8", reached="i8")
# Links hold a handle + 1, and 0 ends a list. A vertex of degree 0 is in no list.
NODE = struct(degree="i4", next="i4", previous="i4")
BUCKET = struct(first="i4", size="i4")


class Ranking(NamedTuple):
    pool: Array
    signals: Array
    nodes: Array
    buckets: Array
    keys: Array  # Working space.


def empty_ranking(handles: int) -> Ranking:
    return Ranking(
        np.zeros(1, POOL),
        np.array([(2**31, 0)] * 2, SIGNAL),
        np.zeros(handles, NODE),
        np.zeros(32 << _BITS, BUCKET),
        np.empty(handles, np.int64),
    )


ranking_at = unpinner(empty_ranking(0))


@inline
def key_of(degree: int, rank: int) -> int:
    return rank - (degree << 32)


@inline
def degree_of(key: int) -> int:
    return -(key >> 32)


@inline
def rank_of(key: int) -> int:
    return key & 0xFFFFFFFF


@inline
def _bucket_of(degree: int) -> int:
    return log_bucket(degree, _BITS)


@kernel
def absorb_report(pins: Array, changes: Array) -> None:
    absorb(ranking_at(pins), changes)


@routine
def absorb(ranking: Ranking, changes: Array) -> None:
    """Add a lane's changes to the degrees."""
    pool, nodes = ranking.pool[0], ranking.nodes
    first, second, top = ranking.signals[0], ranking.signals[1], pool.top
    watched = min(first.degree, second.degree)
    for place in range(len(changes)):
        prefetch(nodes, changes[at(min(place + 8, len(changes) - 1))].vertex)
        vertex = changes[at(place)].vertex
        node = nodes[at(vertex)]
        old, new = wide(node.degree), node.degree + changes[at(place)].change
        node.degree = new
        if max(old, new) >= watched:
            first.reached += (new >= first.degree) - (old >= first.degree)
            second.reached += (new >= second.degree) - (old >= second.degree)
        if (old ^ new) >> max(bit_length(old) - _BITS - 1, 0):
            _move(ranking, vertex, _bucket_of(old), _bucket_of(new))
            top = max(top, _bucket_of(new))
    pool.top = top
    while pool.top and ranking.buckets[pool.top].size == 0:
        pool.top -= 1


@inline
def _move(ranking: Ranking, vertex: int, old: int, new: int) -> None:
    nodes, buckets = ranking.nodes, ranking.buckets
    node = nodes[at(vertex)]
    if old:
        if node.previous:
            nodes[at(node.previous - 1)].next = node.next
        else:
            buckets[old].first = node.next
        if node.next:
            nodes[at(node.next - 1)].previous = node.previous
        buckets[old].size -= 1
    if new:
        node.previous, node.next = 0, buckets[new].first
        if node.next:
            nodes[at(node.next - 1)].previous = vertex + 1
        buckets[new].first = vertex + 1
        buckets[new].size += 1


@routine
def collect(ranking: Ranking, vertices: Array, least: int, most: int, enough: int) -> int:
    """Put in `keys` the vertices of degree `least` to `most`, and return how many.

    It goes down bucket by bucket, and stops early once it has `enough`.
    """
    found, bucket = 0, min(ranking.pool[0].top, _bucket_of(most))
    while bucket >= _bucket_of(max(least, 1)) and found < enough:
        link = ranking.buckets[bucket].first
        while link:
            node = ranking.nodes[at(link - 1)]
            if least <= node.degree <= most:
                ranking.keys[found] = key_of(node.degree, vertices[at(link - 1)].rank)
                found += 1
            link = node.next
        bucket -= 1
    return found


@routine
def kth_degree(ranking: Ranking, k: int) -> int:
    bucket: int = ranking.pool[0].top
    while bucket and ranking.buckets[bucket].size < k:
        k -= ranking.buckets[bucket].size
        bucket -= 1
    if bucket < 2 << _BITS:
        return bucket
    size, link = ranking.buckets[bucket].size, ranking.buckets[bucket].first
    for place in range(size):
        ranking.keys[place] = -ranking.nodes[link - 1].degree
        link = ranking.nodes[link - 1].next
    heapify(ranking.keys, size)
    for taken in range(k):
        pop(ranking.keys, size - taken)
    return int(-ranking.keys[size - k])


@routine
def count_from(ranking: Ranking, least: int) -> int:
    """How many vertices have a degree of at least `least`, which is above 0."""
    boundary, count = _bucket_of(least - 1), 0
    for bucket in range(ranking.pool[0].top, boundary, -1):
        count += ranking.buckets[bucket].size
    link = ranking.buckets[boundary].first if _bucket_of(least) == boundary else 0
    while link:
        count += ranking.nodes[link - 1].degree >= least
        link = ranking.nodes[link - 1].next
    return count


@inline
def reached(ranking: Ranking, signal: Record, degree: int) -> int:
    """`count_from`, in O(1) while the signal keeps watching the same degree."""
    if signal.degree != degree:
        signal.degree, signal.reached = degree, count_from(ranking, degree)
    return int(signal.reached)
