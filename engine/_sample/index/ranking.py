"""A pool's degrees, summed over the shards and kept in rough order.

This is the paper's linked list, with buckets about 5% wide so that a degree can move any distance
in O(1). Reading the top vertices also visits those within 5% of them. Vertices are returned as
keys, which sort by falling degree and then by rising rank.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, struct
from ..._native.addresses import tuple_reader
from ..._native.heap import heapify, pop
from ..._native.intrinsics import at, bit_length, prefetch, wide
from ..._native.jit import inline, routine
from ..size.grid import log_bucket
from .tables import LEAD

_BITS = 4

POOL = struct(
    size="i8",
    rooted="i8",  # Sets that are not empty.
    entries="i8",
    nbytes="i8",
    most_sets="i8",  # What the shards have room for, or 0 if the pool must be built again.
    most_entries="i8",
    top="i8",  # The highest bucket in use.
)
# Links hold a handle + 1, and 0 ends a list. A vertex of degree 0 is in no list.
NODE = struct(degree="i4", next="i4", previous="i4")
BUCKET = struct(first="i4", size="i4")


class Ranking(NamedTuple):
    pool: Array
    nodes: Array
    buckets: Array
    keys: Array  # Working space.


def empty_ranking(handles: int) -> Ranking:
    nodes, buckets = np.zeros(handles, NODE), np.zeros(32 << _BITS, BUCKET)
    return Ranking(np.zeros(1, POOL), nodes, buckets, np.empty(handles, np.int64))


ranking_at = tuple_reader(empty_ranking(0))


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


@routine
def clear(ranking: Ranking) -> None:
    pool = ranking.pool[0]
    pool.size = pool.rooted = pool.entries = pool.nbytes = pool.most_sets = pool.top = 0
    for node in ranking.nodes:
        node.degree = 0
    for bucket in ranking.buckets:
        bucket.first = bucket.size = 0


@routine
def absorb(ranking: Ranking, changes: Array) -> None:
    """Add a part's changes to the degrees."""
    pool, nodes, top = ranking.pool[0], ranking.nodes, ranking.pool[0].top
    for place in range(len(changes)):
        prefetch(nodes, changes[at(min(place + LEAD, len(changes) - 1))].vertex)
        vertex = changes[at(place)].vertex
        node = nodes[at(vertex)]
        old, new = wide(node.degree), node.degree + changes[at(place)].change
        node.degree = new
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
