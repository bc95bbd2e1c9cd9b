"""The sparse power flow and the screen of outages, against dense references on small grids."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.generator import meshed_grid, secure_grid
from benchmarks.speed.outages import overloads
from dispatcher.case import Case, PowerNetwork
from dispatcher.day_ahead.day import Day
from dispatcher.errors import InfeasibleError
from dispatcher.mpc.cycle import run_cycle
from dispatcher.networks import graph, power
from dispatcher.networks.outages import OutageFactors
from dispatcher.optimize import outages
from dispatcher.optimize.constraints import power_margins
from dispatcher.optimize.constraints.power_margins import InjectionErrors
from dispatcher.safety.guard import check_plan
from dispatcher.solving import solve
from tests.support.sites import snapshot


@pytest.fixture
def treat_as_large(monkeypatch):
    def begin():
        monkeypatch.setattr(power, "_DENSE_ENTRIES", -1)
        monkeypatch.setattr(power, "_BLOCK_ENTRIES", 500)
        monkeypatch.setattr(outages, "_ALL_UP_TO_LINES", 0)
        power.power_grid.cache_clear()

    yield begin
    power.power_grid.cache_clear()


def tangle(seed, buses=24, lines=32):
    """Several islands, with parallel lines, taps, phase shifters and a series capacitor."""
    random = np.random.default_rng(seed)
    ends = [random.choice(buses, 2, replace=False) for _ in range(lines)]
    ends += [ends[0], ends[1][::-1]]
    return PowerNetwork(
        buses=[{"id": f"b{n}"} for n in range(buses)],
        lines=[
            {"id": f"l{n}", "from": f"b{tail}", "to": f"b{head}"}
            | {"reactance_pu": -0.01 if n == 5 else random.uniform(0.05, 0.4)}
            | {"tap_ratio": random.uniform(0.9, 1.1), "shift_deg": 3.0 * (n % 7 == 0)}
            for n, (tail, head) in enumerate(ends)
        ],
    )


def dense_flows(grid, injection, without=None):
    """By the pseudo-inverse of the whole susceptance matrix."""
    ends = grid.incidence.toarray().T
    mw_per_rad = np.array([[100 / (e.reactance_pu * e.tap_ratio)] for e in grid.lines])
    if without is not None:
        mw_per_rad[without] = 0.0
    pushed = mw_per_rad * np.radians([[line.shift_deg] for line in grid.lines])
    inverse = np.linalg.pinv(ends.T @ (mw_per_rad * ends), rcond=1e-10)
    return mw_per_rad * (ends @ inverse @ (injection + ends.T @ pushed)) - pushed


def balanced(grid, random, steps=5):
    injection = random.normal(0, 30, (len(grid.buses), 1)) + random.normal(0, 9, (24, steps))
    for island in np.unique(grid.island):
        injection[grid.island == island] -= injection[grid.island == island].mean(axis=0)
    return injection


@pytest.mark.parametrize("seed", range(4))
def test_flows_rows_and_adjoint_equal_the_dense_ones(seed, treat_as_large):
    treat_as_large()
    grid, random = power.PowerGrid(tangle(seed)), np.random.default_rng(seed)
    injection, weights = balanced(grid, random), random.normal(size=(len(grid.lines), 3))
    expected = dense_flows(grid, injection)
    moved = expected - dense_flows(grid, 0 * injection)

    assert grid.flows(injection) == pytest.approx(expected, abs=1e-7)
    assert grid.ptdf_rows(np.array([7, 2])) @ injection == pytest.approx(moved[[7, 2]], abs=1e-7)
    assert grid.sensitivity(weights).T @ injection == pytest.approx(weights.T @ moved, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_bridge_is_a_line_whose_loss_makes_another_island(seed):
    grid = power.PowerGrid(tangle(seed, lines=12 + seed))

    def islands(lost):
        return graph.components(np.delete(grid.tails, lost), np.delete(grid.heads, lost), 24).max()

    assert list(grid.bridges) == [islands(n) > grid.island.max() for n in range(len(grid.lines))]


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_finds_each_lines_worst_outages_as_flows_grow(seed, treat_as_large):
    treat_as_large()
    grid, random = power.PowerGrid(tangle(seed)), np.random.default_rng(seed)
    factors, least_mw = OutageFactors(grid), np.full(len(grid.lines), 45.0)
    for size in (0.3, 1.0, 0.8):
        injection = size * balanced(grid, random)
        flows = grid.flows(injection)
        after = np.full((len(flows), *flows.shape), np.nan)
        for lost in np.flatnonzero(~grid.bridges):
            after[lost] = dense_flows(grid, injection, without=lost)
            after[lost, lost] = np.nan
        after[np.abs(after - flows).max(axis=2) < 1e-6] = np.nan
        found = np.full(after.shape, np.nan)
        for line, lost in factors.worst(flows, least_mw):
            found[lost, line] = after[lost, line]
            assert np.abs(after[lost, line]).max() > 45.0

        for sign in (-1, 1):
            expected, seen = (np.fmax.reduce(sign * each, initial=45.0) for each in (after, found))
            assert seen == pytest.approx(expected)
    assert np.isfinite(found).any()


def tightened(share):
    """A grid whose meshed lines are rated so low that outages decide its dispatch."""
    case = secure_grid(seed=4, buses=60, horizon_h=3)
    whole = case.model_dump()
    for line in np.flatnonzero(~power.PowerGrid(case.power).bridges):
        whole["power"]["lines"][line]["max_mw"] *= share
    return Case.model_validate(whole)


def injections(case, plan):
    rows, injection = graph.numbered(case.places("power")), np.zeros((60, plan.steps))
    for load in case.power.loads:
        injection[rows[load.bus]] -= plan.expected[f"{load.id}.power"]
    for device in case.devices:
        injection[rows[device.bus]] += plan.setpoints[device.id].values
    return injection


def cycle(case):
    load = case.power.loads[0]
    now = snapshot(case, {f"{load.id}.power": case.profiles[load.power_mw].values[0]})
    plan = run_cycle(now).plan
    assert not check_plan(now, plan)
    return plan


@pytest.mark.parametrize("dispatch", [solve, cycle])
def test_a_screened_plan_is_secure_with_the_dense_plans_cost_and_prices(dispatch, treat_as_large):
    case = tightened(0.68)
    dense = dispatch(case)
    treat_as_large()
    sparse = dispatch(case)

    assert sparse.quality == "optimal"
    assert any("_after_" in limit.limit for limit in sparse.binding)
    assert max(overloads(case.power, injections(case, sparse))[0].values(), default=0) < 0.02
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-6)
    for bus, prices in dense.prices["power"].items():
        assert sparse.prices["power"][bus] == pytest.approx(prices, abs=0.05)


def test_an_overload_that_cannot_be_avoided_is_declared_with_its_worst_outage(treat_as_large):
    treat_as_large()
    case = tightened(0.45)
    plan = cycle(case)
    worst, declared = {}, {}
    for name, mw in overloads(case.power, injections(case, plan))[0].items():
        worst[name.split(".")[0]] = max(mw, worst.get(name.split(".")[0], 0))
    for each in (each for each in plan.violations if "_after_" in each.limit):
        line = each.limit.split(".")[0]
        declared[line] = max(each.amount, declared.get(line, 0))

    assert declared
    assert declared == pytest.approx({k: mw for k, mw in worst.items() if mw > 0.02}, abs=0.02)
    with pytest.raises(InfeasibleError, match="power_after"):
        solve(case)


def test_a_secure_dispatch_takes_less_memory_than_its_ptdf_would():
    case = secure_grid(seed=1, buses=1800, horizon_h=1)
    tracemalloc.start()
    try:
        assert cycle(case).quality == "optimal"
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert peak < 8 * len(case.power.lines) * len(case.power.buses)


def test_the_most_loaded_lines_keep_the_margins_of_the_dense_grid(treat_as_large, monkeypatch):
    case = meshed_grid(seed=2, buses=40, horizon_h=1)
    variables, loads = Day(case).variables, case.power.loads
    standard_mw = np.random.default_rng(0).uniform(1, 5, (len(loads), variables.steps))
    errors = InjectionErrors(
        [load.bus for load in loads], standard_mw, np.ones((1, len(loads))), np.array([0.4])
    )
    given = variables, errors, variables.upper / 2, 2.0, np.array([3, 50])
    dense = power_margins.power_margins(*given).lines
    treat_as_large()
    monkeypatch.setattr(power_margins, "_MOST_LINES", 20)
    sparse, grid = power_margins.power_margins(*given).lines, power.power_grid(case.power)
    loading = np.abs(grid.flows(variables.injection("power", given[2]))).max(1) / grid.rating_mw
    kept = sorted({3, 50, *np.argsort(loading)[-20:]})

    assert list(np.flatnonzero(sparse.any(axis=1))) == kept
    assert sparse[kept] == pytest.approx(dense[kept])
