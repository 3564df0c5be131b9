"""What the comments at the top of a file declare: KONECT, Matrix Market and SNAP."""

import re
from dataclasses import dataclass

from ..._errors import UserError

_MATRIX = re.compile(r"%+\s*matrixmarket\s+(.*)")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*([\w-]*)\s*")
_KONECT_SIZES = re.compile(r"%\s*(\d{1,18})\s+\d+(?:\s+\d+)?\s*")
_SNAP_SIZES = re.compile(r"#\s*nodes:\s*\d+\s+edges:\s*\d+\s*")
_SNAP_UNDIRECTED = re.compile(r"#\s*undirected\s+(?:graph|network)\b")
_OTHER_FORMATS = {
    r"<\?xml|<graphml|<gexf|<!doctype|<html": "XML or HTML",
    r"\*(?:vertices|network)\b": "a Pajek network",
    r"(?:creator \".*\s+)?graph\s*\[": "GML",
    r"(?:strict\s+)?(?:di)?graph\b[^\n{]*\{": "a Graphviz file",
    r"version https://git-lfs": "a Git LFS pointer in place of the data",
}


@dataclass(frozen=True)
class Banner:
    """`columns` are fixed by the format; `undirected` quotes what says so; `rows` is a promise."""

    family: str | None = None
    columns: tuple[str, ...] | None = None
    undirected: str | None = None
    bipartite: bool = False
    dynamic: bool = False
    size_line: bool = False
    rows: int | None = None


def refuse_other_formats(start: str) -> None:
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start.lstrip().lower()):
            raise UserError(f"the file is {what}, not an edge list; export the edges as CSV")


def read_banner(comments: list[str]) -> Banner:
    lines = [comment.strip().lower() for comment in comments]
    if lines and (matrix := _MATRIX.match(lines[0])):
        return _matrix_market(matrix[1].split())
    if lines and (konect := _KONECT.fullmatch(lines[0])):
        sizes = _KONECT_SIZES.fullmatch(lines[1]) if len(lines) > 1 else None
        return Banner(
            "a KONECT network",
            ("src", "dst", "weight", "ts"),
            undirected="% sym" if konect[1] == "sym" else None,
            bipartite=konect[1] == "bip",
            # Some of KONECT's dynamic networks are marked unweighted, and still hold +1 and -1.
            dynamic=konect[2] in ("dynamic", "unweighted"),
            rows=int(sizes[1]) if sizes else None,
        )
    sizes = next(filter(None, map(_SNAP_SIZES.fullmatch, lines)), None)
    return Banner(
        "a SNAP edge list" if sizes else None,
        undirected="# Undirected graph" if any(map(_SNAP_UNDIRECTED.match, lines)) else None,
    )


def _matrix_market(words: list[str]) -> Banner:
    for word in ("array", "vector", "complex", "skew-symmetric", "hermitian"):
        if word in words:
            raise UserError(
                f"the Matrix Market file is of the kind {word!r}; only a coordinate matrix that is "
                "real, integer or pattern, and general or symmetric, is a graph with weights"
            )
    return Banner(
        "a Matrix Market matrix",
        ("src", "dst") if "pattern" in words else ("src", "dst", "weight"),
        undirected="symmetric" if "symmetric" in words else None,
        size_line=True,
    )
