"""A tiny site, and the real daemon on it: in a thread, or as a process."""

import asyncio
import os
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from adapters.daemon.service import Daemon
from adapters.daemon.worker import SolveFailedError, Worker
from adapters.settings.config import Config
from dispatcher.case import Case
from dispatcher.errors import NoDataError
from tests.support.mosquitto import free_port, wait_until
from tests.support.needs import ROOT

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
STEP = timedelta(minutes=15)
PREFIX = "ies/town/"
STEADY = {"coal.power": 50.0, "peaker.power": 10.0, "homes.power": 60.0}


def town(interval_s=900, **changes):
    """Cheap coal that ramps by 5 MW in 15 minutes, a dear peaker, and 60 MW of load."""
    ramps = {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 20}
    unit = {"kind": "thermal_unit", "max_mw": 100}
    line = {"from": "a", "to": "b", "reactance_pu": 0.1, "max_mw": 200}
    return Case.model_validate(
        {
            "name": "town",
            "timing": {
                "interval_s": interval_s,
                "history_s": 8 * interval_s,
                "horizon_s": 8 * interval_s,
            },
            "power": {
                "buses": [{"id": "a"}, {"id": "b"}],
                "lines": [{"id": "north", **line}, {"id": "south", **line}],
                "loads": [{"id": "homes", "bus": "b", "power_mw": 60}],
            },
            "devices": [
                {"id": "coal", "bus": "a", "cost": {"linear": 20}, **unit, **ramps},
                {"id": "peaker", "bus": "b", "cost": {"linear": 90}, **unit},
            ],
            **changes,
        }
    )


class InlineWorker(Worker):
    """The real cycle without a process, whose start would cost each test a second."""

    def __init__(self):
        super().__init__()
        self.snapshots = []
        self.failing = False
        self.tamper = lambda outcome: outcome
        self.gate = threading.Event()
        self.gate.set()

    async def start(self):
        pass

    warm = start

    async def solve(self, snapshot, deadline_s):
        from dispatcher.mpc.cycle import run_cycle

        self.snapshots.append(snapshot)
        await asyncio.to_thread(self.gate.wait, 60)
        if self.failing:
            raise SolveFailedError("solver", "told to fail")
        try:
            return self.tamper(await asyncio.to_thread(run_cycle, snapshot))
        except NoDataError as error:
            raise SolveFailedError("no_data", str(error)) from None


class Scraped:
    def get(self, path):
        """(status, text) of a page."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError as error:
            return 0, str(error)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"ies_{name}" and labels.items() <= sample.labels.items()
        )


class Running(Scraped):
    """A daemon on its own thread. `error` is what ended it, if anything did."""

    def __init__(self, url, folder, case=None, worker=None, wall=None, **settings):
        broker = {"url": url, **settings.pop("broker", {})}
        defaults = {"state_dir": folder, "clock": "mqtt", "http": {"port": 0}, "broker": broker}
        self.config = Config.model_validate(defaults | settings)
        self.worker = worker or InlineWorker()
        clock = {"wall": wall} if wall else {}
        self.daemon = Daemon(self.config, case or town(), worker=self.worker, **clock)
        self.error = None
        started = threading.Event()

        async def main():
            self.loop = asyncio.get_running_loop()
            started.set()
            try:
                await self.daemon.run()
            except Exception as error:
                self.error = error

        self.thread = threading.Thread(target=lambda: asyncio.run(main()), daemon=True)
        self.thread.start()
        started.wait()

    @property
    def port(self):
        return self.daemon.http_port

    def ready(self):
        wait_until(lambda: self.daemon.link.ready.is_set() or self.error, "the daemon")
        if self.error:
            raise self.error
        return self

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)

    def stop(self):
        if self.thread.is_alive():
            self.loop.call_soon_threadsafe(self.daemon.stop)
            self.thread.join(60)
        assert not self.thread.is_alive()


class Process(Scraped):
    """`ies-dispatch run` with these arguments."""

    def __init__(self, folder, *arguments, environment=None):
        self.port = free_port()
        self._log = folder / f"daemon-{self.port}.log"
        words = ["run", *arguments, "--http-port", self.port]
        command = [sys.executable, "-m", "adapters", *map(str, words)]
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                command, stderr=log, cwd=ROOT, env=os.environ | (environment or {})
            )

    @property
    def log(self):
        return self._log.read_text()

    def ready(self):
        wait_until(lambda: self.popen.poll() is not None or self.get("/readyz")[0] == 200)
        assert self.popen.poll() is None, self.log
        return self

    def stop(self):
        self.popen.kill()
        self.popen.wait()


def children(pid):
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def resident_mb(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


class Site:
    """The plant's side of the broker."""

    def __init__(self, client):
        self.client = client

    def send(self, topic, payload, **options):
        self.client.publish(PREFIX + topic, payload, **options)

    def measure(self, time, values=STEADY, **fields):
        for tag, value in values.items():
            self.send(f"measurement/{tag}", {"time": time.isoformat(), "value": value, **fields})

    def backfill(self, until=NOON, values=STEADY, steps=8):
        times = [(until - STEP * back).isoformat() for back in range(steps, 0, -1)]
        for tag, value in values.items():
            means = [{"time": time, "value": value, "duration": 900} for time in times]
            self.send(f"measurement/{tag}", means)

    def heard(self, topic):
        return [message.json for message in self.client.on(PREFIX + topic)]

    def answer(self, topic, payload, on):
        """Send, and return the next message on another topic."""
        before = len(self.heard(on))
        self.send(topic, payload)
        return wait_until(lambda: self.heard(on)[before:], f"a message on {on}")[0]

    def tick(self, time):
        return self.answer("clock", {"time": time.isoformat()}, "cycle")

    def step(self, time, values=STEADY):
        self.measure(time, values)
        return self.tick(time)

    def order(self, topic, **payload):
        return self.answer(topic, payload, f"ack/{topic}")

    def setpoint(self, key):
        return self.heard(f"setpoint/{key}")[-1]


def retained(broker, topic="setpoint/+"):
    """What a newcomer is handed, by topic."""
    client = broker.client(PREFIX + topic, "probe")
    client.publish("probe", "1")
    client.wait_for("probe")
    client.close()
    # amqtt also replays what matches the filters of other clients.
    asked_for = client.on(PREFIX + topic)
    return {m.topic.removeprefix(PREFIX): m.json for m in asked_for if m.retained}
