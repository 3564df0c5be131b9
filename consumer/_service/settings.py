"""The settings that only the service has."""

import re
from dataclasses import dataclass

from .._errors import UserError
from .._page.access import is_loopback
from .._settings import DURATION, SWITCH, TEXT, choice, integer, setting, several

DEFAULT_HTTP = "127.0.0.1:9464"


@dataclass(frozen=True, kw_only=True)
class ServeSettings:
    """Service"""

    snapshot_interval: float = setting(
        1.0, "Publish a snapshot this often, if something changed.", DURATION
    )
    snapshot_every: int | None = setting(
        None, "Also publish one at every multiple of N applied updates.", integer(1)
    )
    checkpoint_interval: float = setting(
        10.0, "Checkpoint this often, if something changed.", DURATION
    )
    lease: float = setting(5.0, "How long a silent leader keeps the lease.", DURATION)
    max_wait: float = setting(
        60.0, "How long a request waits for min_offsets that the topic lacks.", DURATION
    )
    reply_topics: tuple[str, ...] = setting(
        (), "Honour reply-topic headers that match, as in 'app.*'.", several(TEXT), metavar="GLOB"
    )
    http: str = setting(
        DEFAULT_HTTP, "Where metrics and health checks are served.", metavar="HOST:PORT|off"
    )
    page: bool = setting(
        False, "Show the live page at --http. Its forms turn on --http-query.", SWITCH
    )
    http_query: bool = setting(False, "Answer requests at POST /query too.", SWITCH)
    http_token: str | None = setting(
        None,
        "The secret that the page and /query ask for; needed beyond loopback. Prefer the variable.",
        metavar="TOKEN",
        secret=True,
    )
    stall_timeout: float = setting(
        600.0, "Give up the lease and fail /healthz if one step takes this long.", DURATION
    )
    stop_timeout: float = setting(25.0, "How long a clean stop may take.", DURATION)
    allow_compaction: bool = setting(
        False, "Read a compacted updates topic, in which only a key's last record counts.", SWITCH
    )
    # These are flags only. In the environment or a file, they would accept later losses too.
    accept_gap: bool = setting(
        False, "Start although the topic has lost updates.", SWITCH, flag_only=True
    )
    accept_new_topic: bool = setting(
        False, "Keep the graph, and add a recreated topic to it.", SWITCH, flag_only=True
    )

    def __post_init__(self) -> None:
        self._check_http()
        if self.lease < 0.5:
            raise UserError("--lease must be at least 500ms, or any hiccup would cost the lease")

    def http_address(self) -> tuple[str, int] | None:
        if self.http == "off":
            return None
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]:|([\w.-]*):)?([0-9]{1,5})", self.http)
        if not match or int(match[3]) > 65535:
            raise UserError(f"--http must be HOST:PORT, a port or off, not {self.http[:80]!r}")
        return match[1] or match[2] or "127.0.0.1", int(match[3])

    def _check_http(self) -> None:
        address, token = self.http_address(), self.http_token
        if token is not None and not re.fullmatch(r"[!-~]{16,1024}", token):
            rule = "16 to 1,024 ASCII characters, with no space or line break"
            raise UserError(f"--http-token must be {rule}; try `openssl rand -hex 16`")
        if flag := "--page" if self.page else "--http-query" if self.http_query else None:
            if address is None:
                raise UserError(f"{flag} needs an HTTP port, but --http is off")
            if token is None and not is_loopback(address[0]):
                cure = "set RRSTREAM_HTTP_TOKEN, or give --http a loopback address"
                raise UserError(f"{flag} on {address[0]} needs a token; {cure}")


@dataclass(frozen=True, kw_only=True)
class LogSettings:
    """Logs"""

    log_format: str = setting(
        "auto", "auto is text on a terminal, and JSON elsewhere.", choice("auto", "json", "text")
    )
    log_level: str = setting(
        "info", "The least level that is logged.", choice("debug", "info", "warning", "error")
    )
