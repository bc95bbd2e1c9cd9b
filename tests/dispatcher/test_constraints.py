"""Devices' ranges and constraints at quarter-hour steps, against values worked out by hand."""

import numpy as np
import pytest

from dispatcher import run_cycle
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.limits import Rank
from tests.support.constraints import (
    GAS,
    GATE,
    TIE,
    band,
    decisions,
    named,
    near,
    variables_of,
)
from tests.support.quarter_hours import (
    CHP,
    COAL,
    GRID,
    LOOP,
    RAMPED,
    STORE,
    measured,
    order,
    profile,
    site,
)


@pytest.mark.parametrize(
    ("price", "unit", "now", "known", "output"),
    [
        (10, {}, 40, {}, [45, 50, 55, 60]),
        (90, {}, 55, {}, [45, 35, 25, 20]),
        (10, {}, 40, {"elapsed_s": 720}, [41, 46, 51, 56]),
        (10, {}, 130, {}, [100, 100, 100, 100]),
        (90, {}, 40, {"controls": [order("coal", "fix", 52)]}, [45, 50, 52, 52]),
        (10, {}, 60, {"controls": [order("coal", "derate", 42, 2, 3)]}, [62, 52, 42, 47]),
        (10, {}, 25, {"controls": [order("coal", "out", None, 2, 3)]}, [30, 20, 0, 20]),
        (10, {"start_ramp_mw_per_h": 32}, 0, {}, [8, 16, 21, 26]),
        (
            10,
            {"stop_ramp_mw_per_h": 32},
            30,
            {"controls": [order("coal", "out", None, 3)]},
            [24, 16, 8, 0],
        ),
    ],
)
def test_a_unit_against_a_price_of_fifty_moves_as_fast_as_it_may(price, unit, now, known, output):
    case = site(RAMPED | {"cost": {"linear": price}} | unit, TIE)
    plan = run_cycle(measured(case, {"coal.power": now, "town.power": 50}, **known)).plan
    assert plan.setpoints["coal"].values == pytest.approx(output, abs=1e-3)
    assert plan.setpoints["grid"].values == pytest.approx(50 - np.array(output), abs=1e-3)


def test_a_battery_sells_in_the_dear_quarter_hour_what_it_holds():
    """2 MWh above its least level, at 0.8, are 6.4 MW for a quarter of an hour."""
    battery = STORE | {"discharge_efficiency": 0.8, "max_charge_mw": 0, "end_level": 0.2}
    case = site(
        battery, TIE | {"price_per_mwh": "price"}, profiles={"price": profile(10, 10, 500, 10)}
    )
    plan = run_cycle(measured(case, {"store.charge": 4, "town.power": 50})).plan
    assert plan.setpoints["store"].values == pytest.approx([0, 0, 6.4, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "elapsed_s", "charges", "expected"),
    [
        ({"charge_efficiency": 0.8, "discharge_efficiency": 0.5}, 0, {"store": 6}, [4, 4, 5, 5]),
        ({}, 450, {}, [4.5, 4.5, 5.75, 5.75]),
        ({"loss_per_h": 1 - 0.9**4}, 0, {"store": 10}, [8, 7.2, 7.73, 6.957]),
    ],
)
def test_the_charge_follows_the_flows(unit, elapsed_s, charges, expected):
    variables = variables_of(site(STORE | unit), elapsed_s)
    limits = charge_limits(variables, *next(variables.stores()), charges)
    assert limits.values(decisions(variables, [4, 0], [0, 0, 5, 0])) == near([expected])
    assert band(limits) == near([[2, 10]])
    assert (limits.unit, limits.mwh_per_unit, limits.lazy) == ("MWh", 1, False)
    assert (limits.tolerance, limits.allowance) == near([1e-6, 0.01])


def test_a_gas_store_counts_kilograms():
    cavern = {"kind": "gas_storage", "id": "store", "gas_node": "end", "capacity_kg": 10_000}
    variables = variables_of(
        site(cavern | {"max_charge_kg_s": 5, "max_discharge_kg_s": 5}, gas=GAS)
    )
    limits = charge_limits(variables, *next(variables.stores()), {})
    assert limits.values(decisions(variables, 1)) == near([[4100, 3200, 2300, 1400]])
    assert (limits.unit, limits.mwh_per_unit) == ("kg", pytest.approx(1 / 72))


def test_the_polygon_binds_while_the_plant_runs():
    variables = variables_of(
        site(CHP | {"running": "on"}, heat=LOOP, profiles={"on": profile(1, 1, 1, 0)})
    )
    region = named(device_limits(variables), "chp.region")
    passed = region.passed(decisions(variables, [85.001, 90, 25, 0], [20, 20, 20, 0]))
    assert passed.max(axis=(0, 1)) == near([0, 4, 8, 0])
    assert np.isfinite(region.bounds).sum(axis=(0, 1)).tolist() == [2, 2, 2, 0]
    assert (region.lazy, region.mwh_per_unit) == (False, 0.25)


def test_a_hinge_is_at_least_the_output_beyond_its_knee():
    cost = {"points": [(0, 0), (60, 600), (120, 1800), (130, 2100)]}
    variables = variables_of(site(COAL | {"cost": cost}))
    hinges = named(device_limits(variables), "coal.cost")
    assert hinges.passed(decisions(variables, [50, 70, 70, 130], [0, 10, 4, 70]))[1] == near(
        [[0, 0, 6, 0], [0] * 4]
    )
    assert (hinges.lazy, hinges.rank) == (False, Rank.DEFINITION)


def test_a_deviation_is_at_least_the_distance_from_the_position():
    variables = variables_of(site(GRID | {"position_mw": 12, "imbalance_per_mwh": 5}))
    rows = named(device_limits(variables), "grid.deviation")
    x = decisions(variables, [20, 20, 0, 0], [0, 0, 3, 3], [8, 7, 15, 13])
    assert rows.values(x) == near([[12, 13, -18, -16], [-28, -27, -12, -10]])
    assert rows.passed(x)[1] == near([[0, 1, 0, 0], [0, 0, 0, 2]])
    assert (rows.lazy, rows.rank) == (False, Rank.DEFINITION)


def test_a_gates_range_gives_way_by_a_share_of_the_gas_that_is_traded():
    variables = variables_of(site(GATE, gas=GAS))
    rows = named(device_limits(variables), "gate.gas")
    assert rows.passed(decisions(variables, [0.5, 0.993, 9.007, 9.009]))[:, 0] == near(
        [[0.5, 0, 0, 0], [0, 0, 0, 0.009]]
    )
    assert (rows.mwh_per_unit, rows.tolerance) == near([12.5, 4e-6])
