"""The process that owns a private cluster. Its arguments are the CPUs of each node.

It prints the cluster's address, and ends the cluster when its standard input closes.

This is the only module that uses Ray's internals. `ray.init` and `ray start` always run the
dashboard's process, which asks three clouds' metadata services where it is, even with the dashboard
and usage reports off. So this builds Ray's nodes itself, and refuses a Ray on which that fails.
"""

import os
import signal
import sys
import tempfile
from contextlib import ExitStack, suppress
from typing import Any, NoReturn

import ray

_LOOPBACK = "127.0.0.1"
_LONGEST_FOLDER = 16  # Ray's sockets lie 90 characters below it, and a path may have 107.
_CONFIG = {
    "enable_metrics_collection": False,
    "enable_ray_event": False,
    "task_events_report_interval_ms": 0,
    "worker_niceness": 0,  # At Ray's default of 15, every other process would delay a refresh.
}


def main(cpus: list[int]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    sys.addaudithook(keep_private)
    parent = tempfile.gettempdir()
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(
                prefix="ray-",
                dir=parent if len(parent) <= _LONGEST_FOLDER else "/tmp",
                ignore_cleanup_errors=True,
            )
        )
        stack.callback(_end_descendants)
        try:
            address = _start(cpus, folder)
        except (ImportError, AttributeError, TypeError) as error:
            _refuse(f"its internals have changed: {error}")
        print(address, flush=True)
        sys.stdin.read()


def keep_private(event: str, arguments: tuple[Any, ...]) -> None:
    """An audit hook. It stops Ray before it reaches another host, or starts a script that might.

    A node needs only Ray's compiled programs, and the script that ends them on some systems.
    """
    if event == "subprocess.Popen":
        for word in map(os.fsdecode, arguments[1][1:3]):
            if word == "-m" or (word.endswith(".py") and not word.endswith("_reaper.py")):
                _refuse(f"it would run {word}")
    elif event in ("socket.connect", "socket.sendto", "socket.getaddrinfo"):
        address = arguments if event == "socket.getaddrinfo" else arguments[1]
        if isinstance(address, tuple) and address[0] not in (_LOOPBACK, "::1", "localhost", None):
            _refuse(f"it would contact {address[0]}")


def _refuse(cause: str) -> NoReturn:
    sys.exit(
        f"Ray {ray.__version__} cannot be kept private ({cause}); install Ray 2.60 or 2.61, "
        "or start a cluster yourself and give --ray its address"
    )


def _start(cpus: list[int], folder: str) -> str:
    from ray._private import accelerators, utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    _replace(Node, "start_api_server", None)
    # A node cannot run without its agent, but this keeps it from serving metrics and HTTP.
    _replace(utils, "get_dashboard_dependency_error", ImportError())
    # Ray does not probe for an accelerator whose count is given. Probing for a TPU uses the
    # network.
    absent = dict.fromkeys(accelerators.get_all_accelerator_resource_names() - {"GPU"}, 0)
    head = None
    for count in cpus:
        options: dict[str, Any] = {
            "node_ip_address": _LOOPBACK,
            "gcs_address": head,
            "temp_dir": folder,
            "num_cpus": count,
            "num_gpus": 0,
            "resources": dict(absent),
            "min_worker_port": 0,
            "max_worker_port": 0,
            "include_dashboard": False,
            "include_log_monitor": False,
            "no_monitor": True,
            "_system_config": None if head else dict(_CONFIG),
        }
        head = Node(RayParams(**options), head=head is None, shutdown_at_exit=False).gcs_address
    return str(head)


def _replace(owner: object, name: str, result: object) -> None:
    """Make a function of Ray's do nothing."""
    getattr(owner, name)  # This fails if it has been renamed.
    setattr(owner, name, lambda *_, **__: result)


def _end_descendants() -> None:
    """Kill the cluster. It holds nothing to save, and a busy actor would survive a clean stop."""
    import psutil  # type: ignore[import-untyped]  # Ray brings its own.

    descendants = psutil.Process().children(recursive=True)
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(psutil.Process().children(), timeout=5)


if __name__ == "__main__":
    main([int(argument) for argument in sys.argv[1:]])
