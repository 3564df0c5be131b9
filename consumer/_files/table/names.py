"""What a column's name says that it holds."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

# A rank of 0 is a role's own word, 1 a usual alternative, and 2 a name that only mentions it.
OWN, USUAL, MENTION = 0, 1, 2

_ENDS = {
    "src": "src source from sender origin influencer",
    "dst": "dst dest destination target tgt trg to receiver recipient influenced",
}
_DECORATION = "(?:id|idx|node|vertex|user|name|label|account|address|email)*"
_OWN_WORDS = {
    "weight": "weight weights edgeweight",
    "ts": "ts time timestamp date datetime unixts unixtime epoch",
    "op": "op",
    "kind": "type",
    "vertex": "vertex",
}
_USUAL_WORDS = {
    "weight": "w wt count counts n freq frequency value amount rating score sign strength p prob "
    "probability interactions",
    "ts": "t when day year created",
    "op": "operation",
}
_MENTIONED_WORDS = {
    "weight": "weight probability",
    "ts": "time timestamp date datetime ts at created",
}
_PLAIN_HEADER = re.compile(
    r"id|node|vertex|user|name|person|author|actor|account|character|member|gene|protein|"
    r"follow(?:er|ee|ed|ing)|parent|child|ego|alter|(?:cit|retweet|mention|repl)\w+|caller|callee"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


class Meaning(NamedTuple):
    role: str
    rank: int


def words_of(name: str) -> list[str]:
    """FromNodeId, from_node_id and "From node ID" all give from, node, id."""
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFKC", name))]


def meaning_of(name: str) -> Meaning | None:
    # A unit in brackets is no part of the name: "Weight (kg)".
    words = words_of(re.sub(r"(?<=.)[(\[].*", "", name[:80]))
    whole = "".join(words)
    for role, stems in _ENDS.items():
        if whole in stems.split():
            return Meaning(role, OWN)
        if re.fullmatch(f"{_DECORATION}(?:{stems.replace(' ', '|')}){_DECORATION}", whole):
            return Meaning(role, USUAL)
    for rank, table in ((OWN, _OWN_WORDS), (USUAL, _USUAL_WORDS)):
        for role, known in table.items():
            if whole in known.split():
                return Meaning(role, rank)
    for role, known in (_MENTIONED_WORDS | _ENDS).items():
        if len(words) <= 4 and set(words) & set(known.split()):
            return Meaning(role, MENTION)
    return None


def names_both_ends(cells: Sequence[str]) -> bool:
    roles = {meaning.role for meaning in map(meaning_of, cells) if meaning}
    return {"src", "dst"} <= roles


def sounds_like_a_header(cells: Sequence[str]) -> bool:
    """For a header that names no src and dst, such as `follower,followee` or `user_a,user_b`."""
    meanings = [meaning_of(cell) for cell in cells]
    if any(meaning and meaning.rank == OWN for meaning in meanings[2:]):
        return True
    return len(cells) >= 2 and all(
        (meaning and meaning.rank == OWN) or any(map(_PLAIN_HEADER.fullmatch, words_of(cell)))
        for cell, meaning in zip(cells[:2], meanings, strict=False)
    )


def is_identifier(name: str) -> bool:
    """Whether a column of numbers is only a row's number or key."""
    words = words_of(name)
    return not words or words[-1].endswith("id") or words[0] in ("index", "key", "unnamed", "row")


def is_tally(name: str) -> bool:
    return bool({"count", "n", "num", "number", "total"} & set(words_of(name)))
