"""The one streaming reader of replay, feed and demo, and the feeder."""

from .batches import BadLine, Messages, Position, Question, Rows
from .reader import UpdateFile, open_file
from .rejects import Rejects, RejectSettings, reject_log
from .settings import FileSettings

__all__ = [
    "BadLine",
    "FileSettings",
    "Messages",
    "Position",
    "Question",
    "RejectSettings",
    "Rejects",
    "Rows",
    "UpdateFile",
    "open_file",
    "reject_log",
]
