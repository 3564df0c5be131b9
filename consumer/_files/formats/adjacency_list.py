"""An adjacency list: each line has a vertex, and then those that it influences."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Literal

from ..._errors import UserError
from ..graph.builder import GraphBuilder
from ..graph.lines import is_chosen, lines_of
from ..interface import Input, Reading
from ..notes import quoted
from ..table.header import MAX_HEADER_ROW, is_named_header
from ..table.model import Row
from ..table.names import looks_like_header, names_both_ends
from ..table.values import ARROWS, PLACEHOLDERS, is_numeric, relates
from ..text import is_comment
from .adjacency import all_rows, start_of

# An "unsure" file is refused. An "unlikely" one is read as an edge list, with a warning.
Verdict = Literal["yes", "no", "unsure", "unlikely"]

_WITH_COLON = re.compile(r"\s*+([^\s:,;]++) ?:(?:\s++\[?|$)([^:]*?)\]?,?")
_NETWORKX_COMMENT = re.compile(r"# GMT \w{3} \w{3} ")
_UNSURE = (
    "the file could be an adjacency list, with a vertex and its neighbours on each line, or an "
    "edge list with more columns; give --adjacency list, or name the columns, as in --columns "
    "src,dst or --columns src,dst,weight"
)


def matches(file: Input) -> bool:
    return _verdict(file) in ("yes", "unsure")


def read(file: Input) -> Reading:
    if _verdict(file) == "unsure":
        raise UserError(_UNSURE)
    return read_list(file, _colon_rows(file) if _has_colons(file) else all_rows(file))


def read_list(file: Input, rows: Iterable[Row]) -> Reading:
    graph = GraphBuilder(file, "an adjacency list (a vertex, and then its neighbours)")
    rest = islice(rows, bool(file.settings.header), None)
    first = list(islice(rest, 100))
    spaced = [row for row in first if any(" " in cell for cell in row.cells)]
    if spaced == first[: len(spaced)] != first and {len(row.cells) for row in spaced} == {1}:
        file.notes.say(f"skipped the title {quoted(spaced[0].cells[0])}")
        del first[: len(spaced)]
    for line, cells in chain(first, rest):
        src, *others = (unicodedata.normalize("NFC", cell) for cell in cells)
        graph.vertex(line, src)
        for dst in filter(None, others):
            graph.edge(line, src, dst, {})
    return graph.read()


def is_list(file: Input, rows: list[Row], whole: bool) -> bool:
    """Tell whether a sheet is a list, and refuse one that may be."""
    if (verdict := _judge_rows(file, rows, whole)) == "unsure":
        raise UserError(_UNSURE)
    return verdict == "yes"


def _judge_rows(file: Input, rows: list[Row], whole: bool) -> Verdict:
    """Tell a list from a table of edges, by the first rows. They may be the `whole` file."""
    if file.settings.adjacency or is_chosen(file):
        return "yes" if file.settings.adjacency == "list" else "no"
    table = [row.cells for row in rows]
    if len(table) < 2 or any(is_named_header(cells, set()) for cells in table[:MAX_HEADER_ROW]):
        return "no"
    widest = max(map(len, table[1:]))
    # METIS has `n m`, and then a line of neighbours for each vertex, which does not name it.
    sizes = [str(len(table) - 1), f"{sum(map(len, table[1:])) / 2:g}"]
    if whole and widest > 2 and table[0] == sizes and all(map(str.isdigit, chain(*table))):
        raise UserError(
            "the file is an adjacency list in METIS's format; export the edges as CSV, or if it is "
            "a list of edges, give --columns src,dst"
        )
    if file.settings.header or _has_header(table):
        overflows = sum(len(cells) > len(table[0]) for cells in table) * 4 > len(table)
        return "unsure" if overflows and _judge(table[1:], whole) in ("yes", "unsure") else "no"
    verdict = _judge(table, whole)
    # The first line may be a title, or count the vertices.
    titled = verdict in ("no", "unlikely") and len(table[0]) < widest and len(table) > 5
    if titled and _judge(table[1:], whole) == "yes":
        return "unsure"
    if verdict == "unlikely":
        file.notes.say(
            "warning: no vertex starts two lines, as in an adjacency list; if the file is one, "
            "give --adjacency list"
        )
    return verdict


def _has_header(table: list[list[str]]) -> bool:
    """`user1 user2` is no header if more lines look like it."""
    top, *below = table[:20]
    if not any(map(str.isdigit, top)) and all(cells[0].isdigit() for cells in below):
        return True
    return looks_like_header(top) and not any(map(looks_like_header, below))


def _verdict(file: Input) -> Verdict:
    if not file.settings.adjacency and not is_chosen(file):
        comments = file.preview.comments
        if any(names_both_ends(re.split(r"[\s,;#%]+", each[:200])) for each in comments[-1:]):
            return "no"
        by_networkx = any(map(_NETWORKX_COMMENT.match, comments))
        if file.name.endswith((".adjlist", ".adjl")) or by_networkx or _has_colons(file):
            return "yes"
    return _judge_rows(file, start_of(file).rows, start_of(file).whole)


def _judge(table: list[list[str]], whole: bool) -> Verdict:
    """In a list, all cells are of one kind, and a vertex starts one line at most."""
    extras = [cell for cells in table for cell in cells[2:] if cell.lower() not in PLACEHOLDERS]
    if not extras or not all(map(all, table)) or all(ARROWS & {*cells[1:2]} for cells in table):
        return "no"
    if min(map(len, table)) > 2 and relates(*zip(*(cells[:3] for cells in table), strict=True)):
        return "no"
    heads = {cells[0] for cells in table}
    ids = heads | {cell for cells in table for cell in cells[1:2]}
    numbered = all(map(str.isdigit, ids))
    if not all(map(str.isdigit, extras)) if numbered else _has_values(extras, ids):
        return "no"
    widths = Counter(map(len, table))
    ragged = max(widths.values()) < 0.9 * len(table)
    varied = ragged and len(widths.keys() - {1}) >= 3
    # METIS may also have weights among the neighbours.
    if varied and numbered and len(table[0]) in (2, 3) and table[0][0] == str(len(table) - 1):
        return "unsure"
    if len(heads) < len(table):
        return "unsure" if varied and max(widths) >= 5 else "no"
    known = sum(cell in ids for cell in extras) / len(extras)
    if varied and max(widths) >= 5 and (numbered or known > 0.5):
        return "yes"
    if ragged and not numbered and known == 1 and len(extras) > 1:
        return "yes"
    # A list names a neighbour once, whereas a weight often equals an id in its row.
    if sum(len(set(cells)) < len(cells) for cells in table) * 4 > len(table):
        return "no"
    if ragged:
        longer = sum(len(cells) > 2 for cells in table)
        return "unsure" if varied or known > 0.5 or (not numbered and longer > 1) else "unlikely"
    # Every line is as long, as in a list of each vertex's k nearest neighbours.
    if numbered and len(set(extras)) * 2 < len(table):
        return "no"
    short = numbered and len(table) < 5
    inside = all(cell in heads for cell in extras)
    if not short and (inside or (not whole and (known > 0.5 or min(widths) >= 5))):
        return "unsure"
    # Small weights are often ids by chance, so numbers must show a whole list. Names need not.
    closed = inside and ids == heads and all(len(set(cells)) == len(cells) for cells in table)
    if closed or (known > 0.5 and not any(map(is_numeric, extras))):
        return "unsure"
    return "unlikely" if known > 0.5 else "no"


def _has_values(extras: list[str], ids: set[str]) -> bool:
    """Tell whether the cells after two names are weights or times."""
    few = extras[:200]
    return sum(is_numeric(cell) and cell not in ids for cell in few) * 4 > len(few)


def _has_colons(file: Input) -> bool:
    lines = file.preview.body[:300]
    return len(lines) > 1 and all(_WITH_COLON.fullmatch(line.rstrip()) for _, line in lines)


def _colon_rows(file: Input) -> Iterator[Row]:
    """Split lines such as `a: b c` and `1: [2, 3]`. Names between commas may hold spaces."""
    commas = any("," in line for _, line in file.preview.body)
    for line, text in lines_of(file):
        if match := _WITH_COLON.fullmatch(text):
            cells = [match[1], *match[2].split("," if commas else None)]
            yield Row(line, [cell.strip().strip("'\"") for cell in cells])
        elif not is_comment(text):
            raise UserError(f"line {line}: the adjacency list has no `vertex:` here; mend it")
