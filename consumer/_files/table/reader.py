"""Turns a table's cells into checked columns of updates."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rrstream.engine import Op
from rrstream.schemas.internal import MAX_ID_BYTES, MAX_WEIGHT, Columns, Floats, select

from ..._errors import UserError
from ..batches import BadLine, Rows, with_direction
from ..interface import Input, Reading
from ..notes import quoted
from ..numerals import are_ids
from ..text import UNDECODED
from .fields import chosen_columns
from .ids import NumericIds, are_integers, warn_of_placeholders
from .lists import ids_in, split_rows, warn_of_lists
from .misfits import Misfits
from .model import Cells, Table, cells_of
from .numbers import Numbers, Unreadable
from .objects import read_as_objects
from .roles import Roles, describe, find_roles, label_of
from .times import Times, is_recent, scale_of
from .values import KINDS, NULL, OPS, PLACEHOLDERS, value_type

# The code and the reason for each rejected row of a batch.
RowErrors = dict[int, tuple[str, str]]


def read_table(file: Input, table: Table) -> Reading:
    """Decide the role of each column, and read the rows as updates."""
    if file.mapping.needs_objects:
        return read_as_objects(file, table)
    roles, direction = find_roles(table, file.settings, chosen_columns(file, table)), "{}"
    describe(table, roles, file.notes)
    if file.settings.undirected is None and (words := table.declared.undirected):
        direction = f"undirected, as {quoted(words)} says: each edge counts both ways"
    elif file.settings.undirected is None and "kind" in roles.of:
        direction = "an edge marked Undirected counts both ways; in others, {}"
    batches = _TableReader(file, table, roles).read()
    return Reading(batches, table.estimate, timed="ts" in roles.of, direction=direction)


class _TableReader:
    def __init__(self, file: Input, table: Table, roles: Roles) -> None:
        self._table = table
        self._roles = roles
        self._settings = file.settings
        self._notes = notes = file.notes
        self._cells = cells_of([], 0)
        self._numeric_ids = {
            end: NumericIds(self._sampled_ids(end), notes) for end in ("src", "dst")
        }
        self._misfits = Misfits(table, file.settings)
        self._never_filled = [role for role in roles.of if role in roles.chosen]
        self._recent_times = False
        self._weights = self._numbers("weight")
        self._times = self._time_reader()
        # An inferred weight that keeps rising may really be a time, so its rises are counted.
        self._highest: float | None = -np.inf if "weight" in self._roles.inferred else None
        self._rises = 0
        if table.declared.bipartite:
            notes.say("bipartite: each side is numbered on its own, so ids become L1, R1 and so on")

    def read(self) -> Iterator[Rows]:
        seen = 0
        for cells in self._table.cells:
            count = len(cells.lines) + len(cells.bad)
            seen += count
            self._misfits.add_ragged(cells)
            self._never_filled = [
                role for role in self._never_filled if not any(self._column(role, cells) or ())
            ]
            for part in self._split(cells):
                self._cells = part
                rows = self._rows(part)
                self._misfits.check(count)
                count = 0
                yield rows
        for role in self._never_filled if seen else ():
            label = label_of(self._table, self._roles.of.index(role))
            self._notes.say(f"warning: {label}, which is the {role}, never holds a value")
        declared = self._table.declared.rows
        if declared is not None and seen != declared:
            cause = "; it may be cut short" if seen < declared else ""
            self._notes.say(
                f"warning: the file declares {declared:,} edges but has {seen:,}{cause}"
            )
        if self._highest is not None and self._rises >= 4:
            self._notes.say(
                "warning: the weight never falls from one row to the next; if it is a time, give "
                + self._weight_as("ts")
            )

    def _split(self, cells: Cells) -> Iterable[Cells]:
        if not (separator := self._settings.split):
            return [cells]
        return split_rows(
            cells, self._roles.of.index("src"), self._roles.of.index("dst"), separator
        )

    def _rows(self, cells: Cells) -> Rows:
        errors: RowErrors = {}
        op = self._ops(errors)
        src, dst = self._ends(op, errors)
        weight = self._parse_column("weight", self._weights, errors)
        ts = self._parse_column("ts", self._times, errors) if self._times else None
        if weight is not None:
            op, weight = self._check_weights(op, weight, errors)
        both = self._kinds(errors)
        columns, lines = Columns(src, dst, op, weight, ts), cells.lines
        # With --split a line has several rows, and it is reported once.
        by_line = {int(lines[row]): error for row, error in errors.items()}
        bad = cells.bad + [BadLine(line, *error) for line, error in by_line.items()]
        if errors:
            keep = np.ones(len(lines), bool)
            keep[list(errors)] = False
            if self._settings.split:  # A bad line changes nothing, so its other edges go too.
                keep &= ~np.isin(lines, list(by_line))
            columns, lines = select(columns, keep), lines[keep]
            both = both if isinstance(both, bool) else both[keep]
        columns, lines = with_direction(columns, lines, reverse=self._settings.reverse, both=both)
        return Rows(columns, lines, sorted(bad))

    def _column(self, role: str, cells: Cells | None = None) -> Sequence[str] | None:
        """Return the cells of a role. A date column and a clock-time column are joined."""
        columns = (cells or self._cells).columns
        found = [columns[place] for place in self._roles.places(role)]
        if len(found) == 2:
            return [f"{date} {clock}".strip() for date, clock in zip(*found, strict=True)]
        return found[0] if found else None

    def _ends(
        self, op: NDArray[np.uint8] | None, errors: RowErrors
    ) -> tuple[Sequence[str], Sequence[str]]:
        src, dst = self._column("src") or [], self._column("dst") or []
        if op is not None:
            src, dst = list(src), list(dst)
            vertex = self._column("vertex") or src
            for row in np.flatnonzero(op >= Op.ADD_VERTEX).tolist():
                src[row] = dst[row] = vertex[row] or src[row] or dst[row]
        src, dst = self._ids("src", src, dst, errors), self._ids("dst", dst, src, errors)
        if self._table.declared.bipartite:
            return ["L" + each for each in src], ["R" + each for each in dst]
        return src, dst

    def _ids(
        self, name: str, ids: Sequence[str], others: Sequence[str], errors: RowErrors
    ) -> Sequence[str]:
        if are_ids(ids):
            return ids
        text = "\n".join(ids)
        if are_integers(ids, text):
            return ids
        if not self._settings.split:
            warn_of_lists(ids, others, text, self._notes)
        warn_of_placeholders(ids, self._notes)
        if not self._table.declared.exact_ids:
            ids = self._repaired(name, list(ids), text, errors)
        plain = text.isascii() or not UNDECODED.search(text)
        if plain and all(ids) and max(map(len, ids), default=0) * 4 <= MAX_ID_BYTES:
            return ids
        for row, each in enumerate(ids):
            if not each:
                errors.setdefault(row, ("missing_id", f"the row has no {name}"))
            elif UNDECODED.search(each):
                reason = f"{name} is not valid text; name the file's code page with --encoding"
                errors.setdefault(row, ("invalid_id", reason))
            elif len(each.encode(errors="replace")) > MAX_ID_BYTES:
                reason = f"{name} is over the limit of {MAX_ID_BYTES:,} bytes"
                errors.setdefault(row, ("too_large", reason))
        return ids

    def _repaired(self, name: str, ids: list[str], text: str, errors: RowErrors) -> list[str]:
        ids, rounded = self._numeric_ids[name].restore(ids, text)
        for row in rounded:
            reason = f"{name} {quoted(ids[row])} has lost digits; export the column as text"
            errors.setdefault(row, ("invalid_id", reason))
        if not text.isascii() and not unicodedata.is_normalized("NFC", text):
            self._notes.say("accents stored apart from their letters are joined to them (NFC)")
            return [unicodedata.normalize("NFC", each) for each in ids]
        return ids

    def _ops(self, errors: RowErrors) -> NDArray[np.uint8] | None:
        if (cells := self._column("op")) is None:
            return None
        codes = {cell: OPS.get(cell.lower(), 255) for cell in set(cells)}
        op = np.fromiter(map(codes.__getitem__, cells), np.uint8, len(cells))
        for row in np.flatnonzero(op == 255).tolist():
            choices = ", ".join(each.name.lower() for each in Op)
            errors[row] = ("invalid_op", f"op must be one of {choices}, not {quoted(cells[row])}")
        return op

    def _kinds(self, errors: RowErrors) -> bool | NDArray[np.bool_]:
        if self._settings.undirected is not None:
            return self._settings.undirected
        if (cells := self._column("kind")) is None:
            return bool(self._table.declared.undirected)
        kinds = [KINDS.get(cell.lower()) for cell in cells]
        for row in (row for row, kind in enumerate(kinds) if kind is None):
            reason = f"the type must be Directed or Undirected, not {quoted(cells[row])}"
            errors.setdefault(row, ("invalid_row", reason))
        return np.array(kinds, bool)

    def _parse_column(self, role: str, reader: Numbers | Times, errors: RowErrors) -> Floats | None:
        """Parse the weights or the times. An empty cell gives NaN."""
        if not (cells := self._column(role)):
            return None
        if role == "ts" and self._table.declared.columns and self._recent_times and "0" in cells:
            cells = ["" if cell == "0" else cell for cell in cells]  # KONECT writes 0 for unknown.
        if (plain := reader.parse_all(cells)) is not None:
            return np.asarray(plain, np.float64)
        values, empty = np.full(len(cells), np.nan), 0
        filled = list(filter(None, cells))
        rest: Iterable[tuple[int, str]] = enumerate(cells)
        if 0 < len(filled) < len(cells) and (plain := reader.parse_all(filled)) is not None:
            values[np.fromiter(map(bool, cells), bool, len(cells))] = plain
            rest = [(row, "") for row in np.flatnonzero(np.isnan(values)).tolist()]
        for row, cell in rest:
            try:
                if cell and cell != NULL:
                    values[row] = reader.parse(cell)
                else:
                    empty += row not in errors
            except Unreadable as error:
                errors.setdefault(row, (f"invalid_{role}", f"{role} {quoted(cell)} {error}"))
                if role in self._roles.inferred and cell.lower() not in PLACEHOLDERS:
                    cure = f"if that column is not the {role}, give {self._role_as(role, '_')}"
                    self._misfits.add(BadLine(int(self._cells.lines[row]), *errors[row]), cure)
            except UserError as error:
                raise UserError(f"line {self._cells.lines[row]}: {error}") from None
        if "op" not in self._roles.of and any(self._sampled(role)):
            meaning = " (1, except under ic)" if role == "weight" else ""
            self._notes.count(f"rows with no {role}{meaning}", empty)
        return values

    def _check_weights(
        self, op: NDArray[np.uint8] | None, weight: Floats, errors: RowErrors
    ) -> tuple[NDArray[np.uint8] | None, Floats]:
        if self._table.declared.dynamic and op is None and (removals := weight == -1).any():
            self._notes.say("a weight of -1 removes the edge, as in KONECT's dynamic networks")
            op = np.where(removals, Op.REMOVE, Op.ADD).astype(np.uint8)
            weight = np.where(removals, np.nan, weight)
        if (negative := weight < 0).any():
            unrated = self._weight_as("_")
            self._notes.say(f"negative weights are rejected; {unrated} counts every row as 1")
        for row in np.flatnonzero(negative).tolist():
            reason = f"the weight {weight[row]:g} is negative, and influence cannot be"
            errors.setdefault(row, ("negative_weight", reason))
        for row in np.flatnonzero(weight > MAX_WEIGHT).tolist():
            reason = f"the weight {weight[row]:g} is over the limit of {MAX_WEIGHT:g}"
            errors.setdefault(row, ("weight_out_of_range", reason))
        if "weight" in self._roles.inferred:
            self._check_inferred_weight(weight)
        return op, weight

    def _check_inferred_weight(self, weight: Floats) -> None:
        """The weight was inferred from the first rows. Check that later rows agree."""
        times = np.flatnonzero(is_recent(weight))
        if len(times) >= 10 and not self._times:
            raise UserError(
                f"line {self._cells.lines[times[0]]}: column {self._roles.of.index('weight') + 1} "
                f"began like a weight and now looks like a time; give {self._weight_as('weight')} "
                f"or {self._weight_as('ts')}"
            )
        if self._highest is not None:
            steps = np.diff(weight, prepend=self._highest)
            self._rises += int((steps > 0).sum())
            still = (steps >= 0).all() and not self._times and not (weight % 1).any()
            self._highest = float(weight[-1]) if still else None

    def _weight_as(self, role: str) -> str:
        return self._role_as("weight", role)

    def _role_as(self, old: str, new: str) -> str:
        return self._roles.columns_flag(self._roles.of.index(old), new)

    def _sampled_ids(self, end: str) -> list[str]:
        cells, separator = self._sampled(end), self._settings.split
        return [each for cell in cells for each in ids_in(cell, separator)] if separator else cells

    def _sampled(self, role: str) -> list[str]:
        return list(self._column(role, self._cells._replace(columns=self._table.sample)) or ())

    def _all_cells(self, role: str) -> Iterator[str]:
        """Yield a whole column. For a pipe, yield only this batch and the preview."""
        yield from self._column(role) or ()
        for cells in self._table.reread():
            yield from self._column(role, cells) or ()

    def _numbers(self, role: str) -> Numbers:
        # 1.234 may mean 1234 between semicolons, or between tabs if other cells are integers.
        delimiter = self._table.delimiter
        whole_numbers = map(str.isdigit, self._sampled(role))
        trust_points = delimiter != ";" and not (delimiter == "\t" and any(whole_numbers))
        all_cells = partial(self._all_cells, role)
        return Numbers(self._settings.decimal, trust_points, all_cells, self._notes)

    def _time_reader(self) -> Times | None:
        header, cells = self._table.header, self._sampled("ts")
        if "ts" not in self._roles.of:
            return None
        kind = value_type([cell for cell in cells if cell != "0"])
        self._recent_times = kind == "time"
        name = header[self._roles.of.index("ts")] if header else ""
        scale = scale_of(cells, name, self._settings.dates)
        if scale == "unix" and kind in ("weight", "ambiguous"):
            self._notes.say("times are small numbers, and are taken as seconds")
        recent_only = "ts" in self._roles.inferred or kind == "date"
        return Times(scale, self._settings.dates, self._numbers("ts"), recent_only=recent_only)
