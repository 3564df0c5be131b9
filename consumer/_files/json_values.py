"""JSON text cut into its values: one a line, or the items of an array, or indented objects."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._errors import UserError
from .text import MAX_LINE_CHARS, Block

# The last two alternatives take what may go on in the next piece, or was never closed.
_TOKEN = re.compile(
    r'(?P<flat>\{(?:[^{}\[\]"]++|"(?:[^"\\\n]++|\\.)*+")*+\})|(?P<open>[{\[])|(?P<close>[}\]])'
    r'|(?P<comment>(?://|```|#)[^\n]*)|"(?:[^"\\\n]++|\\.)*+(?:"|\\?\Z)?|[^\s,{}\[\]"]+'
)
_SKIPPED = ("#", "%", "//", "```")


class Values(NamedTuple):
    lines: list[int]
    texts: list[str]


def is_remark(line: str) -> bool:
    """Blank, a comment, a code fence, or one of kcat's `% Reached end of topic` lines."""
    line = line.lstrip()
    return not line or line.startswith(_SKIPPED)


def by_line(blocks: Iterable[Block]) -> Iterator[Values]:
    for block in blocks:
        texts = block.text.split("\n")[:-1]
        lines = list(range(block.line, block.line + len(texts)))
        if block.text.count("}\n{") + 1 < len(texts) or not block.text.startswith("{"):
            kept = [place for place, text in enumerate(texts) if not is_remark(text)]
            lines, texts = [lines[place] for place in kept], [texts[place] for place in kept]
        # Lines cut out of an array keep their commas.
        if "},\n" in block.text:
            texts = [text.removesuffix(",") for text in texts]
        if texts:
            yield Values(lines, texts)


def by_bracket(pieces: Iterable[str], *, array: bool) -> Iterator[Values]:
    """Only the brackets are followed here, so that one bad item costs no more than itself."""
    floor, depth = int(array), 0
    text, position, start = "", 0, 0
    line, counted = 1, 0  # `line` is the number of the line at text[counted]
    for piece in _ended(pieces):
        text += piece
        values = Values([], [])
        for token in _TOKEN.finditer(text, position):
            kind = token.lastgroup
            if token.end() == len(text) and kind in (None, "comment"):
                break
            position = token.end()
            if depth <= floor:
                start = token.start()
            if kind == "open":
                depth += 1
                continue
            if kind == "close" and depth:
                depth -= 1
                if depth < floor:
                    continue
            if depth <= floor and kind != "comment":
                line, counted = line + text.count("\n", counted, start), start
                values.lines.append(line)
                values.texts.append(text[start:position])
        kept = start if depth > floor else position
        line += text.count("\n", counted, kept)
        text, position, start, counted = text[kept:], position - kept, 0, 0
        if values.texts:
            yield values
        if len(text) > MAX_LINE_CHARS:
            raise UserError(
                f"line {line}: a JSON value is far over the limit of 1 MB for an update; "
                "the file must be an array of updates, or have one a line"
            )
    if depth:
        raise UserError(
            f"line {line}: the JSON is not closed, so the file is truncated or lacks a bracket; "
            "export it again"
        )


def _ended(pieces: Iterable[str]) -> Iterator[str]:
    yield from pieces
    yield "\n"
