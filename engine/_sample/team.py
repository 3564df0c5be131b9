"""Threads that live inside a kernel, so that handing one a job takes under a microsecond.

Each shard has a desk, which is a row of its pins. The caller posts a job on every desk, does the
first shard's, and then takes back those that no helper has started. So a helper that is asleep,
descheduled or missing costs nothing but its help. A thread that waits spins briefly, because jobs
come in bursts, and then sleeps.
"""

import os
import weakref
from threading import Thread

from .._arrays import Array
from .._cores import usable_cores
from .._native.jit import inline, kernel, prepared, routine
from .._native.threads import (
    Gate,
    call,
    exchange,
    exchange_if,
    open_gate,
    pass_gate,
    peek,
    relax,
    ticks,
)

DESK = 3  # The row of a shard's pins.

_STATE, _ASLEEP, _LEAVE, _CROWDED, _GATE, _FUNCTION, _JOB = range(7)
_IDLE, _POSTED, _TAKEN, _DISMISSED = 1, 2, 4, 8
# Either is under a millisecond, which spans the Python between two small refreshes.
_MOST_TICKS, _MOST_SPINS = 1_500_000, 500_000
# The nanoseconds of work worth handing to a helper that is spinning, that is asleep, and that is
# one of more threads than cores. Those never spin, since they would hold up the ones with work.
_WORTH_POSTING, _WORTH_WAKING, _WORTH_CROWDING = 2500, 25_000, 1_000_000


class Team:
    """Helpers for every shard but the first. They leave at `dismiss`, or when this is dropped."""

    def __init__(self, shards: Array, function: int) -> None:
        """A job is a call of the `addressed` kernel at `function`, with the job and the shard."""
        self._shards, self._function = shards, function
        self._hire()

    def survive_fork(self) -> None:
        if self._process != os.getpid():
            self._farewell.detach()
            self._hire()

    def dismiss(self) -> None:
        _dismiss(self._shards)
        self._farewell.detach()
        for thread in self._threads:
            thread.join()

    def _hire(self) -> None:
        shards, self._process = self._shards, os.getpid()
        gates, desks = [Gate() for _ in shards], shards[:, DESK]
        desks[:, _STATE], desks[:, _ASLEEP], desks[:, _FUNCTION] = _IDLE, 0, self._function
        desks[:, _LEAVE], desks[:, _CROWDED] = 0, len(shards) > usable_cores()
        desks[:, _GATE], self._gates = [gate.address for gate in gates], gates
        prepared(_serve, shards, 0)
        prepared(_dismiss, shards)
        # Both sides hold the gates, which must outlast whichever ends later.
        self._farewell = weakref.finalize(self, lambda _gates: _dismiss(shards), gates)
        self._threads = [
            Thread(target=_help, args=(shards, shard, gates), name="rrstream-shard", daemon=True)
            for shard in range(1, len(shards))
        ]
        for thread in self._threads:
            thread.start()


def _help(shards: Array, shard: int, _gates: list[Gate]) -> None:
    _serve(shards, shard)


@routine
def share(shards: Array, job: int, work: float) -> None:
    """Have a job done for every shard. It takes about `work` nanoseconds in all."""
    own = shards[0, DESK]
    together = work >= (_WORTH_CROWDING if own[_CROWDED] else _WORTH_POSTING)
    for shard in range(1, len(shards) if together else 0):
        desk = shards[shard, DESK]
        desk[_JOB] = job
        exchange(desk, _STATE, _POSTED)
        if work >= _WORTH_WAKING:
            _wake(desk)
    for shard in range(len(shards)):
        if shard == 0 or not together or exchange_if(shards[shard, DESK], _STATE, _POSTED, _IDLE):
            call(own[_FUNCTION], job, shard)
    for shard in range(1, len(shards) if together else 0):
        _wait(own, shards[shard, DESK], _IDLE)


@kernel
def _serve(shards: Array, shard: int) -> None:
    desk = shards[shard, DESK]
    while not _wait(desk, desk, _POSTED | _DISMISSED) & _DISMISSED:
        if exchange_if(desk, _STATE, _POSTED, _TAKEN):
            call(desk[_FUNCTION], desk[_JOB], shard)
            exchange(desk, _STATE, _IDLE)
            _wake(shards[0, DESK])


@kernel
def _dismiss(shards: Array) -> None:
    for shard in range(1, len(shards)):
        exchange(shards[shard, DESK], _LEAVE, _DISMISSED)
        _wake(shards[shard, DESK])


@routine
def _wait(own: Array, watched: Array, wanted: int) -> int:
    """Return the state of the `watched` desk, once it is one of those `wanted`."""
    while True:
        began = ticks()
        for _ in range(1 if own[_CROWDED] else _MOST_SPINS):
            state = _state_of(watched, own)
            if state & wanted:
                return state
            if ticks() - began > _MOST_TICKS:
                break
            relax()
        exchange(own, _ASLEEP, 1)
        # Whoever clears the flag opens the gate, and then it must be passed, needed or not.
        if not (_state_of(watched, own) & wanted and exchange(own, _ASLEEP, 0)):
            pass_gate(own[_GATE])


@inline
def _state_of(watched: Array, own: Array) -> int:
    return int(peek(watched, _STATE) | peek(own, _LEAVE))


@inline
def _wake(desk: Array) -> None:
    if peek(desk, _ASLEEP) and exchange(desk, _ASLEEP, 0):
        open_gate(desk[_GATE])
