"""The public interface under the MQTT clock, through Mosquitto."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.daemon import NOON, PREFIX, STEADY, STEP, retained, town
from tests.support.mosquitto import wait_until


def when(text):
    return datetime.fromisoformat(text)


def test_a_tick_gives_setpoints_then_plan_then_cycle(start, site, broker):
    daemon = start()
    assert retained(broker, "status") == {"status": {"online": True}}
    site.backfill()
    cycle = site.tick(NOON)

    assert (when(cycle["time"]), cycle["quality"], cycle["violations"]) == (NOON, "optimal", [])
    assert {"cost", "rounds", "seeded", "seconds"} <= cycle.keys()
    order = [m.topic.removeprefix(PREFIX) for m in site.client.messages]
    after_tick = order[order.index("clock") + 1 :]
    assert after_tick[:4] == ["setpoint/coal", "setpoint/peaker", "plan", "cycle"]
    coal = retained(broker)["setpoint/coal"]
    assert (coal["device"], coal["quantity"], coal["unit"]) == ("coal", "power", "MW")
    assert (when(coal["valid_from"]), when(coal["valid_until"])) == (NOON, NOON + STEP)
    assert coal["value"] == pytest.approx(55, abs=0.01)
    plan = retained(broker, "plan")["plan"]
    assert plan["setpoints"]["coal"]["values"] == [coal["value"], *coal["next"]]
    assert site.client.on(PREFIX + "setpoint/coal")[0].expiry_s is None

    daemon.stop()
    assert daemon.error is None
    assert retained(broker, "status") == {"status": {"online": False}}


def test_a_tick_without_data_commands_nothing_and_says_why(start, site):
    start()
    cycle = site.tick(NOON)
    assert cycle["quality"] == "none"
    assert cycle["reason"]
    assert site.heard("setpoint/+") == []


def test_what_follows_a_tick_stays_out_of_its_snapshot(start, site):
    worker = start().worker
    worker.gate.clear()
    for step in range(3):
        site.measure(NOON + step * STEP, STEADY | {"homes.power": 60 + step})
        site.send("clock", {"time": (NOON + step * STEP).isoformat()})
        site.measure(NOON + step * STEP, {"peaker.power": 77})
    worker.gate.set()
    wait_until(lambda: len(site.heard("cycle")) == 3)

    assert [s.latest["homes.power"] for s in worker.snapshots] == [60, 61, 62]
    assert [s.latest["peaker.power"] for s in worker.snapshots] == [10, 10, 10]
    assert [s.memory and s.memory.start for s in worker.snapshots] == [None, NOON, NOON + STEP]
    assert worker.snapshots[2].commanded["coal"] == site.heard("setpoint/coal")[1]["value"]


def test_a_repeated_tick_gives_the_same_setpoints(start, site):
    start()
    site.step(NOON)
    site.step(NOON + STEP)
    site.tick(NOON + STEP)
    assert site.heard("setpoint/coal")[1] == site.heard("setpoint/coal")[2]


def test_one_backward_tick_is_a_stray_and_two_start_over(start, site):
    worker = start().worker
    site.step(NOON)
    stray = site.tick(NOON - 4 * STEP)
    assert (stray["quality"], when(stray["time"])) == ("none", NOON - 4 * STEP)
    assert len(site.heard("setpoint/coal")) == 1
    assert site.step(NOON + STEP)["quality"] == "optimal"

    assert site.step(NOON - 40 * STEP)["quality"] == "none"
    assert site.step(NOON - 39 * STEP)["quality"] == "optimal"
    assert (worker.snapshots[-1].memory, worker.snapshots[-1].commanded) == (None, {})


def test_a_tick_years_ahead_loses_no_history(start, site):
    worker = start().worker
    site.backfill()
    site.tick(NOON)
    assert site.tick(NOON + timedelta(days=9000))["quality"] == "none"
    site.tick(NOON + STEP)
    assert site.step(NOON + STEP)["quality"] == "optimal"
    assert np.isfinite(worker.snapshots[-1].history["homes.power"][:7]).all()


def test_after_skipped_ticks_nothing_counts_as_commanded(start, site):
    worker = start().worker
    site.step(NOON)
    assert site.step(NOON + 3 * STEP)["quality"] == "optimal"
    assert worker.snapshots[-1].commanded == {}


def test_started_at_12_08_a_spike_stays_at_12_15(start, site):
    start()
    forecast = {"start": NOON.isoformat(), "step": 900, "values": [0, 500] + [0] * 8}
    site.send("forecast/coal.fuel_price", forecast)
    cycle = site.step(NOON + timedelta(minutes=8))

    coal, plan = site.setpoint("coal"), site.heard("plan")[-1]
    assert when(cycle["time"]) == when(plan["start"]) == NOON
    assert when(coal["valid_from"]) == when(cycle["now"]) == NOON + timedelta(minutes=8)
    assert when(coal["valid_until"]) == NOON + STEP
    assert plan["expected"]["coal.fuel_price"][:3] == [0, 500, 0]


@pytest.mark.parametrize("change", ["2026-03-29T01:00Z", "2026-10-25T01:00Z"])
def test_clock_changes_lose_and_double_no_step(start, site, change):
    case, zone = town(timezone="Europe/Berlin"), ZoneInfo("Europe/Berlin")
    times = [when(change) + step * STEP for step in range(-3, 3)]
    daemon = start(case=case)
    for step, time in enumerate(times):
        if time == when(change):
            daemon.stop()
            daemon = start(case=case)
        site.step(time.astimezone(zone), STEADY | {"homes.power": 60 + step})

    spans = [(when(s["valid_from"]), when(s["valid_until"])) for s in site.heard("setpoint/coal")]
    assert spans == [(time, time + STEP) for time in times]
    assert daemon.worker.snapshots[-1].history["homes.power"][-5:].tolist() == [60, 61, 62, 63, 64]


def test_samples_are_judged_against_the_tick_that_follows(start, site):
    daemon = start()
    site.measure(NOON + STEP, {"homes.power": 99})
    site.step(NOON)
    daemon.stop()
    restarted = start()
    site.tick(NOON + STEP)

    assert daemon.daemon.intake.refusals == {"future": 1}
    assert restarted.worker.snapshots[-1].latest["homes.power"] == 60


def test_a_burst_beyond_the_brokers_queue_arrives_whole(start, site):
    daemon = start()
    for second in range(3000):
        sample = {"time": (NOON - timedelta(seconds=second)).isoformat(), "value": 60}
        site.send("measurement/homes.power", sample, wait=False)
    site.step(NOON)
    assert daemon.metric("samples_total") == 3003


@pytest.mark.usefixtures("exact_replay")
def test_bad_and_replayed_ticks_are_counted_and_not_dispatched(start, site):
    site.send("clock", {"time": NOON.isoformat()}, retain=True)
    daemon = start()
    for payload in ("noon", {"time": "2026-01-05T12:00:00"}, {"time": 5}, []):
        site.send("clock", payload)
    site.step(NOON + STEP)
    assert len(site.heard("cycle")) == 1
    assert daemon.daemon.intake.refusals == {"retained": 1, "malformed": 2, "bad_time": 2}


def test_the_next_setpoint_ramps_from_the_measurement_also_after_a_restart(start, site):
    daemon = start()
    site.step(NOON, STEADY | {"coal.power": 45})
    assert site.setpoint("coal")["value"] == pytest.approx(50, abs=0.01)
    site.measure(NOON + STEP, STEADY | {"coal.power": 20})
    wait_until(lambda: daemon.daemon.intake.newest["coal.power"].value == 20)
    daemon.stop()
    worker = start().worker
    site.tick(NOON + STEP)
    assert 15 <= site.setpoint("coal")["value"] <= 25
    assert worker.snapshots[0].commanded["coal"] == pytest.approx(50, abs=0.01)


def test_shadow_records_all_and_commands_nothing(start, site):
    daemon = start(shadow=True)
    site.step(NOON)
    cycle = site.step(NOON + STEP)
    assert (cycle["quality"], cycle["shadow"]) == ("optimal", True)
    assert site.heard("plan")[-1]["shadow"]
    assert site.heard("setpoint/+") == []
    assert daemon.worker.snapshots[-1].commanded == {}
    assert (daemon.metric("commanding"), daemon.metric("shadow")) == (0, 1)
