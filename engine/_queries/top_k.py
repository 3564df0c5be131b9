"""The k most influential vertices, and every other that may belong among them."""

import math
from itertools import repeat

import numpy as np

from .._arrays import Array
from .._results import Estimate, Quality, TopK
from .._sample.ranking import degree_of, unpack
from .._sample.sample import Sample
from .bounds import Scale

_LISTED_CONTENDERS = 10  # For each of the k.


def top_k(sample: Sample, k: int) -> TopK:
    graph, pool = sample.graph, sample.choosing
    n = graph.vertices
    k = min(k, n)
    rr_sets = sample.sizing.rooted + pool.rooted
    if k == 0:
        return TopK((), (), 0, Quality(sample.options.delta, 0.0, rr_sets, False))
    scale = Scale.of(sample, pool, 2 * n)
    least = _least_returned(sample, scale, k)
    total = max(k, pool.ranking.count_from(least)) if least > 0 else n
    degrees, ranks = unpack(_first(sample, min(total, k + _LISTED_CONTENDERS * k)))
    # The last count stands for the weakest vertex returned, which may be beyond those listed.
    counts = np.append(degrees, degrees[-1] if len(degrees) == total else max(least, 0))
    influence, low, high = scale.intervals(counts, 1.0, n).tolist()
    rows = zip(graph.names_of(ranks), influence, low, high, strict=False)
    estimates = tuple(map(tuple.__new__, repeat(Estimate), rows))
    quality = Quality(sample.options.delta, 1 - low[-1] / high[k - 1], rr_sets, sample.limited)
    return TopK(estimates[:k], estimates[k:], total - k, quality)


def _least_returned(sample: Sample, scale: Scale, k: int) -> int:
    """The smallest degree in pool 2 that passes the paper's threshold or may be a top k's."""
    vertices, epsilon = sample.graph.tables.vertices, sample.options.epsilon
    sizing, choosing = (
        degree_of(int(keys[-1])) if len(keys) == k else 0
        for keys in (pool.ranking.leaders(vertices, k) for pool in (sample.sizing, sample.choosing))
    )
    threshold = (1 - epsilon) / (1 + epsilon) * sizing * sample.choosing.size / sample.sizing.size
    low = scale.interval(choosing, 0.0, sample.graph.vertices)[1]
    # Every vertex reaches itself, so a low of at most 1 rules out nobody.
    reaching = scale.count_reaching(low) if low > 1 else 0.0
    return math.ceil(min(threshold, reaching) * (1 - 1e-12))


def _first(sample: Sample, count: int) -> Array:
    """The keys of the first `count` vertices, going on to those in no set if need be."""
    graph, ranking = sample.graph, sample.choosing.ranking
    keys = ranking.leaders(graph.tables.vertices, count)
    if len(keys) == count:
        return keys
    unseen = np.flatnonzero(ranking.degrees[graph.tables.seats[:count]] == 0)
    return np.concatenate((keys, unseen))[:count]
