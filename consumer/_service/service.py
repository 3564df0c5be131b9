"""Starting and stopping one instance."""

import dataclasses
import gc
import math
import threading
from contextlib import ExitStack, suppress
from typing import Self

from .._clock import SYSTEM_CLOCK, Clock, Throttle
from .._errors import UserError
from .._logs import log
from .._page.history import History
from .._page.inbox import Inbox
from .._settings import EngineSettings, KafkaSettings, MappingSettings
from .._store.connection import RedisSettings
from .assembly import Config, assemble
from .imports import Superseded
from .metrics import Metrics
from .report import Report
from .settings import DEFAULT_HTTP, ServeSettings

_REPORT_INTERVAL = 0.05


class Service:
    """One instance, on threads of its own. Every method may be called from any thread.

    with Service(kafka, redis, engine) as service:
        service.wait_ready()
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        redis: RedisSettings,
        engine: EngineSettings,
        serve: ServeSettings | None = None,
        mapping: MappingSettings | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._clock = clock
        self.url: str | None = None
        # While this is set no snapshot is made, so that a burst of updates costs one refresh.
        self.hold_snapshots = threading.Event()
        serve, mapping = serve or ServeSettings(), mapping or MappingSettings()
        self._config = Config(kafka, redis, engine, serve, mapping, self.hold_snapshots)
        self._report = Report()
        self._step_began = math.inf
        self._stop_by = math.inf
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="rrstream-service", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop()
        self.join(self._config.serve.stop_timeout)
        if kind is None:
            self.check()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Ask for a clean stop. A signal handler may call this."""
        # The last fifth of the time is for releasing the lease and closing the clients.
        deadline = self._clock.monotonic() + 0.8 * self._config.serve.stop_timeout
        self._stop_by = min(self._stop_by, deadline)

    def join(self, timeout: float | None = None) -> bool:
        """Wait for the service to end, and return whether it has."""
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def check(self) -> None:
        """Raises what stopped the service, if it stopped by itself."""
        if self._failure is not None:
            raise self._failure

    def wait_ready(self, timeout: float | None = None) -> None:
        """Wait until this instance leads and has caught up."""
        deadline = math.inf if timeout is None else self._clock.monotonic() + timeout
        while not ((report := self.report()).ready and report.role == "leader"):
            ended = self.join(0.01)
            self.check()
            if ended or self._clock.monotonic() > deadline:
                raise UserError(f"the service is not ready: {report.role}, {report.detail}")

    def report(self) -> Report:
        report = self._report.at(self._clock.time())
        if not self._stalled():
            return report
        detail = "one step has outlasted --stall-timeout; restart the service, or raise it"
        return dataclasses.replace(
            report, state="stalled", detail=detail, ready=False, healthy=False
        )

    def _stalled(self) -> bool:
        return self._clock.monotonic() > self._step_began + self._config.serve.stall_timeout

    def _run(self) -> None:
        try:
            while True:
                with suppress(Superseded), ExitStack() as stack:
                    self._serve(stack)
                    break
                log("reloading", "a graph was imported; starting again from its checkpoint")
                self._report, self._step_began = Report(), math.inf
                _free_old_graph()
            log("stopped", "stopped cleanly")
        except BaseException as failure:
            self._failure = failure

    def _serve(self, stack: ExitStack) -> None:
        config, metrics = self._config, Metrics(self.report)
        inbox, history = Inbox(), History(self._clock)
        if address := config.serve.http_address():
            from .http import endpoints, serving  # --help should not wait for the server's imports.
            from .page import optional_routes

            more = optional_routes(config, self.report, inbox, history, self._clock)
            app = endpoints(metrics.registry, self.report, more)
            movable = config.serve.http == DEFAULT_HTTP
            self.url = stack.enter_context(serving(app, *address, movable))
        loop, threads, instance = assemble(
            config, metrics, inbox, history, self._stalled, self._clock, stack
        )
        log(
            "started",
            f"following {config.kafka.topics.updates}",
            instance=instance,
            partitions=len(loop.monitor.report().offsets),
            http=self.url,
        )
        if config.serve.page:
            log("page", f"the live page is at {self.url}/")
        reports = Throttle(self._clock)
        try:
            while self._stop_by == math.inf:
                self._step_began = self._clock.monotonic()
                if reports.due(_REPORT_INTERVAL, share=0.02):
                    with reports.run():
                        self._report = loop.monitor.report()
                for thread in threads:
                    thread.check()
                loop.step()
        finally:
            inbox.close()
            self._report = dataclasses.replace(
                self._report, state="stopping", detail="the service is stopping", ready=False
            )
        loop.finish(self._stop_by)


def _free_old_graph() -> None:
    """The service's parts refer to each other, and `serve` has frozen them with their graph."""
    frozen = gc.get_freeze_count()
    gc.unfreeze()
    gc.collect()
    if frozen:
        gc.freeze()
