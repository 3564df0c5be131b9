"""Two processes share the compiling of kernels."""

import os
import subprocess
import sys

import pytest

from rrstream.engine import Engine
from rrstream.engine._assist import assist
from rrstream.engine._native import jit

KERNELS = """
import os, pathlib, time
from rrstream.engine._native import jit

@jit.kernel
def first(number):
    return number + 1

@jit.kernel
def second(number):
    return number + 2

def job():
    # With the kernel claimed, it tells the parent, which then has to wait.
    compile = second._compiler.compile
    def announce(*arguments):
        pathlib.Path("claimed").write_text(str(os.getpid()))
        if os.environ["OUTCOME"] == "dies":
            os._exit(1)
        return compile(*arguments)
    second._compiler.compile = announce
    second(0)
    time.sleep(600)
"""

PROGRAM = """
import os, pathlib, sys, time
from rrstream.engine._native import assistant
from kernels import first, second

print("main runs", file=open("main.log", "a"))
assistant.usable_cores = lambda: 2
outcome, claimed = os.environ["OUTCOME"], pathlib.Path("claimed")
if outcome == "cannot start":
    sys.executable = os.path.abspath("python-that-is-absent")
with assistant.assisted("kernels:job"):
    assert first(1) == 2
    while outcome in ("helps", "dies") and not claimed.exists():
        time.sleep(0.01)
    assert second(1) == 3
    has_started = assistant._partner.get().locks is not None
try:
    os.wait()
except ChildProcessError:
    print(has_started, first.stats.cache_misses.total(), second.stats.cache_misses.total())
"""


def run(folder, outcome):
    """Whether an assistant started, and how often the program itself compiled each kernel."""
    (folder / "kernels.py").write_text(KERNELS)
    (folder / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "OUTCOME": outcome}
    command = [sys.executable, "program.py"]
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )
    assert result.stderr == ""
    return result.stdout


def test_a_kernel_that_the_assistant_claimed_is_loaded_and_a_full_cache_starts_none(tmp_path):
    assert run(tmp_path, "helps") == "True 1 0\n"
    assert (tmp_path / "main.log").read_text() == "main runs\n"
    assert run(tmp_path, "is not needed") == "False 0 0\n"


@pytest.mark.parametrize(("outcome", "has_started"), [("dies", True), ("cannot start", False)])
def test_without_its_assistant_a_process_compiles_everything(outcome, has_started, tmp_path):
    assert run(tmp_path, outcome) == f"{has_started} 1 1\n"


def test_the_engines_assistant_uses_the_signatures_that_the_engine_needs():
    Engine.compile()
    before = [kernel.signatures for kernel in jit.KERNELS]
    assist()
    assert [kernel.signatures for kernel in jit.KERNELS] == before
