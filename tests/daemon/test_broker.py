"""Reconnection, a second daemon, TLS, passwords and access lists."""

import asyncio
import logging
import random
import threading

import pytest

from adapters.errors import InputError
from adapters.mqtt.broker import connect
from adapters.mqtt.messages import Message
from adapters.settings.broker import Broker
from adapters.simulator.embedded import embedded_broker
from tests.support.daemon import NOON, PREFIX, STEP, Running, Site, retained
from tests.support.mosquitto import Certificates, Mosquitto, wait_until

ONLINE = {"status": {"online": True}}


def test_data_resumes_after_each_of_ten_restarts_of_the_broker(start, site, broker, monkeypatch):
    monkeypatch.setattr("adapters.mqtt.link._LONGEST_WAIT_S", 0.1)
    daemon = start()
    link = daemon.daemon.link
    for count in range(1, 11):
        broker.stop(kill=count % 2)
        wait_until(lambda: not link.ready.is_set() and not site.client.ready.is_set())
        assert daemon.get("/readyz")[0] == 503
        broker.start()
        wait_until(lambda: link.ready.is_set() and site.client.ready.is_set())
        assert site.step(NOON + count * STEP)["quality"] == "optimal"
    assert retained(broker, "status") == ONLINE
    assert daemon.metric("broker_connections_total") == 11


def test_the_probe_is_ready_as_soon_as_the_status_is_online(start, broker, monkeypatch):
    daemon, announcing = start(), threading.Event()

    async def announce_for_ever(_):
        announcing.set()
        await asyncio.Event().wait()

    monkeypatch.setattr(daemon.daemon.link, "_announce", announce_for_ever)
    broker.stop()
    broker.start()
    wait_until(announcing.is_set)
    assert retained(broker, "status") == ONLINE
    assert daemon.get("/readyz")[0] == 200


def test_a_tick_is_answered_when_the_broker_comes_back(start, site, broker):
    daemon = start()
    daemon.worker.gate.clear()
    site.measure(NOON)
    site.send("clock", {"time": NOON.isoformat()})
    wait_until(lambda: daemon.worker.snapshots)
    broker.stop(kill=True)
    daemon.worker.gate.set()
    wait_until(lambda: daemon.daemon.cycles.last)
    broker.start()
    wait_until(lambda: set(retained(broker)) == {"setpoint/coal", "setpoint/peaker"})


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(monkeypatch):
    monkeypatch.setattr("adapters.mqtt.broker._TRY_V5_FOR_S", 0.2)

    async def run():
        heard = asyncio.Queue()
        async with (
            embedded_broker() as url,
            connect(Broker(url=url), lambda *message: heard.put_nowait(message), "me") as client,
        ):
            await client.listen(["a"])
            await client.send(Message("a", b"1", expiry_s=5))
            return client.is_v5, await heard.get()

    assert asyncio.run(asyncio.wait_for(run(), 60)) == (False, ("a", b"1", False))


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_messages_of_any_size_arrive_as_sent_over_tls(tmp_path, certificates, protocol):
    chance = random.Random(1)
    sizes = [0, 1, 127, 128, 2**14, 2**16, 10**6, *(chance.randrange(300) for _ in range(300))]
    sent = [
        Message(f"a/é{n}", chance.randbytes(size), expiry_s=chance.choice([None, 99]), qos=n % 2)
        for n, size in enumerate(chance.sample(sizes, len(sizes)))
    ]

    async def run(url):
        heard, login = asyncio.Queue(), {"username": "a", "password": "b", "protocol": protocol}
        settings = Broker(url=url, ca_file=certificates.certificate("ca"), **login)
        async with connect(settings, lambda *message: heard.put_nowait(message), "me") as client:
            await client.listen(["a/#"])
            await client.send(*sent)
            return [await heard.get() for _ in sent]

    with Mosquitto(tmp_path, tls=certificates, passwords={"a": "b"}) as broker:
        heard = asyncio.run(asyncio.wait_for(run(broker.url), 60))
    assert sorted(heard) == sorted((message.topic, message.payload, False) for message in sent)


def test_a_second_daemon_on_the_same_folder_is_refused(start):
    start()
    with pytest.raises(InputError, match="another daemon is running on this state folder"):
        start()


def test_a_second_daemon_elsewhere_refuses_to_command(start, site, broker):
    start()
    with pytest.raises(InputError, match="is commanding this site"):
        start("elsewhere")
    assert site.heard("status") == [{"online": True}]
    site.step(NOON)
    assert len(site.heard("setpoint/coal")) == 1


def test_of_two_that_meet_later_the_younger_gives_way(start, site):
    daemon = start()
    rival = {"instance": "x", "host": "far", "shadow": False, "speaking": True}
    site.send("presence", rival | {"started": "2199-01-01T00:00:00Z"})
    assert site.step(NOON)["quality"] == "optimal"
    site.send("presence", rival | {"started": "2001-01-01T00:00:00Z"})
    daemon.thread.join(60)
    assert "'far' is commanding" in str(daemon.error)
    assert site.heard("status")[-1] == {"online": True}


def test_a_status_that_outlived_its_daemon_blocks_nobody(start, site, monkeypatch):
    monkeypatch.setattr("adapters.mqtt.link._ANSWER_WITHIN_S", 0.1)
    site.send("status", {"online": True}, retain=True)
    start()
    assert site.step(NOON)["quality"] == "optimal"


def test_a_late_will_is_put_right(start, site, broker):
    start()
    site.send("status", {"online": False}, retain=True)
    wait_until(lambda: retained(broker, "status") == ONLINE)


@pytest.mark.parametrize("first", ["shadow", "live"])
def test_a_shadow_beside_a_live_daemon_keeps_silent(start, site, broker, first):
    order = sorted(["shadow", "live"], key=lambda name: name != first)
    daemons = {name: start(name, shadow=name == "shadow") for name in order}
    shadow = daemons["shadow"].daemon
    wait_until(lambda: not shadow.link.speaking)
    site.step(NOON)
    wait_until(lambda: shadow.cycles.last)
    daemons["shadow"].stop()
    assert [cycle["shadow"] for cycle in site.heard("cycle")] == [False]
    assert retained(broker, "status") == ONLINE


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates.issue(tmp_path_factory.mktemp("tls"), "daemon", "plant")


def test_tls_with_client_certificates(tmp_path, certificates, started):
    login = {
        "ca_file": certificates.certificate("ca"),
        "certificate_file": certificates.certificate("daemon"),
        "key_file": certificates.key("daemon"),
    }
    with Mosquitto(tmp_path / "broker", tls=certificates) as broker:
        started.append(Running(broker.url, tmp_path / "state", broker=login).ready())
        assert Site(broker.client(PREFIX + "#", user="plant")).step(NOON)["quality"] == "optimal"


def test_a_broker_that_cannot_be_trusted_is_not_used(tmp_path, certificates, started, caplog):
    with Mosquitto(tmp_path / "broker", tls=certificates, passwords={"a": "b"}) as broker:
        login = {"ca_file": certificates.certificate("plant"), "username": "a", "password": "b"}
        started.append(Running(broker.url, tmp_path / "state", broker=login))
        wait_until(lambda: "CERTIFICATE_VERIFY_FAILED" in logged(caplog))
        assert not started[0].daemon.link.ready.is_set()


def logged(caplog):
    return " ".join(f"{r.getMessage()} {getattr(r, 'fields', '')}" for r in caplog.records)


def test_a_password_is_read_from_its_file_and_never_logged(tmp_path, certificates, started, caplog):
    caplog.set_level(logging.DEBUG)
    file = tmp_path / "password"
    file.write_text("wrong-hunter2\n")
    login = {"ca_file": certificates.certificate("ca"), "username": "daemon", "password_file": file}
    with Mosquitto(
        tmp_path / "broker", tls=certificates, passwords={"daemon": "hunter2"}
    ) as broker:
        started.append(Running(broker.url, tmp_path / "state", broker=login))
        wait_until(lambda: "Not authorized" in logged(caplog))
        file.write_text("hunter2\r\n")
        daemon = started[0].ready()
        assert "hunter2" not in logged(caplog) + daemon.get("/metrics")[1]


def test_setpoints_that_the_access_list_denies_raise_an_alarm(tmp_path, started):
    acl = f"topic deny {PREFIX}setpoint/#\ntopic readwrite #\n"
    with Mosquitto(tmp_path / "broker", acl=acl) as broker:
        started.append(daemon := Running(broker.url, tmp_path / "state").ready())
        cycle = Site(broker.client(PREFIX + "#")).step(NOON)
        assert (cycle["quality"], "refuses" in cycle["reason"]) == ("none", True)
        assert (daemon.metric("commanding"), daemon.metric("publishes_denied_total")) == (0, 1)
