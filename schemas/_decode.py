"""The fast update decoder: message bytes in, columns out.

Each message is parsed alone. The fields are then checked a column at a time, by loops that run
inside the interpreter's C code. Only a column that holds something unusual is walked in Python,
and that walk alone rejects, so a message's fate never depends on the batch that it came in.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress, repeat
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from orjson import JSONDecodeError, loads

from ._update import EDGE_OPS, MAX_WEIGHT, VERTEX_OPS, WEIGHTED_OPS
from ._values import (
    MAX_ID_BYTES,
    MAX_MESSAGE_BYTES,
    TIME_UNITS,
    Malformed,
    excerpt,
    parse_id,
    parse_object,
    parse_time,
    unframed,
)

Floats = NDArray[np.float64]
Body = dict[str, Any]

# An op's number is its place in this order, which is also the engine's.
OP_NAMES = (*EDGE_OPS, *VERTEX_OPS)
_OP_CODES = {name: code for code, name in enumerate(OP_NAMES)} | {"+": 0, "-": 1, None: 0}
_FIRST_VERTEX_OP = len(EDGE_OPS)
_NEEDS_WEIGHT = np.array([name in WEIGHTED_OPS for name in OP_NAMES])
_NUMBERS = {int, float, type(None)}
# Stands in for a message that did not parse, so that its columns stay on the fast path.
_PLACEHOLDER = {"src": "?", "dst": "?"}


class Columns(NamedTuple):
    """The well-formed updates in order. A column that no message has is None; a gap is NaN."""

    src: list[str]
    dst: list[str]
    op: NDArray[np.uint8] | None
    weight: Floats | None
    ts: Floats | None


class Decoded(NamedTuple):
    """`rejected` maps a message's index to its fault. Every other message has a row."""

    columns: Columns
    rejected: dict[int, Malformed]


class Decoder:
    """`mapping` gives dotted paths for fields; an empty path leaves that field unread."""

    def __init__(self, mapping: Mapping[str, str] | None = None) -> None:
        self._paths = dict(mapping or {})

    def decode(self, values: Sequence[bytes | None]) -> Decoded:
        return _Batch(values, self._paths).decode()


class _Batch:
    def __init__(self, values: Sequence[Any], paths: Mapping[str, str]) -> None:
        self._paths = paths
        self._rejected: dict[int, Malformed] = {}
        try:
            self._longest = max(map(len, values), default=0)
        except TypeError:  # a tombstone
            self._longest = max(len(value or b"") for value in values)
        self._bodies = self._parse(values)

    def decode(self) -> Decoded:
        bodies = self._bodies
        src, dst = self._column("src"), self._column("dst")
        # Many streams have no third field. Counting keys is cheaper than looking for three more.
        if not self._paths and sum(map(len, bodies)) == 2 * len(bodies) and all(src) and all(dst):
            columns = Columns(self._ids(src, "src"), self._ids(dst, "dst"), None, None, None)
        else:
            op = self._ops()
            if op is not None:
                self._name_vertices(op, src, dst)
            src, dst = self._ids(src, "src"), self._ids(dst, "dst")
            columns = Columns(src, dst, op, self._weights(op), self._times())
        if self._rejected:
            keep = np.ones(len(bodies), dtype=bool)
            keep[list(self._rejected)] = False
            columns = select(columns, keep)
        return Decoded(columns, self._rejected)

    def _parse(self, values: Sequence[Any]) -> list[Body]:
        if self._longest > MAX_MESSAGE_BYTES:
            return [self._parse_one(index, values) for index in range(len(values))]
        framed = bool(values and values[0] and values[0][0] == 0)
        rest = iter([unframed(value or b"") for value in values] if framed else values)
        bodies: list[Body] = []
        while len(bodies) < len(values):
            try:
                bodies.extend(map(loads, rest))
            except JSONDecodeError:  # `extend` has kept the messages before this one
                bodies.append(self._parse_one(len(bodies), values))
        if set(map(type, bodies)) <= {dict}:
            return bodies
        return [
            body if type(body) is dict else self._parse_one(index, values)
            for index, body in enumerate(bodies)
        ]

    def _parse_one(self, index: int, values: Sequence[Any]) -> Body:
        try:
            return parse_object(values[index])
        except Malformed as fault:
            self._reject(index, fault)
            return _PLACEHOLDER

    def _reject(self, index: int, fault: Malformed) -> None:
        # A fresh error, because a raised one would keep this whole batch alive through its frames.
        self._rejected.setdefault(index, Malformed(fault.code, fault.message))

    def _column(self, name: str) -> list[Any]:
        path = self._paths.get(name, name)
        if not path:
            return [None] * len(self._bodies)
        column: list[Any] = self._bodies
        try:
            for step in path.split("."):
                column = list(map(dict.get, column, repeat(step)))
        except TypeError:  # a step met a list, a scalar or nothing
            return [_follow(body, path) for body in self._bodies]
        return column

    def _walk(self, column: list[Any], parse: Callable[[Any], Any], filler: object) -> list[Any]:
        for index, value in enumerate(column):
            try:
                column[index] = parse(value)
            except Malformed as fault:
                self._reject(index, fault)
                column[index] = filler
        return column

    def _ops(self) -> NDArray[np.uint8] | None:
        column = self._column("op")
        if column.count(None) == len(column):
            return None
        try:
            codes = bytearray(map(_OP_CODES.__getitem__, column))
        except (KeyError, TypeError):
            codes = bytearray(self._walk(column, _parse_op, 0))
        return np.frombuffer(codes, dtype=np.uint8)

    def _name_vertices(self, op: NDArray[np.uint8], src: list[Any], dst: list[Any]) -> None:
        path = self._paths.get("vertex", "vertex")
        for index in np.flatnonzero(op >= _FIRST_VERTEX_OP).tolist():
            try:
                vertex = self._id(_follow(self._bodies[index], path), "vertex")
            except Malformed as fault:
                self._reject(index, fault)
                vertex = "?"
            src[index] = dst[index] = vertex

    def _ids(self, column: list[Any], name: str) -> list[str]:
        try:
            "".join(column)  # the quickest proof that all are strings
        except TypeError:
            if set(map(type, column)) <= {int, str}:
                column = list(map(str, column))
            else:
                return self._walk(column, lambda value: self._id(value, name), "?")
        short = self._longest <= MAX_ID_BYTES or max(map(len, column)) * 4 <= MAX_ID_BYTES
        if short and all(column):
            return column
        return self._walk(column, lambda value: self._id(value, name), "?")

    def _id(self, value: object, name: str) -> str:
        if value is None:
            where = f" (at {self._paths[name][:200]})" if self._paths.get(name) else ""
            raise Malformed("missing_id", f"the update has no {name}{where}")
        return parse_id(value, name)

    def _weights(self, op: NDArray[np.uint8] | None) -> Floats | None:
        column = self._column("weight")
        if op is None and column.count(None) == len(column):
            return None
        weight = _numbers(column)
        if weight is None or (weight < 0).any() or (weight > MAX_WEIGHT).any():
            weight = np.array(self._walk(column, _parse_weight, nan), dtype=np.float64)
        if op is not None:
            for index in np.flatnonzero(_NEEDS_WEIGHT[op] & np.isnan(weight)).tolist():
                message = f"{OP_NAMES[op[index]]} needs a weight"
                self._reject(index, Malformed("missing_weight", message))
        return weight

    def _times(self) -> Floats | None:
        column = self._column("ts")
        if column.count(None) == len(column):
            return None
        ts = _numbers(column)
        if ts is None or (np.abs(ts) >= TIME_UNITS[-1][0]).any():
            return np.array(self._walk(column, _parse_optional_time, nan), dtype=np.float64)
        limits, per_second = np.array(TIME_UNITS).T
        seconds: Floats = ts / per_second[np.searchsorted(limits[:-1], np.abs(ts), side="right")]
        return seconds


def select(columns: Columns, keep: NDArray[np.bool_]) -> Columns:
    """The rows that `keep` marks."""
    src, dst, op, weight, ts = columns
    flags = keep.tolist()
    return Columns(
        list(compress(src, flags)),
        list(compress(dst, flags)),
        None if op is None else op[keep],
        None if weight is None else weight[keep],
        None if ts is None else ts[keep],
    )


def _follow(value: Any, path: str) -> Any:
    """The value at a dotted path, where a number picks from a list; None if there is none."""
    for step in path.split("."):
        if type(value) is dict and step:
            value = value.get(step)
        elif type(value) is list and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _numbers(column: list[Any]) -> Floats | None:
    """The column with NaN for null, unless it holds something that is not a number."""
    return np.array(column, dtype=np.float64) if set(map(type, column)) <= _NUMBERS else None


def _parse_op(value: Any) -> int:
    if isinstance(value, list | dict) or value not in _OP_CODES:
        choices = ", ".join(OP_NAMES)
        raise Malformed("invalid_op", f"op must be one of {choices}, not {excerpt(value)}")
    return _OP_CODES[value]


def _parse_weight(value: Any) -> float:
    if value is None:
        return nan
    if type(value) not in _NUMBERS:
        raise Malformed("invalid_weight", f"weight must be a number, not {excerpt(value)}")
    if not 0 <= value <= MAX_WEIGHT:
        raise Malformed("weight_out_of_range", f"weight must be from 0 to 1e15, not {value}")
    return float(value)


def _parse_optional_time(value: Any) -> float:
    return nan if value is None else parse_time(value)
