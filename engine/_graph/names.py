"""Vertex ids, and their handles, which index the graph's arrays."""

from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array, extended
from .._native.addresses import Addressed
from .._ops import MAX_ID_BYTES
from .ids import (
    DIGITS,
    SEPARATOR,
    SIZE_BITS,
    Ids,
    copy_ids,
    empty_ids,
    find_numbers,
    find_texts,
    release_handles,
    spell,
)
from .limits import MOST_VERTICES, GraphFull
from .memory import quick_copy, replace, zeros

_SEPARATOR = bytes([SEPARATOR])
_MOST_CACHED = 1 << 14
_FEW = 64  # So few integers are quicker to print than to check as an array.
_BLANK_HASH = blake2b(digest_size=8)


def as_name(vertex: object) -> str | None:
    """The string that an id stands for, or None if it is not an id."""
    if isinstance(vertex, str):
        return str(vertex)
    if isinstance(vertex, Integral) and not isinstance(vertex, bool):
        # Python refuses to print a huge integer, and any name that long is refused anyway.
        return str(vertex) if int(vertex).bit_length() < 8192 else "9" * (MAX_ID_BYTES + 1)
    return None


def id_hash(name: bytes) -> int:
    """One id's salt, as `Names.salts` gives it."""
    return int.from_bytes(_digest(name), "little", signed=True)


def _digest(name: bytes) -> bytes:
    state = _BLANK_HASH.copy()
    state.update(name)
    return state.digest()


def spelled(keys: Array, text: Array) -> Array:
    """The UTF-8 bytes of these ids, with a SEPARATOR after each."""
    result = np.empty(_text_size(keys) + (DIGITS + 1) * len(keys), np.uint8)
    return result[: spell(keys, text, result)]


def _text_size(keys: Array) -> int:
    return int((~keys[keys < 0] & (2**SIZE_BITS - 1)).sum())


class _Strings(dict[int, str]):
    """Maps a handle to its id. It keeps recent ones, since answers name the same vertices."""

    def __init__(self, ids: Addressed[Ids]) -> None:
        self._ids = ids

    def __missing__(self, handle: int) -> str:
        if len(self) == _MOST_CACHED:
            self.clear()
        key = self._ids.value.keys.item(handle)
        start, size = divmod(~key, 2**SIZE_BITS)
        name = (
            str(key) if key >= 0 else str(self._ids.value.text.data[start : start + size], "utf-8")
        )
        self[handle] = name
        return name


class Names:
    """Maps ids to handles. An invalid id maps to its negated reason code.

    Handles are reused, so memory is proportional to the live vertices.
    """

    def __init__(self) -> None:
        self._ids = Addressed(empty_ids())
        self.of_handle = _Strings(self._ids)

    def __len__(self) -> int:
        return self.handles - int(self._ids.value.counts[0]["free"])

    @property
    def handles(self) -> int:
        """Every handle so far is below this."""
        return int(self._ids.value.counts[0]["handles"])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._ids.value)

    @property
    def fresh(self) -> Array:
        """The handles that were given out since `clear_fresh`."""
        ids = self._ids.value
        return ids.fresh[: ids.counts.item(0)[3]]

    def clear_fresh(self) -> None:
        self._ids.value.counts["fresh"] = 0

    def frozen(self) -> tuple[Array, Array]:
        """Each handle's key, and the text that goes with them. No later change affects these."""
        ids = self._ids.value
        return quick_copy(ids.keys[: self.handles]), ids.text

    def salts(self, handles: Array) -> Array:
        """A hash of each id, on which its coins and the digest depend."""
        ids = self._ids.value
        names = spelled(ids.keys[handles], ids.text).tobytes().split(_SEPARATOR)[:-1]
        return np.frombuffer(b"".join(map(_digest, names)), "<i8")

    def find(self, ids: Sequence[object]) -> Array:
        """The handles of these ids, with a negative number for each that has none."""
        return self.of_text(*_joined(ids), len(ids), adds=False)

    def ends(self, src: Sequence[object] | Array, dst: Sequence[object] | Array) -> Array:
        """The handles of all sources, and then of all targets. A new id gets one."""
        if isinstance(src, np.ndarray) or isinstance(dst, np.ndarray):
            return np.concatenate((self._handles(src), self._handles(dst)))
        return self._handles([*src, *dst])

    def _handles(self, ids: Sequence[object] | Array) -> Array:
        if isinstance(ids, np.ndarray):
            if (
                ids.dtype.kind in "iu"
                and len(ids) > _FEW
                and 0 <= ids.min() <= ids.max() < 10**DIGITS
            ):
                return self._of_numbers(ids.astype(np.int64))
            ids = ids.tolist()
        return self.of_text(*_joined(ids), len(ids))

    def _of_numbers(self, numbers: Array) -> Array:
        handles, done = np.empty(len(numbers), np.int32), 0
        while True:
            done += find_numbers(self._ids.addresses, numbers[done:], handles[done:])
            if done == len(numbers):
                return handles
            self._make_room()

    def of_text(self, text: bytes, separator: int, count: int, adds: bool = True) -> Array:
        """The handles of `count` ids, which are joined by the byte `separator`."""
        array, handles = np.frombuffer(text, np.uint8), np.empty(count, np.int32)
        rest, start = handles, 0
        while True:
            done, start = find_texts(self._ids.addresses, array, start, separator, rest, adds)
            if done == len(rest):
                return handles
            rest = rest[done:]
            self._make_room()

    def release(self, handles: Array) -> None:
        ids = self._ids.value
        if len(ids.free) < (wanted := int(ids.counts[0]["free"]) + len(handles)):
            replace(self._ids, "free", extended(ids.free, 2 * wanted))
        for handle in handles.tolist():
            self.of_handle.pop(handle, None)
        release_handles(self._ids.addresses, handles)

    def reserve(self, handles: int, text: int) -> None:
        """Move to new tables with room for so many handles and bytes."""
        old = self._ids.value
        new = old._replace(
            counts=old.counts.copy(),
            keys=zeros(handles, np.int64),
            cells=zeros(2 * handles + 2, np.int32),
            small=extended(old.small, 2 * handles),
            text=zeros(text, np.uint8),
        )
        new.counts["text"] = 0
        copy_ids(self._ids.addresses, Addressed(new).addresses)
        self._ids.set(new)

    def _make_room(self) -> None:
        ids, handles = self._ids.value, self.handles
        if len(self.fresh) == len(ids.fresh):
            replace(self._ids, "fresh", extended(ids.fresh, 2 * len(ids.fresh) + 64))
        elif len(self) >= MOST_VERTICES:
            raise GraphFull.at(MOST_VERTICES, "vertices")
        else:
            # The room for text grows with the handles too, which pays for this pass over them.
            text = _text_size(ids.keys[:handles]) * 3 // 2 + handles + MAX_ID_BYTES
            self.reserve(max(len(ids.keys), min(len(self) * 3 // 2 + 64, MOST_VERTICES)), text)


def _joined(ids: Sequence[Any]) -> tuple[bytes, int]:
    """The ids in UTF-8, and the byte between them. Whatever is not an id becomes empty."""
    kinds = set(map(type, ids))
    if kinds <= {str, int}:
        with suppress(ValueError):  # A lone surrogate, or an integer too long to print.
            text = "\0".join(map(str, ids) if int in kinds else ids).encode()
            if text.count(0) == len(ids) - 1:
                return text, 0
    return _SEPARATOR.join(map(_encoded, ids)), SEPARATOR


def _encoded(vertex: object) -> bytes:
    try:
        return (as_name(vertex) or "").encode()
    except UnicodeEncodeError:
        return b""
