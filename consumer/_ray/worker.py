"""The Ray actor that holds one shard."""

import os
import pickle
from collections.abc import Iterator
from importlib.metadata import version
from typing import NamedTuple

import ray

from rrstream.engine import Engine
from rrstream.engine.internal import ShardLost, Worker

from .layout import Array, Open, SharedLayout, Step, load_kernel

INLINE_BYTES = 100_000  # Ray sends a larger argument or result through its object store.
PARTS = 8


class Identity(NamedTuple):
    version: str
    node: str
    pid: int


def pack(value: object) -> bytes:
    """Protocol 4 gives arrays back aligned and writable, as kernels need. Ray's own does not."""
    return pickle.dumps(value, protocol=4)


class ShardActor:
    """Messages are numbered, and the actor runs only the next one, or 0, which starts it afresh.

    An actor that was restarted, missed a message or failed in one therefore cannot answer from a
    wrong sample: it replies None until it is started again.
    """

    def __init__(self, number: int, shards: int) -> None:
        self._number, self._shards = number, shards
        self._expected = 0
        self._layout: SharedLayout | None = None

    def identity(self) -> Identity:
        return Identity(version("rrstream"), ray.get_runtime_context().get_node_id(), os.getpid())

    def warm_up(self) -> None:
        Engine.compile()
        load_kernel()

    def run(self, serial: int, message: bytes, *pieces: Array) -> bytes | None:
        """Change the layout, run a message's requests in order, and return the last reply."""
        if serial not in (0, self._expected):
            return None
        self._expected = 0
        coins, steps, requests = pickle.loads(message)
        if serial == 0:
            self._worker = Worker(self._number, self._shards, coins)
        try:
            if steps:
                self._change_layout(steps, iter(pieces))
        except ShardLost:
            return None
        reply = None
        for request in requests:
            reply = self._worker.run(request)
        self._expected = serial + 1
        return pack(reply)

    @ray.method(num_returns=PARTS)
    def run_in_parts(self, serial: int, message: bytes) -> list[bytes | None]:
        """As `run`, in PARTS results. They come back with the call, and one large one would not."""
        reply = self.run(serial, message)
        if reply is None or len(reply) > PARTS * INLINE_BYTES:
            return [reply] + [b""] * (PARTS - 1)
        return [reply[at * INLINE_BYTES : (at + 1) * INLINE_BYTES] for at in range(PARTS)]

    def _change_layout(self, steps: list[Step], pieces: Iterator[Array]) -> None:
        for step in steps:
            if isinstance(step, Open):
                if self._layout:
                    self._layout.close()
                self._layout = SharedLayout(step, ray.get_runtime_context().get_node_id())
            elif self._layout:
                self._layout.run(step, pieces)
        assert self._layout
        self._worker.old.set(self._layout.old)
        self._worker.new.set(self._layout.new)
