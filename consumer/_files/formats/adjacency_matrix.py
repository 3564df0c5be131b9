"""An adjacency matrix, with or without labels. A row's vertex influences a column's."""

from collections.abc import Iterable
from typing import NamedTuple

from ..._errors import UserError
from ..graph.builder import GraphBuilder
from ..graph.lines import is_chosen
from ..interface import Input, Reading
from ..notes import quoted
from ..table.model import Row
from ..table.names import comparable, looks_like_header, names_both_ends
from ..table.numbers import parse_loosely
from ..table.values import PLACEHOLDERS
from .adjacency import all_rows, start_of

_NO_EDGE = {"", "0", "-", "."}
# Under labels, a cell may hold a mark in place of a number. R and pandas write these.
_MARKS = {"true": "1", "x": "1", "false": "0", "na": "0", "nan": "0"}
_COLUMNS = "if it is a list of edges, name its columns, as in --columns src,dst,weight"


class Layout(NamedTuple):
    size: int
    labels: list[str] | None  # those of the columns, from the first row
    row_labels: bool
    above: int = 0  # the rows of a title
    doubt: str | None = None  # why the file is refused


def matches(file: Input) -> bool:
    return find_layout(file, start_of(file).rows, start_of(file).whole) is not None


def read(file: Input) -> Reading:
    layout = find_layout(file, start_of(file).rows, start_of(file).whole)
    assert layout
    # Between semicolons, 1.234 may be a whole number.
    delimiter = ";" if start_of(file).delimiter == ";" else None
    return read_matrix(file, layout, all_rows(file), delimiter)


def read_matrix(
    file: Input, layout: Layout, rows: Iterable[Row], delimiter: str | None = None
) -> Reading:
    if layout.doubt:
        raise UserError(layout.doubt)
    graph = GraphBuilder(file, "an adjacency matrix, whose rows are src and whose columns are dst")
    rest = iter(rows)
    for _ in range(layout.above + bool(layout.labels)):
        next(rest)
    # Without labels above them, the columns are in the order of the rows, numbered from 0.
    keys = layout.labels or [str(place) for place in range(layout.size)]
    unseen, count = set(keys), 0
    for count, (line, cells) in enumerate(rest, 1):
        label, values = (cells[0], cells[1:]) if layout.row_labels else ("", cells)
        src = label if layout.labels and layout.row_labels else "".join(keys[count - 1 : count])
        if src not in unseen or len(values) > layout.size:
            raise UserError(
                f"line {line}: the row that starts with {quoted(cells[0])} does not fit an "
                f"adjacency matrix of {layout.size:,} vertices; mend it, or {_COLUMNS}"
            )
        unseen.remove(src)
        graph.vertex(line, src, label)
        for dst, value in zip(keys, values, strict=False):
            if not _is_zero(value := _MARKS.get(value.lower(), value)):
                graph.edge(line, src, dst, {"weight": value})
    if unseen:
        raise UserError(
            f"the adjacency matrix has {layout.size:,} columns but {count:,} rows, so it may be "
            "truncated; export it again"
        )
    return graph.read(delimiter)


def find_layout(file: Input, rows: list[Row], whole: bool) -> Layout | None:
    """Tell a matrix from a table of edges, by the first rows. They may be the `whole` file."""
    told = file.settings.adjacency == "matrix"
    if not told and (file.settings.adjacency or is_chosen(file)):
        return None
    table = [row.cells for row in rows]
    above = next((place for place, cells in enumerate(table[:5]) if len(cells) > 1), 0)
    layout = _layout(table[above:], whole, told) if len(table) > above + 1 else None
    if told and not layout:
        raise UserError("the file is not a square table of numbers, as --adjacency matrix needs")
    return layout and layout._replace(above=above)


def _layout(table: list[list[str]], whole: bool, told: bool) -> Layout | None:
    top, below = table[0], table[1:]
    starts = [cells[0] for cells in below]
    if len(starts) > 2 and not top[0] and set(starts) <= set(top[1:]):
        below = [[cells[0], *(_MARKS.get(c.lower(), c) for c in cells[1:200])] for cells in below]
    if not _are_numbers(cell for cells in below[:20] for cell in cells[1:200]):
        return None
    # Labels on both sides. R and Gephi may leave out the corner.
    for labels in (top[1:], top):
        same = len(set(starts)) == len(starts) and set(starts) <= set(labels)
        if len(labels) > 1 and same and len(set(labels)) == len(labels):
            layout = Layout(len(labels), labels, True)
            if not _are_numbers(top[1:]) and max(map(len, below)) > 2:
                return layout
            cornered = not top[0] or not _are_numbers(top[:1])
            cornerless = starts == top and {len(top) + 1} == set(map(len, below))
            # An empty corner is no cell of a matrix, and no id of an edge.
            if not top[0] and len(starts) == len(labels) == 2:
                return layout
            if (cornered or cornerless) and len(starts) > 2:
                return _checked(layout, [cells[1:] for cells in below], whole, told, doubt=True)
    if names_both_ends(top) or (looks_like_header(top) and len(top) < 5 and not told):
        return None
    width = max(map(len, table))
    counting = [[str(number + first) for number in range(width)] for first in (0, 1)]
    headed = not _are_numbers(top[1:]) or (top in counting and len(table) != width)
    numbered = whole and not headed and any([top[0], *starts] == each[:-1] for each in counting)
    body, row_labels = below if headed else table, numbered or not _are_numbers(starts)
    if headed and (row_labels or not top[0]):
        values = [cells[1:] for cells in below]
        doubt = (
            "the file is a matrix whose rows and columns have different labels, or repeat one, "
            "and an adjacency matrix has the same on both sides; export it as a list of edges"
        )
        shared = set(map(comparable, starts)) & set(map(comparable, top))
        likely = told or _is_sparse(values) or len(shared) > max(2, len(starts) // 2)
        return Layout(0, None, True, doubt=doubt) if likely else None
    values = [cells[row_labels:] for cells in body]
    layout = Layout(width - row_labels, top if headed else None, row_labels)
    if headed and (len(top) != width or len(set(top)) != width):
        return None
    return _checked(layout, values, whole, told, doubt=layout.size > 4 and not headed)


def _checked(
    layout: Layout, values: list[list[str]], whole: bool, told: bool, *, doubt: bool
) -> Layout | None:
    """The numbers must show that a square is a matrix. With `doubt`, any other is refused."""
    size = layout.size
    if told:
        return layout
    if size < 3:
        return None
    # The first two lines of a slow pipe are no sign of a small matrix.
    square = len(values) == size or (not whole and size > max(len(values), 4))
    if not square:
        refusal = (
            f"the file looks like a matrix of {size:,} columns, but is not square, as an "
            f"adjacency matrix is; it may be truncated, or {_COLUMNS}"
        )
        return layout._replace(doubt=refusal) if _is_sparse(values) else None
    if not layout.row_labels and any(
        len(cells) * 2 < size for cells in values if not layout.labels
    ):
        return None
    corner = [(cells + [""] * size)[: min(size, 200)] for cells in values[:200]]
    full = all(len(cells) == size for cells in values) or bool(layout.labels)
    numbers = [[parse_loosely(cell) or 0 for cell in cells] for cells in corner]
    hollow = not any(cells[place] for place, cells in enumerate(numbers))
    binary = all(number in (0, 1) for cells in numbers for number in cells)
    fractions = any(number % 1 for cells in numbers for number in cells[:2])
    if full and (hollow or binary or (fractions and not layout.row_labels) or _is_sparse(values)):
        return layout
    symmetric = numbers == [list(column) for column in zip(*numbers, strict=True)]
    refusal = (
        f"the file could be an adjacency matrix; if so, give --adjacency matrix, and {_COLUMNS}"
    )
    return layout._replace(doubt=refusal) if full and (doubt or symmetric) else None


def _is_sparse(values: list[list[str]]) -> bool:
    """Tell whether the first two columns have too few values, or too many zeros, to be ids."""
    rows = [[*cells, "", ""][:2] for cells in values[:200]]
    if len(rows) < 3 or max(map(len, values)) < 3:
        return False
    binary = all(cell == "1" or _is_zero(cell) for cells in values[:200] for cell in cells[:200])
    zeros = (sum(map(_is_zero, column)) for column in zip(*rows, strict=True))
    return (binary and len(rows) > 3) or (max(map(len, values)) > 4 and min(zeros) * 2 >= len(rows))


def _is_zero(cell: str) -> bool:
    return cell in _NO_EDGE or parse_loosely(cell) == 0


def _are_numbers(cells: Iterable[str]) -> bool:
    return all(
        cell in _NO_EDGE or parse_loosely(cell) is not None or cell.lower() in PLACEHOLDERS
        for cell in cells
    )
