"""What a plan does about the time after it, and horizons whose steps grow."""

from datetime import timedelta

import numpy as np
import pytest

from dispatcher import Case, check_plan, run_cycle, solve
from dispatcher.timegrid import TimeGrid
from tests.support.sites import BATTERY, GAS_LINE, GATE, MIDNIGHT, hourly, hours, snapshot, unit

GRID = {"kind": "grid_connection", "id": "grid", "bus": "a", "max_import_mw": 40}
POWER = {"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": 20}]}


def charges_over_two_days(wind_cost):
    store = {"capacity_mwh": 200, "max_charge_mw": 10, "max_discharge_mw": 10, "end_level": 0.8}
    wind = {"kind": "wind", "id": "wind", "bus": "a", "available_mw": 25, "max_mw": 40}
    case = Case(
        timing={"interval_s": 3600},
        power=POWER,
        devices=[
            GRID | {"max_export_mw": 30, "price_per_mwh": "spot"},
            BATTERY | store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9},
            wind | {"cost_per_mwh": wind_cost},
        ],
        profiles={"spot": {"values": [70, 85, 80, 90], "step_s": 6 * 3600}},
    )
    charges, memory = [160.0], None
    for hour in range(48):
        latest = {"town.power": 20.0, "battery.charge": charges[-1]}
        shot = snapshot(case, latest, MIDNIGHT + timedelta(hours=hour), memory=memory)
        outcome = run_cycle(shot)
        assert outcome.plan.quality == "optimal"
        charges, memory = [*charges, outcome.plan.expected["battery.charge"][0]], outcome.memory
    return np.array(charges)


def test_a_tiny_cost_does_not_cheapen_the_penalties_and_drain_a_store():
    free, nearly_free = charges_over_two_days(0.0), charges_over_two_days(0.01)
    assert nearly_free == pytest.approx(free, abs=0.5)
    assert nearly_free.min() > 130


def test_a_constant_cost_changes_no_setpoint():
    def setpoints(constant):
        coal = unit("coal", 0, 15, cost={"linear": 60, "quadratic": 1, "constant": constant})
        devices = [GRID | {"price_per_mwh": "spot"}, BATTERY, coal]
        case = Case(power=POWER, devices=devices, profiles={"spot": hourly([50, 120, 70, 90])})
        plan = run_cycle(snapshot(case, {"town.power": 20.0, "coal.power": 5.0})).plan
        return np.array([each.values for each in plan.setpoints.values()])

    assert setpoints(1e7) == pytest.approx(setpoints(0), abs=1e-6)


@pytest.mark.parametrize("clock_s", [0, 900, 5 * 3600 + 2700])
def test_growing_steps_cover_a_week_and_end_on_round_times(clock_s):
    grid = TimeGrid.growing(900, 672, clock_s=clock_s)
    assert (grid.intervals, grid.lengths[:96]) == (672, (1,) * 96)
    assert grid.steps < 160
    assert not ((clock_s + grid.starts_s[98:]) % 3600).any()
    values = np.random.default_rng(0).normal(size=(2, grid.steps))
    assert grid.means(grid.held(values)) == pytest.approx(values)


def test_a_week_fills_a_store_for_a_dear_weekend_and_is_published_in_even_steps():
    store = {"capacity_mwh": 300, "max_charge_mw": 5, "max_discharge_mw": 10}
    case = Case(
        timing={"horizon_s": 7 * 86_400},
        power=POWER,
        devices=[
            GRID | {"price_per_mwh": "spot"},
            BATTERY | store | {"initial_level": 0.1, "end_level": 0.1},
            unit("engine", 90, 8, ramp_up_mw_per_h=2, ramp_down_mw_per_h=2),
        ],
        profiles={"spot": hourly([40] * 120 + [150] * 48)},
    )
    spot = np.repeat([40.0] * 5 + [150.0] * 2, 96)
    latest = {"town.power": 20.0, "battery.charge": 30.0, "engine.power": 0.0}
    shot = snapshot(case, latest, forecasts={"grid.price": spot})
    plan = run_cycle(shot).plan
    assert (plan.quality, plan.steps, check_plan(shot, plan)) == ("optimal", 672, [])
    assert plan.expected["battery.charge"][5 * 96 - 1] > 280
    engine_mw = plan.setpoints["engine"].values
    assert engine_mw[[96, 6 * 96]] == pytest.approx([0, 8], abs=1e-3)
    assert np.abs(np.diff(engine_mw)).max() <= 0.5 + 1e-6


def with_a_short_cap(**timing):
    """At 11:15 the connection gives 5 MW for a quarter of an hour."""
    cap = {"values": [40] * 45 + [5] + [40] * 50, "step_s": 900}
    devices = [GRID | {"price_per_mwh": 30, "max_import_mw": "cap"}, unit("engine", 90)]
    return Case(timing=timing, power=POWER, devices=devices, profiles={"cap": cap})


def test_solve_keeps_a_short_limit_in_a_day_of_five_minute_intervals():
    plan = solve(with_a_short_cap(interval_s=300), smoothing=0)
    assert plan.setpoints["grid"].values[134:139] == pytest.approx([20, 5, 5, 5, 20], abs=1e-3)
    assert plan.notices == ()


def test_solve_names_the_series_that_long_steps_average():
    plan = solve(with_a_short_cap(horizon_s=3 * 86_400))
    assert [notice.subjects for notice in plan.notices] == [("grid.max_import",)]


def test_a_redispatch_values_line_pack_at_the_price_of_gas():
    case = Case(timing=hours(6), gas=GAS_LINE, devices=[GATE])
    steady = {"stoves.gas": 5.0, "gate.gas": 5.0, "gate.pressure": 4.5}
    plan = run_cycle(snapshot(case, steady, elapsed_s=3000)).plan
    assert plan.setpoints["gate.pressure"].values == pytest.approx(4.5, abs=0.01)
