"""How the shards in this process run a task.

Kernels reach shards through `shards`, which has five rows for each: the address tables of its two
indexes, of its scratch memory and of its memory for fresh sets, and its thread's mailbox.
"""

import numpy as np

from .._arrays import Array
from .._layout import Layout, empty_layout, layout_at
from .._native.intrinsics import bit_length
from .._native.jit import callback, inline, kernel
from .._native.threads import stack_address, stack_reader
from .._sample.index.arena import plan_tables
from .._sample.index.scans import count_latest, cover, gain_of, list_uncovered, uncover
from .._sample.index.shares import cover_shares, start_shares, step_shares, sum_shares
from .._sample.index.tables import Index, index_at
from .._sample.repair.apply import TOO_MANY_ARCS, repair_part
from .._sample.size.grid import step_of
from .._sample.size.resize import resize_part
from .._sample.walk.fresh import Question, count_sets, fresh_at
from .._sample.walk.scratch import Scratch, scratch_at
from .helpers import MAILBOX, SUCCEEDED, call_for_each_shard
from .tasks import (
    BUILD,
    COUNT_LATEST,
    FRESH,
    GAINS,
    LIST_SETS,
    REPAIR,
    RESIZE,
    START_SHARES,
    STEP_SHARES,
    SUM_SHARES,
    UNCOVER,
    Task,
    new_task,
    task_at,
)

SCRATCH, FRESH_ROW = 2, 3


def shard_table(shards: int) -> Array:
    return np.zeros((shards, MAILBOX + 1, 2 * len(Scratch._fields)), np.int64)


_call_at = stack_reader((new_task(), shard_table(0), empty_layout(), empty_layout()))


@inline
def run_task(task: Task, shards: Array, old: Layout, new: Layout) -> None:
    """Run a task on every shard. `new` is the graph's layout, and only a repair reads `old`."""
    call_for_each_shard(shards, stack_address((task, shards, old, new)), task.arguments[0].work)


@kernel
def run_task_at(task: Array, shards: Array, old: Array, new: Array) -> None:
    """`run_task` for Python, which passes address tables."""
    run_task(task_at(task), shards, layout_at(old), layout_at(new))


@callback
def execute(call: int, shard: int) -> int:
    """Run one shard's share of a `run_task` call."""
    task, shards, old, new = _call_at(call)
    args = task.arguments[0]
    vertices, ranks = task.vertices[: args.vertices], task.ranks[: args.ranks]
    counts = task.counts[shard * args.counts : (shard + 1) * args.counts]
    index, s = index_at(shards[shard, args.pool]), scratch_at(shards[shard, SCRATCH])
    width = bit_length(len(new.by_rank)) - 1 if args.has_audience else 0
    if args.kind in (GAINS, LIST_SETS):
        sets = counts[len(vertices) :].view(np.uint32)
        for place, vertex in enumerate(vertices):
            if place < args.seeds:
                counts[place] = cover(index, s, vertex)
            elif args.kind == GAINS:
                counts[place] = gain_of(index, s, vertex)
            else:
                counts[place] = list_uncovered(index, s, vertex, sets)
                sets = sets[counts[place] :]
    elif args.kind == UNCOVER:
        uncover(index, s, width, ranks)
    elif args.kind in (START_SHARES, STEP_SHARES, SUM_SHARES):
        _run_on_shares(task, index, s.shares, width, counts)
    elif args.kind == FRESH:
        question = Question(vertices, args.seeds, ranks, args.size, args.runs, args.detail)
        count_sets(new, fresh_at(shards[shard, FRESH_ROW]), s, question, counts)
    elif args.kind == COUNT_LATEST:
        count_latest(index, vertices, step_of(args.size), args.depth, counts)
    elif args.kind in (BUILD, RESIZE):
        if args.kind == BUILD:
            plan_tables(index, task.degrees, args.scale, args.size)
        index.part[0].reported = resize_part(new, index, s, args.size)
    else:
        for pool in range(2):
            index = index_at(shards[shard, pool])
            if args.kind == REPAIR or index.part[0].reported == TOO_MANY_ARCS:
                index.part[0].reported = repair_part(old, new, index, s, vertices, ranks)
    return SUCCEEDED


@inline
def _run_on_shares(task: Task, index: Index, shares: Array, width: int, counts: Array) -> None:
    args = task.arguments[0]
    for place in range(len(counts)):
        counts[place] = 0
    if args.kind == START_SHARES:
        start_shares(index, shares, width, task.ranks[: args.ranks])
        for place in range(args.seeds):
            covered, slack = cover_shares(index, shares, task.vertices[place], task.levels[place])
            counts[place] = covered
            counts[args.vertices] += slack
    elif args.kind == STEP_SHARES:
        counts[args.vertices] = step_shares(index, shares, task.vertices[: args.seeds], args.step)
    for place in range(args.seeds, args.vertices):
        counts[place] = sum_shares(index, shares, task.vertices[place])
