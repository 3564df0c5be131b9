"""A table's blocks of text, as columns of cells."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..batches import BadLine, Indices
from ..notes import Notes, quoted
from ..text import Block
from .layout import Layout
from .splitting import Attributed, Split, Splitter


class Cells(NamedTuple):
    """Every column has a cell for each of `lines`. `text` holds at least what they came from."""

    columns: list[list[str]]
    lines: Indices
    bad: list[BadLine]
    text: str


def count_rows(splitter: Splitter, blocks: Iterable[Block]) -> int:
    splitter = splitter.fresh()
    total = 0
    for block in blocks:
        columns = splitter.at_once(block)
        total += len(columns[0] if columns else splitter.split(block.numbered()).rows)
    return total


class Grid:
    """One pass over a table."""

    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._layout = layout
        self._notes = notes
        self._splitter = layout.splitter.fresh()
        # NetworkX has no header line, so none can be repeated.
        self._header = None if isinstance(layout.splitter, Attributed) else layout.header

    def read(self, blocks: Iterable[Block]) -> Iterator[Cells]:
        layout = self._layout
        for block in blocks:
            if block.line < layout.start:
                kept = block.text.split("\n", layout.start - block.line)[-1]
                block = Block(layout.start, kept)
            if not block.text:
                continue
            columns = self._splitter.at_once(block)
            if columns and self._is_regular(columns):
                lines = np.arange(block.line, block.line + len(columns[0]))
                yield Cells(columns[: layout.width], lines, [], block.text)
            else:
                yield self._gather(self._splitter.split(block.numbered()))
        rest = self._splitter.split([], last=True)
        if rest.rows or rest.bad:
            yield self._gather(rest)
        if isinstance(self._splitter, Attributed):
            for key in list(self._splitter.keys)[layout.width - 2 :][:8]:
                self._notes.say(f"not used: {quoted(key)}, which the first rows do not have")

    def _is_regular(self, columns: list[list[str]]) -> bool:
        """False where rows are too short or too long, blank, or the header once more."""
        width, place = self._layout.width, self._layout.roles.of.index("src")
        if len(columns) < width or any(map(any, columns[width:])):
            return False
        return all(columns[place]) and not (self._header and self._header[place] in columns[place])

    def _gather(self, split: Split) -> Cells:
        layout, bad = self._layout, split.bad
        rows, lines = [], []
        for line, cells in split.rows:
            if cells == self._header:
                self._notes.count("repeated headers skipped")
            elif len(cells) > layout.width and not layout.open_ended:
                cure = "quote a cell that holds the delimiter" if layout.header else "see --columns"
                reason = f"the row has {len(cells)} fields and the table {layout.width}; {cure}"
                bad.append(BadLine(line, "invalid_row", reason))
            else:
                rows.append(cells[: layout.width])
                lines.append(line)
                if len(cells) > layout.width and not isinstance(self._splitter, Attributed):
                    self._notes.count(f"rows whose fields past the first {layout.width} are unused")
        self._notes.count("comment lines among the rows", split.comments)
        columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        columns += [[""] * len(rows) for _ in range(layout.width - len(columns))]
        text = "".join(["".join(column) for column in columns])
        return Cells(columns, np.array(lines, np.int64), bad, text)
