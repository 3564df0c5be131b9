"""Columns of plain numbers, which stay arrays from the file to the engine."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import Any, TypeGuard, overload

import numpy as np
import orjson
from numpy.typing import NDArray

_FIRST_ROW = re.compile(r"[\d.eE+-]+([ \t,;|])[\d.eE+ \t,;|-]+\n", re.ASCII)
_NUMBER_BYTES = b"0123456789.eE+-"


class Numerals(Sequence[str]):
    """Cells that are all numbers. Their text is made only if someone reads it.

    If `values` are integers, each cell is its value's only spelling, so the value can serve as id.
    """

    def __init__(self, values: NDArray[Any], spell: Callable[[], list[str]] | None = None) -> None:
        self.values = values
        self._spell = spell

    @cached_property
    def _cells(self) -> list[str]:
        return self._spell() if self._spell else list(map(str, self.values.tolist()))

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __contains__(self, cell: object) -> bool:
        if cell == "0" and are_ids(self):
            return not self.values.all()
        return isinstance(cell, str) and cell[-1:].isdigit() and cell in self._cells

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        return self._cells[index]


def are_ids(cells: Sequence[str]) -> TypeGuard[Numerals]:
    return isinstance(cells, Numerals) and cells.values.dtype.kind == "i"


def all_filled(cells: Sequence[str]) -> bool:
    return isinstance(cells, Numerals) or all(cells)


def parse_numerals(text: str, separators: str) -> list[Numerals] | None:
    """Return the columns, if every line has as many numbers, with one and the same separator.

    JSON's rules for numbers do the checking. They refuse 007, +7 and 7., which are not 7 as an id.
    """
    if not ((first := _FIRST_ROW.match(text)) and first[1] in separators and text.isascii()):
        return None
    data, separator, width = text.encode(), first[1].encode(), first[0].count(first[1]) + 1
    marks = data.translate(None, _NUMBER_BYTES)
    if marks != (separator * (width - 1) + b"\n") * (len(marks) // width):
        return None
    listed = b"," + data.translate(bytes.maketrans(separator + b"\n", b",,"))
    if b"-" in listed and b",-0," in listed:
        return None
    try:
        numbers = orjson.loads(b"[" + listed[1:-1] + b"]")
    except orjson.JSONDecodeError:
        return None

    @cache
    def cells() -> list[str]:
        return text.replace(first[1], "\n").split()

    def column(place: int) -> list[str]:
        return cells()[place::width]

    return [Numerals(_array(numbers[at::width]), partial(column, at)) for at in range(width)]


def _array(numbers: list[float]) -> NDArray[Any]:
    """64-bit integers if every number is one, and otherwise floats."""
    try:
        # numpy takes three times as long to find out the type.
        return np.frombuffer(struct.pack(f"{len(numbers)}q", *numbers), np.int64).copy()
    except struct.error:
        return np.array(numbers, np.float64)
