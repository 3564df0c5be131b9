"""Arrays that change their length without a copy, so that growing never holds the graph twice."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import Array, copy_into
from .._native.addresses import Addressed

_HUGE_PAGE = 2 << 20


def zeros(length: int, dtype: DTypeLike, *, huge_pages: bool = True) -> Array:
    """A large array gets a mapping of its own, which goes back to the system when it is freed.

    Huge pages speed up random reads, but on a virtual machine the first write to them can take
    several times as long as to small ones. What is written once while queries wait does without.
    """
    size = length * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(length, dtype)
    try:
        memory = mmap.mmap(-1, _rounded(size), mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError(f"could not allocate {size:,} bytes for the graph") from None
    with suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE if huge_pages else mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(memory, dtype, length)


def quick_copy(array: Array) -> Array:
    copy = zeros(len(array), array.dtype, huge_pages=False)
    copy_into(copy, array)
    return copy


def resize(owner: Addressed[Any], name: str, length: int) -> None:
    """Change the length of one of the owner's arrays. If it has never shrunk, it gains zeros.

    The system moves the pages if nothing else refers to the array. Otherwise it is copied.
    """
    array = getattr(owner.value, name)
    memory, dtype, held = getattr(array.base, "obj", None), array.dtype, len(array)
    if isinstance(memory, mmap.mmap) and length * dtype.itemsize >= _HUGE_PAGE:
        try:
            del array
            replace(owner, name, np.zeros(0, dtype))
            with suppress(BufferError, OSError, SystemError):
                memory.resize(_rounded(length * dtype.itemsize))
                held = length
        finally:
            array = np.frombuffer(memory, dtype, min(held, len(memory) // dtype.itemsize))
            replace(owner, name, array)
    if held != length:
        resized = zeros(length, dtype)
        copy_into(resized, array[:length])
        replace(owner, name, resized)


@contextmanager
def paging_in(*arrays: Array) -> Iterator[None]:
    """While the block runs, another thread has the system back these arrays of zeros with pages."""

    def touch() -> None:
        for array in arrays:
            array.view(np.uint8)[:: mmap.PAGESIZE] = 0

    thread = Thread(target=touch, name="rrstream-pages")
    thread.start()
    try:
        yield
    finally:
        thread.join()


def replace(owner: Addressed[Any], name: str, array: Array) -> None:
    owner.set(owner.value._replace(**{name: array}))


def _rounded(size: int) -> int:
    return -(-size // _HUGE_PAGE) * _HUGE_PAGE
