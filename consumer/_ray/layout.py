"""A node's one copy of the graph's layout, which all its shards map.

An object in Ray's store cannot change, and the layout changes at every refresh. So the store brings
it to each node in pieces, and it is kept in shared memory, where a refresh patches it in place.

Every shard is sent the same steps, and the first on its node to reach a step runs it for all. A
step comes before the tasks of its message, and after every shard has answered the message before,
so no shard reads a layout that is being written.
"""

import fcntl
import hashlib
import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from rrstream.engine.internal import Layout, ShardLost, empty_layout, kernel

Array = npt.NDArray[Any]

_SHARED_MEMORY = "/dev/shm"
_WRITING = -1  # In place of the number of steps that the node has run.


class Open(NamedTuple):
    """Start an empty layout. It travels alone, since the next step removes the files' names."""

    token: str
    nbytes: int


class Prepare(NamedTuple):
    """Grow the arrays to `lengths`, and keep as the old layout what is about to change."""

    lengths: tuple[int, ...]
    vertices: Array
    ranks: Array


class Patch(NamedTuple):
    places: tuple[Array, ...]  # For each of the layout's arrays.
    values: tuple[Array, ...]


class Piece(NamedTuple):
    """Write the bytes that come with the message to one of the layout's arrays."""

    array: int
    offset: int


Step = Open | Prepare | Patch | Piece


class _SharedArray:
    """An array that is as long as its file. Once that has a length, it is never empty again."""

    def __init__(self, path: Path, dtype: npt.DTypeLike) -> None:
        flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
        self.path, self.file = path, os.fdopen(os.open(path, flags, 0o600), "r+b", buffering=0)
        self._array = np.zeros(0, dtype)

    def view(self) -> Array:
        size, dtype = os.fstat(self.file.fileno()).st_size, self._array.dtype
        if size != self._array.nbytes:
            self._array = np.frombuffer(mmap.mmap(self.file.fileno(), size), dtype)
        return self._array

    def resize(self, length: int) -> None:
        self.file.truncate(length * self._array.itemsize)

    def write(self, offset: int, data: Array) -> None:
        """If there is no room this raises an error, where a write to the view would kill."""
        while len(data):
            written = os.pwrite(self.file.fileno(), data.data, offset)
            offset, data = offset + written, data[written:]


class SharedLayout:
    """`old` holds only the rows and ranks of the last change, which is all that a repair reads."""

    def __init__(self, start: Open, node: str) -> None:
        # Other users can list the folder, and must not learn the name that another node will use.
        name = hashlib.blake2b(f"{start.token} {node}".encode(), digest_size=16).hexdigest()
        kinds = [np.dtype(np.int64), *[array.dtype for array in empty_layout()] * 2]
        folder = _folder_for(start.nbytes)
        self._files = [
            _SharedArray(folder / f"rrstream-layout-{name}-{number}", kind)
            for number, kind in enumerate(kinds)
        ]
        self._done, self._new, self._old = self._files[0], self._files[1:4], self._files[4:]
        self._done.resize(1)
        self._steps = 0

    @property
    def new(self) -> Layout:
        return Layout(*(each.view() for each in self._new))

    @property
    def old(self) -> Layout:
        return Layout(*(each.view() for each in self._old))

    def run(self, step: Prepare | Patch | Piece, data: Iterator[Array]) -> None:
        if not self._steps:
            self._unlink()  # The memory now ends with the node's last shard, however that ends.
        piece = next(data) if isinstance(step, Piece) else np.zeros(0, np.uint8)
        with self._turn() as is_first:
            if is_first and isinstance(step, Prepare):
                self._prepare(step)
            elif is_first and isinstance(step, Patch):
                for array, places, values in zip(self.new, *step, strict=True):
                    array.put(places, values)
            elif is_first and isinstance(step, Piece):
                self._new[step.array].write(step.offset, piece)

    def close(self) -> None:
        self._unlink()
        for each in self._files:
            each.file.close()

    def _unlink(self) -> None:
        for each in self._files:
            each.path.unlink(missing_ok=True)

    @contextmanager
    def _turn(self) -> Iterator[bool]:
        """Lock the layout, and say whether the next step is yet to be run on this node."""
        fcntl.flock(self._done.file, fcntl.LOCK_EX)
        try:
            done = self._done.view()
            if done[0] < self._steps:
                raise ShardLost("a shard stopped while it wrote its node's layout")
            self._steps += 1
            if done[0] < self._steps:
                done[0] = _WRITING
                yield True
                done[0] = self._steps
            else:
                yield False
        finally:
            fcntl.flock(self._done.file, fcntl.LOCK_UN)

    def _prepare(self, step: Prepare) -> None:
        for each, length in zip(self._new, step.lengths, strict=True):
            each.resize(max(length, len(each.view())))
        new, (rows, slots, by_rank) = self.new, self._old
        changing = new.rows.take(step.vertices)
        wanted = int(changing["direct"].sum() + changing["used"].sum()) + 1
        # Fresh pages are slow to touch, so the file shrinks only if it is far too long.
        if not wanted <= len(slots.view()) <= 2 * wanted + (1 << 17):
            slots.resize(wanted)
        rows.resize(len(new.rows))
        by_rank.resize(len(new.by_rank))
        by_rank.view()[step.ranks] = new.by_rank[step.ranks]
        _copy_rows(new.rows, new.slots, step.vertices, rows.view(), slots.view())


def load_kernel() -> None:
    rows, slots, nobody = empty_layout()
    _copy_rows(rows, slots, nobody, rows, slots)


def _folder_for(nbytes: int) -> Path:
    """Like Ray's object store, use the disk if a container has too little shared memory."""
    fits = os.path.isdir(_SHARED_MEMORY) and shutil.disk_usage(_SHARED_MEMORY).total >= 2 * nbytes
    return Path(_SHARED_MEMORY if fits else tempfile.gettempdir())


@kernel
def _copy_rows(rows: Array, slots: Array, vertices: Array, copies: Array, packed: Array) -> None:
    """Copy these vertices' rows, with their slots end to end in `packed`."""
    top = 0
    for vertex in vertices:
        row = rows[vertex]
        source = slots[row.origin - row.direct : row.origin + row.used].view(np.int64)
        target = packed[top : top + len(source)].view(np.int64)
        for place in range(len(source)):
            target[place] = source[place]
        copies[vertex] = row
        copies[vertex].origin = top + row.direct
        top += len(source)
