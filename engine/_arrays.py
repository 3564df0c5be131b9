"""Array helpers that the graph and the sample share."""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Record = Any  # One element of a structured array. In a kernel it is a reference, not a copy.


def struct(**fields: str) -> np.dtype[np.void]:
    """A record type, laid out as a C compiler would."""
    return np.dtype(list(fields.items()), align=True)


def extended(array: Array, length: int) -> Array:
    """`array` padded with zeros to `length`. The padding costs no memory until it is written."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    copy_into(longer, array)
    return longer


def copy_into(target: Array, source: Array) -> None:
    """Fill the start of `target`. numpy would copy records field by field, which is far slower."""
    target[: len(source)].view(np.uint8)[:] = source.view(np.uint8)
