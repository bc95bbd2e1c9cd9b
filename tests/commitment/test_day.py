"""Commitment, one-way flows and the position in `solve`, against independent references."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from dispatcher import InfeasibleError, InvalidCaseError, solve
from dispatcher.case import Case
from tests.support.commitment import (
    fleet,
    fleet_case,
    keeps_least_times,
    pypsa_network,
    solve_in_pypsa,
)
from tests.support.needs import ROOT, missing
from tests.support.sites import BATTERY, heat_loop, hourly, hours, one_bus, town, unit


def market(price, most=200.0, **more):
    grid = {"id": "grid", "kind": "grid_connection", "bus": "a", "price_per_mwh": price}
    return grid | {"max_import_mw": most, "max_export_mw": most} | more


def running(plan, name="engine"):
    return plan.setpoints[f"{name}.running"].values.astype(int).tolist()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_cost_equals_that_of_pypsas_unit_commitment(seed):
    try:
        import pypsa  # noqa: F401
    except ImportError:
        missing("the package pypsa")
    units, load = fleet(seed)
    plan = solve(fleet_case(units, load))
    peer = solve_in_pypsa(pypsa_network(units, load), gap=1e-6)
    assert plan.cost == pytest.approx(peer.objective, rel=2e-4)
    assert any(np.ptp(running(plan, each["id"])) for each in units)
    assert plan.statistics.gap <= 1e-4


def by_brute_force(site, engine, steps):
    """The least cost over every schedule that keeps the least times, each given as an input."""
    costs = []
    for on in product((0, 1), repeat=steps):
        if keeps_least_times(on, 1, engine["min_up_h"], engine["min_down_h"], engine["initial_h"]):
            given = {k: v for k, v in engine.items() if k not in ("start_cost", "stop_cost")}
            try:
                plan = solve(site(given | {"running": "on"}, {"on": hourly(on)}), smoothing=0)
            except InfeasibleError:
                continue
            changes = np.diff(on, prepend=engine["initial_h"] > 0)
            starts, stops = (changes > 0).sum(), (changes < 0).sum()
            costs.append(plan.cost + engine["start_cost"] * starts + engine["stop_cost"] * stops)
    return min(costs)


ENGINE = {"id": "engine", "bus": "a", "pipe": "source", "fuel_price_per_mwh": 30, "efficiency": 0.4}
ENGINE |= {"start_cost": 150, "stop_cost": 40, "min_up_h": 3, "min_down_h": 2, "initial_h": 5}
BACK_PRESSURE = {"kind": "chp", "min_mw": 8, "max_mw": 20, "power_to_heat": 0.8}
EXTRACTION = {"kind": "extraction_chp", "corners_mw": [[9, 0], [8, 8], [17, 22], [22, 0]]}


def heated(engine, profiles):
    boiler = {"id": "boiler", "kind": "gas_boiler", "pipe": "source", "max_mw": 14}
    boiler |= {"efficiency": 0.9, "fuel_price_per_mwh": 35}
    return Case(
        timing=hours(7),
        power={"buses": [{"id": "a"}], "reserve_mw": 0},
        heat={
            "pipes": heat_loop(),
            "loads": [{"id": "flats", "pipe": "user", "heat_mw": "heat"}],
        },
        devices=[engine, boiler, market("spot")],
        profiles={
            "spot": hourly([90, 5, -20, 10, 40, 130, 20]),
            "heat": hourly([16, 12, 10, 12, 17, 19, 15]),
        }
        | profiles,
    )


@pytest.mark.parametrize(
    "kind",
    [
        BACK_PRESSURE | {"cost": {"quadratic": 0.6, "constant": 50}, "ramp_up_mw_per_h": 5},
        BACK_PRESSURE
        | {"start_ramp_mw_per_h": 5, "cost": {"points": [[0, 20], [12, 30], [20, 190]]}},
        EXTRACTION | {"cost": {"constant": 80}, "heat_cost": {"quadratic": 0.1}},
    ],
    ids=["quadratic", "start ramp and points", "polygon"],
)
def test_the_cost_with_a_heat_network_equals_brute_force(kind):
    plan = solve(heated(ENGINE | kind | {"committable": True}, {}), smoothing=0)
    assert np.ptp(running(plan)) == 1
    assert plan.cost == pytest.approx(by_brute_force(heated, ENGINE | kind, 7), rel=3e-4)


def trading(prices, **engine):
    fields = {"committable": True, "min_mw": 40, "initial_h": -10} | engine
    devices = [unit("engine", 50.0, **fields), market("spot")]
    return one_bus(devices, 0.0, len(prices), {"spot": hourly(prices)})


def test_a_unit_passes_its_start_and_stop_ramps():
    ramps = {"start_ramp_mw_per_h": 15, "stop_ramp_mw_per_h": 25}
    plan = solve(trading([40, 40, 40, 40, 90, 90, 0, 0, 0], **ramps))
    assert plan.setpoints["engine"].values == pytest.approx(
        [0, 15, 30, 40, 100, 50, 25, 0, 0], abs=1e-3
    )
    assert running(plan) == [0, 1, 1, 1, 1, 1, 1, 0, 0]


def test_the_horizon_may_cut_a_run_short_and_the_first_hours_are_under_notice():
    plan = solve(trading([90, 90, 0, 0, 0, 90], min_up_h=4, start_notice_h=2, start_cost=100))
    assert running(plan) == [0, 0, 0, 0, 0, 1]
    assert plan.cost == pytest.approx(100 - 40 * 100)


def test_running_only_says_how_a_committable_unit_begins():
    off, on = (trading([90, 90], initial_h=None, running=r, start_cost=70) for r in (0, 1))
    assert solve(off).cost - solve(on).cost == pytest.approx(70, abs=0.01)


def test_reserve_is_held_by_running_units_alone():
    spare = unit("engine", 80.0, committable=True, min_mw=10, initial_h=-5)
    case = one_bus(
        [unit("base", 20.0), spare], "load", 3, {"load": hourly([60, 90, 60])}, reserve_mw=30
    )
    assert running(solve(case)) == [0, 1, 0]


def test_a_day_that_no_schedule_serves_names_what_is_short():
    resting = unit("engine", 50.0, committable=True, min_down_h=3, initial_h=-1)
    with pytest.raises(InfeasibleError) as error:
        solve(one_bus([resting], steps=4))
    assert [(v.limit, v.last_step) for v in error.value.violations] == [("a.balance", 1)]


def test_notice_that_leaves_no_time_to_start_is_refused():
    with pytest.raises(InvalidCaseError, match="start_notice_h"):
        solve(trading([90, 90], start_notice_h=2))


def test_least_times_and_ramps_hold_over_steps_that_grow():
    prices = 50 + 45 * np.sin(np.arange(24) * np.pi / 12)
    case = trading(prices, min_up_h=14, min_down_h=6, ramp_up_mw_per_h=40, start_cost=100)
    case = Case(**case.model_dump() | {"timing": {"horizon_s": 4 * 86_400}})
    plan = solve(case)
    on, output = np.array(running(plan)), plan.setpoints["engine"].values
    assert len(on) == 384 and np.abs(np.diff(on)).sum() >= 6
    assert keeps_least_times(on, 0.25, 14, 6, -10)
    assert (output >= 40 * on - 1e-6).all() and (output <= 100 * on + 1e-6).all()
    assert (np.diff(output) <= np.where(np.diff(on) > 0, 40, 10) + 1e-6).all()


@pytest.mark.parametrize("formulation", ["fdm", "ecm", "ecm-vsp"])
def test_the_papers_other_formulations_commit_alike(formulation):
    case = heated(ENGINE | BACK_PRESSURE | {"committable": True}, {})
    assert running(solve(case, formulation=formulation)) == running(solve(case))


def test_a_unit_on_network_gas_is_started_for_the_peak():
    data = town().model_dump()
    data["devices"][1].update(
        {"committable": True, "min_mw": 15, "initial_h": -8, "start_cost": 300}
    )
    assert 0 < sum(running(solve(Case(**data)), "turbine")) < 12


def test_gurobi_gives_the_same_schedule():
    case = fleet_case(*fleet(1, units=3, steps=12))
    ours, theirs = solve(case), solve(case, solver="gurobi")
    assert theirs.cost == pytest.approx(ours.cost, rel=2e-4)


def test_a_site_without_integer_choices_never_loads_the_stage():
    script = (
        "import sys; from dispatcher import solve; from tests.support.sites import town;"
        "assert solve(town()).statistics.gap is None;"
        "assert not {'highspy', 'dispatcher.optimize.commitment'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


@pytest.mark.parametrize("formulation", ["ecm-vsp-cga", "ecm", "ecm-vsp"])
def test_exports_that_earn_more_than_imports_cost_take_all_the_sun(formulation):
    sun = {"id": "sun", "kind": "solar", "bus": "a", "available_mw": "sun"}
    grid = market(-4.0, 30.0, max_export_mw=9.0, export_price_per_mwh=70.0)
    case = one_bus([grid, sun], 6.0, 3, {"sun": hourly([14, 6.2, 0])})
    plan = solve(case, formulation=formulation)
    assert plan.setpoints["sun"].values == pytest.approx([14, 0, 0], abs=1e-4)
    assert plan.cost == pytest.approx(-8 * 70 - 2 * 6 * 4, abs=0.01)


def best_trading(prices, step_h, efficiency):
    """Columns: charging, discharging, and whether it may charge, each [step]."""
    steps = len(prices)
    one, none, sums = np.eye(steps), np.zeros((steps, steps)), np.tri(steps) * step_h
    least = np.append(np.full(steps - 1, -5.0), 0.0)
    rows = [
        LinearConstraint(np.hstack([sums * efficiency, -sums / efficiency, none]), least, 5),
        LinearConstraint(np.hstack([one, none, -5 * one]), ub=0),
        LinearConstraint(np.hstack([none, one, 5 * one]), ub=5),
    ]
    cost = step_h * np.concatenate([prices, -prices, np.zeros(steps)])
    whole = np.repeat([0, 0, 1], steps)
    bounds = Bounds(0, np.repeat([5, 5, 1], steps))
    return milp(
        cost, constraints=rows, integrality=whole, bounds=bounds, options={"mip_rel_gap": 1e-7}
    ).fun


@pytest.mark.parametrize("seed", range(3))
def test_a_lossy_store_at_negative_prices_equals_a_mixed_integer_model(seed):
    prices = np.random.default_rng(seed).normal(-50, 40, 16) if seed else np.full(8, -100.0)
    battery = BATTERY | {"charge_efficiency": 0.85, "discharge_efficiency": 0.85}
    plan = solve(one_bus([battery, market("spot")], 0.0, len(prices), {"spot": hourly(prices)}))
    assert plan.cost == pytest.approx(best_trading(prices, 1.0, 0.85), rel=1e-3)


def test_a_position_is_left_only_where_that_is_worth_the_imbalance_price():
    grid = market("spot", position_mw="bought", imbalance_per_mwh=20.0)
    profiles = {"spot": hourly([40, 60, 80, 20]), "bought": hourly([10, -30, 10, -30])}
    plan = solve(one_bus([grid, unit("engine", 50.0)], 50.0, 4, profiles))
    assert plan.setpoints["grid"].values == pytest.approx([10, -30, -50, 50], abs=1e-4)
    assert plan.expected["grid.deviation"] == pytest.approx([0, 0, -60, 80], abs=1e-4)
    traded, made = 400 - 1800 - 4000 + 1000, 50 * (40 + 80 + 100)
    assert plan.cost == pytest.approx(traded + made + 20 * 140)
    assert plan.statistics.gap is None
