"""Threads that run one call each. A futures pool would add a tenth to a refresh of 100 updates."""

import os
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any


class _Job:
    def __init__(self, call: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.call, self.arguments = call, arguments
        self.outcome: Any = None
        self.running = Lock()
        self.running.acquire()


class Workers:
    """The threads start on first use, and end with `stop` or when this object is dropped."""

    def __init__(self) -> None:
        self._inboxes: list[SimpleQueue[_Job | None]] = []
        self._jobs: list[_Job] = []
        self._process = os.getpid()
        weakref.finalize(self, _dismiss, self._inboxes)

    def run(self, calls: Sequence[Callable[..., Any]], arguments: tuple[Any, ...]) -> list[Any]:
        """Run the first call here and the others in threads."""
        if self._process != os.getpid():  # Threads do not survive a fork.
            self._process = os.getpid()
            self._inboxes.clear()
        while len(self._inboxes) < len(calls) - 1:
            inbox: SimpleQueue[_Job | None] = SimpleQueue()
            Thread(target=_serve, args=(inbox,), name="rrstream-shard", daemon=True).start()
            self._inboxes.append(inbox)
        try:
            for inbox, call in zip(self._inboxes, calls[1:], strict=False):
                inbox.put(job := _Job(call, arguments))
                self._jobs.append(job)
            first = calls[0](*arguments)
        finally:
            others = self.settle()
        for outcome in others:
            if isinstance(outcome, BaseException):
                raise outcome
        return [first, *others]

    def settle(self) -> list[Any]:
        """Wait for every call. After an interrupt, this must come before any array is replaced."""
        for job in self._jobs:
            with job.running:
                pass
        jobs, self._jobs = self._jobs, []
        return [job.outcome for job in jobs]

    def stop(self) -> None:
        self.settle()
        _dismiss(self._inboxes)


def _serve(inbox: SimpleQueue[_Job | None]) -> None:
    while job := inbox.get():
        try:
            job.outcome = job.call(*job.arguments)
        except BaseException as error:
            job.outcome = error
        job.running.release()
        del job  # An idle thread must not keep a shard's memory alive.


def _dismiss(inboxes: list[SimpleQueue[_Job | None]]) -> None:
    while inboxes:
        inboxes.pop().put(None)
