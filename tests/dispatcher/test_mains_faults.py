"""Cycles on mains when a sensor fails, a main is switched, or a plant stands cold."""

from datetime import timedelta

import numpy as np
import pytest

from dispatcher import Case, Control, check_plan, run_cycle
from tests.support.heat_sites import village
from tests.support.sites import MIDNIGHT, snapshot

QUARTER = timedelta(minutes=15)
NORTH = {"north.temperature": 90.0, "north.return_temperature": 45.8, "north.flow": 109.3}
NORTH |= {"north.heat": 20.3, "boiler.heat": 20.3}
SOUTH = {"south.temperature": 88.0, "south.flow": 0.0, "south.heat": 0.0, "peak.heat": 0.0}


def site(has_south=False, **more):
    """The village, where a second plant may stand by beyond the customer."""
    data = village(**more).model_dump() | {"timing": {"history_s": 3600, "horizon_s": 7200}}
    if has_south:
        heat, (boiler,) = data["heat"], data["devices"]
        spur = {"id": "spur", "from": "river", "to": "square", "length_km": 1, "diameter_m": 0.3}
        heat["mains"] += (spur,)
        heat["plants"] += (heat["plants"][0] | {"id": "south", "node": "river"},)
        data["devices"] += (boiler | {"id": "peak", "plant": "south", "fuel_price_per_mwh": 60},)
    return Case(**data)


def checked(shot):
    outcome = run_cycle(shot)
    assert check_plan(shot, outcome.plan) == []
    return outcome


def named(plan, kind):
    return [subject for n in plan.notices if n.kind == kind for subject in n.subjects]


@pytest.fixture(scope="module")
def sound():
    return checked(snapshot(site(), NORTH)).plan


@pytest.mark.parametrize(
    ("tag", "reading", "missing"),
    [
        ("north.flow", 0, ""),
        ("north.flow", 0, "north.heat"),
        ("north.flow", 0, "north.return_temperature"),
        ("north.flow", 250, ""),
        ("north.flow", 400, "boiler.heat"),
        ("north.temperature", 0, ""),
        ("north.temperature", 200, ""),
        ("north.return_temperature", 0, ""),
        ("north.return_temperature", 200, "boiler.heat"),
    ],
)
def test_a_plants_failed_sensor_is_named_and_misleads_no_setpoint(sound, tag, reading, missing):
    shot = snapshot(site(), {name: value for name, value in NORTH.items() if name != missing})
    history = shot.history | {tag: np.array([NORTH[tag]] * 2 + [reading] * 2, float)}
    latest = shot.latest | {tag: float(reading)}
    plan = checked(shot.model_copy(update={"history": history, "latest": latest})).plan
    assert named(plan, "outlier") == [tag]
    for key, each in sound.setpoints.items():
        assert plan.setpoints[key].values == pytest.approx(each.values, abs=1.5)


def test_a_supply_that_has_really_fallen_is_believed():
    tripped = {"north.temperature": 46.5, "north.heat": 0.3, "boiler.heat": 0.0}
    assert named(checked(snapshot(site(), NORTH | tripped)).plan, "outlier") == []


def test_an_unmetered_customer_who_is_cut_off_is_reported_as_unserved():
    stopped = NORTH | {"north.flow": 0.0, "north.heat": 0.0, "boiler.heat": 0.0}
    plan = checked(snapshot(site(), stopped, in_service={"trunk": False})).plan
    (unserved,) = plan.violations
    assert (unserved.limit, unserved.amount) == ("flats.heat", pytest.approx(20))
    assert named(plan, "cut_off") == ["flats"]


@pytest.mark.parametrize(("supply_c", "flow"), [(90.0, 0.0), (46.0, 280.0)])
def test_a_plant_that_has_failed_is_not_taken_for_customers_who_want_nothing(supply_c, flow):
    failed = {"north.temperature": supply_c, "north.flow": flow, "north.heat": 0, "boiler.heat": 0}
    out = Control(device="north", action="out")
    plan = checked(snapshot(site(has_south=True), NORTH | SOUTH | failed, controls=[out])).plan
    assert plan.expected["flats.heat"] == pytest.approx(20, abs=1)
    assert plan.setpoints["peak"].values.min() > 15


def test_a_plant_takes_over_the_load_that_was_learnt_when_a_main_is_switched_out():
    case = site(has_south=True, substation={"heat_mw": 30})
    outcome = checked(snapshot(case, NORTH | SOUTH))
    # The main goes out late in an interval, so the next cycle's history is mostly from before.
    for quarters, elapsed_s in ((1, 800), (2, 0)):
        now = {"memory": outcome.memory, "in_service": {"trunk": False}, "elapsed_s": elapsed_s}
        outcome = checked(snapshot(case, NORTH | SOUTH, MIDNIGHT + quarters * QUARTER, **now))
        assert outcome.plan.expected["flats.heat"][0] == pytest.approx(20, abs=1)
        assert outcome.plan.setpoints["peak"].values[1:] == pytest.approx(20, abs=2)


def test_a_plant_that_stands_by_cold_breaks_no_ramp():
    cold = NORTH | SOUTH | {"south.temperature": 30.0}
    assert checked(snapshot(site(has_south=True), cold)).plan.violations == ()


def test_the_guard_accepts_a_cap_on_the_supply_late_in_an_interval():
    hot = NORTH | {"north.temperature": 108.0, "north.flow": 77.0}
    cap = Control(device="north", action="derate", value=75)
    plan = checked(snapshot(site(), hot, elapsed_s=780, controls=[cap])).plan
    assert plan.setpoints["north"].values[0] == pytest.approx(75)
