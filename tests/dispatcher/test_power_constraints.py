"""The power grid's constraints, margins and seeds, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dispatcher.case.tags import conditions_from, default_series
from dispatcher.mpc.warm_start import seeded_start
from dispatcher.optimize.constraints.power import power_limits, unsecured_outages
from dispatcher.optimize.constraints.power_margins import (
    InjectionErrors,
    PowerMargins,
    power_margins,
)
from dispatcher.optimize.model import Model
from dispatcher.optimize.outages import OutageWatch
from dispatcher.optimize.penalties import Penalties
from dispatcher.optimize.variables import Variables
from tests.support.constraints import (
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
    site,
    steps,
)


def of_power(variables, margins=None):
    return list(power_limits(variables, OutageWatch(variables.case), margins))


def triangle(*devices, **more):
    """Three equal lines. Of a flow between two buses, two thirds take the direct one."""
    line = {"reactance_pu": 0.1, "max_mw": 40, "emergency_mw": 55}
    power = {
        "buses": [{"id": name} for name in "abc"],
        "lines": [
            line | {"id": ends, "from": ends[0], "to": ends[1]} for ends in ("ab", "bc", "ac")
        ],
        "loads": [{"id": "town", "bus": "c", "power_mw": 60}],
    }
    return variables_of(
        site(*devices or (COAL, COAL | {"id": "oil", "bus": "b"}), power=power | more)
    )


def test_the_balance_and_the_flows_of_a_triangle():
    variables = triangle()
    balance, ratings = of_power(variables)
    assert balance.values(decisions(variables, [60, 30, 20], [0, 30, 45])) == near([[0, 0, 5, 5]])
    assert band(balance) == near([[0, 0]])
    x = decisions(variables, [60, 30, 0], [0, 30, 60])
    assert ratings.names == ("ab.power", "bc.power", "ac.power")
    assert ratings.values(x) == near([[20, 0, -20, -20], [20, 30, 40, 40], [40, 30, 20, 20]])
    assert band(ratings) == near([[-40, 40]] * 3)
    assert (balance.lazy, ratings.lazy, balance.mwh_per_unit, ratings.mwh_per_unit) == (
        False,
        True,
        0.25,
        7.5,
    )
    assert ratings.near == near([[1.2]] * 3)


@pytest.mark.parametrize(
    ("load", "tolerance", "allowance"),
    [(2, 2e-5, 2e-3), (0.5, 5e-6, 5e-4), (500, 1e-4, 1e-2), (0, 1e-4, 1e-2)],
)
def test_a_small_island_balances_more_finely(load, tolerance, allowance):
    (balance,) = of_power(variables_of(site(COAL, load=load)))
    assert (balance.tolerance.item(), balance.allowance.item()) == near([tolerance, allowance])


def test_islands_balance_apart():
    balance = of_power(variables := triangle(lines=[]))[0]
    assert balance.names == ("a.balance", "b.balance", "c.balance")
    assert balance.values(decisions(variables, 20, 30))[:, 0] == near([20, 30, -60])


def test_after_an_outage_the_other_path_carries_it_all():
    variables = triangle(n_minus_1=True)
    margins = PowerMargins(np.outer([1, 2, 4], np.ones(4)), {})
    rows = named(of_power(variables, margins), "ac.power_after_bc")
    flows = dict(zip(rows.names, rows.values(decisions(variables, 45, 15))[:, 0], strict=True))
    assert flows == pytest.approx(
        {
            "ab.power_after_ac": 45,
            "bc.power_after_ac": 60,
            "ac.power_after_ab": 45,
            "bc.power_after_ab": 15,
            "ab.power_after_bc": -15,
            "ac.power_after_bc": 60,
        }
    )
    assert band(rows) == near([[-55, 55]] * 6)
    assert rows.margin[:, rows.names.index("ab.power_after_bc")] == near(np.full((2, 4), 3))
    weights = np.outer(np.array(rows.names) == "ab.power_after_bc", np.ones(4))
    at_a, at_b, at_c = rows.response.adjoint.sensitivity(weights)[:, 0]
    assert (at_b - at_a, at_c - at_a) == near([-1, 0])
    assert list(unsecured_outages(variables)) == []


def test_a_line_whose_loss_splits_the_grid_is_named():
    spur = [{"id": "ac", "from": "a", "to": "c", "reactance_pu": 0.1, "max_mw": 90}]
    assert [each.subjects for each in unsecured_outages(triangle(lines=spur, n_minus_1=True))] == [
        ("ac",)
    ]
    assert list(unsecured_outages(triangle(lines=spur))) == []


def test_reserve_is_held_within_each_units_headroom():
    case = site(COAL, CHP, heat=LOOP)
    variables = variables_of(
        site(COAL, CHP, heat=LOOP, power=case.power.model_copy(update={"reserve_mw": 30}))
    )
    families = of_power(variables)
    x = decisions(variables, [80, 95], [70, 75, 70], [20, 20, 0], [15, 15, 5], [15, 15, 20, 33])
    beyond = {
        name: named(families, name).passed(x).max(axis=(0, 1))
        for name in ("site.reserve", "coal.headroom", "chp.headroom")
    }
    assert beyond["site.reserve"] == near([0, 0, 5, 0])
    assert beyond["coal.headroom"] == near([0, 10, 0, 0])
    assert beyond["chp.headroom"] == near([0, 4, 0, 3])
    assert not any(family.lazy for family in families)


def test_margins_take_no_more_than_their_share_of_a_range():
    variables = triangle(GRID)
    margins = PowerMargins(np.outer([1, 2, 50], np.ones(4)), {"grid": steps([2, 9])})
    _, ratings, exchange = of_power(variables, margins)
    assert ratings.margin[:, :, 0] == near([[1, 2, 12]] * 2)
    assert exchange.margin[:, 0] == near([[2, 6, 6, 6]] * 2)
    assert band(exchange) == near([[-10, 30]])
    assert exchange.values(decisions(variables, [7, 0], [0, 3])) == near([[7, -3, -3, -3]])
    assert (ratings.margin_worth, exchange.margin_worth) == near([0.1, 1 / 30])


def errors(buses, standard_mw, correlation=0.0):
    return InjectionErrors(
        buses, np.outer(standard_mw, np.ones(4)), np.ones((1, len(buses))), np.array([correlation])
    )


@pytest.mark.parametrize(("correlation", "spread"), [(0, 10), (1, 14), (0.5, 148**0.5)])
def test_errors_add_by_their_correlation(correlation, spread):
    """Of 2 × 3 and 2 × 4: 36 + 64 + 2·ρ·48."""
    assert errors("aa", [3, 4], correlation).spread(np.full((1, 2), 2.0)) == near([[spread] * 4])


@pytest.mark.parametrize(
    ("devices", "outputs", "lines", "connections"),
    [
        ([GRID | {"bus": "b"}, COAL], [20, 0, 40], [2, 4, 2], {"grid": 6}),
        ([GRID, GRID | {"id": "tie", "bus": "b"}], [60], [0, 3, 3], {"grid": 3, "tie": 3}),
        ([COAL, COAL | {"id": "oil", "bus": "b"}], [45, 15], [1, 2.5, 3.5], {}),
    ],
)
def test_an_error_flows_to_those_who_take_it_up(devices, outputs, lines, connections):
    """Two standard deviations of the town's load are 6 MW."""
    variables = triangle(*devices)
    x = decisions(variables, *outputs)
    margins = power_margins(variables, errors("c", [3]), x, 2.0, np.zeros(0, dtype=int))
    assert margins.lines[:, 0] == near(lines)
    assert {name: each[0] for name, each in margins.connections.items()} == pytest.approx(
        connections
    )


def test_seeds_and_duals_move_on_with_the_clock():
    """A line bound in the eleventh of 48 steps, three intervals ago, and a ramp in the sixth."""
    case = triangle().case
    variables = Variables(case, conditions_from(case, default_series(case, 900.0 * np.arange(48))))
    ratings = replace(of_power(variables)[1], near=0.0)
    model = Model(variables, [ratings], Penalties(50, 50), soft=True)
    duals = {"ac.power": 9 * np.eye(48)[10], "coal:ramp": 4 * np.eye(48)[5]}
    (seeds,), start = seeded_start(model, np.full(variables.shape, 30.0), duals, age=3)
    assert np.argwhere(seeds).tolist() == [[1, 2, step] for step in (5, 6, 7, 8, 9)]
    assert start.duals[0][2] == near(9 * np.eye(48)[7])
    assert start.ramp_duals[0] == near(4 * np.eye(48)[2])


def test_a_ring_too_large_for_a_ptdf_shares_a_flow_by_the_length_of_each_way():
    names = ["a", *(f"b{n}" for n in range(1, 450))]
    line = {"reactance_pu": 0.1, "max_mw": 99}
    power = {
        "buses": [{"id": name} for name in names],
        "lines": [line | {"id": f"l{n}", "from": names[n - 1], "to": names[n]} for n in range(450)],
        "loads": [{"id": "town", "bus": "b150", "power_mw": 60}],
    }
    variables = variables_of(site(COAL | {"bus": "b300"}, power=power))
    flows = of_power(variables)[1].values(decisions(variables, 60))[:, 0]
    assert flows[[1, 200, 400]] == pytest.approx([20, -40, 20])
