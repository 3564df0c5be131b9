"""A file through the service's pipeline, with no broker."""

from .player import Player
from .schedule import EVERY, Every

__all__ = ["EVERY", "Every", "Player"]
