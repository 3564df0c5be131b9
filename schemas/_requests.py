"""The four requests, and the parser that turns any bytes into one of them or into a refusal."""

import difflib
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, ValidationError

from ._types import Message, Offsets, RequestId, Time, Vertices
from ._values import MAX_LIST_IDS, Malformed, excerpt, parse_id, parse_object

_K = Annotated[int, Field(ge=1)]


class _Request(Message):
    # A misspelt `exclude` would silently change the answer.
    model_config = ConfigDict(extra="forbid")

    id: RequestId | None = None
    """Comes back in the response, and is its key."""
    v: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the message format."""
    min_offsets: Offsets | None = None
    """Answer only once every update below these offsets, by partition, is applied."""
    deadline: Time | None = None
    """After this time the request gets the error `expired`, and no work."""


class ImRequest(_Request):
    """Which k vertices together influence the most?"""

    type: Literal["im"]
    k: _K
    """How many seeds, at most the service's `k_max`."""
    include: Vertices | None = None
    """Seeds that are already chosen. They count towards k."""
    exclude: Vertices | None = None
    """Vertices that may not be seeds."""
    candidates: Vertices | None = None
    """Choose only among these."""
    audience: Vertices | None = None
    """Count only the influence on these."""


class SpreadRequest(_Request):
    """How many vertices do these seeds influence?"""

    type: Literal["spread"]
    seeds: Vertices
    audience: Vertices | None = None
    """Count only the influence on these."""


class TopKRequest(_Request):
    """Which vertices are the most influential, each on its own?"""

    type: Literal["top_k"]
    k: _K | None = None
    """At most the tracked k, which is the default."""


class StatusRequest(_Request):
    """How is the service doing?"""

    type: Literal["status"]


Request = ImRequest | SpreadRequest | TopKRequest | StatusRequest
MODELS: dict[str, type[Request]] = {
    "im": ImRequest,
    "spread": SpreadRequest,
    "top_k": TopKRequest,
    "status": StatusRequest,
}


@dataclass(frozen=True)
class Refusal:
    """A message that is not a valid request, with its id if it has a usable one."""

    id: str | int | None
    code: str
    message: str


def parse_request(raw: bytes | None) -> Request | Refusal:
    """Never raises: every message on the requests topic gets a response."""
    try:
        body = parse_object(raw)
    except Malformed as fault:
        code = "too_large" if fault.code == "too_large" else "invalid_request"
        return Refusal(None, code, fault.message)
    kind = body.get("type")
    if not isinstance(kind, str) or kind not in MODELS:
        message = f"type must be one of {', '.join(MODELS)}, not {excerpt(kind)}"
        return Refusal(_usable_id(body), "invalid_request", message)
    fields = MODELS[kind].model_fields
    for name, value in body.items():
        if name not in fields:
            close = difflib.get_close_matches(name[:40], fields, n=1)
            cure = f"did you mean {close[0]}?" if close else f"it has {', '.join(fields)}"
            message = f"a request of type {kind} has no field {excerpt(name)}; {cure}"
            return Refusal(_usable_id(body), "invalid_request", message)
        if isinstance(value, list | dict) and len(value) > MAX_LIST_IDS:
            message = f"{name} has {len(value):,} entries; the limit is {MAX_LIST_IDS:,}"
            return Refusal(_usable_id(body), "too_large", message)
    try:
        return MODELS[kind].model_validate(body)
    except ValidationError as error:
        return Refusal(_usable_id(body), *_explain(error))


def _usable_id(body: dict[str, Any]) -> Any:
    try:
        parse_id(body.get("id"))
    except Malformed:
        return None
    return body["id"]


def _explain(error: ValidationError) -> tuple[str, str]:
    first = error.errors(include_url=False)[0]
    name, value = first["loc"][0], first["input"]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, Malformed):
        return "too_large" if cause.code == "too_large" else "invalid_request", f"{name}: {cause}"
    if first["type"] == "missing":
        return "invalid_request", f"the request needs {name}"
    if name == "k" and isinstance(value, float) and value >= 2**63:  # orjson's huge integers
        return "k_too_large", f"k must be at most the service's k_max, not {value:g}"
    expected = {
        "k": "a whole number of at least 1",
        "v": "1, the only version that this service reads",
        "min_offsets": 'an object of partitions and offsets, such as {"0": 12}',
    }.get(str(name), "a list of ids")
    return "invalid_request", f"{name} must be {expected}; found {excerpt(value)}"
