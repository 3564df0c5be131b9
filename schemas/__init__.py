"""Typed models of the messages. The JSON Schemas in `json/` are generated from them."""

from ._outputs import ImResult, Response, Snapshot, SpreadResult, Status, TopKResult
from ._requests import ImRequest, SpreadRequest, StatusRequest, TopKRequest
from ._update import Update

__all__ = [
    "ImRequest",
    "ImResult",
    "Response",
    "Snapshot",
    "SpreadRequest",
    "SpreadResult",
    "Status",
    "StatusRequest",
    "TopKRequest",
    "TopKResult",
    "Update",
]
