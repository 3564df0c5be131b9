"""This instance's copy of the graph, and the refreshes of its sample."""

import logging
import math
import traceback

import numpy as np
from numpy.typing import NDArray

from .._clock import Clock, Throttle
from .._fingerprint import Fingerprint
from .._kafka.service.updates import Position
from .._logs import log
from .._pipeline import Consumed, Pipeline, Request, error_response
from .metrics import Metrics
from .recovery import GraphSource


class Replica:
    """`read_at` is when the offsets last moved, and `queried_at` when a query last ran."""

    def __init__(
        self, pipeline: Pipeline, source: GraphSource, metrics: Metrics, clock: Clock
    ) -> None:
        self.pipeline = pipeline
        self.source = source
        self.fingerprints: dict[int, Fingerprint] = {}
        self.read_at = self.queried_at = -math.inf
        self._metrics = metrics
        self._clock = clock
        self._stale = True
        self._refreshes = Throttle(clock)

    @property
    def offsets(self) -> dict[int, int]:
        return self.pipeline.offsets

    @property
    def events(self) -> int:
        return self.pipeline.events

    def apply(self, values: list[bytes | None], timestamps: NDArray[np.int64]) -> Consumed:
        """Apply the messages, or only the first ones. `advance` must follow."""
        before = self.events
        consumed = self.pipeline.consume(values, timestamps) if values else Consumed(0, [])
        self._stale |= self.events != before
        return consumed

    def advance(self, position: Position) -> None:
        offsets, self.fingerprints = position
        if offsets != self.offsets:
            self.pipeline.offsets, self.read_at = offsets, self._clock.monotonic()

    def refresh(self) -> None:
        if self._stale:
            with self._refreshes.run(), self._metrics.refresh_seconds.time():
                self.pipeline.engine.refresh()
            self._stale = False

    def keep_warm(self, interval: float, share: float = 1.0) -> None:
        """Refresh ahead of need, so that a query or a takeover finds little left to repair."""
        if self._refreshes.due(interval, share):
            self.refresh()

    def query(self, request: Request) -> bytes:
        """Answer a request that needs a fresh sample."""
        self.queried_at = self._clock.monotonic()
        self.refresh()
        try:
            with self._metrics.query_seconds.labels(request.type).time():
                return self.pipeline.answer(request, self._clock.time())
        except Exception as error:
            # If the service crashed here, it would meet the same request at every start.
            trace = traceback.format_exc()
            log("query_failed", f"a query failed: {error!r}", logging.ERROR, traceback=trace)
            return error_response(request.id, "internal", "the query failed; the log says why")
