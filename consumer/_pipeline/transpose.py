"""Turns a batch of small JSON objects into one JSON array for each field, so no dict is built.

Parsing a message costs more than applying it, and most of that is the call and the dict. A kernel
finds where each value starts and ends, and copies its text to its field's array. orjson then parses
each array in one call. The kernel checks the objects' own syntax, and orjson checks the values. If
either check fails, the decoder parses the batch one message at a time.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from rrstream.engine.internal import inline, kernel
from rrstream.schemas.internal import MAX_ID_BYTES

Bytes = NDArray[np.uint8]
Counts = NDArray[np.int64]

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST = b'"\\,:{}[]'
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\r"))
_IS_MARK = np.isin(np.arange(256), list(b'",{}[]'))
_NULL = np.frombuffer(b"null", np.uint8).copy()
_FAILED = -1
_ZERO, _NINE = b"09"
_MOST_DIGITS = 18  # Any such number fits in an int64.


def transpose(
    values: Sequence[Any], keys: Sequence[str], ids: Collection[str] = ()
) -> dict[str, Any] | None:
    """Return each key's values, with None where a message lacks it. Return None to decline.

    A key among `ids` gets an array if all its values are natural numbers, quoted or not.
    """
    try:
        data = b"".join(values)
    except TypeError:  # a tombstone
        return None
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    if not data or lengths.max() > MAX_ID_BYTES:
        return None
    names = [key.encode(errors="surrogatepass") for key in keys]
    # Each key has an array. The last array holds all other text, and is parsed only to validate it.
    arrays = np.empty((len(keys) + 1, len(data) + 5 * len(values) + 1), np.uint8)
    used, last = np.zeros(len(arrays), np.int64), np.full(len(arrays), -1, np.int64)
    bounds = np.cumsum([0, *map(len, names)], dtype=np.int64)
    spelling = np.frombuffer(b"".join(names), np.uint8)
    numbered = np.array([key in ids for key in keys] + [False])
    numbers = np.empty((len(keys), len(values) if ids else 0), np.int64)
    text = np.frombuffer(data, np.uint8)
    if not _scan(text, lengths, spelling, bounds, arrays, used, last, numbered, numbers):
        return None
    try:
        parsed = {
            field: numbers[field]
            if numbered[field]
            else orjson.loads(arrays[field, : used[field] + 1].data)
            for field in np.flatnonzero(last >= 0).tolist()
        }
    except orjson.JSONDecodeError:
        return None
    return {key: parsed[field] for field, key in enumerate(keys) if field in parsed}


@inline
def _skip_space(data: Bytes, at: int, end: int) -> int:
    while at < end and _IS_SPACE[data[at]]:
        at += 1
    return at


@inline
def _string_end(data: Bytes, at: int, end: int) -> int:
    at += 1
    while at < end and data[at] != _QUOTE:
        at += 2 if data[at] == _BACKSLASH else 1
    return at + 1 if at < end else _FAILED


@inline
def _value_end(data: Bytes, at: int, end: int) -> int:
    """Return the position of the comma or brace after a value.

    Strings and brackets must close before it, so the value's text cannot join with a neighbour's in
    the array: either it is one valid value, or the array is invalid.
    """
    start, depth = at, 0
    while 0 <= at < end:
        byte = data[at]
        if byte == _QUOTE:
            at = _string_end(data, at, end)
            continue
        if _IS_MARK[byte]:
            opens = (byte == _OPEN) | (byte == _OPEN_LIST)
            if depth == 0 and not opens:
                return at if at > start and byte != _CLOSE_LIST else _FAILED
            depth += 1 if opens else 0 if byte == _COMMA else -1
        at += 1
    return _FAILED


@inline
def _field_of(data: Bytes, start: int, stop: int, spelling: Bytes, bounds: Counts) -> int:
    """The number of the key that the text spells, or the number of keys. An escape fails."""
    for at in range(start, stop):
        if data[at] == _BACKSLASH:
            return _FAILED
    for field in range(len(bounds) - 1):
        if bounds[field + 1] - bounds[field] == stop - start:
            same = 0
            while same < stop - start and data[start + same] == spelling[bounds[field] + same]:
                same += 1
            if same == stop - start:
                return field
    return len(bounds) - 1


@inline
def _append(arrays: Bytes, used: Counts, field: int, data: Bytes, start: int, stop: int) -> None:
    at = used[field]
    arrays[field, at] = _COMMA
    for offset in range(stop - start):
        arrays[field, at + 1 + offset] = data[start + offset]
    used[field] = at + 1 + stop - start


@inline
def _append_nulls(arrays: Bytes, used: Counts, field: int, count: int) -> None:
    for _ in range(count):
        _append(arrays, used, field, _NULL, 0, len(_NULL))


@inline
def _read_numbers(text: Bytes, numbers: Counts) -> bool:
    """Whether each item of the JSON array is written as `str` would write a natural number."""
    at = 0
    for item in range(len(numbers)):
        quoted = text[at + 1] == _QUOTE
        start = at = at + 1 + quoted
        number = np.int64(0)
        while _ZERO <= text[at] <= _NINE and at - start < _MOST_DIGITS:
            number = 10 * number + (np.int64(text[at]) - _ZERO)
            at += 1
        if at == start or (text[start] == _ZERO and at > start + 1):
            return False
        if quoted and text[at] != _QUOTE:
            return False
        at += quoted
        if text[at] != _COMMA and text[at] != _CLOSE_LIST:
            return False
        numbers[item] = number
    return True


@kernel
def _scan(
    data: Bytes,
    lengths: Counts,
    spelling: Bytes,
    bounds: Counts,
    arrays: Bytes,
    used: Counts,
    last: Counts,
    numbered: NDArray[np.bool_],
    numbers: Counts,
) -> bool:
    """Fills `arrays[field, : used[field] + 1]`. `last[field]` is the last message that had it.

    Key i is `spelling[bounds[i] : bounds[i + 1]]`. A message adds to an array at most its own
    length, or a comma and a null. `numbered[field]` stays true only if `numbers[field]` is filled.
    """
    other, end = len(bounds) - 1, 0
    for message in range(len(lengths)):
        at, end = end, end + lengths[message]
        if at < end and data[at] == 0:
            at += 5  # the Schema Registry's prefix
        at = _skip_space(data, at, end)
        if at >= end or data[at] != _OPEN:
            return False
        while data[at] != _CLOSE:
            key = _skip_space(data, at + 1, end)
            key_end = _string_end(data, key, end) if key < end and data[key] == _QUOTE else _FAILED
            colon = end if key_end == _FAILED else _skip_space(data, key_end, end)
            if colon >= end or data[colon] != _COLON:
                return False
            value = _skip_space(data, colon + 1, end)
            at = _value_end(data, value, end)
            field = _field_of(data, key + 1, key_end - 1, spelling, bounds)
            if min(at, field) == _FAILED or (field != other and last[field] == message):
                return False
            if field == other:
                _append(arrays, used, other, data, key, key_end)
            else:
                _append_nulls(arrays, used, field, message - last[field] - 1)
            _append(arrays, used, field, data, value, at)
            last[field] = message
        if _skip_space(data, at + 1, end) != end:
            return False
    for field in range(other + 1):
        if last[field] < 0:
            continue  # No message has it, so it gets no array.
        if field != other:
            _append_nulls(arrays, used, field, len(lengths) - last[field] - 1)
        arrays[field, used[field]] = _CLOSE_LIST
        arrays[field, 0] = _OPEN_LIST
        if numbered[field]:
            numbered[field] = _read_numbers(arrays[field], numbers[field])
    return True
