"""What a deployment keeps in Redis: its checkpoints, and the lease that guards them."""

from ._checkpoints import Checkpoints, Slot
from ._connection import Connection, Fenced, RedisSettings, StoreError
from ._format import Contents, Damaged, Manifest, Meaning, State, TooNew
from ._lease import Holder, Lease, Take
from ._restore import restore

__all__ = [
    "Checkpoints",
    "Connection",
    "Contents",
    "Damaged",
    "Fenced",
    "Holder",
    "Lease",
    "Manifest",
    "Meaning",
    "RedisSettings",
    "Slot",
    "State",
    "StoreError",
    "Take",
    "TooNew",
    "restore",
]
