"""From a count of sets to an interval for the influence.

The bounds are those of Tang, Tang, Xiao and Yuan, "Online Processing Algorithms for Influence
Maximization" (2018). Each side fails with probability at most exp(-risk).
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._sample.pool import Pool
from .._sample.sample import Sample


class Scale(NamedTuple):
    unit: float  # The influence that one set stands for.
    risk: float

    @classmethod
    def of(cls, sample: Sample, pool: Pool, events: float) -> "Scale":
        """A scale on which `events` one-sided bounds all hold with probability 1 - delta."""
        risk = 0.0 if sample.exact else math.log(events) - math.log(sample.options.delta)
        return cls(sample.seats / pool.size, risk)

    def intervals(self, counts: Array, least: float, most: float) -> Array:
        """Rows of estimates, lows and highs, kept within what is known for certain."""
        risk = self.risk
        rows = np.empty((3, len(counts)))
        rows[:] = counts
        if risk:
            # The paper's squares, multiplied out.
            rows[1] += 2 * risk / 3 - np.sqrt(2 * risk * (counts + 2 * risk / 9))
            rows[2] += risk + np.sqrt(2 * risk * (counts + risk / 2))
        rows *= self.unit
        return np.minimum(np.maximum(rows, least, out=rows), most, out=rows)

    def interval(self, count: float, least: float, most: float) -> list[float]:
        values: list[float] = self.intervals(np.array([count]), least, most)[:, 0].tolist()
        return values

    def count_reaching(self, influence: float) -> float:
        """The count whose `high` is `influence`."""
        mean = influence / self.unit
        return mean - math.sqrt(2 * self.risk * mean)
