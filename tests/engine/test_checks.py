"""The kernels with the JIT off, and proof that NUMBA_BOUNDSCHECK=1 catches a bad index."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from rrstream.engine._native import jit
from rrstream.engine._native.intrinsics import at, count, counting, load, load_words, store
from rrstream.engine._native.masked import gather, load_selected, store_selected
from rrstream.engine._native.threads import exchange, peek, stack_address, stack_reader
from rrstream.engine._native.vector import LANES
from rrstream.engine._shards import helpers
from rrstream.engine._shards.execute import shard_table
from tests.engine.interpreted import transcript
from tests.support import ROOT


def test_interpreted_kernels_give_the_compiled_answers():
    command = [sys.executable, "-m", "tests.engine.interpreted"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    assert printed.splitlines() == transcript().splitlines()


@pytest.fixture
def checked(monkeypatch):
    """Whatever is compiled during the test checks its indexes."""
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    numba.config.reload_config()
    yield
    monkeypatch.undo()
    numba.config.reload_config()


# What each one does to 32 elements, their type, and the last index that is in range.
ACCESSES = {
    "scalar": (lambda a, i: a[at(i)], np.int64, 31),
    "load": (lambda a, i: count(load(a, i) > 0), np.int64, 32 - LANES),
    "load_words": (lambda a, i: count(load_words(a, i, 3) > 0), np.uint32, 29),
    "store": (lambda a, i: store(a, i, counting(0)), np.int64, 32 - LANES),
    "store_selected": (
        lambda a, i: store_selected(a, i, counting(0), counting(0) < 1),
        np.int64,
        32 - LANES,
    ),
    "load_selected": (lambda a, i: count(load_selected(a, i, counting(0) < 2) > 0), np.int64, 30),
    "gather": (
        lambda a, i: count(gather(a, counting(i), counting(0) < 2) > 0),
        np.int64,
        30,
    ),
}


@pytest.mark.usefixtures("checked")
@pytest.mark.parametrize("name", ACCESSES)
def test_an_index_out_of_range_is_caught(name):
    function, dtype, last = ACCESSES[name]
    access, array = numba.njit(function), np.zeros(96, dtype)[32:64]
    access(array, 0)
    access(array, last)
    for index in (-1, last + 1):
        with pytest.raises(IndexError):
            access(array, index)


@pytest.mark.usefixtures("checked")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_bad_index_in_any_thread_fails_the_call():
    """Each shard waits until both have started, so the helper thread runs the second."""
    read = stack_reader((np.zeros(2, np.int64), np.zeros(2, np.int64)))

    def function(call, shard):
        started, indexes = read(call)
        exchange(started, shard, 1)
        while not peek(started, 1 - shard):
            pass
        return helpers.SUCCEEDED * started[indexes[shard]]

    @numba.njit(nogil=True)
    def run(shards, started, indexes):
        helpers.call_for_each_shard(shards, stack_address((started, indexes)), 1e9)

    shards, callback = shard_table(2), numba.njit(function, _nrt=False)
    threads = helpers.Helpers(shards, jit.address_of(callback))
    for indexes in ([2, 0], [0, 2]):
        with pytest.raises(RuntimeError, match="a shard's kernel raised"):
            run(shards, np.zeros(2, np.int64), np.array(indexes))
        run(shards, np.zeros(2, np.int64), np.array([1, 1]))
    threads.stop()


def test_checked_kernels_are_cached_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    directories = set()
    for checks, level in [(None, 3), (1, 3), (1, 1)]:
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", checks)
        monkeypatch.setattr(numba.config, "OPT", level)
        directories.add(jit._cache_directory.__wrapped__())
    assert len(directories) == 3
