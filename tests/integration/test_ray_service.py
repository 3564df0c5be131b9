"""`serve --ray local` as an operator runs it."""

import importlib.util
import ipaddress
import os
import signal
import sys

import pytest

from tests.integration.deployment import edges
from tests.support import missing


@pytest.fixture
def psutil(monkeypatch):
    """Ray's own copy, found without importing Ray."""
    ray = importlib.util.find_spec("ray") or missing("Ray is not tested: install the ray extra")
    monkeypatch.syspath_prepend(os.path.join(os.path.dirname(ray.origin), "thirdparty_files"))
    return sys.modules.get("psutil") or importlib.import_module("psutil")


def on_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_serve_keeps_ray_private_survives_an_actor_and_leaves_nothing(embedded, psutil, capfd):
    embedded.send(edges(300))
    scores, top = (f"{embedded.settings.name}.{end}" for end in ("scores", "top"))
    tables = f"--scores-topic={scores}", f"--top-changes-topic={top}"
    serve = embedded.spawn("--ray=local", "--shards=2", *tables)
    serve.wait_event("started")
    first = embedded.ask("im", k=3)
    assert first["ok"]
    best = embedded.ask("top_k")["result"]["top"][0]
    for topic in (scores, top):
        embedded.tap(topic).find(lambda message: message.key() == best["vertex"].encode())

    family = psutil.Process(serve.popen.pid).children(recursive=True)
    actors = [process for process in family if "ShardActor" in " ".join(process.cmdline())]
    assert len(actors) == 2
    assert not [process for process in family if "dashboard.py" in " ".join(process.cmdline())]
    everyone = [psutil.Process(serve.popen.pid), *family]
    sockets = [each for process in everyone for each in process.net_connections()]
    assert sum(each.status == psutil.CONN_LISTEN for each in sockets) >= 6
    assert [each for each in sockets if not on_loopback(each.laddr.ip)] == []

    actors[0].kill()
    assert embedded.ask("im", k=3)["result"] == first["result"]

    family = psutil.Process(serve.popen.pid).children(recursive=True)
    assert serve.end(signal.SIGTERM) == 0
    _, left = psutil.wait_procs(family, timeout=5)
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []
    assert serve.events("stopped")
    assert all(line.startswith("{") for line in serve.text().splitlines())
    assert capfd.readouterr().out == ""

    embedded.leader()  # On threads, from the checkpoint that the stop wrote.
    assert embedded.ask("im", k=3)["result"] == first["result"]
