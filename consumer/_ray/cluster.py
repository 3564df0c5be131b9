"""Joining a Ray cluster, and starting a private one."""

import atexit
import importlib.util
import logging
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from .._errors import UserError

# Ray reads these as it is imported, and its processes inherit them.
_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # On any system, this stops Ray from replacing a loopback address with the one that it finds by
    # connecting a socket to 8.8.8.8. A driver still takes the address of the node that it joins.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Ray would treat SIGTERM as a crash, and print a stack trace.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
    # After a shutdown, a stray call would start a cluster with all of Ray's defaults.
    "RAY_ENABLE_AUTO_CONNECT": "0",
    # Whatever `log_to_driver` says, Ray reports a dead actor on standard output. This skips all.
    "RAY_DEDUP_LOGS": "1",
    "RAY_DEDUP_LOGS_SKIP_REGEX": "^",
    # Ray would replace the built-in `print`, for the sake of its progress bars.
    "RAY_TQDM_PATCH_PRINT": "0",
}
# An actor runs whatever it is sent, and loopback is open to every user of the machine.
_PRIVATE = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
_CONNECT_SECONDS = 5


def connect(address: str, shards: int) -> None:
    """Join a cluster for the rest of this process's life, unless one is joined already."""
    if importlib.util.find_spec("ray") is None:
        raise UserError("--ray needs Ray, which is not installed; in a clone, pip install '.[ray]'")
    if (ray := sys.modules.get("ray")) and ray.is_initialized():
        return
    with ExitStack() as stack:
        if address == "local":
            address = stack.enter_context(private_cluster(shards))
        stack.enter_context(joined(address))
        atexit.register(stack.pop_all().close)


@contextmanager
def private_cluster(*cpus: int) -> Iterator[str]:
    """The address of a cluster on loopback, with a node for each number of CPUs given.

    A supervisor process owns the cluster, and ends it when its standard input closes. The cluster
    therefore ends with this process even after a SIGKILL, and a Ctrl-C does not stop it during a
    last refresh.
    """
    _configure(_ENVIRONMENT | _PRIVATE)
    command = [sys.executable, "-P", "-m", f"{__package__}.supervisor", *map(str, cpus)]
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, text=True, start_new_session=True
        ) as supervisor,
    ):
        assert supervisor.stdout is not None
        if not (address := supervisor.stdout.readline().strip()):
            supervisor.wait()
            log.seek(0)
            raise UserError(f"--ray local: Ray did not start: {last_line(log.read())}")
        yield address


@contextmanager
def joined(address: str) -> Iterator[None]:
    _configure(_ENVIRONMENT)
    _check_reachable(address)
    import ray

    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL)
    except (OSError, RuntimeError, ray.exceptions.RayError) as error:
        raise UserError(
            f"cannot join Ray at {address}: {last_line(str(error.__cause__ or error))}; run on one "
            "of its nodes, with its versions of Ray and Python and its RAY_AUTH_TOKEN"
        ) from None
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)  # Ray has put in a handler of its own.
    try:
        yield
    finally:
        ray.shutdown()


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].rstrip(".") or "it gave no reason"


def _configure(environment: dict[str, str]) -> None:
    """A Ray that was imported without these settings would look for an address beyond loopback."""
    if sys.modules.get("ray") and any(os.environ.get(k) != v for k, v in _ENVIRONMENT.items()):
        raise UserError("Ray was imported before rrstream could configure it; import it later")
    os.environ.update(environment)


def _check_reachable(address: str) -> None:
    """Fail at once if the port is closed. Ray would keep trying it for minutes."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise UserError(
            f"cannot reach Ray at {address}: {getattr(error, 'strerror', None) or error}; "
            "give the address that `ray start --head` printed, or --ray local"
        ) from None
