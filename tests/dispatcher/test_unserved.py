"""Load that cannot be served is reported in its unit, and no state is impossible."""

import pytest

from dispatcher import Case, Control, check_plan, run_cycle
from dispatcher.safety.supervisor import Attempt, supervise
from tests.support.heat_sites import village
from tests.support.sites import gas_line, heat_loop, snapshot

TIMING = {"history_s": 4 * 3600, "horizon_s": 12 * 3600}


def starved_gas():
    well = {"kind": "gas_well", "id": "well", "gas_node": "field", "max_kg_s": 12}
    devices = [well | {"price_per_mwh": 30}]
    case = Case(timing=TIMING, gas=gas_line(), devices=devices, profiles={"gas": {"values": [10]}})
    latest = {"homes.gas": 10.0, "well.gas": 10.0, "middle.pressure": 1.0}
    return snapshot(case, latest, controls=[Control(device="well", action="derate", value=4)])


def test_gas_that_runs_out_is_unserved_by_the_difference_between_load_and_supply():
    shot = starved_gas()
    plan = run_cycle(shot).plan
    assert (plan.quality, check_plan(shot, plan)) == ("relaxed", [])
    assert plan.setpoints["well"].values == pytest.approx(4, abs=1e-3)
    (unserved,) = [each for each in plan.violations if each.unserved]
    assert (unserved.amount, unserved.unit) == (pytest.approx(6, rel=0.02), "kg/s")
    assert plan.expected["middle.pressure"].min() == pytest.approx(0.101, abs=0.002)


def test_heat_that_runs_out_is_unserved_and_the_water_does_not_freeze():
    boiler = {"kind": "gas_boiler", "id": "boiler", "pipe": "source", "max_mw": 30}
    loads = [{"id": "homes", "pipe": "user", "heat_mw": 25}]
    case = Case(
        timing=TIMING,
        heat={"pipes": heat_loop(), "loads": loads, "ambient_c": 5},
        devices=[boiler | {"efficiency": 0.9, "fuel_price_per_mwh": 36}],
    )
    latest = {"homes.heat": 25.0, "boiler.heat": 25.4, "supply.temperature": 85.0}
    shot = snapshot(case, latest, controls=[Control(device="boiler", action="derate", value=5)])
    plan = run_cycle(shot).plan
    assert (plan.quality, check_plan(shot, plan)) == ("relaxed", [])
    (unserved,) = [each for each in plan.violations if each.unserved]
    assert unserved.unit == "MW"
    assert 25 - 5 <= unserved.amount < 25
    assert plan.expected["user.temperature"].min() >= 0


def test_a_search_that_is_cut_short_publishes_its_best_checked_plan():
    cool = {"north.temperature": 72.0, "north.flow": 185.0, "boiler.heat": 20.3}
    shot, interim = snapshot(village(6, plant={"max_kg_s": 110}), cool), []
    run_cycle(shot, interim.append)
    assert interim
    unchecked = interim[0].model_copy(
        update={"plan": interim[0].plan.model_copy(update={"step_s": 1})}
    )
    verdict = supervise(shot, Attempt([interim[0], unchecked], "the deadline passed"), None)
    assert verdict.plan.setpoints == interim[0].plan.setpoints
    assert (verdict.rejected, verdict.plan.notices[-1].kind) == (True, "cut_short")
