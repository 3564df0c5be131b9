"""Cheap calls: a named tuple of flat arrays, passed to a kernel as one table of addresses.

numba spends about a microsecond on each array of each call, which is most of a small refresh. A
table also lets one kernel loop over any number of shards.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from .._arrays import Array

T = TypeVar("T", bound=tuple[Array, ...])


class Pinned(Generic[T]):
    """Keeps `value` alive while `pins`, the address and length of each array, refers to it."""

    __slots__ = ("pins", "value")

    def __init__(self, value: T, pins: Array | None = None) -> None:
        self.pins = np.empty(2 * len(value), np.int64) if pins is None else pins
        self.set(value)

    def set(self, value: T) -> None:
        pins = [number for array in value for number in (array.ctypes.data, len(array))]
        self.value, self.pins[: len(pins)] = value, pins


def unpinner(example: T) -> Callable[[Array], T]:
    """For kernels: the function that turns pins back into a tuple with the types of `example`."""
    kind = numba.typeof(example)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pins = context.make_array(signature.args[0])(context, builder, values[0]).data
        arrays = []
        for place, array_kind in enumerate(kind):
            address, length = (
                builder.load(builder.gep(pins, [context.get_constant(numba.int64, 2 * place + i)]))
                for i in range(2)
            )
            array = context.make_array(array_kind)(context, builder)
            size = context.get_constant(numba.int64, example[place].itemsize)
            data = builder.inttoptr(address, array.data.type)
            context.populate_array(
                array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
            )
            arrays.append(array._getvalue())
        return context.make_tuple(builder, kind, arrays)

    return cast(Callable[[Array], T], intrinsic(lambda _context, pins: (kind(pins), emit)))
