"""The dispatch of mains against a nonlinear program that shares none of its equations."""

import pytest

from adapters.files.native.writer import save_case
from benchmarks.generator import town
from benchmarks.nlp.day import Day
from benchmarks.speed.ipopt import cycles
from dispatcher.case import Case
from dispatcher.solving import solve
from tests.support.heat_sites import village


def tank_and_weak_pump():
    """Four dear hours follow four cheap ones. The tank's water and the pump's curve both bind."""
    whole = village(
        8, plant={"pump_curve": [[0, 0.4], [150, 0.3], [300, 0.1]], "pump_price_per_mwh": 80}
    ).model_dump()
    tank = {"kind": "heat_tank", "id": "tank", "plant": "north", "capacity_mwh": 30}
    tank |= {"volume_m3": 300, "max_charge_mw": 8, "max_discharge_mw": 8, "initial_level": 0.1}
    whole["devices"] = [whole["devices"][0] | {"fuel_price_per_mwh": "fuel"}, tank]
    whole["profiles"] = {"fuel": {"values": 3 * (16 * [25] + 16 * [50])}}
    return Case.model_validate(whole)


@pytest.mark.parametrize(
    "case",
    [
        tank_and_weak_pump(),
        town(1, substations=4, plants=2, loops=1, horizon_h=6),
        village(6, substation={"heat_mw": 1}),
    ],
    ids=["tank", "mesh", "water that stands for over a day"],
)
def test_a_day_costs_what_ipopt_finds(case):
    plan, day = solve(case, smoothing=0), Day(case)
    best = min(day.from_neutral(), day.from_plan(plan), key=lambda solution: solution.cost)
    # This is of the net cost, and so stricter than the same share of the gross cost.
    assert plan.cost == pytest.approx(best.cost, rel=0.005)


def test_a_cycle_costs_what_ipopt_finds_from_the_same_state(tmp_path):
    save_case(village(4), tmp_path / "site")
    (cycle,) = cycles(str(tmp_path / "site" / "case.yaml"), 1, False, str(tmp_path))
    assert cycle["cost"] == pytest.approx(cycle["ipopt_cost"], rel=0.005)
    assert abs(cycle["gap"]) < 0.005
