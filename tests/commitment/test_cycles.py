"""Commitment from cycle to cycle: on the simulated plant, under orders, and before the guard."""

from datetime import timedelta

import numpy as np
import pytest

from dispatcher import Control, Outcome, Tuning, check_plan, run_cycle
from dispatcher.case import Case
from dispatcher.safety.fallback import fall_back
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.commitment import fleet, fleet_case, keeps_least_times
from tests.support.sites import BATTERY, MIDNIGHT, hourly, hours, one_bus, snapshot, town, unit

HOUR = timedelta(hours=1)
OFF = {"engine.power": 0.0, "grid.power": 50.0, "town.power": 50.0}
ON = {"engine.power": 50.0, "grid.power": 0.0, "town.power": 50.0}


def site(prices, **engine):
    grid = {"id": "grid", "kind": "grid_connection", "bus": "a", "price_per_mwh": "spot"}
    grid |= {"max_import_mw": 200, "max_export_mw": 200}
    engine = unit("engine", 50.0, **{"committable": True, "min_mw": 40} | engine)
    return one_bus([engine, grid], 50.0, 8, {"spot": hourly(prices)})


def running(plan):
    return plan.setpoints["engine.running"].values.astype(int).tolist()


def checked(shot):
    outcome = run_cycle(shot)
    assert check_plan(shot, outcome.plan) == []
    return outcome


def after(outcome, case, latest, **more):
    """An hour on, with the memory as a restart would read it from the store."""
    memory = Outcome.model_validate_json(outcome.model_dump_json()).memory
    commanded = {key: each.values[0] for key, each in outcome.plan.setpoints.items()}
    return snapshot(case, latest, memory.start + HOUR, memory=memory, commanded=commanded, **more)


def started_ago(case, hours_on, tag="engine.power"):
    shot = snapshot(case, ON | {tag: 50.0 if tag == "engine.power" else 1.0})
    history = {name: values.copy() for name, values in shot.history.items()}
    for name in {tag, "engine.power"}:
        history[name][:-hours_on] = 0.0
    history["grid.power"][:-hours_on] = 50.0
    return shot.model_copy(update={"history": history})


@pytest.mark.parametrize("tag", ["engine.power", "engine.running"])
def test_hours_on_come_from_the_measurements(tag):
    shot = started_ago(site([0], min_up_h=5, initial_h=-20), 2, tag)
    assert running(checked(shot).plan) == [1, 1, 1, 0, 0, 0, 0, 0]


def test_hours_on_outlast_a_restart_that_loses_the_history():
    case = site([0], min_up_h=5)
    shot = after(checked(started_ago(case, 2)), case, ON).model_copy(update={"history": {}})
    assert running(checked(shot).plan)[:3] == [1, 1, 0]


def test_a_meter_that_drops_out_does_not_stop_a_unit():
    shot = snapshot(site([90], min_up_h=3, min_down_h=3), ON)
    history = shot.history | {"engine.power": np.append(np.full(7, 50.0), 0.0)}
    shot = shot.model_copy(update={"history": history, "latest": ON | {"engine.power": 0.0}})
    assert all(running(checked(shot).plan))


def test_without_a_history_the_case_says_for_how_long():
    shot = snapshot(site([90], min_down_h=4, initial_h=-1), OFF, history={})
    assert running(checked(shot).plan)[:4] == [0, 0, 0, 1]


def test_a_start_under_notice_is_neither_added_nor_withdrawn_but_for_an_order():
    case = site([90], start_notice_h=2)
    first = checked(snapshot(case, OFF))
    assert running(first.plan)[:3] == [0, 0, 1]
    slump = after(first, case, OFF, forecasts={"grid.price": np.zeros(8)})
    assert running(checked(slump).plan)[:3] == [0, 1, 0]
    ordered = slump.model_copy(update={"controls": (Control(device="engine", action="out"),)})
    assert not any(running(checked(ordered).plan))


@pytest.mark.parametrize(
    ("price", "hysteresis", "stays"), [(49.9, 0.01, True), (45, 0.01, False), (49.9, 0, False)]
)
def test_an_announced_start_stays_unless_the_gain_is_real(price, hysteresis, stays):
    case = site([20, 20, 20, 60, 60, 20, 20, 20, 20])
    first = checked(snapshot(case, OFF))
    forecasts = {"grid.price": np.array([20, 20, price, price, 20, 20, 20, 20.0])}
    tuning = Tuning(hysteresis=hysteresis, integer_gap=0)
    plan = checked(after(first, case, OFF, forecasts=forecasts, tuning=tuning)).plan
    assert running(plan) == [0, 0, stays, stays, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("price", "key", "action", "value", "expected"),
    [
        (0, "engine.running", "fix", 1, [0, 1, 1, 1, 0, 0, 0, 0]),
        (0, "engine", "fix", 70, [0, 1, 1, 1, 0, 0, 0, 0]),
        (90, "engine.running", "fix", 0, [0, 0, 0, 0, 1, 1, 1, 1]),
        (90, "engine.running", "out", None, [0, 0, 0, 0, 1, 1, 1, 1]),
    ],
)
def test_orders_win_over_notice(price, key, action, value, expected):
    window = {"start": MIDNIGHT + HOUR, "end": MIDNIGHT + (4 if price else 2) * HOUR}
    order = Control(device=key, action=action, value=value, **window)
    case = site([price], start_notice_h=3, min_up_h=3)
    assert running(checked(snapshot(case, OFF, controls=[order])).plan) == expected


def test_an_order_wins_over_least_times_and_ramps_and_the_rest_after_it_is_kept():
    case = site([90], min_up_h=6, min_down_h=3, ramp_down_mw_per_h=2, stop_ramp_mw_per_h=10)
    order = Control(device="engine", action="out", start=MIDNIGHT + HOUR, end=MIDNIGHT + 2 * HOUR)
    plan = checked(started_ago(case, 1).model_copy(update={"controls": (order,)})).plan
    assert running(plan) == [1, 0, 0, 0, 1, 1, 1, 1]


def test_without_time_the_last_schedule_stands_and_the_gap_is_reported():
    case = site([20, 20, 90, 90, 20, 20, 20, 20, 20])
    first = checked(snapshot(case, OFF))
    plan = checked(after(first, case, OFF, tuning=Tuning(integer_time_limit_s=0))).plan
    assert running(plan) == [0, 1, 1, 0, 0, 0, 0, 0]
    assert plan.statistics.gap == 1
    assert "integer_gap" in {notice.kind for notice in plan.notices}
    assert first.plan.statistics.gap < 1e-3


def test_the_fallback_keeps_the_schedule():
    case = site([20, 90, 90, 20, 20, 20, 20, 20], min_up_h=2)
    plan = fall_back(snapshot(case, OFF, MIDNIGHT + HOUR), checked(snapshot(case, OFF)).plan)
    assert running(plan) == [1, 1, 0, 0, 0, 0, 0]
    assert plan.setpoints["engine"].values[0] >= 40


@pytest.mark.parametrize(
    ("on", "mw", "fault"),
    [
        ([0.7] * 8, [50] * 8, "neither 0 nor 1"),
        ([1] * 8, [50] * 7 + [0], "engine is outside its range in step 7"),
        ([1] * 7 + [0], [50] * 8, "engine is outside its range in step 7"),
        ([0] * 8, [0] * 8, "stops before min_up_h in step 0"),
        ([1, 1, 1, 0, 1, 1, 1, 1], [50, 50, 50, 0, 50, 50, 50, 50], "before min_down_h in step 4"),
    ],
)
def test_the_guard_refuses_a_wrong_schedule(on, mw, fault):
    shot = started_ago(site([90], min_up_h=4, min_down_h=2), 1)
    plan = checked(shot).plan
    wrong = {"engine.running": on, "engine": mw, "grid": 50 - np.array(mw)}
    setpoints = {
        key: each.model_copy(update={"values": np.array(wrong[key], float)})
        for key, each in plan.setpoints.items()
    }
    (found,) = check_plan(shot, plan.model_copy(update={"setpoints": setpoints}))
    assert fault in found


def test_the_guard_refuses_a_schedule_against_an_order():
    shot = snapshot(site([0]), OFF)
    order = Control(device="engine.running", action="fix", value=1)
    faults = check_plan(shot.model_copy(update={"controls": (order,)}), checked(shot).plan)
    assert faults == ["engine.running disobeys an order in step 0"]


def plant_of(case):
    plant = Plant(Scenario(case, Imperfections()), MIDNIGHT - HOUR)
    plant.advance({})
    return plant


def test_a_failed_start_is_named_and_tried_again_ever_later():
    plant = plant_of(site([90], initial_h=-9))
    plant.stuck.add("engine")
    turns = list(closed_loop(plant, 6))
    assert [turn.command.setpoints["engine.running"] for turn in turns] == [1, 0, 1, 0, 0, 1]
    notices = turns[1].command.outcome.plan.notices
    assert [n.subjects for n in notices if n.kind == "failed_start"] == [("engine",)]


def test_the_plant_pays_for_starts_and_stops_once():
    plant = plant_of(site([50], initial_h=-9, start_cost=700, stop_cost=90))
    on, off = {"engine": 50, "engine.running": 1}, {"engine": 0, "engine.running": 0}
    costs = [plant.advance(each, 1800).cost for each in (on, on, off, off)]
    assert np.subtract(costs, [700, 0, 90, 0]) == pytest.approx([costs[1]] * 4, rel=0.05)


PASSAGES = {"start_ramp_mw_per_h": 15, "stop_ramp_mw_per_h": 15, "ramp_down_mw_per_h": 30}


@pytest.mark.parametrize("more", [{}, PASSAGES], ids=["at once", "with passages"])
def test_a_noisy_plant_cycles_as_announced(more):
    prices = [10, 0, 0, 0, 0, 10, 45, 95, 120, 95, 45, 10]
    times = {"min_up_h": 4, "min_down_h": 3, "initial_h": -9}
    plant = plant_of(site(prices, start_notice_h=2, start_cost=200, **times, **more))
    turns = list(closed_loop(plant, 26))
    assert not any(turn.command.failure for turn in turns)
    on = np.array([turn.interval.true["engine.running"] for turn in turns])
    starts = np.flatnonzero(np.diff(on, prepend=0) > 0)
    assert len(starts) == 2 and keeps_least_times(on, 1, **times)
    assert all(running(turns[start - 2].command.outcome.plan)[1:3] == [0, 1] for start in starts)


def test_a_polygons_heat_ramp_does_not_keep_it_from_starting():
    plant = {"kind": "extraction_chp", "id": "engine", "bus": "b", "pipe": "source"}
    plant |= {"corners_mw": [[10, 8], [30, 14], [32, 2]], "heat_ramp_mw_per_h": 3}
    plant |= {"ramp_up_mw_per_h": 6, "committable": True, "initial_h": -5}
    turns = list(closed_loop(plant_of(town(6, [plant])), 2))
    assert not any(turn.command.failure for turn in turns)
    assert turns[0].command.setpoints["engine.heat"] == pytest.approx(8, abs=0.02)


def test_every_dispatcher_of_the_backtest_commits():
    data = site([0, 0, 0, 95, 95, 95], min_up_h=2, start_cost=100).model_dump()
    case = Case(**data | {"timing": hours(6)})
    for run in backtest(spun_up(Scenario(case, Imperfections()), MIDNIGHT), 6).runs:
        assert run.series["engine.running"].tolist() == [0, 0, 0, 1, 1, 1], run.name
        assert not run.failed_cycles


def test_a_fleet_with_a_store_passes_the_guard_in_every_cycle():
    units, load = fleet(5, units=3, steps=24)
    data = fleet_case(units, load, 12).model_dump()
    lossy = BATTERY | {"charge_efficiency": 0.9}
    turns = list(closed_loop(plant_of(Case(**data | {"devices": [*data["devices"], lossy]})), 10))
    assert not any(turn.command.failure for turn in turns)
    assert all(turn.command.outcome.plan.quality == "optimal" for turn in turns)


def test_a_cycle_exports_where_that_earns_more_than_imports_cost():
    grid = {"id": "grid", "kind": "grid_connection", "bus": "a", "price_per_mwh": -3}
    grid |= {"max_import_mw": 30, "max_export_mw": 9, "export_price_per_mwh": 70}
    sun = {"id": "sun", "kind": "solar", "bus": "a", "available_mw": 14}
    plan = checked(snapshot(one_bus([grid, sun], 6.0), {"town.power": 6.0})).plan
    assert plan.cost == pytest.approx(-8 * 8 * 70, abs=0.1)


def test_a_cycle_follows_a_position_that_is_forecast():
    grid = {"id": "grid", "kind": "grid_connection", "bus": "a", "price_per_mwh": 45}
    grid |= {"max_import_mw": 90, "imbalance_per_mwh": 30}
    bought = np.array([5, 5, 20, 20, 0, 0, 35, 35.0])
    case = one_bus([unit("engine", 50.0), grid])
    plan = checked(snapshot(case, ON, forecasts={"grid.position": bought})).plan
    assert plan.setpoints["grid"].values == pytest.approx(bought, abs=1e-3)
