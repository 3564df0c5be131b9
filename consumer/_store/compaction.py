"""The key `compacted`, which remembers that the updates topic was compacted.

Kafka keeps no trace of an earlier cleanup policy, and a new one brings no record back.
"""

from contextlib import suppress

from pydantic import BaseModel, ValidationError

from .connection import Connection


class Compacted(BaseModel):
    """`below` has the partitions' ends when the policy was first seen to be another."""

    topic_id: str | None
    below: dict[int, int] | None = None

    def covers(self, partition: int, offset: int) -> bool:
        return self.below is None or offset < self.below.get(partition, 0)


class CompactionRecord:
    def __init__(self, connection: Connection) -> None:
        self._redis = connection
        self._key = connection.prefix + "compacted"

    def read(self, topic_id: str | None) -> Compacted | None:
        with suppress(ValidationError):
            found = Compacted.model_validate_json(self._redis.command("MGET", self._key)[0] or b"")
            return found if found.topic_id == topic_id else None
        return None

    def write(self, compacted: Compacted) -> None:
        self._redis.command("SET", self._key, compacted.model_dump_json())
