"""Kernels for `names`: a hash table from ids to handles, which holds no Python object.

An id that is a plain number of up to 18 digits is its own key, whether it came as an integer or as
text. Any other key is negative, and gives the place and size of the id's bytes in `text`.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, struct
from .._layout import NOBODY
from .._native.addresses import tuple_reader
from .._native.intrinsics import at, mix, prefetch, wide
from .._native.jit import inline, kernel, routine
from .._ops import BAD_ID, LONG_ID, MAX_ID_BYTES

DIGITS = 18
SEPARATOR = 0xFF  # No UTF-8 text holds this byte.
UNUSED = -1  # The key of a free handle.
SIZE_BITS = MAX_ID_BYTES.bit_length()

_ZERO = ord("0")
_LOOKAHEAD = 12
_COUNTS = struct(seed="i8", handles="i8", free="i8", fresh="i8", text="i8")


class Ids(NamedTuple):
    counts: Array
    keys: Array  # For each handle.
    cells: Array  # Linear probing from an id to its handle + 1. At most half are full.
    small: Array  # For each small number, a copy of its cell or 0. It is quicker to read.
    text: Array
    free: Array  # Released handles.
    fresh: Array  # Handles that the graph has yet to prepare.


def empty_ids() -> Ids:
    counts, none = np.zeros(1, _COUNTS), np.zeros(0, np.int32)
    # Python's hashes differ between runs, so no fixed list of ids always collides.
    counts["seed"] = hash("ids")
    return Ids(
        counts,
        np.zeros(0, np.int64),
        np.zeros(1, np.int32),
        none,
        np.zeros(0, np.uint8),
        none,
        none,
    )


_ids_at = tuple_reader(empty_ids())


@inline
def _span(key: int) -> tuple[int, int]:
    return ~key >> SIZE_BITS, (~key >> SIZE_BITS) + (~key & (2**SIZE_BITS - 1))


@inline
def _home(ids: Ids, bits: int) -> int:
    return int((mix(bits, ids.counts[0].seed) & 0xFFFFFFFF) * (len(ids.cells) // 2) >> 31)


@inline
def _after(ids: Ids, place: int) -> int:
    return place + 1 if place + 1 < len(ids.cells) else 0


@routine
def _hash(seed: int, text: Array, start: int, end: int) -> int:
    bits, word = mix(seed, end - start), 0
    for place in range(start, end):
        word = word << 8 | wide(text[at(place)])
        if (place - start) % 7 == 6:
            bits, word = mix(bits, word), 0
    return int(mix(bits, word))


@inline
def _home_of(ids: Ids, key: int) -> int:
    start, end = _span(key)
    return _home(ids, key if key >= 0 else _hash(ids.counts[0].seed, ids.text, start, end))


@inline
def _place_of_number(ids: Ids, number: int) -> int:
    """The id's cell, or the empty cell where it would go."""
    place = _home(ids, number)
    while ids.cells[at(place)] and ids.keys[at(ids.cells[at(place)] - 1)] != number:
        place = _after(ids, place)
    return place


@inline
def _place_of_text(ids: Ids, text: Array, start: int, end: int) -> int:
    place = _home(ids, _hash(ids.counts[0].seed, text, start, end))
    while ids.cells[place]:
        key = ids.keys[ids.cells[place] - 1]
        first, last = _span(key)
        if key < 0 and last - first == end - start:
            while first < last and ids.text[at(first)] == text[at(end - last + first)]:
                first += 1
            if first == last:
                break
        place = _after(ids, place)
    return place


@inline
def _number_in(text: Array, start: int, end: int) -> int:
    """The number that is written exactly so, or NOBODY."""
    if end - start > DIGITS or (text[start] == _ZERO and end - start > 1):
        return NOBODY
    number = 0
    for place in range(start, end):
        digit = wide(text[at(place)]) - _ZERO
        if not 0 <= digit <= 9:
            return NOBODY
        number = 10 * number + digit
    return number


@inline
def _add(ids: Ids, place: int, key: int) -> bool:
    """Give a new id a handle. False means that room ran out."""
    counts = ids.counts[0]
    if counts.fresh == len(ids.fresh) or (counts.free == 0 and counts.handles == len(ids.keys)):
        return False
    if counts.free:
        counts.free -= 1
        handle = wide(ids.free[counts.free])
    else:
        handle = counts.handles
        counts.handles += 1
    ids.keys[handle], ids.cells[place], ids.fresh[counts.fresh] = key, handle + 1, handle
    counts.fresh += 1
    return True


@kernel
def find_numbers(addresses: Array, numbers: Array, handles: Array) -> int:
    """Find or add each id, and return how many were done before room ran out."""
    ids = _ids_at(addresses)
    for index in range(len(numbers)):
        number = numbers[index]
        if index + 2 * _LOOKAHEAD < len(numbers):
            far, near = numbers[index + 2 * _LOOKAHEAD], numbers[index + _LOOKAHEAD]
            if far < len(ids.small):
                prefetch(ids.small, far)
            else:
                prefetch(ids.cells, _home(ids, far))
            if near >= len(ids.small):
                prefetch(ids.keys, ids.cells[_home(ids, near)] - 1)
        if number < len(ids.small) and ids.small[at(number)]:
            handles[index] = ids.small[at(number)] - 1
            continue
        place = _place_of_number(ids, number)
        if ids.cells[place] == 0 and not _add(ids, place, number):
            return index
        if number < len(ids.small):
            ids.small[number] = ids.cells[place]
        handles[index] = ids.cells[place] - 1
    return len(numbers)


@kernel
def find_texts(
    addresses: Array, text: Array, start: int, separator: int, handles: Array, adds: bool
) -> tuple[int, int]:
    """The same for the ids from `start` on in `text`. Also return where the next one starts.

    An invalid id gets its negated reason code. Unless it `adds`, an unknown id gets NOBODY.
    """
    ids = _ids_at(addresses)
    counts = ids.counts[0]
    for index in range(len(handles)):
        end = start
        while end < len(text) and text[at(end)] != separator:
            end += 1
        if not 0 < end - start <= MAX_ID_BYTES:
            handles[index], start = -LONG_ID if end > start else -BAD_ID, end + 1
            continue
        key = _number_in(text, start, end)
        if 0 <= key < len(ids.small) and ids.small[at(key)]:
            handles[index], start = ids.small[at(key)] - 1, end + 1
            continue
        place = _place_of_number(ids, key) if key >= 0 else _place_of_text(ids, text, start, end)
        if adds and ids.cells[place] == 0:
            size = 0 if key >= 0 else end - start
            key = key if key >= 0 else ~(counts.text << SIZE_BITS | size)
            if counts.text + size > len(ids.text) or not _add(ids, place, key):
                return index, start
            for offset in range(size):
                ids.text[counts.text + offset] = text[start + offset]
            counts.text += size
        if 0 <= key < len(ids.small):
            ids.small[key] = ids.cells[place]
        handles[index], start = ids.cells[place] - 1, end + 1
    return len(handles), start


@kernel
def release_handles(addresses: Array, handles: Array) -> None:
    """Forget these handles' ids, and move later cells back so that no probe stops early."""
    ids = _ids_at(addresses)
    for handle in handles:
        if 0 <= ids.keys[handle] < len(ids.small):
            ids.small[ids.keys[handle]] = 0
        gap = _home_of(ids, ids.keys[handle])
        while ids.cells[gap] != handle + 1:
            gap = _after(ids, gap)
        place = _after(ids, gap)
        while ids.cells[place]:
            home = _home_of(ids, ids.keys[ids.cells[place] - 1])
            if (place - home) % len(ids.cells) >= (place - gap) % len(ids.cells):
                ids.cells[gap], gap = ids.cells[place], place
            place = _after(ids, place)
        ids.cells[gap], ids.keys[handle], ids.free[ids.counts[0].free] = 0, UNUSED, handle
        ids.counts[0].free += 1


@kernel
def copy_ids(old_addresses: Array, addresses: Array) -> None:
    """Enter every id into empty tables, under the same handle. Released ids' text is left out."""
    old, ids = _ids_at(old_addresses), _ids_at(addresses)
    counts = ids.counts[0]
    for handle in range(counts.handles):
        key = old.keys[handle]
        if key < UNUSED:
            start, end = _span(key)
            for offset in range(end - start):
                ids.text[counts.text + offset] = old.text[start + offset]
            key = ~(counts.text << SIZE_BITS | end - start)
            counts.text += end - start
        ids.keys[handle] = key
        if key != UNUSED:
            place = _home_of(ids, key)
            while ids.cells[place]:
                place = _after(ids, place)
            ids.cells[place] = handle + 1


@kernel
def spell(keys: Array, text: Array, spelled: Array) -> int:
    """Write each id and a SEPARATOR, and return the length."""
    top = 0
    for key in keys:
        start, end = _span(key)
        if key < 0:
            for place in range(start, end):
                spelled[top], top = text[place], top + 1
        else:
            digits, rest = 1, key // 10
            while rest:
                digits, rest = digits + 1, rest // 10
            top, rest = top + digits, key
            for place in range(top - 1, top - digits - 1, -1):
                spelled[place], rest = _ZERO + rest % 10, rest // 10
        spelled[top], top = SEPARATOR, top + 1
    return top
