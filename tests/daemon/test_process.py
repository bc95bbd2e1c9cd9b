"""`ies-dispatch run` as a process: flags, signals, systemd, and a seeded run of chaos."""

import json
import os
import random
import signal
import socket
import subprocess
from contextlib import closing
from datetime import datetime

import pytest
import yaml

from adapters.cli import main
from adapters.store.database import Store
from tests.support.daemon import (
    NOON,
    PREFIX,
    STEP,
    Process,
    Site,
    children,
    is_running,
    retained,
    town,
)
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.needs import program

RUBBISH = [b"{", b"null", b'{"time": "now", "value": 1}', b"[" * 9999, b'{"value": NaN}', b"\xff"]


def write_case(folder, case):
    data = case.model_dump(mode="json", exclude_unset=True)
    (folder / "case.yaml").write_text(yaml.safe_dump({"version": 1, **data}))
    return folder / "case.yaml"


@pytest.fixture
def launch(tmp_path, started):
    def launch(broker, **options):
        flags = ["--case", tmp_path / "case.yaml", "--broker", broker.url, "--site", "town"]
        flags += ["--state-dir", tmp_path / "state", "--clock", "mqtt"]
        started.append(Process(tmp_path, *flags, **options))
        return started[-1].ready()

    write_case(tmp_path, town())
    return launch


def test_from_start_through_reloads_to_sigterm(launch, broker, site, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"@ies-test-{broker.port}"
        systemd.bind("\0" + address[1:])
        systemd.settimeout(60)
        daemon = launch(broker, environment={"NOTIFY_SOCKET": address, "IES_LOG_FORMAT": "json"})
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    assert site.step(NOON)["quality"] == "optimal"
    assert daemon.get("/")[0] == daemon.get("/healthz")[0] == 200

    (tmp_path / "case.yaml").write_text("devices: [{kind: windmill}]")
    daemon.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: daemon.metric("reload_refused"))
    assert site.step(NOON + STEP)["quality"] == "optimal"

    coal, peaker = town().model_dump(exclude_unset=True)["devices"]
    write_case(tmp_path, town(devices=[coal, peaker | {"id": "engine"}]))
    daemon.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: daemon.metric("reloads_total", result="done"))
    site.step(NOON + 2 * STEP, {"coal.power": 55, "engine.power": 5, "homes.power": 60})
    assert set(retained(broker)) == {"setpoint/coal", "setpoint/engine"}

    (solver,) = children(daemon.popen.pid)
    daemon.popen.terminate()
    assert daemon.popen.wait(60) == 0
    assert not is_running(solver)
    assert retained(broker, "status") == {"status": {"online": False}}
    events = [json.loads(line)["event"] for line in daemon.log.splitlines()]
    assert (events.count("cycle"), events[-1]) == (3, "stopped")


def test_chaos_loses_no_stored_sample_and_delivers_no_wrong_setpoint(launch, tmp_path):
    chance = random.Random(4)
    faults = ["kill", "kill in a cycle", "kill solver", "broker", "broker", *["rubbish"] * 7]
    chance.shuffle(faults)
    with Mosquitto(tmp_path / "broker", persist=True) as broker:
        site, daemon = Site(broker.client(PREFIX + "#")), launch(broker)
        loads, coal = [], 50.0
        for step, fault in enumerate([None, *faults]):
            now = NOON + step * STEP
            if fault == "broker":
                connections = daemon.metric("broker_connections_total")
                broker.stop()
                wait_until(lambda: not site.client.ready.is_set())
                broker.start()
                wait_until(lambda d=daemon, n=connections: d.metric("broker_connections_total") > n)
                wait_until(site.client.ready.is_set)
                daemon.ready()
            loads.append(round(chance.uniform(40, 90), 3))
            values = {"coal.power": coal, "peaker.power": 10, "homes.power": loads[-1]}
            site.measure(now, values)
            if fault == "rubbish":
                for topic in ("measurement/coal.power", "forecast/homes.power", "control/coal"):
                    site.send(topic, chance.choice(RUBBISH))
                site.measure(now, {"coal.power": 5e4, "homes.power": -1e9})
            elif fault == "kill solver":
                os.kill(*children(daemon.popen.pid), signal.SIGKILL)
            elif fault in ("kill", "kill in a cycle"):
                site.order("control/peaker", action="derate", value=99)  # Confirms a write.
                (solver,) = children(daemon.popen.pid)
                if fault == "kill in a cycle":
                    site.send("clock", {"time": now.isoformat()})
                daemon.stop()
                wait_until(lambda pid=solver: not is_running(pid), "the solver to die too")
                wait_until(lambda: site.heard("status")[-1] == {"online": False})
                daemon = launch(broker)
            seen = len(site.client.messages)
            assert site.tick(now)["quality"] != "none"
            for message in site.client.messages[seen:]:
                if message.topic == PREFIX + "setpoint/coal" and not message.retained:
                    assert datetime.fromisoformat(message.json["valid_from"]) == now
                    assert abs(message.json["value"] - coal) <= 5 + 1e-6
            coal = site.setpoint("coal")["value"]
            assert 0 <= site.setpoint("peaker")["value"] <= 100
            with closing(Store(tmp_path / "state")) as store:
                snapshot = store.load().last.snapshot
            history = snapshot.history.get("homes.power", [])
            assert list(history[8 - min(step, 8) :]) == pytest.approx(loads[:-1][-8:])
            assert snapshot.memory or not step


def test_the_metrics_pass_promtool_and_follow_the_plant(start, site):
    daemon = start()
    site.step(NOON)
    site.step(NOON + STEP)
    text = daemon.get("/metrics")[1]
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)
    assert daemon.metric("setpoint", device="coal") == site.setpoint("coal")["value"]
    assert daemon.metric("output", device="coal") == 50
    assert daemon.metric("limit_distance", tag="north.power") == pytest.approx(172.5, abs=3)


def test_bad_input_exits_2_with_its_cure(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("adapters.logs.configure", lambda _: None)
    assert main(["run"]) == 2
    assert "pass --case" in capsys.readouterr().err
    (tmp_path / "daemon.yaml").write_text("case: case.yaml\ntuning: {solver: simplex}")
    write_case(tmp_path, town())
    assert main(["run", str(tmp_path / "daemon.yaml")]) == 2
    assert "simplex" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        flags = ["--case", str(write_case(tmp_path, town())), "--state-dir", str(tmp_path)]
        assert (
            main(["run", *flags, "--http-port", port, "--broker", f"mqtt://127.0.0.1:{port}"]) == 2
        )
    assert "choose another --http-port" in capsys.readouterr().err
