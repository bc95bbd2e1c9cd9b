import json
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support.daemon import PREFIX, Running, Site
from tests.support.mosquitto import wait_until
from tests.support.peers import peer_environment

HERE = Path(__file__).parent


class Clock:
    """The real time, plus a shift that a test can set."""

    shift_s = 0.0

    def __call__(self):
        return time.time() + self.shift_s

    def set(self, now):
        self.shift_s = now.timestamp() - time.time()

    @property
    def now(self):
        return datetime.fromtimestamp(self(), UTC)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def site(broker):
    return Site(broker.client(PREFIX + "#", "plc/#"))


@pytest.fixture
def start(broker, tmp_path, clock):
    """Start a daemon on the wall clock, eager to dispatch, and wait until it is subscribed."""
    daemons = []

    def start(url=broker.url, **settings):
        eager = {"clock": "wall", "wall": clock, "redispatch": {"settle_s": 0.1, "min_gap_s": 0}}
        daemons.append(Running(url, tmp_path / "state", **eager | settings))
        return daemons[-1].ready()

    yield start
    for daemon in daemons:
        daemon.stop()
        assert daemon.error is None


@pytest.fixture(scope="session")
def peer_python():
    """The Python of pysparkplug's environment, which is installed on first use."""
    return peer_environment("sparkplug", HERE / "peer-requirements.txt")


class EdgeNode:
    def __init__(self, python, broker, metrics, log):
        births = broker.client("spBv1.0/Plant/DBIRTH/#")
        command = [python, HERE / "edge_node.py", str(broker.port), json.dumps(metrics)]
        self._log = log
        with log.open("w") as out:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, text=True)
        wait_until(lambda: births.messages or self.process.poll() is not None, "the edge node")
        assert births.messages

    def do(self, action, **arguments):
        print(json.dumps({"do": action, **arguments}), file=self.process.stdin, flush=True)

    def heard(self, kind):
        lines = map(json.loads, self._log.read_text().split("\n")[:-1])
        return [line["metrics"] for line in lines if (line["kind"], line["qos"]) == (kind, 0)]

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def edge_node(peer_python, broker, tmp_path):
    """Start an edge node with these metrics, as {name: (datatype, value)}."""
    nodes = []

    def start(metrics):
        nodes.append(EdgeNode(peer_python, broker, metrics, tmp_path / f"edge-{len(nodes)}.log"))
        return nodes[-1]

    yield start
    for node in nodes:
        if node.process.returncode is None:
            node.kill()
