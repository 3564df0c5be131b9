"""Running `rrstream replay` inside a test, with an engine that costs next to nothing."""

import json
from typing import NamedTuple

from rrstream.consumer._cli import execute

CHEAP = ["--epsilon=0.3", "--delta=0.2", "--k=3", "--max-memory=2MiB", "--threads=1"]


class Replayed(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def messages(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def each(self, part, name):
        return [message[part][name] for message in self.messages]


def replay(capfd, path, content, *flags):
    """Writes `content` to `path`, unless it is None."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    status = execute(["replay", str(path), *CHEAP, *map(str, flags)])
    return Replayed(status, *capfd.readouterr())
