"""The service's ends in Kafka: what it reads, what it sends, and what it knows of the topics."""

from ._envelopes import Asked, Envelopes, Outgoing
from ._group import Group
from ._outbox import MAX_HELD_BYTES, Outbox
from ._requests import Requests
from ._topics import TopicView, TopicWatch
from ._updates import PositionLost, Updates

__all__ = [
    "MAX_HELD_BYTES",
    "Asked",
    "Envelopes",
    "Group",
    "Outbox",
    "Outgoing",
    "PositionLost",
    "Requests",
    "TopicView",
    "TopicWatch",
    "Updates",
]
