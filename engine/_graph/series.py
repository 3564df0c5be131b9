"""Reads the columns of pandas, polars and pyarrow, and numpy's masked arrays, importing none."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from .._arrays import Array


def is_series(column: object) -> bool:
    """Whether this is a column that has its own way to mark a missing value."""
    if type(column) in (np.ndarray, list, float):
        return False
    return hasattr(column, "isna") or hasattr(column, "is_null") or np.ma.isMaskedArray(column)


def ids_of(series: Any) -> Array | list[Any]:
    """Return exact ids, with None for each that is missing."""
    missing = _missing(series)
    if not missing.any() and (array := np.asarray(series)).dtype.kind in "iu":
        return array
    # pandas stores integers as floats if one is missing. Those that a float holds exactly are ids.
    kind = str(getattr(series, "dtype", None) or series.type)
    exact = 2**24 if "32" in kind or kind.partition("[")[0] == "float" else 2**53
    return [each if type(each) is str else _id_of(each, exact) for each in values_of(series)]


def _id_of(value: Any, exact: int) -> Any:
    """A database's keys come as decimals and UUIDs too."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < exact else value
    if isinstance(value, Decimal) and value.is_finite() and value.adjusted() < 100:
        return int(value) if value == int(value) else value
    return str(value) if isinstance(value, UUID) else value


def values_of(series: Any) -> list[Any]:
    """Return Python objects, with None for each missing value."""
    method = next(name for name in ("to_pylist", "to_list", "tolist") if hasattr(series, name))
    values: list[Any] = getattr(series, method)()
    for row in np.flatnonzero(_missing(series)).tolist():
        values[row] = None
    return values


def numbers_of(series: Any) -> Array | list[Any]:
    """Return numbers or times, with NaN, NaT or None for each that is missing."""
    if getattr(getattr(series, "dtype", None), "tz", None):
        return np.asarray(series, f"datetime64[{series.dtype.unit}]")  # pandas converts it to UTC.
    array = np.asarray(series)
    return values_of(series) if array.dtype == object or np.ma.is_masked(series) else array


def seconds_of(times: Any) -> Any:
    """Turn dates and times into Unix seconds, and leave numbers as they are. No zone means UTC."""
    if getattr(getattr(times, "dtype", None), "kind", "") in ("m", "M"):
        since = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
        # Nanoseconds since 1970 do not fit a float, so the whole seconds are divided apart.
        whole = since.astype("timedelta64[s]")
        return whole / np.timedelta64(1, "s") + (since - whole) / np.timedelta64(1, "s")
    if isinstance(times, list | tuple) or getattr(times, "dtype", None) == np.dtype(object):
        plain = set(map(type, times)) <= {float, int, type(None)}
        return times if plain else list(map(seconds_of, times))
    if not isinstance(times, date | timedelta):
        return times
    if times != times:  # pandas' NaT
        return np.nan
    if isinstance(times, timedelta):
        return times.total_seconds()
    moment = times if isinstance(times, datetime) else datetime.combine(times, datetime.min.time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _missing(series: Any) -> Array:
    if np.ma.isMaskedArray(series):
        return np.ma.getmaskarray(series)
    return np.asarray(series.isna() if hasattr(series, "isna") else series.is_null())
