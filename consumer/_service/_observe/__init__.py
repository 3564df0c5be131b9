"""What an operator sees: logs, metrics, and the endpoints that serve them."""

from ._http import Endpoints
from ._log import Trouble, log, log_to_stderr
from ._metrics import Metrics
from ._report import Report, resident_bytes

__all__ = ["Endpoints", "Metrics", "Report", "Trouble", "log", "log_to_stderr", "resident_bytes"]
