"""Every command makes its engine here."""

from contextlib import ExitStack
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from rrstream.engine import Options

from .._output import Progress, note, progress
from .._ray import shard_over_ray
from .._settings import EngineSettings, ShardedEngineSettings
from .messages import rounded_columns

if TYPE_CHECKING:
    from rrstream.engine import Engine


def open_engine(settings: EngineSettings, state: dict[str, Any] | None = None) -> "Engine":
    """Make an empty engine, or restore one from `Engine.state()`, which may raise StateError."""
    from rrstream.engine import Engine

    load_kernels()
    options = {field.name: getattr(settings, field.name) for field in fields(Options)}
    engine = Engine(**options) if state is None else Engine.restore(state, **options)
    if isinstance(settings, ShardedEngineSettings) and settings.ray:
        shard_over_ray(engine, settings.ray, settings.shards or 2)
    return engine


def load_kernels() -> None:
    """Load the compiled kernels. The first call on a machine compiles them, and shows progress."""
    from rrstream.engine import Engine
    from rrstream.engine.internal import on_two_cores

    with ExitStack() as stack:
        bar: Progress | None = None

        def report(done: int, total: int, name: str) -> None:
            nonlocal bar
            if bar is None:
                note("Compiling the engine for this machine. This happens once.")
                bar = stack.enter_context(progress("Compiling"))
            bar(done, total, name)

        with on_two_cores():
            Engine.compile(progress=report)
        # An earlier import would add our own kernels to the engine's count of progress.
        from .transpose import transpose

        transpose([b"{}"], ["src"])
        rounded_columns([[], [], []])
