"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 12%."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from ..._errors import UserError
from ..notes import Notes, quoted
from ..settings import DecimalMark

# All the cells of a column that can be had, for a question that one cell leaves open.
Evidence = Callable[[], Iterable[str]]

_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"[+-]?(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+|(?=\.\d))(?:\.\d*)?{_EXPONENT}"),
    "comma": re.compile(rf"[+-]?(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+|(?=,\d))(?:,\d*)?{_EXPONENT}"),
}
_PLAIN = {"point": str.maketrans("", "", ","), "comma": str.maketrans(",", ".", ".")}


class Unreadable(ValueError):
    """A cell is not what its column holds. The text completes "weight 'x' ..."."""


def readings(cell: str) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark that it can be read with."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = _GROUPING.sub("", cell)
    scale = ""
    if cell.endswith("%") and "e" not in cell.lower():
        cell, scale = cell[:-1].rstrip(), "e-2"
    return {
        mark: float(cell.translate(_PLAIN[mark]) + scale)
        for mark, form in _FORMS.items()
        if cell.isascii() and form.fullmatch(cell)
    }


def rough(cell: str) -> float | None:
    """A value good enough to tell what a column holds."""
    if cell.isascii() and cell.isdigit():
        return float(cell)
    return next(iter(readings(cell).values()), None)


class Numbers:
    """Reads one column. 1,234 is settled by the column's other cells, or else by the user."""

    def __init__(
        self, mark: DecimalMark | None, *, trust_points: bool, evidence: Evidence, notes: Notes
    ) -> None:
        self._mark = mark
        self._trust_points = trust_points
        self._evidence = evidence
        self._notes = notes

    def at_once(self, cells: list[str]) -> list[float] | None:
        """The values, if every cell is plain and leaves nothing to settle."""
        text = "\n".join(cells)
        if "_" in text:
            return None
        if self._mark == "comma":
            if "." in text:
                return None
            cells = text.replace(",", ".").split("\n") if "," in text else cells
        elif self._mark is None and "." in text and not self._trust_points:
            return None
        try:
            values = list(map(float, cells))
        except ValueError:
            return None
        if not math.isfinite(sum(values)) or len(values) != text.count("\n") + 1:
            return None
        if self._mark is None and "." in text:
            self._mark = "point"
        return values

    def one(self, cell: str) -> float:
        values = readings(cell)
        if not values:
            raise Unreadable("is not a number")
        if len(set(values.values())) > 1 or len(values) == 1:
            mark = self._mark or self._settle(cell, values)
            if mark not in values:
                raise Unreadable(f"is not a number with a decimal {mark}, as the others are")
            value = values[mark]
        else:
            value = values["point"]
        if not math.isfinite(value):
            raise Unreadable("is too large")
        return value

    def _settle(self, cell: str, values: dict[DecimalMark, float]) -> DecimalMark:
        if len(values) > 1:
            others = (readings(other) for other in self._evidence() if not other.isdigit())
            witness = next((each for each in others if len(each) == 1), None)
            if not witness and ("," in cell or not self._trust_points):
                raise UserError(
                    f"{quoted(cell)} could be {values['point']:.12g} or {values['comma']:.12g}; "
                    "give --decimal point or --decimal comma"
                )
            values = witness or {"point": values["point"]}
        (self._mark,) = values
        if self._mark == "comma":
            self._notes.say("numbers have a decimal comma")
        return self._mark
