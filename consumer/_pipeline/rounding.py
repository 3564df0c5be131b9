"""The kernel behind `rounded_columns`.

A snapshot follows a refresh, which has emptied the processor's caches. One kernel then takes a
fraction of the time of the twenty calls that numpy would need.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rrstream.engine.internal import kernel

_POWERS = np.array([float(10**power) for power in range(23)])  # These are exact as doubles.
_HIGHEST = len(_POWERS) - 1


@kernel
def round_in_place(figures: NDArray[np.float64], digits: int) -> bool:
    """Round three columns: to the nearest, down and up. Return whether any was left as NaN.

    One exact power of ten scales a number to so many whole digits, so scaling back gives the double
    that is nearest to the decimal.
    """
    least, most, unsure = _POWERS[digits - 1], _POWERS[digits], False
    for column in range(3):
        for row in range(figures.shape[1]):
            value, left, right = figures[column, row], 0, 0
            while value * _POWERS[left] < least and left < _HIGHEST:
                left += 1
            while value / _POWERS[right] > most and right < _HIGHEST:
                right += 1
            times, over = _POWERS[left], _POWERS[right]
            scaled = value * times / over
            whole = np.rint(scaled)
            # Scaling rounds too, which may have moved the number onto a tie or a power of ten.
            sure = abs(scaled - whole) < 0.5 and least <= scaled <= most
            if column == 1 and whole * over / times > value:
                whole -= 1
            elif column == 2 and whole * over / times < value:
                whole += 1
            if sure and least <= whole <= most:
                figures[column, row] = whole * over / times
            elif value != 0:
                figures[column, row], unsure = math.nan, True
    return unsure
