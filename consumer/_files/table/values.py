"""Classifies a column by its values."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from rrstream.schemas.internal import OP_CODES

from . import dates
from .numbers import parse_loosely
from .times import is_recent

ValueType = Literal["nothing", "date", "clock", "time", "weight", "ambiguous", "op", "kind", "text"]

OPS = OP_CODES | {"": 0}
# Gephi's Type column, whose role is called "kind", says whether an edge is undirected.
KINDS = {"undirected": True, "mutual": True, "directed": False, "": False}
ARROWS = {"->", "-->", "=>", "→", "--", "<->", "<-", "<--", "-", ">"}
# Words that stand between two ids, as in `a likes b`. The last four are Cytoscape's.
_RELATION = re.compile(
    r"(?:like|love|hate|know|follow|trust|cite|call|mention|retweet|influence|invite|refer|help"
    r"|email|message|contact|visit|infect|manage|own|use|activate|inhibit|regulate|bind|block)[sd]"
    r"|(?:follow|trust|call|mention|retweet|email|contact|visit|infect|block)ed|met|meets|pays|paid"
    r"|[a-z]+[_-](?:to|of|with|by|on)|pp|pd|pr|rc",
    re.IGNORECASE,
)
# A database dump writes an empty cell like this.
NULL = "\\N"
PLACEHOLDERS = {"", NULL.lower(), "na", "n/a", "nan", "null", "none", "inf", "infinity", "?"}


def value_type(cells: Sequence[str]) -> ValueType:
    """`time` is a Unix time. An `ambiguous` number could be a weight or a time."""
    cells = [cell for cell in cells if cell.lower() not in PLACEHOLDERS]
    if not cells:
        return "nothing"
    numbers = [value for value in map(parse_loosely, cells) if value is not None]
    if len(numbers) * 2 >= len(cells):
        return _number_kind(numbers)
    tests: dict[ValueType, Callable[[str], object]] = {
        "date": dates.parse,
        "clock": dates.is_clock,
        "op": lambda cell: cell.lower() in OPS,
        "kind": lambda cell: cell.lower() in KINDS,
    }
    few = cells[:200]
    found = (kind for kind, test in tests.items() if sum(map(bool, map(test, few))) * 2 >= len(few))
    return next(found, "text")


def relates(first: Sequence[str], middle: Sequence[str], last: Sequence[str]) -> bool:
    """Tell whether the middle column has arrows, or mostly verbs between ids of one kind."""
    if middle and set(middle) <= ARROWS:
        return True
    verbs = sum(bool(_RELATION.fullmatch(cell[:40])) for cell in middle)
    if verbs * 2 < len(middle) or not any(last) or not set(middle).isdisjoint(first):
        return False
    # After names, as in `ann likes 3`, numbers are weights.
    return value_type(last) == "text" or all(map(str.isdigit, (*first, *last)))


def is_numeric(cell: str) -> bool:
    """Tell whether the cell is a number or a date."""
    return parse_loosely(cell) is not None or dates.parse(cell) is not None


def _number_kind(numbers: list[float]) -> ValueType:
    values = np.array(numbers)
    values = values[np.abs(values) < 1e20]  # Larger numbers are neither weights nor times.
    if not len(values):
        return "weight"
    recent = is_recent(values)
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if recent.mean() > 0.75:
        # Times have one unit and span a few decades. Sums of money or bytes vary far more.
        low, high = np.quantile(values[recent], [0.1, 0.9], method="nearest")
        return "time" if high < 4 * low or falls == 0 else "ambiguous"
    if np.median(values) >= 1000 or recent.mean() > 0.25:  # years, serial dates, a clock from 0
        return "ambiguous"
    if values.max() <= 1:
        return "ambiguous" if len(values) >= 10 and not values.any() else "weight"
    # Times that count from 0 hardly ever fall, whereas weights soon do.
    rising = rises >= 4 or (rises >= 2 and (len(values) >= 10 or values.max() >= 100))
    return "ambiguous" if rising and falls * 10 <= rises else "weight"
