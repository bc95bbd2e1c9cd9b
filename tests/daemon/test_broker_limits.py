"""Brokers that limit, refuse, replay and delay: real ones, and real ones behind a strict relay."""

import asyncio
import json
import time
from contextlib import ExitStack

import pytest
import yaml
from paho.mqtt.client import topic_matches_sub

from adapters.errors import InputError
from adapters.mqtt.broker import connect
from adapters.mqtt.payloads import CycleMessage, PlanMessage
from adapters.mqtt.subscriptions import widened
from adapters.settings.broker import Broker
from tests.support.brokers import Aedes
from tests.support.daemon import NOON, PREFIX, STEADY, STEP, Running, Site, retained, town
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.relay import Relay

PROTOCOLS = ["5", "3.1.1"]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack, tmp_path):
    """Start a Mosquitto with these lines in its settings."""

    def serve(*settings, name="strict", **options):
        return stack.enter_context(Mosquitto(tmp_path / name, settings=settings, **options))

    return serve


@pytest.fixture
def run(stack, tmp_path):
    def run(server, case=None, protocol="5", folder="state", **settings):
        broker = {"protocol": protocol, **settings.pop("broker", {})}
        daemon = Running(server.url, tmp_path / folder, case, broker=broker, **settings)
        stack.callback(daemon.stop)
        return daemon.ready()

    return run


def many_units(count, steps=24):
    unit = {"kind": "thermal_unit", "bus": "a", "max_mw": 2}
    devices = [{"id": f"unit{n}", "cost": {"linear": 20 + n}, **unit} for n in range(count)]
    timing = {"interval_s": 900, "history_s": 1800, "horizon_s": 900 * steps}
    return town(devices=devices, timing=timing)


def mapped_units(folder, count):
    rows = [{"tag": f"unit{n}.power", "topic": f"plc/hall{n % 4}/unit{n}"} for n in range(count)]
    (folder / "map.yaml").write_text(yaml.safe_dump({"measurements": rows}))
    return folder / "map.yaml"


def report_units(site, count):
    """Each unit does as it was last told."""
    told = {
        m.json["device"]: m.json["value"] for m in site.client.on(PREFIX + "setpoint/+")[-count:]
    }
    for n in range(count):
        site.client.publish(f"plc/hall{n % 4}/unit{n}", told.get(f"unit{n}", 0.6), wait=False)


def notices(message, kind):
    return [notice for notice in message["notices"] if notice["kind"] == kind]


def test_a_hundred_devices_run_twenty_cycles_on_one_connection(serve, run, stack, tmp_path):
    broker = serve()
    limits = {"receive_maximum": 10, "packet_bytes": 16_000, "filters_per_request": 8}
    relay = stack.enter_context(Relay(broker.port, subscriptions=50, **limits))
    daemon = run(relay, many_units(100), tag_map=mapped_units(tmp_path, 100))
    plant = broker.client(PREFIX + "setpoint/+", PREFIX + "cycle")
    site = Site(plant)
    for step in range(20):
        report_units(site, 100)
        cycle = site.step(NOON + step * STEP, {"homes.power": 60})
        assert (cycle["quality"], cycle["stale"]) == ("optimal", [])
        assert len(daemon.worker.snapshots[-1].latest) == 101
        assert notices(cycle, "too_large")[0]["subjects"] == ["plan"]
    delivered = {(m.topic, m.json["valid_from"]) for m in plant.on(PREFIX + "setpoint/+")}
    assert len(delivered) == 100 * 20
    assert (len(relay.sessions), relay.breaches) == (1, [])


@pytest.mark.parametrize(
    ("setting", "protocol"),
    [
        ("max_packet_size 9000", "5"),
        ("max_packet_size 9000", "3.1.1"),
        ("message_size_limit 9000", "5"),
    ],
)
def test_a_plan_too_large_is_cut_short_and_served_whole(serve, run, setting, protocol):
    broker = serve(setting)
    daemon = run(broker, many_units(35), protocol)
    site = Site(broker.client(PREFIX + "#"))
    for step in range(3):
        cycle = site.step(NOON + step * STEP, {"homes.power": 60})
        assert "over HTTP, at /plan" in notices(cycle, "too_large")[0]["text"]
    short, whole = site.heard("plan")[-1], json.loads(daemon.get("/plan")[1])
    assert (short["start"], short["cost"]) == (whole["start"], whole["cost"])
    assert (short["expected"], len(whole["setpoints"])) == ({}, 35)
    assert whole["expected"]["homes.power"] == [60] * 24
    assert notices(short, "too_large") and PlanMessage.model_validate_json(json.dumps(short))
    assert site.heard("status") == [{"online": True}]
    assert daemon.metric("broker_connections_total") == 1
    assert daemon.metric("message_too_large", topic="plan") == 1
    assert daemon.metric("publishes_denied_total") == 0
    assert "too large for the broker" in daemon.daemon.overview.view().faults[0].title


def test_a_size_that_was_hung_up_on_is_not_tried_in_every_cycle(serve, run, stack):
    broker = serve()
    relay = stack.enter_context(Relay(broker.port, packet_bytes=9000))
    run(relay, many_units(35), "3.1.1")
    site = Site(broker.client(PREFIX + "cycle"))
    site.step(NOON, {"homes.power": 60})
    first = relay.breaches
    site.step(NOON + STEP, {"homes.power": 60})
    assert relay.breaches == first != []
    assert [session.breach for session in relay.sessions if session.has_will] == [None]


def test_setpoints_summary_and_orders_all_keep_within_a_tiny_limit(serve, run):
    broker = serve("max_packet_size 1024")
    daemon = run(broker, many_units(40, steps=96), "3.1.1", broker={"max_packet_bytes": 1024})
    site = Site(broker.client(PREFIX + "#"))
    for n in range(20):
        assert site.order(f"control/unit{n}", action="derate", value=1.75)["accepted"]
    cycle = site.step(NOON, {"homes.power": 60})
    assert CycleMessage.model_validate_json(json.dumps(cycle)).quality == "optimal"
    assert notices(cycle, "too_large")
    assert site.setpoint("unit0")["value"] == pytest.approx(1.75, abs=1e-3)
    assert 0 < len(site.setpoint("unit0")["next"]) < 95
    assert retained(broker, "orders") == {}
    assert len(json.loads(daemon.get("/orders")[1])["controls"]) == 20
    assert len(notices(json.loads(daemon.get("/cycle")[1]), "too_large")) == 3
    assert daemon.metric("broker_connections_total") == 1


@pytest.mark.parametrize("setting", ["max_qos 0", "retain_available false"])
def test_a_broker_without_qos_1_or_retained_messages_serves(serve, run, monkeypatch, setting):
    monkeypatch.setattr("adapters.mqtt.link._ANSWER_WITHIN_S", 0.2)
    broker = serve(setting)
    daemon = run(broker)
    plant = broker.client(PREFIX + "#")
    plant.qos = 0
    site = Site(plant)
    assert site.step(NOON)["quality"] == "optimal"
    assert site.setpoint("coal")["value"] == pytest.approx(55, abs=1e-3)
    assert daemon.metric("broker_connections_total") == 1


def test_without_wildcards_each_topic_is_subscribed_to(serve, run, stack):
    broker = serve()
    relay = stack.enter_context(Relay(broker.port, wildcards=False))
    daemon, site = run(relay), Site(broker.client(PREFIX + "#"))
    assert site.order("switch/north", in_service=False)["accepted"]
    assert site.step(NOON)["quality"] == "optimal"
    assert (daemon.worker.snapshots[0].latest, relay.breaches) == (STEADY, [])


def test_pings_follow_the_brokers_keep_alive(serve, stack):
    relay = stack.enter_context(Relay(serve().port, keepalive_s=1))

    async def idle():
        async with connect(Broker(url=relay.url, keepalive_s=600), print, "me"):
            await asyncio.to_thread(wait_until, lambda: relay.sessions[0].pings, "a ping")

    asyncio.run(idle())


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_limit_on_subscriptions_is_learnt_under_mqtt_3(serve, run, stack, tmp_path, hangs_up):
    broker = serve()
    relay = stack.enter_context(Relay(broker.port, subscriptions=30, hangs_up_when_full=hangs_up))
    daemon = run(relay, many_units(40), "3.1.1", tag_map=mapped_units(tmp_path, 40))
    site = Site(broker.client(PREFIX + "cycle"))
    report_units(site, 40)
    site.step(NOON, {"homes.power": 60})
    assert len(daemon.worker.snapshots[0].latest) == 41
    assert daemon.metric("samples_total") == 41


def test_filters_are_widened_no_further_than_needed_and_never_over_our_own():
    deep = [f"plc/hall{n % 2}/unit{n}" for n in range(9)]
    topics = [*deep, "meter/a", "meter/b", "ies/far/a", "ies/near/a"]
    assert set(widened(topics, 9, PREFIX)) == {"plc/hall0/#", *deep[1::2], *topics[9:]}
    fewest = widened(topics, 1, PREFIX)
    assert set(fewest) == {"plc/#", "meter/#", "ies/far/a", "ies/near/a"}
    assert all(sum(topic_matches_sub(f, topic) for f in fewest) == 1 for topic in topics)


def check_all_withdrawn(cycle, daemon, broker):
    assert cycle["quality"] == "none"
    assert "refuses 1 of 2 setpoints, so all are withdrawn" in cycle["reason"]
    assert notices(cycle, "refused")[0]["subjects"] == ["peaker"]
    assert retained(broker) == {}
    assert (daemon.metric("commanding"), daemon.metric("setpoints_refused")) == (0, 1)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_one_denied_setpoint_withdraws_all_until_it_is_allowed(serve, run, monkeypatch, protocol):
    monkeypatch.setattr("adapters.mqtt.receipts._ECHO_WITHIN_S", 0.4)
    broker = serve(acl=f"topic deny {PREFIX}setpoint/peaker\ntopic readwrite #\n")
    daemon, site = run(broker, protocol=protocol), Site(broker.client(PREFIX + "#"))
    check_all_withdrawn(site.step(NOON), daemon, broker)
    sent = len(site.heard("setpoint/coal"))
    check_all_withdrawn(site.step(NOON + STEP), daemon, broker)
    assert not any(site.heard("setpoint/coal")[sent:]), "a known refusal lets no other out"

    broker.allow("topic readwrite #\n")
    assert site.step(NOON + 2 * STEP)["quality"] == "optimal"
    assert daemon.worker.snapshots[-1].commanded == {}
    assert (len(retained(broker)), daemon.metric("setpoints_refused")) == (2, 0)


def test_a_daemon_that_may_not_read_its_setpoints_still_commands(serve, run, monkeypatch):
    monkeypatch.setattr("adapters.mqtt.receipts._ECHO_WITHIN_S", 0.1)
    kinds = "status", "presence", "cycle", "clock", "measurement/#"
    broker = serve(acl="topic write #\n" + "".join(f"topic read {PREFIX}{k}\n" for k in kinds))
    run(broker, protocol="3.1.1")
    assert Site(broker.client(PREFIX + "#")).step(NOON)["quality"] == "optimal"


def test_aedes_hangs_up_on_a_denied_setpoint_only_once(run, stack, tmp_path):
    broker = stack.enter_context(Aedes(tmp_path / "aedes", forbidden=PREFIX + "setpoint/peaker"))
    daemon, site = run(broker, protocol="auto"), Site(broker.client(PREFIX + "#"))
    for step in range(3):
        check_all_withdrawn(site.step(NOON + step * STEP), daemon, broker)
    assert daemon.metric("broker_connections_total") == 2


def test_a_mapped_topic_that_aedes_denies_costs_one_connection(run, stack, tmp_path):
    broker = stack.enter_context(Aedes(tmp_path / "aedes", forbidden="plc/coal"))
    rows = [
        {"tag": f"{n}.power", "topic": f"plc/{n}", "watchdog_s": 60} for n in ("coal", "peaker")
    ]
    (tmp_path / "map.yaml").write_text(yaml.safe_dump({"setpoints": rows}))
    daemon = run(broker, protocol="3.1.1", tag_map=tmp_path / "map.yaml")
    site = Site(broker.client(PREFIX + "#", "plc/#"))
    site.step(NOON)
    wait_until(daemon.daemon.scada.commands.refused)
    assert notices(site.step(NOON + STEP), "refused")[0]["subjects"] == ["coal.power"]
    assert site.client.on("plc/peaker")[-1].json == pytest.approx(
        site.setpoint("peaker")["value"], abs=1e-3
    )
    assert daemon.metric("broker_connections_total") == 2


def test_a_site_runs_on_aedes(run, stack, tmp_path):
    broker = stack.enter_context(Aedes(tmp_path / "aedes"))
    daemon, site = run(broker, protocol="auto"), Site(broker.client(PREFIX + "#"))
    site.backfill()
    assert site.order("control/peaker", action="fix", value=12)["accepted"]
    assert site.step(NOON)["quality"] == "optimal"
    assert retained(broker)["setpoint/peaker"]["value"] == pytest.approx(12)
    with pytest.raises(InputError, match="is commanding this site"):
        run(broker, protocol="auto", folder="elsewhere")
    broker.restart(kill=True)
    wait_until(lambda: daemon.daemon.link.connections == 2 and site.client.ready.is_set())
    assert site.step(NOON + STEP)["quality"] == "optimal"
    daemon.stop()
    assert retained(broker, "status") == {"status": {"online": False}}


@pytest.fixture
def bridged(serve):
    """A control room's broker, and the site's, to which it passes on the orders."""
    near = serve(name="site")
    bridge = "connection site", f"address 127.0.0.1:{near.port}", f"topic {PREFIX}control/+ out 1"
    return serve(*bridge, "cleansession true", name="control-room", persist=True), near


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_order_that_a_bridge_replays_is_not_obeyed(bridged, run, protocol):
    far, near = bridged
    daemon, site = run(near, protocol=protocol), Site(near.client(PREFIX + "#"))
    far.client().publish(PREFIX + "control/coal", {"action": "out"}, retain=True)
    site.client.wait_for(PREFIX + "ack/control/coal")
    assert site.order("control/coal", action="clear")["accepted"]
    far.restart()
    replay = wait_until(lambda: site.heard("ack/control/coal")[2:])[0]
    assert (replay["accepted"], "retained" in replay["reason"]) == (False, True)
    assert daemon.daemon.orders.controls == ()
    assert site.order("control/coal", action="out", id="anew")["accepted"]


def test_a_second_daemon_waits_for_a_late_status(serve, run, stack):
    broker = serve()
    run(broker)
    site = Site(broker.client(PREFIX + "#"))
    site.step(NOON)
    before = retained(broker)
    relay = stack.enter_context(Relay(broker.port, retained_delay_s=0.3, presence_delay_s=0.8))
    with pytest.raises(InputError, match="is commanding this site"):
        run(relay, folder="elsewhere", clock="wall")
    assert (retained(broker), site.heard("status")) == (before, [{"online": True}])


def test_a_second_daemon_clears_nothing_while_an_answer_may_still_come(serve, run, stack):
    broker = serve()
    site = Site(broker.client(PREFIX + "#"))
    site.send("setpoint/coal", {"value": 1}, retain=True)
    daemon = run(broker, clock="wall")
    time.sleep(0.6)
    rival = {"instance": "x", "host": "far", "shadow": False, "speaking": True}
    site.send("presence", rival | {"started": "2001-01-01T00:00:00Z"})
    daemon.thread.join(60)
    assert retained(broker) == {"setpoint/coal": {"value": 1}}


def test_an_old_setpoint_that_is_replayed_late_is_cleared(serve, run, stack, monkeypatch):
    monkeypatch.setattr("adapters.mqtt.link._ANSWER_WITHIN_S", 0.1)
    broker = serve()
    site = Site(broker.client(PREFIX + "#"))
    site.send("setpoint/demolished", {"value": 1}, retain=True)
    run(stack.enter_context(Relay(broker.port, retained_delay_s=0.8)))
    site.step(NOON)
    wait_until(lambda: set(retained(broker)) == {"setpoint/coal", "setpoint/peaker"})
