"""Cycles on mains, against a plant that differs from the case."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.generator import town
from dispatcher import Case, Control, check_plan, run_cycle, solve
from dispatcher.safety.fallback import fall_back
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.scenario import Scenario
from dispatcher.simulation.score import score
from tests.support.heat_sites import village
from tests.support.simulation import START, edited, new_plant
from tests.support.sites import heat_loop, snapshot

FLAWS = Imperfections.realistic(heat_loss=1.15, load_error=0.06)
STEADY = {
    "north.temperature": 90.0,
    "north.return_temperature": 45.8,
    "north.flow": 109.3,
    "north.heat": 20.3,
    "boiler.heat": 20.3,
}


def planned(case=None, **more):
    shot = snapshot(case or village(6), STEADY, **more)
    plan = run_cycle(shot).plan
    assert check_plan(shot, plan) == []
    return shot, plan


def with_setpoint(plan, key, values):
    changed = plan.setpoints[key].model_copy(update={"values": np.asarray(values, float)})
    return plan.model_copy(update={"setpoints": plan.setpoints | {key: changed}})


@pytest.mark.parametrize(("seed", "plants"), [(2, 2), (3, 3)])
def test_a_random_town_keeps_its_limits_without_any_substation_meter(seed, plants):
    timing = {"history_s": 4 * 3600, "horizon_s": 6 * 3600}
    case = edited(town(seed, substations=12, plants=plants), timing=timing)
    plant = spun_up(Scenario(case, FLAWS), START + timedelta(hours=4))
    before, turns = plant.past[-1], list(closed_loop(plant, 10))
    assert [turn.command.failure for turn in turns] == [""] * 10
    result = score(plant.case, before, [turn.interval for turn in turns], {"power": 0.0})
    assert result.temperature_breach_k < 0.5
    assert result.unserved_mwh == pytest.approx(0, abs=1e-3)
    assert (result.water_flow_breach_kg_s, result.head_breach_kpa) == (0, 0)
    for name in (each.id for each in case.heat.plants):
        given = np.array([turn.interval.true[f"{name}.heat"] for turn in turns])
        foreseen = [turn.command.outcome.plan.expected[f"{name}.heat"][0] for turn in turns]
        assert np.sqrt(np.mean((foreseen - given) ** 2)) <= 0.04 * given.max() + 0.05


def test_the_supply_falls_at_its_ramp_until_the_pump_is_nearly_at_its_limit():
    lossy = {"id": "trunk", "from": "works", "to": "square", "length_km": 1, "diameter_m": 0.3}
    case = village(6, plant={"max_kg_s": 150}, mains=[lossy | {"loss_w_per_m_k": 12}])
    _, plan = planned(case)
    supply_c = plan.setpoints["north"].values
    assert np.abs(np.diff(supply_c, prepend=90)).max() <= 3 + 1e-6
    assert 135 < plan.expected["north.flow"][8:16].mean() <= 150


@pytest.mark.parametrize(("action", "value"), [("fix", 99.0), ("derate", 81.0)])
def test_an_operator_fixes_or_caps_the_supply_temperature(action, value):
    tight = village(6, plant={"max_kg_s": 120})
    _, plan = planned(tight, controls=[Control(device="north", action=action, value=value)])
    assert plan.setpoints["north"].values[3:-4] == pytest.approx(value, abs=1e-3)
    # At 81 °C the load needs 137 kg/s, which the plan must own up to.
    assert ("north.flow" in [v.limit for v in plan.violations]) == (action == "derate")


def test_heat_that_the_units_lack_is_reported_and_no_temperature_is_invented():
    small = {"kind": "gas_boiler", "id": "boiler", "plant": "north", "max_mw": 12}
    _, plan = planned(village(6, devices=[small | {"efficiency": 0.9, "fuel_price_per_mwh": 36}]))
    assert plan.quality == "relaxed"
    assert plan.setpoints["boiler"].values[:16] == pytest.approx(12, abs=1e-3)
    (short,) = [v for v in plan.violations if v.limit == "north.supply"]
    assert short.unit == "MW"
    assert 7 < short.amount < 9
    assert plan.expected["flats.temperature"].min() > 46


@pytest.mark.parametrize(
    ("key", "change", "reason"),
    [
        ("north", lambda v: v + 30, "outside its range"),
        ("north", lambda v: np.where(np.arange(len(v)) == 9, v[8] + 3.2, v), "ramp"),
        ("boiler", lambda v: v + 1, "do not add up"),
    ],
)
def test_the_guard_refuses_a_wrong_plan_for_a_plant(key, change, reason):
    shot, plan = planned()
    wrong = with_setpoint(plan, key, change(plan.setpoints[key].values))
    assert any(reason in fault for fault in check_plan(shot, wrong))


def test_a_fallback_ramps_the_supply_from_where_it_is_measured():
    shot, plan = planned()
    later = snapshot(
        shot.case, STEADY | {"north.temperature": 100.0}, shot.start + timedelta(minutes=15)
    )
    assert plan.setpoints["north"].values.max() < 90
    assert fall_back(later, plan).setpoints["north"].values[:3] == pytest.approx([97, 94, 91])


def test_mains_beside_a_loop_of_pipes_cost_what_the_two_cost_apart():
    mains = village(6)
    loop = {"pipes": heat_loop(), "loads": [{"id": "homes", "pipe": "user", "heat_mw": 15}]}
    burner = mains.devices[0].model_dump() | {"id": "burner", "plant": None, "pipe": "source"}
    both = edited(mains, heat=loop, more_devices=[burner])
    alone = Case(timing=mains.timing, heat=loop | {"ambient_c": 5}, devices=[burner])
    assert solve(both).cost == pytest.approx(solve(mains).cost + solve(alone).cost, rel=1e-3)
    turns = list(closed_loop(spun_up(Scenario(both), START), 3))
    assert [(t.command.failure, t.interval.breaches) for t in turns] == [("", {})] * 3


def test_a_tank_holds_no_more_than_its_water_when_a_bypass_warms_the_return():
    boiler = village().devices[0].model_dump() | {"fuel_price_per_mwh": "fuel"}
    tank = {"kind": "heat_tank", "id": "tank", "plant": "north", "capacity_mwh": 60}
    tank |= {"volume_m3": 300, "max_charge_mw": 8, "max_discharge_mw": 8, "initial_level": 0.02}
    case = village(12, [boiler, tank], substation={"heat_mw": 3, "bypass_kg_s": 40})
    plan = solve(edited(case, profiles={"fuel": {"values": [20, 60], "step_s": 6 * 3600}}))
    spread_k = plan.setpoints["north"].values - plan.expected["north.return_temperature"]
    room_mwh = 300 * 1000 * 4200 * spread_k / 3.6e9
    assert plan.expected["tank.charge"].max() > 5
    assert (plan.expected["tank.charge"] <= room_mwh + 0.02 * 60).all()


def test_no_flow_is_planned_beyond_the_end_of_a_pump_curve():
    plan = solve(village(6, plant={"max_kg_s": None, "pump_curve": [[0, 1], [100, 0.8]]}))
    assert plan.expected["north.flow"].max() == pytest.approx(100, abs=0.2)


@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_plant_is_named_while_it_does_not_hold_its_supply_temperature(is_stuck):
    plant = new_plant(village(6), temperature_noise_k=0.3)
    plant.advance({"north": 108.0})
    plant.advance({})
    plant.stuck |= {"north"} if is_stuck else set()
    *_, last = closed_loop(plant, 6)
    notices = last.command.outcome.plan.notices
    assert [n.subjects for n in notices if n.kind == "not_following"] == [("north",)] * is_stuck
