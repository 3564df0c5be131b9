"""How a second process shares the work of `Engine.compile`."""

from contextlib import AbstractContextManager

from ._engine import Engine
from ._native.assistant import assisted
from ._native.jit import address_of
from ._shards.execute import execute


def on_two_cores() -> AbstractContextManager[None]:
    """Within this block, `Engine.compile` gets an assistant if a kernel is not cached."""
    return assisted(f"{__name__}:{assist.__name__}")


def assist() -> None:
    """Compile the largest kernel, and then those that `Engine.compile` comes to last."""
    address_of(execute)
    with Engine(k=1, epsilon=1 / 3, delta=1 / 4, threads=1) as engine:
        engine.apply([0, 1], [1, 2])
        Engine.restore(engine.state(), threads=1).close()
        engine.im(1)
        engine.reach([0], 1)
