"""The checkpoint format, version 2.

A manifest is the SHA-256 of a JSON object in hex, a newline, and that object. Every version keeps
this envelope and the object's `version`, so that damage is never mistaken for a newer format.

Each array of the engine's state is cut into chunks of `chunk_bytes`, little-endian, and each chunk
is one zstd frame. The manifest lists the arrays in order, with the SHA-256 of each frame. Only
plain numbers are stored, so reading a checkpoint never runs code.

Version 2 adds fields that have a default, which is what they mean in version 1. A release that
reads only version 1 would ignore a mapping and build on the wrong graph, so the number had to rise.
"""

import hashlib
import itertools
import shlex
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Annotated, Any, Literal

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .._errors import UserError
from .._fingerprint import Fingerprint
from .._settings import EngineSettings, MappingSettings

VERSION = 2
# A chunk is far below Redis's 512 MB limit, and too small to hold up a lease renewal.
CHUNK_BYTES = 4 << 20
_THREADS = 2

State = dict[str, NDArray[Any]]
_Count = Annotated[int, Field(ge=0, lt=1 << 63)]


class Damaged(Exception):
    """A checkpoint that cannot be trusted. The text says what is wrong with it."""


class TooNew(UserError):
    """A checkpoint that this release must neither skip nor overwrite."""


class _Record(BaseModel):
    # Each checkpoint's id, digest and fingerprints would slowly fill pydantic's cache of strings.
    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, validate_by_name=True, cache_strings=False
    )


class GraphDefinition(_Record):
    """The settings that decide which graph a stream of messages stands for."""

    model: str
    window: float | None
    fields: dict[str, str]
    topic: str
    map: str | None = None
    envelope: str | None = None
    fold_case: bool = False
    self_weight: float = 0.0

    def flags(self) -> list[str]:
        """Each setting as a user would give it. Two definitions are equal if these are."""
        window = None if self.window is None else f"{self.window!r}".removesuffix(".0")
        # A field has its own name by default, except a change event's time.
        own = {"ts": ""} if self.envelope and not self.map else {}
        mapped = sorted((name, at) for name, at in self.fields.items() if at != own.get(name, name))
        return [
            f"--model {self.model}",
            f"--window {window}s" if window else "no --window",
            f"--self-weight {self.self_weight:.15g}" if self.self_weight else "no --self-weight",
            " ".join(f"--field {name}={path}" for name, path in mapped) or "no --field",
            f"--map {shlex.quote(self.map.strip())}" if self.map else "no --map",
            f"--envelope {self.envelope}" if self.envelope else "no --envelope",
            "--fold-case" if self.fold_case else "no --fold-case",
            f"--updates-topic {self.topic}",
        ]


def definition_of(engine: EngineSettings, mapping: MappingSettings, topic: str) -> GraphDefinition:
    return GraphDefinition(
        model=engine.model,
        window=None if engine.window is None else float(engine.window),
        fields=mapping.field,
        topic=topic,
        map=mapping.map,
        envelope=mapping.envelope,
        fold_case=mapping.fold_case,
        self_weight=float(engine.self_weight),
    )


class Contents(_Record):
    """Where in the stream a state was taken, and by whom."""

    definition: Annotated[GraphDefinition, Field(alias="meaning")]
    topic_id: str | None
    generation: _Count
    """How many times an operator has let the offsets go back, as to a new topic's start."""
    offsets: dict[Annotated[int, Field(ge=0, lt=1 << 31)], _Count]
    fingerprints: dict[int, Fingerprint] = {}
    rejected: dict[str, _Count]
    filtered: _Count = 0
    skipped: _Count
    """Offsets that were never read, because an operator accepted a gap."""
    imported: _Count = 0
    """When the graph that this one stems from was imported, in Unix milliseconds, or 0."""
    events: _Count
    vertices: _Count
    edges: _Count
    digest: str
    epoch: _Count
    created: float


class Array(_Record):
    name: str
    dtype: Literal["b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"]
    length: _Count
    chunks: list[str]


class Manifest(_Record):
    version: Literal[1, 2]
    id: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    contents: Contents
    chunk_bytes: Annotated[int, Field(ge=1, le=64 << 20)]
    stored_bytes: _Count
    arrays: list[Array]

    @property
    def chunk_count(self) -> int:
        return sum(len(array.chunks) for array in self.arrays)


def write_state(
    checkpoint_id: str,
    contents: Contents,
    state: State,
    put: Callable[[int, bytes], None],
    chunk_bytes: int = CHUNK_BYTES,
) -> Manifest:
    """Passes each chunk to `put` with its number, so only one is in memory at a time."""
    compressor = zstandard.ZstdCompressor(level=1)
    numbers, arrays, stored_bytes = itertools.count(), [], 0
    for name, values in state.items():
        values = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<"))
        raw, sums = values.view(np.uint8).data, []
        for start in range(0, len(raw), chunk_bytes):
            chunk = compressor.compress(raw[start : start + chunk_bytes])
            put(next(numbers), chunk)
            sums.append(_checksum(chunk))
            stored_bytes += len(chunk)
        dtype: Any = values.dtype.str[1:]
        arrays.append(Array(name=name, dtype=dtype, length=len(values), chunks=sums))
    return Manifest(
        version=2,
        id=checkpoint_id,
        contents=contents,
        chunk_bytes=chunk_bytes,
        stored_bytes=stored_bytes,
        arrays=arrays,
    )


def read_state(manifest: Manifest, get: Callable[[int], bytes | None]) -> State:
    """Fetches and checks the chunks in this thread, while others decompress them."""
    numbers, step, state, jobs = itertools.count(), manifest.chunk_bytes, {}, []
    with ThreadPoolExecutor(_THREADS, "rrstream-restore") as pool:
        for array in manifest.arrays:
            dtype = np.dtype("<" + array.dtype)
            size = array.length * dtype.itemsize
            if len(array.chunks) != -(-size // step):
                raise Damaged("its manifest lists the wrong number of chunks")
            chunks = []
            for start, checksum in zip(range(0, size, step), array.chunks, strict=True):
                number, wanted = next(numbers), min(step, size - start)
                chunks.append((number, _verified(number, get(number), checksum, wanted), start))
            try:
                state[array.name] = values = np.zeros(array.length, dtype)
            except MemoryError:  # The length is damage, unless the chunks really hold so much.
                for number, chunk, _ in chunks:
                    _decompressed(number, chunk)
                raise
            jobs += [pool.submit(_fill, values.view(np.uint8), *chunk) for chunk in chunks]
        while jobs:  # A failed job left here would keep the state alive, in a cycle with its error.
            jobs.pop(0).result()
    return {
        name: values.astype(values.dtype.newbyteorder("="), copy=False)
        for name, values in state.items()
    }


def _verified(number: int, chunk: bytes | None, checksum: str, size: int) -> bytes:
    if chunk is None:
        raise Damaged(f"chunk {number} is missing")
    if _checksum(chunk) != checksum:
        raise Damaged(f"chunk {number} fails its checksum")
    with _as_frame(number):
        if zstandard.frame_content_size(chunk) != size:
            raise Damaged(f"chunk {number} has the wrong length")
    return chunk


def _decompressed(number: int, chunk: bytes) -> bytes:
    with _as_frame(number):
        return zstandard.ZstdDecompressor().decompress(chunk)


def _fill(zeros: NDArray[np.uint8], number: int, chunk: bytes, start: int) -> None:
    raw = np.frombuffer(_decompressed(number, chunk), np.uint8)
    if raw.max():  # Whole arrays are often zero, and a page that is never written takes no memory.
        zeros[start : start + len(raw)] = raw


@contextmanager
def _as_frame(number: int) -> Iterator[None]:
    try:
        yield
    except zstandard.ZstdError:
        raise Damaged(f"chunk {number} is not a zstd frame") from None


def write_manifest(manifest: Manifest) -> bytes:
    body = manifest.model_dump_json(by_alias=True).encode()
    return _checksum(body).encode() + b"\n" + body


def read_manifest(record: bytes) -> Manifest:
    checksum, _, body = record.partition(b"\n")
    if checksum != _checksum(body).encode():
        raise Damaged("its manifest fails its checksum")
    try:
        version = orjson.loads(body)["version"]
        if type(version) is int and version > VERSION:
            raise TooNew(
                f"the checkpoint has format {version}, and this rrstream reads up to {VERSION}; "
                "upgrade rrstream, or run `rrstream checkpoint delete` to rebuild from the topic"
            )
        return Manifest.model_validate_json(body)
    except (orjson.JSONDecodeError, ValidationError, KeyError, TypeError):
        raise Damaged("its manifest is malformed") from None


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
