"""Meters that check each other, and samples that have an age."""

import numpy as np
import pytest

from dispatcher import run_cycle
from dispatcher.inputs.cycle_inputs import read_inputs
from dispatcher.safety.guard import check_plan
from tests.support import faulty_meters
from tests.support.sites import BATTERY, gas_line, heat_loop, snapshot, unit
from tests.support.stub_plant import GRID, QUARTERS, firsts, loop, named, site

ISLAND = site(unit("diesel", 40, 55))
ALONE = {"diesel.power": 36.0, "town.power": 36.0}
TIED = site(GRID, unit("engine", 40, 20))
SHARED = {"grid.power": 16.0, "engine.power": 20.0, "town.power": 36.0}
STORED = site(GRID, BATTERY | {"min_level": 0.2, "end_level": 0.2})


def outliers(plans):
    return [named(plan, "outlier") for plan in plans]


@pytest.mark.parametrize("reading", [0.0, -36.0, 36_000.0, 0.036, 54.0, 18.0])
def test_a_wrong_load_meter_is_outvoted_for_longer_than_the_history(reading):
    plans = loop(ISLAND, ALONE, 12, lambda cycle, _: {"town.power": reading} if cycle < 11 else {})
    assert firsts(plans, "diesel") == pytest.approx([36] * 12, abs=0.1)
    assert outliers(plans) == [set(), *[{"town.power"}] * 10, set()]
    (notice,) = (notice for notice in plans[1].notices if notice.kind == "outlier")
    assert (notice.value, notice.estimate, notice.unit) == (reading, pytest.approx(36), "MW")


@pytest.mark.parametrize("tag", SHARED)
@pytest.mark.parametrize("factor", [0, -1, 1e3, 0.7])
def test_whichever_meter_is_wrong_is_the_one_named(tag, factor):
    plans = loop(TIED, SHARED, 5, lambda *_: {tag: factor * SHARED[tag]})
    assert outliers(plans)[1:] == [{tag}] * 4
    assert firsts(plans, "engine") == pytest.approx([20] * 5, abs=0.1)
    assert firsts(plans, "grid") == pytest.approx([16] * 5, abs=0.1)


def test_the_meter_of_an_islands_only_unit_does_not_stop_it():
    plans = loop(ISLAND, ALONE, 4, lambda *_: {"diesel.power": 0.0})
    assert firsts(plans, "diesel") == pytest.approx([36] * 4, abs=0.1)
    assert outliers(plans)[1:] == [{"diesel.power"}] * 3


@pytest.mark.parametrize("load", [50.0, 0.0])
def test_a_step_that_two_meters_show_is_believed_at_once(load):
    plans = loop(ISLAND, ALONE, 5, lambda *_: {"town.power": load, "diesel.power": load})
    assert abs(firsts(plans, "diesel")[1] - load) < 0.3 * abs(36 - load)
    alarms = {"outlier", "tripped", "dipped", "not_following"}
    assert not alarms & {notice.kind for plan in plans for notice in plan.notices}


def test_losses_and_unmetered_load_are_no_fault():
    assert not any(outliers(loop(TIED, SHARED | {"grid.power": 22.0}, 3, lambda *_: {})))


def test_a_meter_that_drifts_slowly_is_caught():
    case = site(*TIED.devices, timing=QUARTERS | {"history_s": 24 * 3600})
    plans = loop(case, SHARED, 12, lambda cycle, _: {"town.power": 36 * (1 + 0.015 * cycle)})
    assert outliers(plans)[-1] == {"town.power"}
    assert max(firsts(plans, "grid")) < 16 + 0.1 * 36


@pytest.mark.parametrize(("tag", "factor"), [("town.power", -1), ("engine.power", 1e3)])
def test_a_meter_that_was_wrong_from_the_start_is_found(tag, factor):
    plans = loop(TIED, SHARED | {tag: factor * SHARED[tag]}, 3, lambda *_: {})
    assert outliers(plans) == [{tag}] * 3
    assert firsts(plans, "grid") == pytest.approx([16] * 3, abs=0.1)


def test_a_bad_interval_is_mended_in_a_history_that_came_all_at_once():
    shot = snapshot(TIED, SHARED)
    spiked = shot.history | {"town.power": np.array([36, 36, 36, 90, 36, 36, 36, 36.0])}
    inputs = read_inputs(shot.model_copy(update={"history": spiked}))
    assert inputs.snapshot.history["town.power"] == pytest.approx(36)
    assert "read 90 MW 60 minutes ago" in next(
        n.text for n in inputs.notices if n.kind == "outlier"
    )


@pytest.mark.parametrize(("grid_age_s", "expected"), [(0, 36), (120, 48)])
def test_only_a_witness_that_is_as_new_can_outvote_a_step(grid_age_s, expected):
    shot = snapshot(TIED, SHARED, elapsed_s=300, ages_s={"grid.power": grid_age_s})
    inputs = read_inputs(shot.model_copy(update={"latest": SHARED | {"town.power": 48.0}}))
    assert inputs.snapshot.latest["town.power"] == pytest.approx(expected)


@pytest.mark.parametrize(("reading", "held"), [(0.0, 2), (-36.0, 5), (36_000.0, 5), (50.0, 0)])
def test_a_load_that_nothing_checks_is_trusted_unless_it_looks_broken(reading, held):
    plans = loop(TIED, {"town.power": 36.0}, 6, lambda *_: {"town.power": reading})
    assert [bool(each) for each in outliers(plans)[1:]] == [True] * held + [False] * (5 - held)
    assert firsts(plans, "grid")[: held + 1] == pytest.approx([16] * (held + 1), abs=0.1)


def test_a_line_meter_tells_two_loads_apart():
    loads = [{"id": bus * 2, "bus": bus, "power_mw": 18} for bus in "ab"]
    line = {"id": "cable", "from": "a", "to": "b", "reactance_pu": 0.1}
    case = site(GRID, power={"buses": [{"id": "a"}, {"id": "b"}], "loads": loads, "lines": [line]})
    steady = {"aa.power": 18.0, "bb.power": 18.0, "cable.power": 18.0, "grid.power": 36.0}
    for tag in steady:
        assert outliers(loop(case, steady, 2, lambda *_, tag=tag: {tag: 26.0}))[1] == {tag}


def test_a_gas_load_at_zero_is_outvoted_while_the_line_pack_stands_still():
    well = {"kind": "gas_well", "id": "well", "gas_node": "field", "max_kg_s": 9}
    case = site(well, power={}, gas=gas_line(), profiles={"gas": {"values": [4], "step_s": 900}})
    steady = {"well.gas": 4.0, "homes.gas": 4.0, "middle.pressure": 1.0}
    plans = loop(case, steady, 6, lambda _, asked: {"homes.gas": 0.0, "well.gas": asked["well"]})
    assert outliers(plans)[1:] == [{"homes.gas"}] * 5
    assert [plan.expected["homes.gas"][0] for plan in plans] == pytest.approx([4] * 6, abs=0.4)


@pytest.mark.parametrize(
    ("readings", "outvoted"),
    [
        ({"east.heat": 0.0}, True),
        ({"east.heat": 0.0, "source.temperature": 75.0}, False),
        ({"source.temperature": 75.0}, False),
    ],
)
def test_the_water_that_a_boiler_heats_checks_its_meter(readings, outvoted):
    boiler = {"kind": "gas_boiler", "pipe": "source", "efficiency": 0.9, "max_mw": 20}
    heat = {"pipes": heat_loop(), "loads": [{"id": "flats", "pipe": "user", "heat_mw": 12}]}
    case = site(boiler | {"id": "east"}, boiler | {"id": "west"}, power={}, heat=heat)
    steady = {"east.heat": 12.6, "west.heat": 0.0, "flats.heat": 12.0}
    steady |= {"source.temperature": 90.0, "back.temperature": 75.0}
    shot = snapshot(case, steady, commanded={"east": 12.6, "west": 0.0})
    history = {t: np.append(v[1:], readings.get(t, v[0])) for t, v in shot.history.items()}
    inputs = read_inputs(shot.model_copy(update={"history": history, "latest": steady | readings}))
    assert named(inputs, "outlier") == ({"east.heat"} if outvoted else set())


def test_a_charge_is_carried_by_the_flows_since_and_the_guard_does_the_same():
    latest = {"battery.charge": 4.0, "battery.power": 4.0, "grid.power": 32.0, "town.power": 36.0}
    fresh = snapshot(STORED, latest, ages_s={"battery.charge": 0})
    old = fresh.model_copy(update={"ages_s": {"battery.charge": 1800}})
    assert read_inputs(old).charges == {"battery": pytest.approx(2)}
    plan = run_cycle(old).plan
    assert firsts([plan], "battery") == pytest.approx([0], abs=1e-3)
    assert check_plan(old, plan) == []
    assert "battery runs over or dry in step 0" in check_plan(old, run_cycle(fresh).plan)


def test_a_unit_has_ramped_on_since_an_old_sample():
    case = site(GRID, unit("engine", 40, 20, ramp_up_mw_per_h=4, ramp_down_mw_per_h=4))
    fields = {"commanded": {"engine": 15.0}, "ages_s": {"engine.power": 1800}}
    shot = snapshot(case, {"engine.power": 10.0, "town.power": 36.0}, **fields)
    plan = run_cycle(shot).plan
    assert firsts([plan], "engine") == pytest.approx([10 + 2 + 1], abs=1e-3)
    assert check_plan(shot, plan) == []


@pytest.mark.parametrize(
    "reading", [9.0, 0.0, -9.0, 9000.0], ids=["frozen", "zero", "minus", "kWh"]
)
def test_a_dead_charge_meter_is_outvoted_by_the_flows(reading):
    charges = [9.0]

    def respond(_, asked):
        charges.append(charges[-1] - asked["battery"] / 4)
        flows = {"battery.power": asked["battery"], "grid.power": 36 - asked["battery"]}
        return flows | {"battery.charge": reading}

    steady = {"battery.charge": 9.0, "battery.power": 0.0, "grid.power": 36.0, "town.power": 36.0}
    plans = loop(STORED, steady, 10, respond)
    assert outliers(plans)[1:] == [{"battery.charge"}] * 9
    assert 2 - 1e-3 <= min(charges) < 3


def test_a_charge_that_jumps_is_safe_either_way_and_believed_after_half_an_hour():
    steady = {"battery.charge": 2.0, "battery.power": 0.0, "grid.power": 36.0, "town.power": 36.0}
    plans = loop(STORED, steady, 4, lambda *_: {"battery.charge": 8.0})
    assert outliers(plans) == [set(), {"battery.charge"}, {"battery.charge"}, set()]
    assert [flow > 0.01 for flow in firsts(plans, "battery")] == [False, False, False, True]


@pytest.mark.parametrize("seed", range(4))
def test_any_one_faulty_meter_is_named_or_harmless(seed):
    random = np.random.default_rng(seed)
    case = faulty_meters.random_site(random)
    sound = faulty_meters.run(case, seed)
    assert not any(sound.alarms)
    for fault in faulty_meters.FAULTS:
        tag = str(random.choice(sound.tags))
        faulty = faulty_meters.run(case, seed, tag, fault)
        is_named = any(tag in subjects for subjects in faulty.alarms[:2])
        assert is_named or faulty.cost < 1.02 * sound.cost, (tag, fault)
        assert faulty.failures == [], (tag, fault)
        # Errors of the forecasts take a line past its rating with sound meters too.
        for limit, amount in faulty.breaches.items():
            assert amount <= sound.breaches.get(limit, 0.0) + 1e-3, (tag, fault, limit)
