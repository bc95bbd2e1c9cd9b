"""Ranges and constraints at quarter-hour steps, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dispatcher import run_cycle
from dispatcher.case.tags import conditions_from, default_series
from dispatcher.circuits.gas import BasePoint, line_constants
from dispatcher.mpc.warm_start import seeded_start
from dispatcher.networks.gas import gas_grid
from dispatcher.networks.heat import heat_grid
from dispatcher.optimize.constraints import pipes
from dispatcher.optimize.constraints.devices import charge_limits, device_limits
from dispatcher.optimize.constraints.power import power_limits, unsecured_outages
from dispatcher.optimize.constraints.power_margins import (
    InjectionErrors,
    PowerMargins,
    power_margins,
)
from dispatcher.optimize.limits import Rank
from dispatcher.optimize.model import Model
from dispatcher.optimize.outages import OutageWatch
from dispatcher.optimize.penalties import Penalties
from dispatcher.optimize.responses import Instant
from dispatcher.optimize.variables import Variables
from dispatcher.timegrid import TimeGrid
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
    steps,
)
from tests.support.sites import gas_line, heat_loop

GAS = gas_line() | {"loads": [{"id": "homes", "node": "middle", "gas_kg_s": 4}]}
GATE = {
    "kind": "city_gate",
    "id": "gate",
    "gas_node": "field",
    "pressure_mpa": 1,
    "min_kg_s": 1,
    "max_kg_s": 9,
}
WELL = {"kind": "gas_well", "id": "well", "gas_node": "field", "max_kg_s": 9}
TIE = GRID | {"max_import_mw": 200, "max_export_mw": 200}


def near(values):
    return pytest.approx(np.array(values, dtype=float), abs=1e-9)


def variables_of(case, elapsed_s=0, **more):
    series = default_series(case, 900.0 * np.arange(4))
    return Variables(case, conditions_from(case, series, TimeGrid.even(900, 4, elapsed_s)), **more)


def decisions(variables, *rows):
    """x [series, step], with zero in the rows that are not given."""
    x = np.zeros(variables.shape)
    x[: len(rows)] = [steps(row) for row in rows]
    return x


def named(families, name):
    (family,) = [each for each in families if name in each.names]
    return family


def band(family):
    """(lower, upper) of each point in the first step."""
    return np.transpose([-family.bounds[0, :, 0], family.bounds[1, :, 0]])


def of_power(variables, margins=None):
    return list(power_limits(variables, OutageWatch(variables.case), margins))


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


class Lag:
    """Kernels by which one point takes 2 at once and 1 a step later, for each unit at `field`."""

    sources, places, length = ("field",), ("field",), 8
    points = ("field.pressure", "field.line_pack")
    spectrum = np.fft.rfft([[2.0, 1.0], [0.0, 0.0]], 8).T[:, :, None]

    def sensitivity(self, weights):
        return 3 * weights[:1]


def test_a_decision_acts_through_its_kernel_for_what_is_left_of_its_step():
    variables = variables_of(
        site(COAL, WELL, WELL | {"id": "far", "gas_node": "end"}, gas=GAS), 450
    )
    assert pipes.sources(variables, "gas", ("middle", "field")) == ("field",)
    response = pipes.through_kernels(variables, "gas", Lag())
    assert response.apply(decisions(variables, 50, [4, 0, 1, 0], 7))[0] == near([4, 2, 2, 1])
    assert response.adjoint.sensitivity(np.ones((2, 4))) == near([[3] * 4])
    assert response.ends == 1


def unmoved(variables, points):
    return Instant(np.zeros(1, dtype=int), np.zeros((points, 1)), np.ones((1, variables.steps)))


def test_pressures_keep_their_band_to_a_share_of_the_gauge_pressure():
    variables = variables_of(case := site(GATE, gas=GAS))
    values = np.array([steps([1.20008, 1.2001]), steps(1), steps([0.7, 0.8])])
    rows = pipes.pressure_limits(variables, gas_grid(case), unmoved(variables, 3), values, None)
    assert rows.names == ("field.pressure", "middle.pressure", "end.pressure")
    assert band(rows) == near([[0.8, 1.2]] * 3)
    gauge_mpa = np.full((3, 1), 1 - 0.101325)
    assert (rows.tolerance, rows.near) == (near(1e-6 * gauge_mpa), near(4e-3 * gauge_mpa))
    assert rows.passed(decisions(variables, 0))[:, :, :2] == near(
        [[[0, 0], [0, 0], [0.1, 0]], [[0, 1e-4], [0, 0], [0, 0]]]
    )


def test_a_gate_equals_its_follower_and_a_compressor_runs_forwards():
    booster = {"id": "booster", "from": "end", "to": "far", "ratio": 1.2, "max_kg_s": 3}
    gas = GAS | {"nodes": [*GAS["nodes"], {"id": "far"}], "compressors": [booster]}
    variables = variables_of(case := site(GATE, gas=gas))
    grid, around = gas_grid(case), decisions(variables, 5)
    values = np.zeros((6, 4))
    values[4:] = steps([-1, 0, 3.005, 3.007]), steps([5, 6, 4.5, 5])
    equal, forwards = pipes.station_limits(variables, grid, unmoved(variables, 6), values, around)
    assert (equal.names, equal.lazy, forwards.names, forwards.lazy) == (
        ("gate.flow",),
        False,
        ("booster.gas",),
        True,
    )
    assert (equal.mwh_per_unit, equal.tolerance.item()) == near([12.5, 4e-6])
    assert equal.passed(around)[:, 0] == near([[0, 0, 0.5, 0], [0, 1, 0, 0]])
    assert forwards.passed(around)[:, 0] == near([[1, 0, 0, 0], [0, 0, 0, 0.007]])


def test_temperatures_keep_their_band_while_water_runs():
    variables = variables_of(case := site(COAL, heat={"pipes": heat_loop()}))
    flows = np.tile(steps([200, -200, 0, 200]), (4, 1))
    values = np.array(
        [steps([101, 102, 103, 100.01]), steps([69, 70, 10, 69.98]), steps(5), steps(150)]
    )
    rows = pipes.temperature_limits(
        variables, heat_grid(case.heat), 0, flows, unmoved(variables, 4), values, None
    )
    assert rows.names == ("source.temperature", "supply.temperature")
    assert rows.near == 1
    assert rows.passed(decisions(variables, 0)) == near(
        [[[0] * 4, [1, 0, 0, 0.02]], [[1, 2, 0, 0], [0] * 4]]
    )


@pytest.mark.parametrize(
    ("velocity", "climb_m", "source"),
    [(6, 0, -0.6), (-6, 0, 0.6), (6, 1500, 0.381), (0, -1500, -0.981)],
)
def test_the_line_constants_of_a_pipe(velocity, climb_m, source):
    """K' = (g·sin α − λ·v·|v|/2D)/c², where λ/2D = 1/60 m⁻¹: denser gas loses less pressure."""
    network = GAS | {"sonic_speed_m_s": 400}
    network["nodes"] = [
        node | {"height_m": climb_m * (node["id"] != "field")} for node in GAS["nodes"]
    ]
    base = BasePoint(np.full(2, float(velocity)), np.full(2, 6.0))
    constants = [each[0] for each in line_constants(gas_grid(site(gas=network)), base)]
    area = np.pi * 0.09
    assert constants == pytest.approx(
        [0.2 / area, 1 / area, area / 160_000, source / 160_000], rel=1e-3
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


@pytest.mark.parametrize(("diameter_m", "kg_per_mpa"), [(0.6, 53_014), (0.2, 40_059)])
def test_a_pressure_is_worth_the_gas_that_packs_it_or_shifts_it(diameter_m, kg_per_mpa):
    """Packing 30 km takes A·L/c². Shifting takes 2 × 4 kg/s × 900 s for a fifth of 0.8987 MPa."""
    gas = gas_line(diameter_m=diameter_m) | {"loads": GAS["loads"], "sonic_speed_m_s": 400}
    variables = variables_of(case := site(WELL, gas=gas))
    rows = pipes.pressure_limits(
        variables, gas_grid(case), unmoved(variables, 3), np.ones((3, 4)), None
    )
    assert rows.mwh_per_unit == pytest.approx(np.full((3, 1), kg_per_mpa / 72), rel=1e-4)


@pytest.mark.parametrize(("flow_kg_s", "mwh"), [(200, 0.909), (-2000, 2.1)])
def test_a_kelvin_is_worth_the_water_in_the_pipes_or_that_of_an_interval(flow_kg_s, mwh):
    """The pipes hold 779 m³, and 2,000 kg/s are 1,800 t an interval, at 4.2 kJ/(kg·K)."""
    variables = variables_of(case := site(COAL, heat=LOOP))
    flows, response = np.full((4, 4), flow_kg_s), unmoved(variables, 4)
    rows = pipes.temperature_limits(
        variables, heat_grid(case.heat), 0, flows, response, flows, None
    )
    assert rows.mwh_per_unit == pytest.approx(mwh, rel=1e-3)


def test_further_series_act_through_their_own_kernels():
    variables = variables_of(site(WELL, COAL, COAL | {"id": "oil"}, gas=GAS))
    at_once = np.ones((5, 2, 1)) * [10.0, 100.0]
    response = pipes.with_sources(pipes.through_kernels(variables, "gas", Lag()), [1, 2], at_once)
    assert response.apply(decisions(variables, [1, 0], 2, 3))[0] == near([322, 321, 320, 320])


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
