"""Units that stop, stick, derate themselves and recover."""

import numpy as np
import pytest

from dispatcher.inputs.cycle_inputs import read_inputs
from dispatcher.inputs.health import Observation, Rating, next_health
from dispatcher.memory import Health, Memory
from tests.support.sites import BATTERY, MIDNIGHT, snapshot, unit
from tests.support.stub_plant import GRID, firsts, loop, named, site

STEADY = {"engine.power": 30.0, "grid.power": 6.0, "town.power": 36.0}


def engine_site(**fields):
    return site(GRID, unit("engine", 40, 30, **fields))


def engine(gives, load=lambda cycle: 36.0):
    def respond(cycle, asked):
        output, town = gives(cycle, asked["engine"]), load(cycle)
        return {"engine.power": output, "town.power": town, "grid.power": town - output}

    return respond


def test_a_tripped_unit_is_tried_with_a_small_setpoint_ever_more_seldom():
    plans = loop(engine_site(), STEADY, 19, engine(lambda *_: 0.0))
    assert all(named(plan, "tripped") == {"engine"} for plan in plans[1:])
    tried = {n: round(mw, 2) for n, mw in enumerate(firsts(plans, "engine")) if n and mw > 0.01}
    assert tried == {3: 3, 8: 3, 17: 3}


@pytest.mark.parametrize("least", [0, 12])
def test_a_unit_that_has_recovered_is_used_again(least):
    respond = engine(lambda cycle, asked: asked * (cycle > 1))
    plans = loop(engine_site(min_mw=least), STEADY, 5, respond)
    assert firsts(plans, "engine") == pytest.approx([30, 0, 0, least or 3, 30], abs=0.01)
    assert not named(plans[-1], "tripped")


def test_a_unit_can_wait_for_an_operator_instead():
    plans = loop(
        engine_site(wait_for_operator=True),
        STEADY,
        8,
        engine(lambda cycle, asked: asked * (cycle > 1)),
        lambda cycle: {"restored": ("engine",) * (cycle == 7)},
    )
    assert firsts(plans, "engine") == pytest.approx([30, *[0] * 6, 30], abs=0.01)
    assert "waits for an operator" in next(n.text for n in plans[6].notices if n.kind == "tripped")


def test_a_unit_that_derates_itself_still_goes_down_and_comes_back():
    def load(cycle):
        return 10.0 if cycle == 4 else 36.0

    respond = engine(lambda cycle, asked: min(asked, 18.0 if cycle < 5 else 30.0), load)
    plans = loop(engine_site(), STEADY, 9, respond)
    setpoints = firsts(plans, "engine")
    assert named(plans[3], "not_following") == {"engine"}
    assert setpoints[3] == pytest.approx(18, abs=0.01)
    assert setpoints[4] < 17
    assert setpoints[-1] == pytest.approx(30, abs=0.01)
    assert not named(plans[-1], "not_following")


def test_a_unit_that_is_stuck_high_is_planned_where_it_is():
    plans = loop(site(GRID, unit("engine", 140, 30)), STEADY, 5, engine(lambda *_: 30.0))
    assert firsts(plans, "engine") == pytest.approx([0, 0, 0, 30, 30], abs=0.01)


def test_a_battery_that_will_not_charge_still_discharges():
    case = site(GRID, BATTERY | {"end_level": 1.0})
    steady = {"battery.charge": 5.0, "battery.power": 0.0, "grid.power": 36.0, "town.power": 36.0}
    prices = {"grid.price": [900.0, 90, 90, 90]}
    plans = loop(case, steady, 4, lambda *_: {})
    assert firsts(plans, "battery")[0] < -1
    assert named(plans[3], "not_following") == {"battery"}
    assert plans[3].setpoints["battery"].values.min() > -1e-6
    memory = Memory(
        start=MIDNIGHT, step_s=900, health={"battery": Health(state="not_following", lowest=0.0)}
    )
    variables = read_inputs(snapshot(case, steady, memory=memory, forecasts=prices)).variables
    assert variables.upper[variables.members["battery"], 0].tolist() == [5, 0]


def test_a_battery_that_has_run_empty_is_not_at_fault():
    before = Health(output=5.0)
    memory = Memory(start=MIDNIGHT, step_s=900, health={"battery": before})
    for charge, state in ((0.0, "following"), (5.0, "dipped")):
        latest = {"battery.charge": charge, "battery.power": 0.0}
        fields = {"memory": memory, "commanded": {"battery": 5.0}, "elapsed_s": 60}
        inputs = read_inputs(snapshot(site(GRID, BATTERY), latest, **fields))
        assert inputs.health["battery"].state == state


@pytest.mark.parametrize("interval_s", [60, 300, 900])
@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_slow_unit_is_judged_alike_at_any_interval(interval_s, is_stuck):
    random, ramp = np.random.default_rng(0), 12 * interval_s / 3600
    health = Health(output=40.0)
    for _ in range(2 * 3600 // interval_s):
        asked = health.output + ramp
        output = (40 if is_stuck else asked) + random.normal(0, 0.1)
        seen = Observation(output, asked, interval_s)
        health = next_health(health, seen, Rating(span=100, ramp=ramp))
    assert health.state == ("not_following" if is_stuck else "following")


def test_a_stop_becomes_a_trip_after_ten_minutes():
    health, states = Health(output=40.0), []
    for _ in range(5):
        health = next_health(health, Observation(0.0, 40.0, 120), Rating(span=100))
        states.append(health.state)
    assert states == ["dipped"] * 4 + ["tripped"]


def test_a_record_of_the_first_release_holds_its_unit_where_it_stood():
    health = Health.model_validate_json('{"state": "not_following", "count": 4, "output": 7.5}')
    assert health.bounds == (7.5, 7.5)


@pytest.mark.parametrize(
    ("first_mw", "second_mw", "supply_c", "trimmed_by", "state"),
    [
        (0, 2, 90, None, "following"),
        (0, 12, 90, None, "tripped"),
        (0, 2, 80, None, "tripped"),
        (0, 2, 90, ["second"], "tripped"),
    ],
)
def test_a_unit_that_its_plant_trims_has_tripped_only_if_its_heat_is_missed(
    first_mw, second_mw, supply_c, trimmed_by, state
):
    boiler = {"kind": "gas_boiler", "plant": "works", "efficiency": 0.9, "max_mw": 20}
    heat = {
        "mains": [{"id": "main", "from": "x", "to": "y", "length_km": 1, "diameter_m": 0.3}],
        "substations": [{"id": "flats", "node": "y", "heat_mw": 12, "return_c": 45}],
        "plants": [
            {"id": "works", "node": "x", "min_c": 70, "max_c": 99, "trimmed_by": trimmed_by}
        ],
    }
    case = site(boiler | {"id": "first"}, boiler | {"id": "second"}, power={}, heat=heat)
    latest = {"first.heat": first_mw, "second.heat": second_mw, "works.temperature": supply_c}
    memory = Memory(start=MIDNIGHT, step_s=900, health={"first": Health(output=10.0)})
    fields = {"memory": memory, "commanded": {"first": 10, "second": 2, "works": 90}}
    health = read_inputs(snapshot(case, latest, MIDNIGHT + case.timing.interval, **fields)).health
    assert health["first"].state == state
    assert "works" not in health
