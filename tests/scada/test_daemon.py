"""The real daemon with a tag map, on real Mosquitto."""

import json
import signal
import threading
import time
from datetime import timedelta

import paho.mqtt.client as paho
import pytest

from adapters.files.native.writer import save_case
from tests.support.daemon import NOON, PREFIX, STEP, Process, Site, town
from tests.support.mosquitto import Mosquitto, wait_until

MAP = """
measurements:
  - {tag: coal.power, topic: plc/coal, unit: kW}
  - {tag: peaker.power, topic: plc/peaker, field: data.p}
  - {tag: homes.power, topic: plc/homes, sign: -1, historian: TOWN.LOAD}
setpoints:
  - {tag: coal.power, topic: plc/set/coal, unit: kW, decimals: 0}
  - {tag: coal.power, topic: plc/set/remote, carries: active}
  - {tag: peaker.power, topic: plc/set/peaker, field: p}
  - {tag: peaker.power, topic: plc/set/peaker, field: end, carries: valid_until,
     time_format: epoch_s}
"""


def measure(site):
    for topic, payload in {"coal": "50000", "peaker": {"data": {"p": 10}}, "homes": "-60"}.items():
        site.client.publish(f"plc/{topic}", payload)


def told(site, topic):
    return [message.json for message in site.client.on(f"plc/set/{topic}")]


@pytest.fixture
def tag_map(write):
    return write("map.yaml", MAP)


@pytest.fixture
def commanding(start, site, clock, tag_map):
    def commanding(**settings):
        clock.set(NOON + timedelta(minutes=8))
        running = start(tag_map=tag_map, **settings)
        measure(site)
        wait_until(lambda: told(site, "remote") and told(site, "peaker"))
        wait_until(lambda: len(running.worker.snapshots[-1].latest) == 3)
        return running

    return commanding


def test_under_the_mqtt_clock_mapped_setpoints_come_before_the_cycle(start, site, tag_map):
    start(tag_map=tag_map, clock="mqtt")
    measure(site)
    site.tick(NOON)
    assert site.setpoint("coal")["value"] == pytest.approx(55, abs=1e-3)
    assert told(site, "coal") == [55_000]
    peaker = {
        "p": pytest.approx(site.setpoint("peaker")["value"], abs=1e-6),
        "end": (NOON + STEP).timestamp(),
    }
    assert told(site, "peaker") == [peaker]
    topics = [message.topic for message in site.client.messages]
    assert topics[-1] == PREFIX + "cycle"
    assert topics.index("plc/set/coal") < topics.index("plc/set/remote")


@pytest.mark.usefixtures("mqtt_5")
def test_a_setpoint_waits_for_its_interval_and_ends_with_it(commanding, site, clock, broker):
    running = commanding(redispatch={"settle_s": 0.1, "min_gap_s": 3600})
    clock.set(NOON + STEP - timedelta(seconds=60.5))
    wait_until(lambda: site.setpoint("peaker")["valid_from"].startswith("2026-01-05T12:15"))
    time.sleep(0.3)
    assert {each["end"] for each in told(site, "peaker")} == {(NOON + STEP).timestamp()}

    running.worker.gate.clear()  # The solver hangs, and no other cycle will come.
    clock.set(NOON + STEP)
    wait_until(lambda: told(site, "peaker")[-1]["end"] == (NOON + 2 * STEP).timestamp())
    assert set(told(site, "remote")) == {1}
    assert all(0 < m.expiry_s <= 5 for m in site.client.on("plc/set/#"))

    clock.set(NOON + 2 * STEP)
    wait_until(lambda: told(site, "remote")[-1] == 0 and "p" not in told(site, "peaker")[-1])
    assert told(site, "peaker")[-1]["end"] < clock()
    running.worker.gate.set()
    late = broker.client("plc/#", "probe")
    late.publish("probe", "1")
    late.wait_for("probe")
    assert not any(message.retained for message in late.messages)


@pytest.mark.usefixtures("exact_replay")
def test_under_mqtt_3_a_controller_that_was_away_gets_only_the_withdrawal(commanding, broker):
    heard, subscribed = [], threading.Event()
    controller = paho.Client(paho.CallbackAPIVersion.VERSION2, "plc", clean_session=False)
    controller.on_message = lambda _client, _data, m: heard.append((m.topic, m.payload))
    controller.on_subscribe = lambda *_: subscribed.set()
    controller.connect("127.0.0.1", broker.port)
    controller.subscribe([("plc/set/coal", 1), ("plc/set/remote", 1)])
    wait_until(lambda: controller.loop(0.05) or subscribed.is_set())
    controller.disconnect()
    commanding(broker={"protocol": "3.1.1"}).stop()
    controller.reconnect()
    wait_until(lambda: controller.loop(0.05) or heard)
    controller.disconnect()
    assert heard == [("plc/set/remote", b"0")]


def test_a_cycle_that_commands_nothing_withdraws(commanding, site):
    running = commanding(cycle={"fallback_s": 0})
    running.daemon.cycles.last_good, running.worker.failing = None, True
    site.order("control/coal", action="out")
    wait_until(lambda: told(site, "remote")[-1] == 0)


@pytest.mark.usefixtures("mqtt_5")
def test_on_exit_only_what_ends_by_itself_stands_and_a_restart_ends_that(
    commanding, start, site, clock, tag_map
):
    commanding().stop()
    wait_until(lambda: told(site, "remote")[-1] == 0)
    assert "p" in told(site, "peaker")[-1]
    clock.set(NOON + timedelta(hours=3))
    start(tag_map=tag_map)
    wait_until(lambda: "p" not in told(site, "peaker")[-1])


def test_a_shadow_sends_nothing(start, site, tag_map):
    running = start(tag_map=tag_map, shadow=True, clock="mqtt")
    measure(site)
    assert site.tick(NOON)["quality"] == "optimal"
    running.stop()
    site.client.wait_for(PREFIX + "status", lambda status: not status["online"])
    assert not told(site, "#")


def test_a_reload_follows_new_topics_and_withdraws_from_old_ones(commanding, site, tag_map):
    running = commanding()
    config = running.config.model_copy(update={"case": save_case(town(), tag_map.parent / "town")})
    tag_map.write_text(MAP.replace("kW}", "kw/h}"))
    assert not running.call(running.daemon.reload(lambda: config))
    tag_map.write_text(MAP.replace("plc/homes", "plc/town").replace("set/remote", "set/auto"))
    assert running.call(running.daemon.reload(lambda: config))
    wait_until(lambda: told(site, "remote")[-1] == 0 and told(site, "auto") == [1])

    def is_followed():
        site.client.publish("plc/town", "-66")
        return running.daemon.intake.newest["homes.power"].value == 66

    wait_until(is_followed)


def test_a_value_that_the_broker_refuses_is_never_called_active(start, tmp_path, tag_map, clock):
    acl = "topic readwrite ies/#\ntopic readwrite plc/+\ntopic read plc/set/#\n"
    acl += "topic write plc/set/remote\ntopic write plc/set/peaker\n"
    with Mosquitto(tmp_path / "strict", acl=acl) as strict:
        site = Site(strict.client("plc/#"))
        clock.set(NOON + timedelta(minutes=8))
        running = start(strict.url, tag_map=tag_map, sparkplug={"confirm_s": 0.1})
        measure(site)
        wait_until(lambda: running.metric("setpoint_unconfirmed", tag="coal.power") == 1)
        assert running.metric("setpoint_unconfirmed", tag="peaker.power") == 0
        assert set(told(site, "remote")) == {0}
        running.stop()


def test_a_history_export_warms_the_first_cycle(start, site, tag_map, write):
    times = [(NOON - back * STEP).strftime("%d.%m.%Y %H:%M") for back in range(8, 0, -1)]
    rows = [f"{time};-{60 + at},5;50000" for at, time in enumerate(times)]
    export = write("export.csv", "\n".join(["Time;TOWN.LOAD;coal.power [kW]", *rows]))
    history = {"file": export, "timezone": "UTC"}
    running = start(tag_map=tag_map, history=history, clock="mqtt")
    assert site.tick(NOON)["quality"] == "optimal"
    past = running.worker.snapshots[0].history
    assert list(past["homes.power"]) == [60.5 + at for at in range(8)]
    assert list(past["coal.power"]) == [50] * 8


def test_a_long_export_trains_the_forecasts_once(start, site, tag_map, write):
    times = [(NOON - back * STEP).strftime("%d.%m.%Y %H:%M") for back in range(400, 0, -1)]
    export = write("export.csv", "\n".join(["Time;TOWN.LOAD", *(f"{t};-60,5" for t in times)]))
    running = start(tag_map=tag_map, history={"file": export, "timezone": "UTC"}, clock="mqtt")
    site.tick(NOON)
    site.tick(NOON + STEP)
    second = running.worker.snapshots[1]
    assert second.memory.forecasts.learnt.hours == 400 * STEP.total_seconds() / 3600
    assert second.trained is None


def test_state_is_published_only_by_a_primary_host(start, broker):
    spy = broker.client("spBv1.0/#")
    start().stop()
    running = start(sparkplug={"primary_host_id": "ies"})
    birth = spy.wait_for("spBv1.0/STATE/ies")
    assert birth == {"online": True, "timestamp": pytest.approx(time.time() * 1000, abs=120_000)}
    late_will = {"online": False, "timestamp": 1}
    spy.publish("spBv1.0/STATE/ies", late_will, retain=True)
    wait_until(lambda: [m.json for m in spy.messages] == [birth, late_will, birth])
    running.stop()
    death = spy.wait_for("spBv1.0/STATE/ies", lambda s: s["timestamp"] > 1 and not s["online"])
    assert death["timestamp"] >= birth["timestamp"]


def test_state_goes_offline_only_after_the_withdrawals(commanding, broker):
    spy = broker.client("spBv1.0/#", "plc/set/remote")
    running = commanding(sparkplug={"primary_host_id": "ies"})
    spy.wait_for("spBv1.0/STATE/ies")
    running.stop()
    spy.wait_for("spBv1.0/STATE/ies", lambda state: not state["online"])
    assert [message.topic for message in spy.messages[-2:]] == [
        "plc/set/remote",
        "spBv1.0/STATE/ies",
    ]
    assert spy.messages[-2].json == 0


def test_the_process_takes_flags_reloads_on_sighup_and_leaves_a_will(broker, tmp_path, write):
    spy, tag_map = broker.client("spBv1.0/#"), write("map.yaml", MAP)
    export = write("export.csv", "time,TOWN.LOAD,other\n2026-01-05 12:00,-60,1\n")
    config = {"sparkplug": {"primary_host_id": "ies"}, "state_dir": "state", "case": "town"}
    save_case(town(), tmp_path / "town")
    flags = "--tag-map", tag_map, "--history", export, "--history-timezone", "Europe/Oslo"
    process = Process(tmp_path, write("d.yaml", json.dumps(config)), "--broker", broker.url, *flags)
    try:
        process.ready()
        assert "until=2026-01-05T11:00:00+00:00" in process.log and "'other'" in process.log
        tag_map.write_text(MAP.replace("unit: kW}", "unti: kW}"))
        process.popen.send_signal(signal.SIGHUP)
        wait_until(lambda: "line 3: unknown key 'unti'; did you mean 'unit'" in process.log)
        birth = spy.wait_for("spBv1.0/STATE/ies")
    finally:
        process.stop()
    will = spy.wait_for("spBv1.0/STATE/ies", lambda state: not state["online"])
    assert will["timestamp"] == birth["timestamp"]
    assert broker.client("spBv1.0/#").wait_for("spBv1.0/STATE/ies") == will
