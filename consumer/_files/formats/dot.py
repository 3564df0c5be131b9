"""Graphviz's DOT: `digraph { a -> b [weight=2] }`. What only affects the drawing is ignored."""

import re
from itertools import pairwise, product

from ..._errors import UserError
from ..graph.builder import Attributes, GraphBuilder
from ..graph.tokens import Tokens
from ..interface import Input, Reading

_COMMENT = r"//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)"
_STRING = r'"(?:[^"\\]++|\\.?)*+"?'
_START = re.compile(
    rf"(?>\s+|{_COMMENT})*+(?:strict\s+)?(?:di)?graph\b\s*+(?:{_STRING}|[\w.]++)?\s*+\{{(?!')",
    re.IGNORECASE | re.DOTALL,
)
_NOT_ASCII = r"[^\x00-\x7f]"
_NAME = rf"(?:[A-Za-z_]|{_NOT_ASCII})(?:\w++|{_NOT_ASCII})*+|-?[\d.]+(?:[eE][-+]?\d+)?\w*"
_HTML = r"<(?:[^<>]++|<[^<>]*+>?)*+>?"
_TOKEN = re.compile(rf"(?P<skip>{_COMMENT})|{_STRING}|{_HTML}|->|--|{_NAME}|\S", re.DOTALL)
_ID = re.compile(rf'["<].*|{_NAME}', re.DOTALL)
_MOST_DEPTH = 100
_MOST_PAIRS = 1_000_000

_Members = dict[str, None]


def matches(file: Input) -> bool:
    return bool(_START.match(file.preview.text[:100_000]))


def read(file: Input) -> Reading:
    parser = _Parser(file)
    parser.parse()
    return parser.graph.read()


class _Parser:
    def __init__(self, file: Input) -> None:
        self.graph = GraphBuilder(file, "a Graphviz file")
        self._notes = file.notes
        self._tokens = Tokens(file, _TOKEN, "Graphviz file")
        self._arrow = "->"
        self._pairs = 0
        # A strict graph has each edge once, and a later statement changes its attributes.
        self._strict: dict[tuple[str, str], tuple[int, Attributes]] | None = None
        self._labels: dict[str, tuple[int, str]] = {}
        self._subgraphs: dict[str, _Members] = {}

    def parse(self) -> None:
        tokens = self._tokens
        if self._keyword("strict"):
            self._strict = {}
        if tokens.take().lower() == "graph":
            self._arrow, self.graph.undirected = "--", "graph, not digraph"
        if tokens.next != "{":
            self._id()
        self._block({}, 0)
        tokens.skip(";")
        if tokens.next:
            raise UserError(f"line {tokens.line}: more follows the graph; keep one in a file")
        for key, (line, label) in self._labels.items():
            self.graph.vertex(line, key, label)
        for ends, (line, attributes) in (self._strict or {}).items():
            self._add(line, ends, attributes)

    def _block(self, defaults: Attributes, depth: int) -> _Members:
        """Read the statements between braces, and return the vertices that they name."""
        tokens, defaults = self._tokens, dict(defaults)
        if depth > _MOST_DEPTH or not tokens.skip("{"):
            raise tokens.unexpected("an opening brace" if depth <= _MOST_DEPTH else "a vertex")
        members: _Members = {}
        while not tokens.skip("}"):
            if self._keyword("edge"):
                defaults |= self._attributes()
            elif self._keyword("node") or self._keyword("graph"):
                self._attributes()
            elif not tokens.skip(";"):
                members |= self._statement(defaults, depth)
        return members

    def _statement(self, defaults: Attributes, depth: int) -> _Members:
        tokens = self._tokens
        line, groups = tokens.line, [self._group(defaults, depth)]
        if tokens.skip("="):
            self._id()
            return {}
        while tokens.skip(self._arrow):
            groups.append(self._group(defaults, depth))
        if tokens.next in ("->", "--"):
            raise tokens.unexpected(self._arrow)
        given = self._attributes()
        members = {key: None for group in groups for key in group}
        label = len(groups) == 1 and (given.get("name") or given.get("label"))
        for key in members:
            self.graph.vertex(line, key)
            if label and label != r"\N":
                self._labels[key] = (line, label)
        for tails, heads in pairwise(groups):
            # A short file could otherwise join large subgraphs again and again.
            self._pairs += len(tails) * len(heads) - min(len(tails) + len(heads), 100)
            if self._pairs > _MOST_PAIRS:
                raise UserError(
                    f"line {line}: edges between subgraphs come to over {_MOST_PAIRS:,}; export "
                    "the graph with a statement for each edge"
                )
            for ends in product(tails, heads):
                if self._strict is None:
                    self._add(line, ends, defaults | given)
                else:
                    same = ends[::-1] if self._arrow == "--" and ends[0] > ends[1] else ends
                    self._strict.setdefault(same, (line, dict(defaults)))[1].update(given)
        return members

    def _add(self, line: int, ends: tuple[str, str], attributes: Attributes) -> None:
        if self._arrow == "->" and attributes.get("dir", "forward") != "forward":
            self._notes.count("warning: edges read as written, though dir draws them otherwise")
        self.graph.edge(line, *ends, attributes)

    def _group(self, defaults: Attributes, depth: int) -> _Members:
        """Read a subgraph, or vertices between commas. A port, as in a:north, is dropped."""
        tokens = self._tokens
        if self._keyword("subgraph") or tokens.next == "{":
            named = {} if tokens.next == "{" else self._subgraphs.setdefault(self._id(), {})
            if tokens.next == "{":
                named |= self._block(defaults, depth + 1)
            return named
        members: _Members = {}
        while not members or tokens.skip(","):
            members[self._id()] = None
            while tokens.skip(":"):
                self._id()
        return members

    def _attributes(self) -> Attributes:
        tokens, found = self._tokens, {}
        while tokens.skip("["):
            while not tokens.skip("]"):
                name = self._id()
                found[name] = self._id() if tokens.skip("=") else "true"
                tokens.skip(",", ";")
        return found

    def _id(self) -> str:
        tokens = self._tokens
        if not _ID.fullmatch(tokens.next):
            raise tokens.unexpected("a name")
        if (token := tokens.take())[0] not in '"<':
            return token
        parts = [token]
        while tokens.skip("+"):
            parts.append(tokens.take())
        return "".join(part[1:-1].replace("\\\n", "").replace('\\"', '"') for part in parts)

    def _keyword(self, word: str) -> bool:
        return self._tokens.next.lower() == word and bool(self._tokens.take())
