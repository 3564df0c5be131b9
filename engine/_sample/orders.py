"""The kernels that carry out a shard's orders. `pins` has a row for each lane, and for scratch."""

from .._arrays import Array
from .._layout import layout_at
from .._native.jit import kernel
from .index import index_at
from .repair import repair_lane, resize_lane
from .scans import add_latest, cover, gain_of, uncover
from .scratch import scratch_at

SCRATCH = 2
REPAIR = -1


@kernel
def change_lane(
    pins: Array, pool: int, size: int, old: Array, new: Array, vertices: Array, ranks: Array
) -> int:
    """Resize a lane, or REPAIR it. Each kernel compiles the walk anew, so one does both."""
    index, scratch = index_at(pins[pool]), scratch_at(pins[SCRATCH])
    if size == REPAIR:
        return repair_lane(layout_at(old), layout_at(new), index, scratch, vertices, ranks)
    return resize_lane(layout_at(new), index, scratch, size)


@kernel
def count_latest(pins: Array, vertices: Array, step: int, counts: Array) -> None:
    add_latest(index_at(pins[0]), vertices, step, counts)


@kernel
def start_query(pins: Array, pool: int, width: int, audience: Array) -> None:
    uncover(index_at(pins[pool]), scratch_at(pins[SCRATCH]), width, audience)


@kernel
def count_gains(pins: Array, pool: int, vertices: Array, seeds: int, gains: Array) -> None:
    index, s = index_at(pins[pool]), scratch_at(pins[SCRATCH])
    for place in range(len(vertices)):
        vertex = vertices[place]
        gains[place] = cover(index, s, vertex) if place < seeds else gain_of(index, s, vertex)
