"""The sets of greedy's leading candidates, fetched from remote shards.

Greedy needs a few gains for each seed, and each depends on the seeds before it. Asking for them
would take a round trip a seed. With the candidates' sets at hand, greedy counts its own gains, and
asks again only when it comes to a vertex that it has not fetched.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._native.addresses import Addressed, tuple_reader
from .._native.intrinsics import at, wide
from .._native.jit import inline, routine
from .._refresh.sample import Sample
from .._shards.remote import RemoteCarrier

# A fetch is measured in entries. The first is about what greedy reads on a social graph.
_FIRST_FETCH, _FETCH_PER_SEED = 1 << 14, 4000
_GROWTH = 8
_MOST_HELD = 1 << 24  # Of one fetch, and of those kept from earlier ones.
_PER_SPAN = 8  # What a vertex costs on each shard, besides its entries.


class Fetched(NamedTuple):
    places: Array  # By rank, where the vertex's spans start, or 0 if it is not held.
    spans: Array  # For each vertex and shard, a start and an end in `sets`.
    sets: Array  # Those that were uncovered when they were fetched.
    covered: Array  # A bit for each set.


def nothing_fetched(vertices: int = 0, shards: int = 0, sets: int = 0) -> Fetched:
    """A vertex that is not held has the first spans, which are empty."""
    places, spans = np.zeros(vertices, np.int32), np.zeros(2 * shards, np.int64)
    return Fetched(places, spans, np.zeros(0, np.uint32), np.zeros(sets // 8 + 1, np.uint8))


fetched_at = tuple_reader(nothing_fetched())


class Fetcher:
    def __init__(self, sample: Sample, carrier: RemoteCarrier, seeds: int) -> None:
        self._sample, self._carrier = sample, carrier
        self._size, self._sent = min(_FIRST_FETCH + _FETCH_PER_SEED * seeds, _MOST_HELD), 0
        self.held = Addressed(self._nothing())

    def fetch(self, keys: Array, picks: Array) -> None:
        """Have the shards cover the sets of `picks`, and fetch the first of greedy's `keys`."""
        held, pool = self.held.value, self._sample.choosing
        if len(held.sets) + 2 * len(held.spans) > _MOST_HELD:
            held = self._nothing()
        ranks, seeds = self._choose(keys, held.places), picks[self._sent :] & 0xFFFFFFFF
        handles = self._sample.graph.tables.by_rank[np.concatenate((seeds, ranks))]
        counts, sets = self._carrier.list_sets(pool.number, handles, len(seeds))
        ends = len(held.sets) + counts.cumsum().reshape(counts.shape)
        spans = np.stack(((ends - counts).T, ends.T), axis=-1).reshape(-1)
        held.places[ranks] = len(held.spans) + 2 * len(counts) * np.arange(len(ranks))
        spans, listed = np.concatenate((held.spans, spans)), np.concatenate((held.sets, *sets))
        self.held.set(held._replace(spans=spans, sets=listed))
        self._size, self._sent = min(_GROWTH * self._size, _MOST_HELD), len(picks)

    def _choose(self, keys: Array, places: Array) -> Array:
        """The first ranks that are not held, as many as fit in a fetch and at least one."""
        keys = keys[(keys < 0) & (places[keys & 0xFFFFFFFF] == 0)]
        each = _PER_SPAN * self._carrier.size
        if len(keys) > (most := self._size // each + 1):
            keys = np.partition(keys, most)[:most]
        ranks, sample = np.sort(keys) & 0xFFFFFFFF, self._sample
        sizes = sample.choosing.degrees[sample.graph.tables.by_rank[ranks]] + each
        return np.asarray(ranks[: sizes.cumsum().searchsorted(self._size) + 1])

    def _nothing(self) -> Fetched:
        sample, shards = self._sample, self._carrier.size
        return nothing_fetched(sample.graph.vertices, shards, sample.choosing.size + 2 * shards)


@inline
def _span_of(held: Fetched, rank: int, shard: int) -> tuple[int, int]:
    place = held.places[rank] + 2 * shard
    return at(held.spans[place]), at(held.spans[place + 1])


@routine
def held_gain(held: Fetched, shards: int, rank: int) -> int:
    gain = 0
    for shard in range(shards):
        start, end = _span_of(held, rank, shard)
        for place in range(start, end):
            number = wide(held.sets[place])
            gain += 1 - (wide(held.covered[at(number >> 3)]) >> (number & 7) & 1)
    return gain


@routine
def cover_held(held: Fetched, shards: int, rank: int) -> None:
    for shard in range(shards):
        start, end = _span_of(held, rank, shard)
        for place in range(start, end):
            number = wide(held.sets[place])
            held.covered[at(number >> 3)] |= 1 << (number & 7)
