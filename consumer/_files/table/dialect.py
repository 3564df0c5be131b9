"""What separates a file's fields."""

import re

from .names import names_both_ends
from .splitting import BLANKS, Attributed, Delimited, Splitter

Lines = list[tuple[int, str]]

NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", BLANKS: "spaces"}
# How far down a header may stand, under a title and the details of an export.
TOP_ROWS = 20

_ATTRIBUTES = re.compile(r"([\s,;|])\{(?:'.*)?\}\s*$")
_DECIMAL_COMMAS = re.compile(r"[^\s,]+\s+[^\s,]+(?:\s+[-+]?[\d.]+(?:,\d+)?)+\s*")


def splitter_for(delimiter: str, *, hashtags: bool = False) -> Splitter:
    if delimiter == BLANKS:
        return Splitter(hashtags=hashtags)
    return Delimited(delimiter, hashtags=hashtags)


def find_splitter(lines: Lines, given: str | None) -> Splitter:
    """`lines` are the first of the file that are neither blank nor comments."""
    lines = lines[:300]
    attributed = [match for _, line in lines if (match := _ATTRIBUTES.search(line[:10_000]))]
    if len(attributed) * 2 > len(lines):
        return Attributed(given or attributed[0][1])
    return splitter_for(given or _delimiter(lines))


def _delimiter(lines: Lines) -> str:
    """The first delimiter, from the rarest in ordinary text, that cuts most lines."""
    tables = {
        delimiter: [row.cells for row in splitter_for(delimiter).split(lines, last=True).rows]
        for delimiter in NAMES
    }
    cut = {delimiter: sum(len(row) > 1 for row in rows) for delimiter, rows in tables.items()}
    likely = [delimiter for delimiter in NAMES if cut[delimiter] * 2 > max(cut.values())]
    for delimiter, rows in tables.items():
        headed = any(map(names_both_ends, rows[:TOP_ROWS]))
        if headed and delimiter != BLANKS and (delimiter in likely or len(lines) <= TOP_ROWS):
            return delimiter
    best = likely[0] if likely else BLANKS
    # Some lists mix tabs with spaces, or line their columns up with several tabs.
    if best == "\t" and any(map(_is_loose, tables[best])):
        return BLANKS
    spaced = sum(bool(_DECIMAL_COMMAS.fullmatch(line[:500])) for _, line in lines)
    return BLANKS if best == "," and spaced * 2 > len(lines) else best


def _is_loose(cells: list[str]) -> bool:
    """Whether a row of numbers that was cut at tabs still has blanks to be cut at."""
    words = " ".join(cells).split()
    misfit = any(not cell or " " in cell for cell in cells[:2])
    return misfit and len(words) > 1 and all(word.isdigit() for word in words[:2])
