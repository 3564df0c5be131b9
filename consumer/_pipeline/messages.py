"""Turns results into message bytes. Rounding keeps bounds true, and the size is limited."""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
import orjson
from numpy.typing import ArrayLike

# A Kafka client's default limit is 1,000,000 bytes, which includes the key and the headers.
MAX_OUTPUT_BYTES = 900_000
_MAX_ERROR_CHARACTERS = 2000
_DIGITS = 6
_FLOOR = Context(prec=_DIGITS, rounding=ROUND_FLOOR)
_CEILING = Context(prec=_DIGITS, rounding=ROUND_CEILING)

Body = dict[str, Any]


def nearest(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def down(value: float) -> float:
    rounded = nearest(value)
    return rounded if rounded <= value else float(_FLOOR.create_decimal_from_float(value))


def up(value: float) -> float:
    rounded = nearest(value)
    return rounded if rounded >= value else float(_CEILING.create_decimal_from_float(value))


def rounded_columns(figures: ArrayLike) -> list[list[float]]:
    """`nearest`, `down` and `up` of three columns: the influence, `low` and `high`."""
    from .rounding import round_in_place  # It loads numba, which --help must not.

    rounded = np.array(figures, np.float64, order="C")
    if round_in_place(rounded, _DIGITS):
        given = np.asarray(figures, np.float64)
        for column, row in np.argwhere(np.isnan(rounded)).tolist():
            rounded[column, row] = (nearest, down, up)[column](given.item(column, row))
    columns: list[list[float]] = rounded.tolist()
    return columns


# A lower bound is rounded down and an upper bound up, so that both still hold.
_ROUNDING: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(("influence", "spread", "gain", "probability"), nearest),
    **dict.fromkeys(("low", "approximation"), down),
    **dict.fromkeys(("high", "max_error"), up),
    "delta": float,
}


def pick(source: object, *names: str) -> Body:
    """The named attributes of an engine's result, with estimates and bounds rounded."""
    return {name: _ROUNDING.get(name, _unrounded)(getattr(source, name)) for name in names}


def _unrounded(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def encode(message: Body, result: Body, truncatable: Sequence[str]) -> bytes:
    """If the message is too large, the named lists of its `result` lose rows from the end."""
    data = orjson.dumps(message)
    if len(data) <= MAX_OUTPUT_BYTES or not truncatable:
        return data
    result["truncated"] = True
    excess = len(orjson.dumps(message)) - MAX_OUTPUT_BYTES
    for rows in (result[name] for name in truncatable):
        while rows and excess > 0:
            row = rows.pop()
            excess -= len(orjson.dumps(row)) + bool(rows)  # The last row has no comma.
    return orjson.dumps(message)


def error_response(request_id: str | int | None, code: str, message: str) -> bytes:
    text = message[:_MAX_ERROR_CHARACTERS].encode(errors="backslashreplace").decode()
    error = {"code": code, "message": text}
    return orjson.dumps({"v": 1, "type": "response", "id": request_id, "ok": False, "error": error})


def response_key(request_id: str | int | None, request_key: bytes | None = None) -> bytes | None:
    """The key is the request's id or, failing that, the request's own key if it is short."""
    if request_id is not None:
        return str(request_id).encode()
    return request_key if request_key is not None and len(request_key) <= 1024 else None
