"""The unit, checked by systemd's own tools, and its command run the way systemd would run it."""

import shutil
import signal
import socket
import sys
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from tests.support.daemon import STEADY
from tests.support.deployment import DEPLOY, PREFIX, SiteBroker, passes, program_in, put
from tests.support.mosquitto import free_port
from tests.support.needs import program

UNIT = (DEPLOY / "systemd/ies-dispatch@.service").read_text()
CERTIFICATE = (DEPLOY / "systemd/client-certificate.conf").read_text()
CREDENTIALS = "/run/credentials/ies-dispatch@demo.service"


def setting(unit, name):
    """A setting's values for the site `demo`. An empty one forgets those before it."""
    values = []
    for line in unit.splitlines():
        key, _, value = line.partition("=")
        if key == name:
            value = value.replace("%i", "demo").replace("%S", "/var/lib")
            values = [*values, value.replace("%d", CREDENTIALS)] if value else []
    return values


@contextmanager
def started(root, unit):
    """The daemon, once it has said that it is ready, and a way to await its next word."""
    for credential in setting(unit, "LoadCredential"):
        name, source = credential.split(":")
        put(root, f"{CREDENTIALS}/{name}", (root / source.lstrip("/")).read_text())
    environment = dict(each.split("=") for each in setting(unit, "Environment"))
    words = setting(unit, "ExecStart")[0].split()[1:]
    address = uuid.uuid4().hex
    environment["NOTIFY_SOCKET"] = f"@{address}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{address}")
        manager.settimeout(0.1)

        def says(word):
            try:
                return manager.recv(100).decode() == word
            except TimeoutError:
                return False

        with program_in(root, "daemon", words, environment, free_port()) as daemon:
            daemon.until(lambda: says("READY=1"), "READY=1")
            daemon.until(lambda: says("WATCHDOG=1"), "WATCHDOG=1")
            daemon.until(lambda: daemon.get("/readyz")[0] == 200, "the broker")
            yield daemon


@pytest.mark.parametrize("drop_in", ["", CERTIFICATE], ids=["password", "certificate"])
def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path, drop_in):
    unit = UNIT.replace("/opt/ies-dispatch/bin/ies-dispatch", sys.executable)
    file = put(tmp_path, "ies-dispatch@demo.service", unit)
    put(tmp_path, f"{file.name}.d/drop-in.conf", drop_in)
    analyze = program("systemd-analyze")

    # A misspelt key is only a warning.
    assert "ies-dispatch" not in passes(analyze, "verify", file)
    passes(analyze, "security", "--offline=true", "--threshold=15", file)


def test_the_daemon_commands_reloads_and_stops_under_the_shipped_broker(tmp_path):
    site = tmp_path / "etc/ies-dispatch/demo"
    with SiteBroker(tmp_path / "broker") as broker:
        broker.furnish(site)
        put(site, "password", "demo-daemon"[::-1] + "\n")
        plant, operator = (broker.login(user, "#") for user in ("demo-plant", "demo-operator"))
        with started(tmp_path, UNIT) as daemon:
            for tag, value in STEADY.items():
                sample = {"time": datetime.now(UTC).isoformat(), "value": value}
                plant.publish(f"{PREFIX}measurement/{tag}", sample)
            daemon.until(lambda: plant.on(f"{PREFIX}setpoint/coal"), "a setpoint")
            assert 45 <= plant.wait_for(f"{PREFIX}setpoint/coal")["value"] <= 55
            operator.wait_for(f"{PREFIX}plan")

            operator.publish(f"{PREFIX}control/peaker", {"action": "derate", "value": 90})
            operator.publish(f"{PREFIX}switch/north", {"in_service": False})
            assert operator.wait_for(f"{PREFIX}ack/control/peaker")["accepted"]
            assert operator.wait_for(f"{PREFIX}ack/switch/north")["accepted"]
            assert daemon.metric("publishes_denied_total") == 0

            reload = setting(UNIT, "ExecReload")[0].replace("$MAINPID", str(daemon.popen.pid))
            passes(*reload.split())
            daemon.until(lambda: daemon.metric("reloads_total", result="done"), "the reload")

            daemon.popen.send_signal(signal.SIGTERM)
            assert daemon.popen.wait(60) == 0
        plant.wait_for(f"{PREFIX}status", lambda status: not status["online"])

    (state,) = setting(UNIT, "StateDirectory")
    assert (tmp_path / "var/lib" / state / "store.sqlite").exists()


def test_the_drop_in_logs_in_by_certificate_and_the_will_is_delivered(tmp_path):
    site = tmp_path / "etc/ies-dispatch/demo"
    with SiteBroker(tmp_path / "broker", certificates=True) as broker:
        broker.furnish(site)
        shutil.copy(broker.certificates.certificate("demo-daemon"), site / "client.crt")
        shutil.copy(broker.certificates.key("demo-daemon"), site / "client.key")
        viewer = broker.login("demo-viewer", f"{PREFIX}status")
        with started(tmp_path, UNIT + CERTIFICATE) as daemon:
            viewer.wait_for(f"{PREFIX}status", lambda status: status["online"])
            daemon.popen.kill()
            viewer.wait_for(f"{PREFIX}status", lambda status: not status["online"])
