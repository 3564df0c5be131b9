"""Lines to cells: at blanks, at a delimiter with CSV's quoting, or as NetworkX writes them."""

import ast
import copy
import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..batches import BadLine
from ..text import OVERLONG, OVERLONG_REASON, Block

BLANKS = " "
COMMENT_MARKS = ("#", "%", "//", "```")

_MOST_LINES_IN_A_CELL = 200
_OPEN_QUOTE = "a quote is opened and not closed"
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_WEIGHT_ALONE = re.compile(r"\{'weight': (?:np\.\w+\()?([-+.\de]+)\)?\}")
_MARKED_LINE = re.compile(r"\n[ \t]*(?:[#%]|//|```)")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Split(NamedTuple):
    rows: list[Row]
    bad: list[BadLine]
    comments: int


def is_comment(line: str, *, hashtags: bool = False) -> bool:
    """With `hashtags`, #python is an id and only `# python` a comment."""
    line = line.lstrip()
    if hashtags and line.startswith(("#", "%", "//")):
        return not line.lstrip("#%/")[:1].strip()
    return line.startswith(COMMENT_MARKS)


class Splitter:
    """Splits at runs of blanks. Cells come without the blanks around them."""

    delimiter = BLANKS

    def __init__(self, *, hashtags: bool = False) -> None:
        self.hashtags = hashtags

    def fresh(self) -> "Splitter":
        """The same splitter, for another pass over the file."""
        return copy.deepcopy(self)

    def at_once(self, block: Block) -> list[list[str]] | None:
        """The block's columns, if it holds nothing but plain rows of one width."""
        text = block.text
        if not text or '"' in text or "\0" in text or OVERLONG in text:
            return None
        marked = any(mark in text for mark in COMMENT_MARKS)
        if marked and (self.delimiter == BLANKS or _MARKED_LINE.search("\n" + text)):
            return None
        # One split does the whole block. A NUL for each line end proves that the rows line up.
        cells, count = self._all_cells(text), text.count("\n")
        width = cells.index("\0")
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\0") != count:
            return None
        return [cells[place :: width + 1] for place in range(width)]

    def _all_cells(self, text: str) -> list[str]:
        return text.replace("\n", " \0 ").split()

    def split(self, lines: Iterable[tuple[int, str]], *, last: bool = False) -> Split:
        """Rows without their empty cells at the end. Blank rows and comments are left out."""
        rows, bad, comments = [], [], 0
        for number, found in self._rows(list(lines), last):
            if found is None:
                comments += 1
            elif isinstance(found, str):
                bad.append(BadLine(number, "invalid_row", found))
            else:
                while found and not found[-1]:
                    found.pop()
                if found:
                    rows.append(Row(number, found))
        return Split(rows, bad, comments)

    def _rows(
        self, lines: list[tuple[int, str]], last: bool
    ) -> Iterator[tuple[int, list[str] | str | None]]:
        """For each line its cells, or what is wrong with it, or None if it is a comment."""
        for number, line in lines:
            yield number, self._row(line)

    def _row(self, line: str) -> list[str] | str | None:
        if is_comment(line, hashtags=self.hashtags):
            return None
        # Fixed-width exports pad with NULs.
        return OVERLONG_REASON if line == OVERLONG else self._cells(line.replace("\0", ""))

    def _cells(self, line: str) -> list[str] | str:
        if '"' in line:
            words = [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
        else:
            words = line.split()
        if "#" in line:
            remarks = (at for at, word in enumerate(words) if at >= 2 and word.startswith("#"))
            return words[: next(remarks, None)]
        return words


class Delimited(Splitter):
    """CSV and its kin. A quoted cell may hold line breaks; a stray quote costs only its line."""

    def __init__(self, delimiter: str, *, hashtags: bool = False) -> None:
        super().__init__(hashtags=hashtags)
        self.delimiter = delimiter
        self._held: list[tuple[int, str]] = []

    def at_once(self, block: Block) -> list[list[str]] | None:
        if self._held:
            return None
        if '"' not in block.text:
            return super().at_once(block)
        if "\0" in block.text or _MARKED_LINE.search("\n" + block.text):
            return None
        lines = block.text.split("\n")[:-1]
        rows = self._parse(lines, strict=True)
        if len(rows) != len(lines) or len(set(map(len, rows))) != 1:
            return None
        return [list(map(str.strip, column)) for column in zip(*rows, strict=True)]

    def _all_cells(self, text: str) -> list[str]:
        cells = text.replace("\n", f"{self.delimiter}\0{self.delimiter}").split(self.delimiter)
        cells.pop()
        padded = " " in text or not text.isascii() or ("\t" in text and self.delimiter != "\t")
        return list(map(str.strip, cells)) if padded else cells

    def _rows(
        self, lines: list[tuple[int, str]], last: bool
    ) -> Iterator[tuple[int, list[str] | str | None]]:
        lines, self._held, place = self._held + lines, [], 0
        while place < len(lines):
            number, line = lines[place]
            found, used = self._row(line), 1
            if found is _OPEN_QUOTE:
                ahead = [text for _, text in lines[place : place + _MOST_LINES_IN_A_CELL]]
                found, used = self._continued(ahead)
                if not used and not last and len(ahead) < _MOST_LINES_IN_A_CELL:
                    self._held = lines[place:]
                    return
                if found is _OPEN_QUOTE and self.delimiter == "\t":  # most TSV has no quoting
                    found = [cell.strip() for cell in line.split("\t")]
            yield number, found
            place += used or 1

    def _cells(self, line: str) -> list[str] | str:
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        if not (rows := self._parse([line + "\n"], strict=False)):
            return f"a cell is longer than {csv.field_size_limit():,} characters"
        return _OPEN_QUOTE if rows[0][-1].endswith("\n") else [cell.strip() for cell in rows[0]]

    def _continued(self, lines: list[str]) -> tuple[list[str] | str, int]:
        """The row that starts with an open quote, and the lines it takes: 0 if it needs more."""
        source = (line + "\n" for line in lines)
        reader = csv.reader(source, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            return [cell.strip() for cell in next(reader)], reader.line_num
        except csv.Error as error:
            return _OPEN_QUOTE, 0 if "unexpected end" in str(error) else 1

    def _parse(self, lines: list[str], *, strict: bool) -> list[list[str]]:
        try:
            rows = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=strict)
            return list(rows)
        except csv.Error:
            return []


class Attributed(Splitter):
    """NetworkX's `u v {'weight': 0.5}`. Each of `keys` becomes a column; new ones are appended."""

    def __init__(self, delimiter: str) -> None:
        super().__init__()
        self.delimiter = delimiter
        self.keys: dict[str, None] = {}

    def at_once(self, block: Block) -> list[list[str]] | None:
        """The usual file has a weight on every edge and nothing else, or no attributes at all."""
        if self.delimiter != BLANKS or list(self.keys) != ["weight"]:
            return None
        count = block.text.count("\n")
        if block.text.count(" {}\n") == count:
            columns = super().at_once(Block(block.line, block.text.replace(" {}\n", "\n")))
            return [*columns, [""] * count] if columns and len(columns) == 2 else None
        columns = super().at_once(block)
        if not columns or len(columns) != 4 or columns[2].count("{'weight':") != count:
            return None
        weights = "".join(columns[3]).split("}")[:-1]
        plain = len(weights) == count == block.text.count("}\n") and "(" not in block.text
        return [columns[0], columns[1], weights] if plain and "'" not in "".join(weights) else None

    def _cells(self, line: str) -> list[str] | str:
        pair, brace, rest = line.partition("{")
        ids = pair.split() if self.delimiter == BLANKS else pair.split(self.delimiter)
        ids = [each.strip() for each in ids if each.strip()]
        if not brace:
            return ids
        if len(ids) != 2:
            return f"{len(ids)} ids stand before the attributes; an id cannot hold the delimiter"
        if (attributes := _attributes(brace + rest.rstrip())) is None:
            return "the attributes are not a Python dictionary"
        if len(self.keys) < 100:
            self.keys.update(dict.fromkeys(attributes))
        return ids + [attributes.get(key, "") for key in self.keys]


def _attributes(text: str) -> dict[str, str] | None:
    """Each value as text. The dictionary is only parsed: nothing in it runs."""
    if text == "{}":
        return {}
    if match := _WEIGHT_ALONE.fullmatch(text):
        return {"weight": match[1]}
    try:
        tree = ast.parse(text, mode="eval").body
        if not isinstance(tree, ast.Dict):
            return None
        pairs = zip(tree.keys, tree.values, strict=True)
        return {_text_of(key): _text_of(value) for key, value in pairs if key}
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _text_of(node: ast.expr) -> str:
    if isinstance(node, ast.Constant):
        return "" if node.value is None else str(node.value)
    if isinstance(node, ast.Call) and node.args:
        parts = [_text_of(argument) for argument in node.args]
        if len(parts) == 1:  # np.float64(0.5), Timestamp('2024-01-31')
            return parts[0]
        zones = {ast.unparse(keyword.value) for keyword in node.keywords}
        if ast.unparse(node.func).startswith("datetime.") and zones <= {"datetime.timezone.utc"}:
            year, month, day, hour, minute, second, micro = [*parts, *"0000000"][:7]
            return f"{year}-{month}-{day} {hour}:{minute:0>2}:{second:0>2}.{micro:0>6}"
    return ast.unparse(node)
