"""From a count of sets to an interval for its mean. docs/method.md has the proof.

A bound's `risk` is ln(1 / its chance of failing), which stays finite for every delta.
"""

import inspect
import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ._arrays import Array
from ._native.jit import inline

_GRID = 1024  # Logarithms are rounded up to this grid, so no answer depends on their last bit.
_ROOT_TWO_PI = math.sqrt(2 * math.pi)

Interval = tuple[float, float, float]  # The estimate, low and high.


@lru_cache(maxsize=64)
def risk_of(claims: float, delta: float) -> float:
    """The risk at which so many bounds all hold with probability 1 - delta."""
    return math.ceil((math.log(claims) - math.log(delta)) * _GRID + 0.01) / _GRID


@lru_cache(maxsize=64)
def deviations(risk: float) -> float:
    """A number that a standard normal variable exceeds with probability at most exp(-risk)."""

    def risk_at(step: int) -> float:
        z = step / _GRID
        return z * z / 2 + math.log(z * _ROOT_TWO_PI)

    steps = range(int(_GRID * (math.sqrt(2 * risk) + 1)))
    return bisect_left(steps, risk, lo=1, key=risk_at) / _GRID


@inline
def interval(
    count: float, sure: float, unit: float, z: float, least: float, most: float
) -> Interval:
    """Bound an influence that is certainly from `least` to `most`.

    `sure` of the `count` sets count for certain, and each set stands for an influence of `unit`.
    """
    below, above = max(count - sure - 1, 0.0), count - sure + 1
    third = z * z / 3
    # As a difference, `low` would round to just above 0 for a count of 0.
    low = below * max(below - third, 0.0) / (below + third + z * math.sqrt(below + third / 3))
    high = above + third + z * math.sqrt(above + third / 3)
    return (
        min(max(count * unit, least), most),
        min(max((low + sure) * unit, least), most),
        min(max((high + sure) * unit, least), most),
    )


plain_interval: Callable[..., Interval] = inspect.unwrap(interval)  # For calls from Python.


def binomial_intervals(counts: Array, trials: int, z: float) -> tuple[Array, Array]:
    """Low and high for probabilities, each of which succeeded `counts` times in `trials`."""

    def bound(side: int) -> Array:
        x = np.clip((counts + side) / trials, 0, 1)
        root = np.sqrt(trials * x * (1 - x) + z * z / 9)
        moved = x + (z * z * (1 - 2 * x) / 3 + side * z * root) / (trials + 4 * z * z / 9)
        ends = x == (side > 0)  # Rounding would miss 0 and 1.
        return np.asarray(np.where(ends, x, np.clip(moved, 0, 1)))

    return bound(-1), bound(1)


def count_proving(mean: float, z: float) -> float:
    """The count whose `low` is `mean`."""
    return mean + z * z / 6 + z * math.sqrt(mean + z * z / 36) + 1
