"""--ray and --shards, where no cluster is needed."""

import importlib.util
import os
import socket
import subprocess
import sys

import pytest

from rrstream.consumer._errors import UserError
from rrstream.consumer._ray import cluster
from tests.consumer.replaying import CHEAP, replay
from tests.support import missing


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--shards=2"], "--shards needs --ray"),
        (["--ray=local", "--shards=0"], "from 1 to 256"),
        (["--ray=head"], "HOST:PORT"),
        (["--ray=ray://127.0.0.1:10001"], "HOST:PORT"),
        (["--ray=127.0.0.1:99999"], "HOST:PORT"),
    ],
)
def test_a_mistake_is_one_line(capfd, tmp_path, flags, cure):
    status, out, err = replay(capfd, tmp_path / "edges.txt", "1 2\n", *flags)
    assert (bool(status), out, err.count("\n")) == (True, "", 1)
    assert cure in err


def test_a_missing_extra_is_one_line(capfd, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    status, out, err = replay(capfd, tmp_path / "edges.txt", "1 2\n", "--ray=local")
    assert (status, out) == (1, "")
    assert err.endswith("Ray, which is not installed; in a clone, pip install '.[ray]'\n")


def test_a_closed_port_is_one_line(capfd, tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _name: True)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        status, out, err = replay(capfd, tmp_path / "edges.txt", "1 2\n", "--ray", address)
    assert (status, out) == (1, "")
    assert err.splitlines()[-1].startswith(f"rrstream: cannot reach Ray at {address}")


def test_a_ray_that_was_imported_without_the_settings_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", object())
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", raising=False)
    with pytest.raises(UserError, match="imported before"), cluster.private_cluster(1):
        pass


ANOTHER_RAY = """
import subprocess, sys
from ray._private.node import Node
from rrstream.consumer._ray.supervisor import main

def outcome(start):
    Node.__init__ = lambda *_, **__: start()  # No node really starts.
    try:
        main([1])
    except SystemExit as refusal:
        print(refusal)

outcome(lambda: subprocess.run([sys.executable, "-u", "renamed_dashboard.py"]))
outcome(lambda: sys.audit("socket.getaddrinfo", "elsewhere.invalid", 80, 0, 0, 0))
outcome(lambda: sys.audit("socket.connect", None, ("elsewhere.invalid", 80)))
del Node.start_api_server
outcome(lambda: print("it started"))
"""


def test_the_private_cluster_refuses_a_ray_that_it_cannot_keep_private():
    if importlib.util.find_spec("ray") is None:
        missing("Ray is not tested: install the ray extra")
    command, environment = [sys.executable, "-c", ANOTHER_RAY], os.environ | cluster._ENVIRONMENT
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    causes = (
        "run renamed_dashboard.py",
        "contact elsewhere",
        "contact elsewhere",
        "start_api_server",
    )
    for line, cause in zip(lines, causes, strict=True):
        assert cause in line
        assert line.endswith("start a cluster yourself and give --ray its address")


def test_without_the_flag_ray_is_not_imported(tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n")
    script = (
        "import sys, rrstream.consumer._cli.serve; from rrstream.consumer._cli import execute\n"
        "sys.exit(execute(sys.argv[1:]) or 'ray' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "replay", tmp_path / "edges.txt", *CHEAP]
    assert subprocess.run(command, capture_output=True).returncode == 0
