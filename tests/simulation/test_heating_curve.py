"""The baseline for mains: a heating curve with the units in merit order."""

import json
from copy import deepcopy

import numpy as np
import pytest

from adapters.cli import main
from dispatcher.case import Case
from dispatcher.simulation.heating_curve import HeatingCurve
from dispatcher.simulation.hindsight import best_curve
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.merit_order import MeritOrder
from dispatcher.simulation.score import energy_prices, score
from dispatcher.simulation.steady import SteadyState
from tests.support.simulation import bundled, edited, new_plant, written

FUEL = {"plant": "north", "fuel_price_per_mwh": 36}
TANK = {"kind": "heat_tank", "id": "tank", "plant": "north", "capacity_mwh": 20}
TANK |= {"max_charge_mw": 5, "max_discharge_mw": 5}


def site(*more_devices, **changes):
    """The engine's heat costs 90 a MWh less the power's price, and the boiler's 40."""
    trunk = {"length_km": 1, "diameter_m": 0.2, "loss_w_per_m_k": 2}
    north = {"min_c": 70, "max_c": 102, "max_kg_s": 60, "ramp_k_per_h": 12}
    hourly = {"load": [5, 5, 6, 7, 8, 9, 9, 9], "spot": [30, 30, 30, 70, 70, 70, 30, 30]}
    hourly["air"] = [10, 10, 5, 0, -5, -10, -10, -10]
    return Case(
        timing={"interval_s": 1800, "history_s": 7200, "horizon_s": 4 * 3600},
        power={"buses": [{"id": "a"}]},
        heat={
            "mains": [{"id": "trunk", "from": "works", "to": "square"} | trunk],
            "substations": [{"id": "flats", "node": "square", "heat_mw": "load", "return_c": 50}],
            "plants": [{"id": "north", "node": "works"} | north],
        },
        devices=[
            {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": "spot"}
            | {"max_import_mw": 20, "max_export_mw": 20},
            {"kind": "chp", "id": "engine", "bus": "a", "max_mw": 12, "efficiency": 0.4}
            | {"power_to_heat": 1}
            | FUEL,
            {"kind": "gas_boiler", "id": "boiler", "max_mw": 12, "efficiency": 0.9} | FUEL,
            *more_devices,
        ],
        profiles={name: {"values": values, "step_s": 3600} for name, values in hourly.items()},
        **changes,
    )


def running(case, **flaws):
    plant = new_plant(case, **flaws)
    plant.advance({"north": 80, "tank": 0})
    plant.advance({})
    return plant


def scored(plant, steps, dispatcher):
    run = [turn.interval for turn in closed_loop(deepcopy(plant), steps, dispatcher)]
    return score(plant.case, plant.past[-1], run, energy_prices(plant.scenario, plant.now))


@pytest.mark.parametrize(
    ("changes", "curve"),
    [({}, HeatingCurve(80, 100, 5, 9)), ({"outdoor_c": "air"}, HeatingCurve(80, 100, -10, 10))],
)
def test_the_supply_follows_the_curve_and_the_cheaper_unit_makes_the_heat(changes, curve):
    turns = list(closed_loop(running(site(**changes)), 12, MeritOrder(curve)))
    supply_c = [turn.command.setpoints["north"] for turn in turns]
    # In each hour's second half, the thermometer and the forecast agree on the weather.
    assert supply_c[1::2] == pytest.approx([80, 85, 90, 95, 100, 100], abs=0.01)
    assert np.diff(supply_c).min() > -0.01
    for turn in turns:
        dear = "boiler" if turn.interval.true["grid.price"] > 50 else "engine"
        assert turn.command.setpoints[dear] == pytest.approx(0, abs=1e-3)


def test_the_ramp_and_the_range_hold():
    turns = closed_loop(running(site()), 6, MeritOrder(HeatingCurve(120, 120)))
    supply_c = [turn.command.setpoints["north"] for turn in turns]
    assert supply_c == pytest.approx([80, 86, 92, 98, 102, 102], abs=0.01)


def test_a_committable_engine_starts_for_the_dear_hours_and_the_ramp_still_holds():
    start = {"committable": True, "min_mw": 3, "start_cost": 150, "initial_h": -5}
    plant = running(edited(site(), devices={"engine": start}))
    turns = list(closed_loop(plant, 8, MeritOrder(HeatingCurve(100, 100))))
    assert [turn.interval.true["engine.power"] > 0 for turn in turns] == [False] * 4 + [True] * 4
    assert not any("north.ramp" in turn.interval.breaches for turn in turns)


def test_on_the_town_the_setpoints_foresee_the_heat_and_the_tank_stays_a_buffer():
    plant = new_plant(bundled("town"), heat_loss=1.15, volume=1.08, load_error=0.06)
    plant.advance({"tank": 0})
    turns = list(closed_loop(plant, 32, MeritOrder(HeatingCurve(100, 100))))[8:]
    trimmed_mw = [t.interval.true["tank.heat"] - t.command.setpoints["tank"] for t in turns]
    assert np.sqrt(np.mean(np.square(trimmed_mw))) < 0.04 * 40
    assert all(26 < turn.interval.true["tank.charge"] < 38 for turn in turns)
    assert not any(turn.interval.breaches or turn.interval.unserved_mwh for turn in turns)


def test_planning_the_tank_pays_under_the_same_curve():
    plant, curve = running(site(TANK)), HeatingCurve(95, 95)
    buffered, planned = (scored(plant, 16, kind(curve)) for kind in (MeritOrder, SteadyState))
    assert planned.cost < buffered.cost - 50
    assert planned.breached_intervals == buffered.breached_intervals == 0


def test_hindsight_finds_the_coolest_curve_that_the_pumps_allow_in_few_runs():
    plant, tried = running(site()), []
    best = best_curve(plant, 12, lambda curve, _: tried.append(curve) or MeritOrder(curve))
    # 9 MW at 60 kg/s need a spread of 35.7 K, and the trunk loses 0.6 K.
    assert best.curve.cap_c >= 86.3
    assert (best.faults, best.score.unserved_mwh) == (0, 0)
    assert len(tried) <= 20
    for floor_c, cap_c in ((75, 95), (80, 88), (87, 87)):
        other = scored(plant, 12, MeritOrder(HeatingCurve(floor_c, cap_c, 5, 9)))
        assert other.unserved_mwh > 0 or other.cost >= 0.999 * best.score.cost


def test_a_backtest_of_mains_compares_with_the_curve(tmp_path, capsys):
    flags = ["backtest", written(tmp_path, site()), "--days", "0.04"]
    assert main([*flags, "--json", "--out", str(tmp_path / "out")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["dispatchers"]) == ["daemon", "curve", "steady", "foresight"]
    assert 70 <= result["curve"]["floor_c"] <= result["curve"]["cap_c"] <= 102
    assert "Heating curve" in (tmp_path / "out" / "report.html").read_text()
    assert main([*flags, "--dispatchers", "periodic"]) == 2
    assert "knows no mains" in capsys.readouterr().err
