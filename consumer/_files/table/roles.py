"""Gives each column a role: from --columns or --field, the header's names, or the values."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..._errors import UserError
from ..notes import Notes, quoted
from ..settings import FileSettings
from . import names
from .fields import Chosen, listed
from .model import Table
from .numbers import parse_loosely
from .splitting import DELIMITERS
from .values import ValueType, relates, value_type

Sample = Sequence[Sequence[str]]

_NAME_THE_IDS = "give --field src=NAME --field dst=NAME, or the columns by position, as in"


@dataclass
class Roles:
    """`of[i]` is the role of column i, or `_` for none.

    `inferred` roles came from the values. `chosen` ones are the user's, and may have no column.
    """

    of: list[str]
    inferred: set[str] = field(default_factory=set)
    chosen: set[str] = field(default_factory=set)

    def is_open(self, role: str) -> bool:
        return role not in self.of and role not in self.chosen

    def places(self, role: str) -> list[int]:
        return [place for place, each in enumerate(self.of) if each == role]

    def infer(self, place: int, role: str) -> None:
        self.of[place] = role
        self.inferred.add(role)

    def columns_flag(self, place: int, role: str) -> str:
        """Return the --columns flag that gives one column this role and leaves the others alone."""
        roles = ["_" if each in (role, "kind", "vertex") else each for each in self.of]
        roles[place] = role
        return "--columns " + ",".join(roles).rstrip("_,")


def find_roles(table: Table, settings: FileSettings, chosen: Chosen) -> Roles:
    header, sample, width = table.header, table.sample, len(table.sample)
    if settings.columns:
        if len(",".join(settings.columns).rstrip("_,").split(",")) > width:
            raise UserError(
                f"--columns names {len(settings.columns)} columns, but the file has {width}; "
                "check --columns and --delimiter"
            )
        roles = Roles(
            [*settings.columns, *"_" * width][:width], chosen=set(settings.columns) - {"_"}
        )
        # --columns has no word for Gephi's Type column, so that one is still found by its name.
        for place, match in enumerate(map(names.match_name, header or ())):
            is_kind = match and match.role == "kind" and value_type(sample[place]) == "kind"
            if is_kind and roles.of[place] == "_":
                roles.of[place] = "kind"
        return roles
    roles = Roles(["_"] * width, chosen=set(chosen))
    for role, column in chosen.items():
        if column is not None:
            roles.of[column] = role
    if table.declared.columns:
        for place, role in enumerate(table.declared.columns[:width]):
            if roles.of[place] == "_" and roles.is_open(role):
                roles.of[place] = role
    elif header and names.is_nodexl(header):
        for end, name in names.NODEXL_ENDS.items():
            if roles.is_open(end) and roles.of[header.index(name)] == "_":
                roles.of[header.index(name)] = end
        _by_names(roles, header, sample, infer_weight=False)
    elif "src" in chosen or "dst" in chosen:
        # A table whose ids must be named is about something else, such as posts, and so are
        # its numbers.
        _by_names(roles, header or [""] * width, sample, infer_weight=False)
    elif header and names.names_both_ends(header):
        _by_names(roles, header, sample, infer_weight=True)
    else:
        if header and not chosen:
            _refuse_other_tables(header, sample)
        _by_values(roles, sample, header)
    for end in ("src", "dst"):
        if end not in roles.of:
            among = f"; the columns are {listed(header)}" if header else ""
            raise UserError(
                f"it is unclear which column is the {end}; give --field {end}=NAME{among}"
            )
    return roles


def _refuse_other_tables(header: list[str], sample: list[list[str]]) -> None:
    if [name.lower() for name in header[:2]] == ["id", "label"]:
        raise UserError("the file is a table of nodes (Id, Label); give the table of edges")
    for name, match in zip(header, map(names.match_name, header), strict=True):
        if match and match.role in ("src", "dst") and match.rank < names.PARTIAL:
            other = "src" if match.role == "dst" else "dst"
            raise UserError(
                f"the header has a {match.role} ({quoted(name)}) but no {other}; if the file "
                f"has one, give --field {other}=NAME or --columns; it has {listed(header)}"
            )
    for place, match in enumerate(map(names.match_name, header[:2])):
        if (
            match in (("ts", names.EXACT), ("weight", names.EXACT))
            and value_type(sample[place]) != "date"
        ):
            raise UserError(
                f"the header names no src and dst, and {quoted(header[place])} is not an id; "
                f"{_NAME_THE_IDS} --columns ts,src,dst"
            )


def describe_form(table: Table, notes: Notes, *, gephi: bool = False) -> None:
    name = table.declared.name or ("a table" if table.header else "an edge list")
    if delimiter := table.delimiter:
        name = "a Gephi edge table" if gephi else name
        name += f", with fields between {DELIMITERS.get(delimiter) or quoted(delimiter)}"
    for note in (name, *table.notes):
        notes.say(note)


def label_of(table: Table, place: int) -> str:
    name = table.header and table.header[place]
    return quoted(name, 24) if name else f"column {place + 1}"


def describe(table: Table, roles: Roles, notes: Notes) -> None:
    """Tell the user what kind of table this is, and which column has which role."""
    describe_form(table, notes, gephi=bool(table.header) and "kind" in roles.of)
    used, unused = [], []
    for place, role in enumerate(roles.of):
        label = label_of(table, place)
        if role == "_":
            unused += [label] * any(table.sample[place])
        elif any(table.sample[place]) or role in ("src", "dst", *roles.chosen):
            why = " (by its values)" if role in roles.inferred else ""
            used.append(f"{'direction' if role == 'kind' else role} is {label}{why}")
    notes.say(", ".join(used))
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        flag = "--field or --columns" if table.header else "--columns"
        notes.say(f"not used: {', '.join(unused[:8])}{more}; {flag} chooses otherwise")


def _by_values(roles: Roles, columns: Sample, header: Sequence[str] | None) -> None:
    """The first two columns are the ids, unless dates or row numbers come before them."""
    kinds = [value_type(column) for column in columns]
    first = 0
    if header and len(header) > 2 and _may_number_rows(header):
        first = int(_is_row_number(columns[0]))
    while first < len(kinds) and roles.of[first] != "_":
        first += 1
    if len(kinds) >= first + 3 and kinds[first] == "date" and roles.is_open("ts"):
        roles.infer(first, "ts")
        first += 1
        if len(kinds) >= first + 3 and kinds[first] == "clock":
            roles.infer(first, "ts")
            first += 1
    if len(kinds) >= first + 3 and not header and _is_relation(columns[first:], kinds[first:]):
        raise UserError(
            f"it is unclear which columns are the ids, since {quoted(columns[first + 1][0])} is in "
            "the middle of each row; give --columns src,_,dst, or --columns src,dst if it is an id"
        )
    keyed = header and _starts_with_a_key(header[first:], columns[first:])
    if len(kinds) >= first + 3 and (keyed or not _are_ids(columns[first:], kinds[first:])):
        example = ", ".join(quoted(column[0], 20) for column in columns[:5])
        raise UserError(
            f"it is unclear which columns are the ids in {example}; "
            f"{_NAME_THE_IDS if header else 'name them by position, as in'} "
            "--columns ts,src,dst or --columns _,src,dst"
        )
    if roles.of[first : first + 2] != ["_", "_"]:
        return
    for place, cells in enumerate(columns[first : first + 2], first):
        if sum(cell.count("\n") > 2 for cell in cells) * 2 > len(cells):
            raise UserError(
                f"column {place + 1} holds text of many lines, which is not an id; name the ids "
                "with --field or --columns, or take them out of the text with --map"
            )
    roles.of[first : first + 2] = ["src", "dst"]
    if header:
        _assign_by_name(roles, header, kinds, columns)
    for place in range(first + 2, len(kinds)):
        if roles.of[place] == "_" and not (header and names.is_identifier(header[place])):
            _assign_by_values(roles, place, kinds, columns)


def _by_names(roles: Roles, header: Sequence[str], columns: Sample, *, infer_weight: bool) -> None:
    # A column that has a role already no longer answers to its name.
    header = [name if role == "_" else "" for name, role in zip(header, roles.of, strict=True)]
    for end in filter(roles.is_open, ("src", "dst")):
        if _ranked(header, end):
            roles.of[_id_column(header, end)] = end
        elif roles.of.count("_") == 1:
            roles.of[roles.of.index("_")] = end
    kinds = [value_type(column) for column in columns]
    _assign_by_name(roles, header, kinds, columns)
    unnamed = [
        place
        for place in roles.places("_")
        if kinds[place] != "nothing" and not names.is_identifier(header[place])
    ]
    times = [place for place in unnamed if kinds[place] in ("date", "time")]
    if len(times) == 1 and roles.is_open("ts"):
        roles.infer(times[0], "ts")
    if not infer_weight or not roles.is_open("weight"):
        return
    numeric = [place for place in unnamed if kinds[place] in ("weight", "ambiguous")]
    if len(numeric) == 1 and names.is_count_name(header[numeric[0]]):
        roles.of[numeric[0]] = "weight"
    elif len(numeric) == len(unnamed) == 1 and "ts" not in roles.of:
        _assign_by_values(roles, numeric[0], kinds, columns)


def _id_column(header: Sequence[str], end: str) -> int:
    ranked = _ranked(header, end)
    # `source` may be a tweet's app where `from_user` is its author, so both count here.
    good = [place for rank, place in ranked if rank <= max(ranked[0][0], names.SYNONYM)]
    stem = "".join(names.words_of(header[good[0]]))
    if ranked[0][0] == names.EXACT:
        good = [good[0], *(p for p in good[1:] if stem not in names.words_of(header[p])[:-1])]
    elif len(keys := [place for place in good if names.is_identifier(header[place])]) == 1:
        good = keys
    if len(good) > 1:
        raise _tie_error(header, good, end)
    return good[0]


def _ranked(header: Sequence[str], role: str) -> list[tuple[int, int]]:
    meanings = enumerate(map(names.match_name, header))
    return sorted((m.rank, place) for place, m in meanings if m and m.role == role)


def _assign_by_name(
    roles: Roles, header: Sequence[str], kinds: Sequence[ValueType], columns: Sample
) -> None:
    """Assign the roles besides src and dst. A name that is not exact must fit the values."""
    fitting = {
        "weight": ("weight", "ambiguous", "time"),
        "ts": ("date", "time", "ambiguous", "weight"),
        "op": ("op",),
        "kind": ("kind",),
        "vertex": (),
    }
    for role, fits in fitting.items():
        if role in roles.chosen:
            continue
        ranked = [
            (rank, place)
            for rank, place in _ranked(header, role)
            if roles.of[place] == "_"
            and (kinds[place] in fits or (rank == names.EXACT and role != "kind"))
            and (role != "ts" or rank != names.PARTIAL or kinds[place] in ("date", "time"))
        ]
        clocks = [place for _, place in ranked if role == "ts" and kinds[place] == "clock"]
        ranked = [each for each in ranked if each[1] not in clocks]
        best = [place for rank, place in ranked if rank == ranked[0][0]]
        best = [place for place in best if kinds[place] != "nothing"] or best[:1]
        # An export may hold one column twice, under two names.
        best = best[:1] + [place for place in best[1:] if columns[place] != columns[best[0]]]
        if len(best) > 1:
            raise _tie_error(header, best, role)
        if not best or (role == "vertex" and "op" not in roles.of):
            continue
        if role == "weight" and kinds[best[0]] == "time" and ranked[0][0] != names.EXACT:
            raise _weight_or_time(roles, best[0], quoted(header[best[0]]))
        for place in best + clocks[: kinds[best[0]] == "date"]:
            roles.of[place] = role


def _assign_by_values(
    roles: Roles, place: int, kinds: Sequence[ValueType], columns: Sample
) -> None:
    kind = kinds[place]
    examples = ", ".join(quoted(cell, 20) for cell in list(dict.fromkeys(columns[place]))[:3])
    timed = not roles.is_open("ts") or any(
        other in ("date", "time") for other in kinds[place + 1 :]
    )
    if kind == "ambiguous" and not timed and "weight" not in roles.chosen:
        raise _weight_or_time(roles, place, examples)
    if kind == "clock" and kinds[place - 1] == "date" and "ts" not in roles.chosen:
        roles.infer(place, "ts")
        return
    role = {"date": "ts", "time": "ts", "weight": "weight", "ambiguous": "weight"}.get(kind, kind)
    if role in roles.inferred:
        raise UserError(
            f"columns {roles.places(role)[0] + 1} and {place + 1} could both be the {role}; "
            f"say which, as in {roles.columns_flag(place, role)}"
        )
    if role in ("ts", "weight", "op", "kind") and roles.is_open(role):
        roles.infer(place, role)


def _are_ids(columns: Sample, kinds: Sequence[ValueType]) -> bool:
    """Return False if the first two columns are unlikely to be the ids."""
    first, second, third = kinds[:3]
    if second in ("date", "clock", "op") or first in ("op", "clock"):
        return False
    if first == "time" and second != "time" and third not in ("time", "date"):
        return False
    if first != "text" and second == third == "text":
        return False
    # The middle column may be a relation, as in `a -> b`.
    ends_recur = third == "text" and set(columns[0]) & set(columns[2])
    return not (ends_recur and not set(columns[1]) & set(columns[0]))


def _is_relation(columns: Sample, kinds: Sequence[ValueType]) -> bool:
    """Tell whether the middle column is an arrow, a verb, or one word in every row."""
    constant = len(set(columns[1])) == 1 and len(set(columns[2])) > 2
    return relates(*columns[:3]) or (constant and kinds[1] == kinds[2] == "text")


def _starts_with_a_key(header: Sequence[str], columns: Sample) -> bool:
    """Tell whether the first column names the row, as a post's id does, and later ones the ids."""
    if len(columns) < 3 or names.names_a_vertex(header[0]) or not names.names_a_vertex(header[1]):
        return False
    keys, ids = set(columns[0]), set(columns[1]) - {""}
    return len(keys) == len(columns[0]) > 1 and any(
        names.names_a_vertex(name) and not ids.isdisjoint(cells)
        for name, cells in zip(header[2:], columns[2:], strict=False)
    )


def _may_number_rows(header: Sequence[str]) -> bool:
    """A name in another script has no words that we know, and so may be anything."""
    return not header[0] or (header[0].isascii() and names.is_row_label(header[0]))


def _is_row_number(column: Sequence[str]) -> bool:
    return all(parse_loosely(cell) is not None for cell in column) and len(set(column)) == len(
        column
    )


def _tie_error(header: Sequence[str], places: Sequence[int], role: str) -> UserError:
    tied = " and ".join(f"{quoted(header[place])} (column {place + 1})" for place in places[:3])
    return UserError(
        f"{tied} could each be the {role}; choose one, as in "
        f"--field {role}={quoted(header[places[0]], 60)}, or give --columns"
    )


def _weight_or_time(roles: Roles, place: int, examples: str) -> UserError:
    return UserError(
        f"column {place + 1} ({examples}) could as well be a weight as a time; give "
        f"{roles.columns_flag(place, 'weight')} or {roles.columns_flag(place, 'ts')}"
    )
