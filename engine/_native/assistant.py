"""A second process that compiles some of the kernels into the disk cache, on another core.

Both processes call kernels as usual, in different orders. Whichever misses a kernel first locks one
byte of a shared file until it has compiled and saved it. The other waits, and then loads it. If the
assistant fails or never starts, this process finds nothing in the cache and compiles as usual.
"""

import gc
import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from threading import Thread

from .._cores import usable_cores


class _Partner:
    """One process's side of the sharing."""

    def __init__(self, job: str | None, locks: int | None = None, cache: str | None = None) -> None:
        """The parent has a `job` to give. The assistant gets the parent's `locks` and `cache`."""
        self.job, self.locks, self.cache, self.cleanup = job, locks, cache, ExitStack()

    def start(self, directory: str) -> None:
        """Start the assistant, unless that has been tried."""
        job, self.job = self.job, None
        if job is None or not _can_start():
            return
        locks = self.cleanup.enter_context(tempfile.TemporaryFile()).fileno()  # noqa: SIM115
        # `multiprocessing` would import the user's `__main__` again.
        code = f"import {__name__} as assistant; assistant._assist({job!r}, {directory!r}, {locks})"
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[locks],
        )
        self.cleanup.enter_context(process)
        self.cleanup.callback(process.kill)
        self.locks = locks


_partner: ContextVar[_Partner | None] = ContextVar("partner", default=None)


@contextmanager
def assisted(job: str) -> Iterator[None]:
    """At the first kernel that is not cached, have another process call `module:function`.

    That process ends with this block.
    """
    partner = _Partner(job)
    token = _partner.set(partner)
    try:
        with partner.cleanup:
            yield
    finally:
        _partner.reset(token)


def claim(kernel: str, directory: str) -> bool:
    """Take a kernel that is not cached. Return whether the other process may have saved it now."""
    if (partner := _partner.get()) is None:
        return False
    if partner.cache not in (None, directory):
        sys.exit()  # The parent would wait for kernels that it cannot find.
    with suppress(Exception):  # A sandbox may forbid new processes in any way.
        partner.start(directory)
    return _lock(kernel, "LOCK_EX")


def release(kernel: str) -> None:
    _lock(kernel, "LOCK_UN")


def _lock(kernel: str, operation: str) -> bool:
    if (partner := _partner.get()) is None or partner.locks is None:
        return False
    import fcntl  # Windows has none.

    with suppress(OSError):
        fcntl.lockf(partner.locks, getattr(fcntl, operation), 1, zlib.crc32(kernel.encode()) >> 1)
    return True


def _can_start() -> bool:
    """In a program that embeds or bundles Python, `sys.executable` may be that program."""
    is_python = os.path.basename(sys.executable or "").startswith("python")
    return is_python and not hasattr(sys, "frozen") and os.name == "posix" and usable_cores() > 1


def _assist(job: str, directory: str, locks: int) -> None:
    # The pipe closes when the parent ends, even if it is killed.
    Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    gc.set_threshold(50_000)  # The compiler makes millions of objects.
    _partner.set(_Partner(None, locks, directory))
    module, function = job.split(":")
    getattr(import_module(module), function)()
