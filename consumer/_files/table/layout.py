"""A table's layout, found from its first lines and told to the user."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from ..._errors import UserError
from ..._output import counted
from ..notes import Notes, quoted
from ..settings import FileSettings
from . import names, top
from .banner import Banner, read_banner, refuse_other_formats
from .dialect import NAMES, Lines, find_splitter, splitter_for
from .roles import Roles, by_names, by_values
from .splitting import BLANKS, Attributed, Row, Splitter, is_comment
from .values import holds, is_figure

_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_UNNAMED_KIND = ("kind", "_", "kind")


@dataclass(frozen=True)
class Layout:
    """Data starts at the line `start`. Cells past `width` are a fault, unless `open_ended`."""

    banner: Banner
    splitter: Splitter
    start: int
    width: int
    open_ended: bool
    header: list[str] | None
    roles: Roles
    sample: list[list[str]]


def find_layout(
    lines: Lines, settings: FileSettings, notes: Notes, count_rows: Callable[[Splitter], int | None]
) -> Layout | None:
    """None if the lines hold no row at all."""
    lines = [(number, line) for number, line in lines if line.strip()]
    delimiter = settings.delimiter
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0][1])):
        delimiter, lines = delimiter or hint[1], lines[1:]
    comments = list(takewhile(is_comment, (line for _, line in lines)))
    banner = read_banner(comments)
    body = [(number, line) for number, line in lines if not is_comment(line)]
    refuse_other_formats("\n".join(line for _, line in body[:3])[:1000])
    splitter = find_splitter(body or lines, delimiter or (BLANKS if banner.columns else None))
    if not banner.columns and not isinstance(splitter, Attributed):
        splitter = _with_hashtags(splitter, lines)
    rows, bad, _ = splitter.split(lines, last=True)
    if not rows and not bad:
        return None
    remarks: list[str] = []
    header, above = None, 0
    if banner.size_line:
        banner, above = _with_sizes(banner, rows), 1
    elif isinstance(splitter, Attributed):
        banner = replace(banner, family="a NetworkX edge list")
        splitter.keys.setdefault("weight")  # it may first appear further down
        header = ["source", "target", *splitter.keys]
    elif rows and not banner.columns and settings.header is not False:
        header, above, declared = _top(rows, settings, remarks, lambda: count_rows(splitter))
        banner = replace(banner, rows=declared)
    elif settings.header:
        above = 1
    start = (
        rows[above - 1].line + 1
        if above
        else min([row.line for row in rows] + [b.line for b in bad])
    )
    rows = rows[above:]
    width = top.usual_width(rows)
    if header and rows and width == len(header) + 1 and _numbered(rows):
        header = ["", *header]  # R writes no name above its row names
    if not (header or banner.columns):
        header = top.commented_header(comments, splitter, width)
    if header and not names.names_both_ends(header):
        misfit = len(header) < width or (len(header) > width and splitter.delimiter == BLANKS)
        header = None if misfit else header
    width = len(header) if header else width
    sample = [[(*cells, *[""] * width)[place] for _, cells in rows] for place in range(width)]
    roles = _roles(settings, banner, header, sample)
    positional = bool(settings.columns or banner.columns) and not header
    open_ended = positional or isinstance(splitter, Attributed)
    layout = Layout(banner, splitter, start, width, open_ended, header, roles, sample)
    _describe(layout, remarks, notes)
    return layout


def _with_hashtags(splitter: Splitter, lines: Lines) -> Splitter:
    """Take #python for an id where a header stands above it, or where a dst looks the same."""
    rows = splitter_for(splitter.delimiter, hashtags=True).split(lines, last=True).rows
    headed = splitter.delimiter != BLANKS and rows and names.names_both_ends(rows[0].cells)
    tagged = any(re.match(r"[#%]\w", cell) for _, cells in rows for cell in cells[1:2])
    plain_start = bool(rows) and not is_comment(rows[0].cells[0])
    return splitter_for(splitter.delimiter, hashtags=bool((headed and plain_start) or tagged))


def _with_sizes(banner: Banner, rows: Sequence[Row]) -> Banner:
    if not rows or len(rows[0].cells) != 3 or not all(map(top.is_count, rows[0].cells)):
        raise UserError("the Matrix Market file lacks its line of sizes: rows, columns and entries")
    height, width, entries = map(int, rows[0].cells)
    return replace(banner, rows=entries, bipartite=height != width)


def _top(
    rows: Sequence[Row],
    settings: FileSettings,
    remarks: list[str],
    count_rows: Callable[[], int | None],
) -> tuple[list[str] | None, int, int | None]:
    """The header's names, the number of rows above the data, and the rows that they promise."""
    line, cells = rows[0]
    if top.is_matrix(rows):
        raise UserError("the file is an adjacency matrix; export it as a list of edges")
    place = top.find_header(rows)
    if place is None and settings.header:
        counts = all(map(top.is_count, cells))
        return None if counts else cells, 1, None
    if place is not None:
        if place:
            title = quoted(" ".join(cells))
            remarks.append(f"skipped {counted(place, 'row')} above the header, from {title}")
        if not names.names_both_ends(rows[place].cells):
            remarks.append(f"line {rows[place].line} is the header; --no-header makes it an edge")
        ruled = any(top.is_rule(row.cells) for row in rows[place + 1 : place + 2])
        if ruled:
            remarks.append(f"skipped line {rows[place + 1].line}, a rule under the header")
        return rows[place].cells, place + 1 + ruled, None
    if (declared := top.count_line(rows, count_rows, remarks)) is not None:
        remarks.append(
            f"line {line} ({' '.join(cells)}) counts the vertices and the edges; "
            "--no-header makes it an edge"
        )
        return None, 1, declared
    if len(rows) > 1 and len(cells) > 1 and not any(map(is_figure, cells)):
        remarks.append(f"there is no header: {quoted(' '.join(cells))} is an edge; see --header")
    return None, 0, None


def _numbered(rows: Sequence[Row]) -> bool:
    labels = [cells[0] for _, cells in rows]
    return all(map(top.is_count, labels)) and len(set(labels)) == len(labels) and labels[0] == "1"


def _roles(
    settings: FileSettings, banner: Banner, header: list[str] | None, sample: list[list[str]]
) -> Roles:
    width, meanings = len(sample), [names.meaning_of(name) for name in header or ()]
    if settings.columns:
        if len(",".join(settings.columns).rstrip("_,").split(",")) > width:
            raise UserError(
                f"--columns names {len(settings.columns)} columns, but the file has {width}; "
                "check --columns and --delimiter"
            )
        roles = Roles([*settings.columns, *"_" * width][:width])
        for place, meaning in enumerate(meanings):
            if meaning and (meaning.role, roles.of[place], holds(sample[place])) == _UNNAMED_KIND:
                roles.of[place] = "kind"
        return roles
    if banner.columns:
        return Roles([*banner.columns, *"_" * width][:width])
    if header and names.names_both_ends(header):
        return by_names(header, sample)
    if header:
        _refuse_other_tables(header, sample)
    return by_values(sample, header)


def _refuse_other_tables(header: list[str], sample: list[list[str]]) -> None:
    if [name.lower() for name in header[:2]] == ["id", "label"]:
        raise UserError("the file is a table of nodes (Id, Label); give the table of edges")
    for name, meaning in zip(header, map(names.meaning_of, header), strict=True):
        if meaning and meaning.role in ("src", "dst") and meaning.rank < names.MENTION:
            other = "src" if meaning.role == "dst" else "dst"
            raise UserError(
                f"the header has a {meaning.role} ({quoted(name)}) but no {other}; if the file "
                "has one, name the columns by position, as in --columns src,dst,_,ts"
            )
    for place, meaning in enumerate(map(names.meaning_of, header[:2])):
        if meaning in (("ts", names.OWN), ("weight", names.OWN)) and holds(sample[place]) != "date":
            raise UserError(
                f"the header names no src and dst, and {quoted(header[place])} is not an id; "
                "name the columns by position, as in --columns ts,src,dst"
            )


def _describe(layout: Layout, remarks: list[str], notes: Notes) -> None:
    header, roles, delimiter = layout.header, layout.roles, layout.splitter.delimiter
    family = layout.banner.family or ("a table" if header else "an edge list")
    if header and "kind" in roles.of:
        family = "a Gephi edge table"
    notes.say(f"{family}, with fields between {NAMES.get(delimiter) or quoted(delimiter)}")
    for remark in remarks:
        notes.say(remark)
    used, unused = [], []
    for place, role in enumerate(roles.of):
        label = quoted(header[place], 24) if header and header[place] else f"column {place + 1}"
        if role == "_":
            unused += [label] * any(layout.sample[place])
        elif any(layout.sample[place]) or role in ("src", "dst"):
            why = " (by its values)" if role in roles.inferred else ""
            used.append(f"{'direction' if role == 'kind' else role} is {label}{why}")
    notes.say(", ".join(used))
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        notes.say(f"not used: {', '.join(unused[:8])}{more}; --columns chooses otherwise")
