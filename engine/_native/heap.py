"""A binary min-heap of integers in the front of an array. The caller keeps its length."""

from .._arrays import Array
from .intrinsics import at
from .jit import inline, routine


@routine
def sink(heap: Array, length: int, place: int, key: int) -> None:
    """Put `key` at `place`, and move it down to where it belongs."""
    while 2 * place + 1 < length:
        child = 2 * place + 1
        child += heap[at(min(child + 1, length - 1))] < heap[at(child)]
        if key <= heap[at(child)]:
            break
        heap[at(place)] = heap[at(child)]
        place = child
    heap[at(place)] = key


@routine
def heapify(heap: Array, length: int) -> None:
    for place in range(length // 2 - 1, -1, -1):
        sink(heap, length, place, heap[place])


@inline
def pop(heap: Array, length: int) -> int:
    """Take the smallest key, which is left just past the end of the shorter heap."""
    smallest: int = heap[0]
    sink(heap, length - 1, 0, heap[length - 1])
    heap[length - 1] = smallest
    return smallest
