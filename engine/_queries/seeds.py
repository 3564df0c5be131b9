"""Seed sets: their spread, and the best one with its certificate. All arrays hold ranks."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._results import Seed, SeedSet, Spread
from .._sample.grid import STEPS
from .._sample.sample import Sample
from .bounds import Scale
from .greedy import Greedy

# An IM answer rests on three bounds: both sides of the spread, and the optimum from above.
_CLAIMS = 3


class Problem(NamedTuple):
    k: int  # At most the number of feasible seeds.
    include: Array
    barred: Array  # Included or excluded, so not for greedy to pick.
    candidates: Array | None
    audience: Array | None
    forced: bool  # There is only one feasible answer.


def spread(sample: Sample, seeds: Array, audience: Array | None) -> Spread:
    """Measured on pool 1, which greedy never sees. It set the size, so every size is allowed for."""
    pool, n = sample.sizing, sample.graph.vertices
    if not len(seeds):
        return Spread(0.0, 0.0, 0.0, sample.limited)
    pool.uncover(audience)
    count = int(pool.gains(sample.graph.tables.seats[seeds], len(seeds)).sum())
    least = len(seeds) if audience is None else int(np.isin(seeds, audience).sum())
    scale = Scale.of(sample, pool, _CLAIMS * STEPS)
    estimate, low, high = scale.interval(count, least, n if audience is None else len(audience))
    return Spread(estimate, low, high, sample.limited)


def maximize(sample: Sample, problem: Problem) -> SeedSet:
    k, include, barred, candidates, audience, forced = problem
    choice = Greedy(sample, candidates, barred, audience).choose(k, include)
    ranks = np.array(choice.ranks, np.int32)
    reach = spread(sample, ranks, audience)
    scale = Scale.of(sample, sample.choosing, _CLAIMS)
    most = sample.graph.vertices if audience is None else len(audience)
    optimum = scale.interval(choice.ceiling, 0.0, most)[2]
    approximation = 1.0 if forced or optimum <= reach.low else reach.low / optimum
    names = sample.graph.names_of(ranks)
    seeds = (Seed(name, gain * scale.unit) for name, gain in zip(names, choice.gains, strict=True))
    return SeedSet(tuple(seeds), reach.spread, reach.low, reach.high, approximation, sample.limited)
