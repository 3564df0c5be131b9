"""`rrstream serve`."""

import gc
import logging
import os
import signal
import sys

from prometheus_client import disable_created_metrics

from .._clock import SYSTEM_CLOCK, Throttle
from .._dry_run import DryRunSettings, show_topic
from .._logs import log, log_to_stderr
from .._output import Output
from .._service import LogSettings, ServeSettings, Service
from .._settings import KafkaSettings, MappingSettings, ShardedEngineSettings
from .._store.connection import RedisSettings

# Each closed Redis or HTTP connection leaves a cycle. Under the threshold that `dispatch.main`
# sets, these would pile up for over an hour.
_COLLECT_INTERVAL = 10.0


def run(
    kafka: KafkaSettings,
    redis: RedisSettings,
    serve: ServeSettings,
    engine: ShardedEngineSettings,
    mapping: MappingSettings,
    trial: DryRunSettings,
    logs: LogSettings,
) -> None:
    """Run the service: updates in; snapshots, responses and dead letters out.

    Instances with the same --name share a lease in Redis. Its holder publishes, answers and
    checkpoints, and the others stand by. SIGTERM or Ctrl-C stops it with a last checkpoint.
    """
    if trial.dry_run:
        show_topic(kafka, mapping, Output(), engine.model)
        return
    disable_created_metrics()  # type: ignore[no-untyped-call]
    clock = SYSTEM_CLOCK
    service = Service(kafka, redis, engine, serve, mapping, clock)
    signals: list[float] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: signals.append(clock.monotonic()))
    with log_to_stderr(kafka.name, logs.log_format, logs.log_level):
        service.start()
        while service.report().role == "starting" and not service.join(0.05):
            if signals:
                _exit_now(0)  # Nothing has been read yet, and compiling cannot be interrupted.
        _tune_interpreter()
        collections = Throttle(clock)
        while not service.join(0.05):
            if collections.due(_COLLECT_INTERVAL, share=0.01):
                with collections.run():
                    gc.collect()
            if signals:
                service.stop()
            if signals[1:] or (signals and clock.monotonic() > signals[0] + serve.stop_timeout):
                message = "stopping at once; the next leader resumes from the last checkpoint"
                log("stop_forced", message, logging.WARNING)
                _exit_now(1)
        service.check()


def _tune_interpreter() -> None:
    # A full collection would walk all of numba's objects, and hold up a response for that long.
    gc.freeze()
    # The loop gives up the GIL at every Kafka call, and must get it back sooner than in 5 ms.
    sys.setswitchinterval(0.001)


def _exit_now(status: int) -> None:
    """An orderly exit would wait for the threads that are stuck."""
    sys.stderr.flush()
    os._exit(status)
