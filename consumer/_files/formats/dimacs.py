"""DIMACS lines without the `p` line that names the format. They are recognised to be refused.

Read as a table, `e 1 2` would be an edge of weight 2 from a vertex `e`.
"""

import re

from ..._errors import UserError
from ..graph.lines import is_chosen
from ..interface import Input, Reading

# A last number of nine digits or more is a time, so the line is a row of a table.
_EDGE = re.compile(r"[ae]\s+\d+\s+\d+(?:\s+-?\d{1,8}(?:\.\d+)?){0,3}")
# A comment or a problem line has words, so that it is no row with a vertex `c` or `p`.
_DESCRIPTION = re.compile(r"c|c\s+\S*\s*\S+\s+.*[A-Za-z].*|c\s+[^\d\s]+|p\s+[a-z]+\s.*|t\s+#.*")
_OTHER = re.compile(r"c\s.*|[nv]\s+\d+(?:\s+\S+)*")


def matches(file: Input) -> bool:
    if is_chosen(file) or file.settings.adjacency or file.settings.header:
        return False
    lines = [line[:200].strip() for _, line in file.preview.body]
    edges = [line for line in lines if _EDGE.fullmatch(line)]
    if len(lines) < 2 or len({line[0] for line in edges}) != 1:
        return False
    others = [line for line in lines if not _EDGE.fullmatch(line)]
    if not all(_DESCRIPTION.fullmatch(line) or _OTHER.fullmatch(line) for line in others):
        return False
    described = any(map(_DESCRIPTION.fullmatch, others))
    if edges[0][0] == "a":  # An arc has a length, whereas `a 1 2` is a common start of a table.
        return described or (not others and all(len(line.split()) > 3 for line in edges))
    return described or all(line[0] in "nv" for line in others)


def read(file: Input) -> Reading:
    raise UserError(
        "the file has DIMACS lines, which start with a letter that is not a vertex; keep those of "
        "the edges, as with grep '^[ae]', and give --columns _,src,dst or _,src,dst,weight; if "
        "the letter is a vertex, give --columns src,dst,weight"
    )
