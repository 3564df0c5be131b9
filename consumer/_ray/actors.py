"""The carrier whose shards are Ray actors. Ray places them, moves messages and restarts them."""

import pickle
import secrets
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from rrstream.engine.internal import Layout, RemoteCarrier, Reply, Request, ShardLost

from .._errors import UserError
from .cluster import last_line
from .layout import Array, Open, Patch, Piece, Prepare, Step
from .worker import INLINE_BYTES, PARTS, Identity, ShardActor, pack

PLACEMENT_SECONDS = 120.0
# The object store never gives back memory that it has used, so the layout goes through in pieces.
_PIECE_BYTES = 16 << 20

# Ray does not repeat a call on a restarted actor, unless the call sets `max_task_retries`.
_Remote: Any = ray.remote(num_cpus=1, max_restarts=-1, scheduling_strategy="SPREAD")(ShardActor)


class ActorLost(ShardLost, UserError):
    """The engine rebuilds its sample. If that keeps failing, this reaches the user as one line."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"Ray keeps losing shards ({cause}); give its nodes more memory, or lower --max-memory"
        )


@dataclass
class Traffic:
    """Running totals. Bytes are those of the payloads, summed over all shards."""

    round_trips: int = 0
    sent: int = 0
    received: int = 0


class Actors(RemoteCarrier):
    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.traffic = Traffic()
        self.actors: list[Any] = []
        self._serial = 0
        self._clear_queue()

    def wait_until_ready(self) -> list[Identity]:
        """Wait until every actor runs, for the first time or again, with its kernels loaded."""
        self.actors = self.actors or [_Remote.remote(n, self.size) for n in range(self.size)]
        try:
            asked = [actor.identity.options(max_task_retries=-1).remote() for actor in self.actors]
            identities: list[Identity] = ray.get(asked, timeout=PLACEMENT_SECONDS)
            _check_versions(identities)
            ray.get([actor.warm_up.options(max_task_retries=3).remote() for actor in self.actors])
        except BaseException as error:
            self.close()
            if isinstance(error, GetTimeoutError):
                raise UserError(
                    f"Ray found no room for {self.size} shards in {PLACEMENT_SECONDS:g} seconds; "
                    "each needs a free CPU, so add nodes or lower --shards"
                ) from None
            if isinstance(error, RayError):
                raise UserError(
                    f"a shard did not start on Ray: {last_line(str(error))}; "
                    "install the same rrstream on every node"
                ) from None
            raise
        return identities

    def start(self, coins: tuple[int, bool]) -> None:
        self.wait_until_ready()
        self._serial, self._coins = 0, coins
        self._clear_queue()

    def close(self) -> None:
        actors, self.actors = self.actors, []
        self._clear_queue()
        if ray.is_initialized():
            for actor in actors:
                ray.kill(actor)

    def load(self, layout: Layout) -> None:
        self._clear_queue()
        self._steps.append(Open(secrets.token_hex(16), sum(array.nbytes for array in layout)))
        self.exchange()
        nothing = np.zeros(0, np.int32)
        self.change(layout, nothing, None, nothing)

    def change(self, layout: Layout, vertices: Array, slots: Array | None, ranks: Array) -> None:
        self._clear_queue()  # A query may have left an UNCOVER, which it did not need after all.
        self._steps.append(Prepare(tuple(map(len, layout)), vertices, ranks))
        if slots is not None:
            places = vertices, slots, ranks
            self._steps.append(Patch(places, tuple(map(np.ndarray.take, layout, places))))
            return
        queued = 0
        for number, array in enumerate(layout._replace(slots=layout.used_slots())):
            data = array.view(np.uint8)
            for offset in range(0, len(data), _PIECE_BYTES):
                piece = data[offset : offset + _PIECE_BYTES]
                if (queued := queued + len(piece)) > _PIECE_BYTES:
                    self.exchange()
                    queued = len(piece)
                self._steps.append(Piece(number, offset))
                self._pieces.append(_put(piece))
                self.traffic.sent += self.size * len(piece)

    def enqueue(self, request: Request) -> None:
        self._requests.append(request)

    def exchange(self, is_long: bool = False) -> list[Reply]:
        # If this is interrupted, the actors refuse the next message. One may have missed this one,
        # or may still be reading the layout that the next would change.
        serial, self._serial = self._serial, -1
        packed, pieces = pack((self._coins, self._steps, self._requests)), self._pieces
        self._clear_queue()
        self.traffic.round_trips += 1
        self.traffic.sent += self.size * len(packed)
        message = packed if len(packed) < INLINE_BYTES else _put(packed)
        try:
            if is_long:
                calls = [actor.run_in_parts.remote(serial, message) for actor in self.actors]
            else:
                calls = [[actor.run.remote(serial, message, *pieces)] for actor in self.actors]
            parts = ray.get([part for call in calls for part in call])
        except RayError as error:
            if isinstance(error, RayTaskError) and isinstance(error.cause, OSError):
                raise UserError(
                    f"a Ray node cannot hold the graph in shared memory ({error.cause.strerror}); "
                    "give it more memory, or a larger /dev/shm"
                ) from error
            if isinstance(error, RayTaskError) and not isinstance(error.cause, RayError):
                raise  # The shard's own code failed, and would fail again.
            raise ActorLost(type(error).__name__) from error
        if None in parts:
            raise ActorLost("an actor was restarted")
        self._serial = serial + 1
        each = PARTS if is_long else 1
        replies = [b"".join(parts[at : at + each]) for at in range(0, len(parts), each)]
        self.traffic.received += sum(map(len, replies))
        return [pickle.loads(reply) for reply in replies]

    def _clear_queue(self) -> None:
        self._steps: list[Step] = []
        self._pieces: list[Any] = []  # References into the object store.
        self._requests: list[Request] = []


def _put(value: object) -> Any:
    """The object store copies the value now, and moves it once to each node."""
    try:
        return ray.put(value)
    except RayError as error:
        raise UserError(
            f"Ray's object store cannot take the graph ({type(error).__name__}); "
            "give it more memory or disk"
        ) from error


def _check_versions(identities: list[Identity]) -> None:
    """Another version may draw other sets, and the sum of such shards would mean nothing."""
    own = version("rrstream")
    for identity in identities:
        if identity.version != own:
            raise UserError(
                f"a Ray node has rrstream {identity.version}, and this is {own}; "
                "install the same rrstream on every node"
            )
