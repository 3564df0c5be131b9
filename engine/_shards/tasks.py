"""The protocol between the engine and its shards: the kinds of task, and their arguments.

Every shard runs every task. A task that changes a pool leaves a report in each shard's index: the
totals in `part`, and the changed degrees in `touched`. A task that counts fills `Task.counts`.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, struct
from .._native.addresses import tuple_reader
from .._native.jit import inline

NO_TASK = 0
LOAD = 1  # Copy the graph's layout. Both pools are built again next.
BUILD = 2  # Draw `pool` from nothing, with `size` sets.
RESIZE = 3  # Add or drop sets until `pool` has `size`.
REPAIR = 4  # Repair both pools, after a change in the rows of `vertices` and at `ranks`.
RETRY = 5  # Repeat the last repair with longer lists, where it found too many arcs.
COUNT_LATEST = 6  # Count the sets of `vertices` in the last `depth` steps of `pool`'s `size`.
UNCOVER = 7  # Start a query on `pool`. With `has_audience`, only sets rooted at `ranks` count.
GAINS = 8  # Count the uncovered sets of `vertices`. The first `seeds` cover theirs, in order.
# These three change the shares of the first `seeds` of `vertices`, and sum those of the others.
START_SHARES = 9  # Start as UNCOVER does, and cover with `levels`. The last count is the slack.
STEP_SHARES = 10  # Move the shares by `step`. The last count is the slack.
SUM_SHARES = 11  # Change nothing.
# Draw `runs` new sets at each of `size` roots, with the coins of `stream`, and count in `detail`.
FRESH = 12  # The first `seeds` of `vertices` end a walk, and the others are blocked.
LIST_SETS = 13  # As GAINS. The sets that it counts, but not the seeds', follow as 32-bit numbers.

ARGUMENTS = struct(
    kind="i8",
    pool="i8",
    size="i8",  # Sets in the whole pool.
    depth="i8",
    seeds="i8",
    step="i8",
    runs="f8",
    stream="i8",
    detail="i8",
    has_audience="?",
    most_sets="i8",  # What a BUILD allocates room for, over all shards.
    most_entries="i8",
    scale="f8",  # A BUILD expects this multiple of `degrees`.
    work="f8",  # An estimate in nanoseconds, which decides whether to wake other threads.
    vertices="i8",  # The lengths in use of the task's arrays.
    ranks="i8",
    counts="i8",  # For each shard.
)


class Task(NamedTuple):
    arguments: Array  # One record.
    vertices: Array  # Handles.
    ranks: Array
    degrees: Array  # By handle.
    levels: Array  # One for each seed.
    counts: Array  # The first shard's results, then the second's, and so on.


def new_task(vertices: int = 0, ranks: int = 0, counts: int = 0) -> Task:
    """An empty task whose arrays have these lengths."""
    lists = (np.empty(length, np.int32) for length in (vertices, ranks, 0, 0))
    return Task._make((np.zeros(1, ARGUMENTS), *lists, np.empty(counts, np.int64)))


task_at = tuple_reader(new_task())


@inline
def total_count(task: Task, shards: int, place: int) -> int:
    """One of the task's results, summed over the shards."""
    total = 0
    for shard in range(shards):
        total += task.counts[shard * task.arguments[0].counts + place]
    return total
