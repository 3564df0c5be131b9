"""The sizes that a pool may have: every number to 4,096, then 2,048 for each doubling.

Few sizes keep the union bound over them small. Fine steps keep a resize cheap.
"""

from .._intrinsics import bit_length
from .._jit import inline

_BITS = 11

MOST_SETS = 2**29 - 2**17


@inline
def log_bucket(value: int, bits: int) -> int:
    """A rising map that is exact below 2**(bits + 1), and then keeps so many leading bits."""
    dropped = max(bit_length(value) - bits - 1, 0)
    return (dropped << bits) + (value >> dropped)


@inline
def step_holding(number: int) -> int:
    """A pool holds set `number` if its step is greater than this."""
    return log_bucket(number, _BITS)


def step_of(size: int) -> int:
    """The last step whose size is at most `size`."""
    dropped = max(size.bit_length() - _BITS - 1, 0)
    return (dropped << _BITS) + (size >> dropped)


def size_of(step: int) -> int:
    dropped = max((step >> _BITS) - 1, 0)
    return (step - (dropped << _BITS)) << dropped


STEPS = step_of(MOST_SETS)
