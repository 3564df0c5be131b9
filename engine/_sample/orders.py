"""What a shard can be told to do. Its pins have a row for each lane, for scratch and for a desk."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._layout import Layout, empty_layout, layout_at
from .._native.jit import addressed, inline, kernel
from .._native.threads import borrower, lend
from .arena import plan_tables
from .index import index_at
from .repair import TOO_MANY_ARCS, repair_lane
from .resize import resize_lane
from .scans import count_latest, cover, gain_of, uncover
from .scratch import Scratch, scratch_at
from .team import DESK, share

SCRATCH = 2
PINS = (DESK + 1, 2 * len(Scratch._fields))

FILL = 0  # An empty lane with `size` sets, expecting `scale` times the degrees in `vertices`.
RESIZE = 1
REPAIR = 2  # Both lanes, after a change in the rows of `vertices` and the seats of `ranks`.
RETRY = 3  # The repair of those lanes that had too many arcs.
LATEST = 4  # Count what the last steps before step `size` gave to `vertices`. See `count_latest`.
UNCOVER = 5  # With a width in `size`, only the sets rooted at `ranks`.
GAINS = 6  # Count the uncovered sets of `vertices`. The first `size` of them cover theirs.


class Order(NamedTuple):
    kind: int
    pool: int
    size: int
    scale: float
    shards: Array
    old: Layout
    new: Layout
    vertices: Array
    ranks: Array
    counts: Array  # Each shard's answers in turn.


NO_IDS, NO_COUNTS = np.zeros(0, np.int32), np.zeros(0, np.int64)

_NO_SHARDS, _NO_LAYOUT = np.zeros((0, *PINS), np.int64), empty_layout()
_order_at = borrower(
    Order(0, 0, 0, 0.0, _NO_SHARDS, _NO_LAYOUT, _NO_LAYOUT, NO_IDS, NO_IDS, NO_COUNTS)
)


@inline
def issue(order: Order, work: float) -> None:
    """Have every shard carry out an order, whose cost in all is about `work` nanoseconds."""
    share(order.shards, lend(order), work)


@kernel
def command(
    terms: tuple[int, int, int, float],
    work: float,
    shards: Array,
    layouts: tuple[Array, Array],
    lists: tuple[Array, Array],
    counts: Array,
) -> None:
    """`issue`, for Python."""
    old, new = layout_at(layouts[0]), layout_at(layouts[1])
    kind, pool, size, scale = terms
    issue(Order(kind, pool, size, scale, shards, old, new, lists[0], lists[1], counts), work)


@addressed
def obey(job: int, shard: int) -> int:
    """A lane that is changed keeps the outcome in `reported`."""
    order = _order_at(job)
    pins, vertices = order.shards[shard], order.vertices
    index, s = index_at(pins[order.pool]), scratch_at(pins[SCRATCH])
    if order.kind == GAINS:
        for place in range(len(vertices)):
            vertex = vertices[place]
            gain = cover(index, s, vertex) if place < order.size else gain_of(index, s, vertex)
            order.counts[shard * len(vertices) + place] = gain
    elif order.kind == UNCOVER:
        uncover(index, s, order.size, order.ranks)
    elif order.kind == LATEST:
        length = len(order.counts) // len(order.shards)
        depth = (length - 1) // max(len(vertices), 1)
        count_latest(index, vertices, order.size, depth, order.counts[shard * length :])
    elif order.kind <= RESIZE:
        if order.kind == FILL:
            plan_tables(index, vertices, order.scale, order.size)
        index.lane[0].reported = resize_lane(order.new, index, s, order.size)
    else:
        for pool in range(2):
            index = index_at(pins[pool])
            lane = index.lane[0]
            if order.kind == REPAIR or lane.reported == TOO_MANY_ARCS:
                lane.reported = repair_lane(order.old, order.new, index, s, vertices, order.ranks)
    return 0
