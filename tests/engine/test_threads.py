"""The helper threads: they come and go with the sample, and answers never depend on them."""

import gc
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.engine.probes import answers, engine_of, feed, random_stream
from tests.support import ROOT

STREAM = random_stream(4, "lt", 600, 40)


def helpers():
    return {thread for thread in threading.enumerate() if thread.name == "rrstream-shard"}


def followed(threads):
    with engine_of([], epsilon=0.1, threads=threads) as engine:
        for start in range(0, len(STREAM), 10):
            feed(engine, STREAM[start : start + 10])
            engine.refresh()
        return answers(engine)


def test_helpers_leave_at_close_and_when_the_engine_is_dropped():
    others, engine = helpers(), engine_of(STREAM, threads=3)
    expected = answers(engine)
    assert len(helpers() - others) == 2
    engine.close()
    assert helpers() - others == set()
    assert answers(engine) == expected
    hired = helpers() - others
    del engine
    gc.collect()
    for thread in hired:
        thread.join(60)
    assert [thread.is_alive() for thread in hired] == [False, False]


def test_many_more_threads_than_cores_in_engines_side_by_side():
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(followed, [9, 16, 5])) == {followed(1)}


def test_a_forked_child_carries_on_and_both_processes_exit_with_the_engine_open():
    code = """
import os, sys
from tests.engine.probes import answers, engine_of, feed, random_stream
stream = random_stream(4, "lt", 600, 40)
engine = engine_of(stream[:590], epsilon=0.05, threads=2)
engine.refresh()
child = os.fork()
feed(engine, stream[590:])
same = answers(engine) == answers(engine_of(stream, epsilon=0.05))
sys.exit(not same or (child and os.waitpid(child, 0)[1] != 0))
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, timeout=240).returncode == 0
