"""Each kind of device, on a case whose optimum can be worked out by hand."""

import numpy as np
import pytest

from dispatcher import solve
from dispatcher.case import Case, find_problems
from tests.support.sites import BATTERY, gas_line, heat_loop, hourly, hours, one_bus, unit

GRID = {
    "kind": "grid_connection",
    "id": "grid",
    "bus": "a",
    "max_import_mw": 100,
    "max_export_mw": 100,
}


def values(plan, key):
    return plan.setpoints[key].values


def test_ramps_bind_between_periods_but_not_into_the_first():
    slow = unit("slow", 10, ramp_up_mw_per_h=10)
    case = one_bus([slow, unit("quick", 50)], "load", 3, {"load": hourly([40, 80, 80])})
    assert values(solve(case), "slow") == pytest.approx([40, 50, 60], abs=1e-5)


def test_a_schedule_starts_and_stops_a_unit_along_its_ramps():
    ramps = {"start_ramp_mw_per_h": 12, "stop_ramp_mw_per_h": 20}
    cheap = unit("cheap", 0, min_mw=30, running="on", cost={"linear": 10, "constant": 7}, **ramps)
    plan = solve(
        one_bus([cheap, unit("dear", 50)], 90, 9, {"on": hourly([0, 1, 1, 1, 1, 1, 1, 0, 0])})
    )
    expected = np.array([0, 12, 24, 36, 90, 40, 20, 0, 0])
    assert values(plan, "cheap") == pytest.approx(expected, abs=1e-5)
    assert plan.cost == pytest.approx(10 * expected.sum() + 50 * (810 - expected.sum()) + 6 * 7)


def test_a_piecewise_cost_stops_at_the_kink_where_it_becomes_the_dearer():
    curved = unit("curved", 0, cost={"points": [[0, 5], [30, 305], [60, 1205], [100, 3605]]})
    plan = solve(one_bus([curved, unit("flat", 40)], 90, 2))
    assert values(plan, "curved") == pytest.approx(60, abs=1e-5)
    assert plan.cost == pytest.approx(2 * (1205 + 30 * 40))


def test_the_price_of_co2_changes_the_order_and_emissions_are_reported():
    coal = unit("coal", 0, efficiency=0.4, fuel_price_per_mwh=10, co2_t_per_mwh=0.34)
    case = one_bus([coal, unit("clean", 60)], 50, 2, {"co2": hourly([0, 100])})
    plan = solve(case.model_copy(update={"co2_price_per_t": "co2"}))
    assert values(plan, "coal") == pytest.approx([50, 0], abs=1e-5)
    assert plan.emissions_t == pytest.approx(50 / 0.4 * 0.34)


def test_solar_is_curtailed_only_at_a_negative_price():
    solar = {"kind": "solar", "id": "solar", "bus": "a", "available_mw": 70}
    plan = solve(
        one_bus([solar, GRID | {"price_per_mwh": "price"}], 50, 2, {"price": hourly([40, -40])})
    )
    assert values(plan, "solar") == pytest.approx([70, 0], abs=1e-5)
    assert values(plan, "grid") == pytest.approx([-20, 50], abs=1e-5)


def test_the_grid_is_not_played_against_itself_when_exports_earn_more():
    plan = solve(one_bus([GRID | {"price_per_mwh": 30, "export_price_per_mwh": 45}], 50, 2))
    assert plan.cost == pytest.approx(2 * 50 * 30)


def test_a_battery_shifts_energy_with_its_losses_and_ends_where_it_began():
    battery = BATTERY | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    plan = solve(
        one_bus([battery, GRID | {"price_per_mwh": "price"}], 50, 2, {"price": hourly([10, 100])})
    )
    assert values(plan, "battery") == pytest.approx([-5, 5 * 0.9 * 0.8], abs=1e-5)
    assert plan.expected["battery.charge"] == pytest.approx([9.5, 5], abs=1e-5)


def test_a_negative_price_does_not_overfill_a_full_store():
    battery = BATTERY | {
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        "initial_level": 1.0,
    }
    net = values(solve(one_bus([battery, GRID | {"price_per_mwh": -200}], 50, 6)), "battery")
    charge = 10 - np.cumsum(np.where(net > 0, net / 0.9, net * 0.9))
    assert charge.max() <= 10 + 1e-6


def test_load_is_shed_when_that_is_cheaper():
    mill = {"kind": "sheddable_load", "id": "mill", "bus": "a", "demand": 20, "price_per_mwh": 100}
    plan = solve(
        one_bus([mill, GRID | {"price_per_mwh": "price"}], 0, 2, {"price": hourly([50, 300])})
    )
    assert values(plan, "mill") == pytest.approx([20, 0], abs=1e-5)
    assert plan.cost == pytest.approx(20 * 50 + 20 * 100)


def test_reserve_holds_the_cheap_unit_back():
    units = [unit("cheap", 10), unit("dear", 50, reserve_mw=10)]
    assert values(solve(one_bus(units, 100, 2, reserve_mw=25)), "cheap") == pytest.approx(
        85, abs=1e-5
    )


def test_n_minus_1_keeps_the_emergency_rating_and_lists_what_it_cannot_cover():
    line = {"from": "far", "to": "a", "reactance_pu": 0.1, "max_mw": 50, "emergency_mw": 60}
    lines = [line | {"id": "one"}, line | {"id": "two"}, line | {"id": "spur", "from": "spur_end"}]
    buses = [{"id": name} for name in ("a", "far", "spur_end")]
    plan = solve(
        one_bus(
            [unit("cheap", 10, bus="far"), unit("dear", 50)],
            90,
            1,
            buses=buses,
            lines=lines,
            n_minus_1=True,
        )
    )
    assert values(plan, "cheap") == pytest.approx(60, abs=1e-5)
    assert [plan.prices["power"][bus][0] for bus in ("far", "a")] == pytest.approx(
        [10, 50], abs=1e-3
    )
    assert [(n.kind, n.subjects) for n in plan.notices] == [("unsecured_outage", ("spur",))]


TRACE_MW = 0.03
"""What a loop without losses is made to lose."""


def heated(devices, price):
    pipes = heat_loop(loss_w_per_m_k=0.0)
    pipes[0] |= {"min_c": 90.0, "max_c": 90.0}
    case = one_bus(
        [*devices, GRID | {"price_per_mwh": "price"}],
        0,
        2,
        {"price": hourly(price), "cop": hourly([4, 2])},
    )
    heat = {"pipes": pipes, "loads": [{"id": "flats", "pipe": "user", "heat_mw": 20}]}
    return Case(**case.model_dump() | {"heat": heat})


def test_an_extraction_plant_runs_along_the_edges_of_its_polygon():
    corners = [[20, 0], [100, 0], [88, 60], [40, 60], [16, 12]]
    plant = {
        "kind": "extraction_chp",
        "id": "chp",
        "bus": "a",
        "pipe": "source",
        "corners_mw": corners,
    }
    plan = solve(
        heated([plant | {"efficiency": 0.4, "fuel_price_per_mwh": 20}], [10, 200]), smoothing=0
    )
    assert values(plan, "chp.heat") == pytest.approx(20, abs=TRACE_MW)
    assert values(plan, "chp") == pytest.approx([20, 96], abs=TRACE_MW)


def test_a_tank_lets_a_heat_pump_run_when_its_cop_is_high():
    pump = {
        "kind": "heat_pump",
        "id": "pump",
        "bus": "a",
        "pipe": "source",
        "max_mw": 28,
        "cop": "cop",
    }
    boiler = {"kind": "electric_boiler", "id": "boiler", "bus": "a", "pipe": "source", "max_mw": 30}
    tank = BATTERY | {"kind": "heat_tank", "id": "tank", "pipe": "source"}
    del tank["bus"]
    plan = solve(heated([pump, boiler, tank], [50, 50]), smoothing=0)
    assert values(plan, "pump") == pytest.approx([25, 15], abs=TRACE_MW)
    assert values(plan, "grid") == pytest.approx([25 / 4, 15 / 2], abs=TRACE_MW)


def test_a_gate_delivers_what_store_and_power_to_gas_do_not_and_a_compressor_draws_power():
    gas = gas_line()
    gas["nodes"].append({"id": "inlet"})
    gas["compressors"] = [
        {
            "id": "booster",
            "from": "inlet",
            "to": "field",
            "ratio": 1.25,
            "bus": "a",
            "mw_per_kg_s": 0.1,
        }
    ]
    at_inlet = {"gas_node": "inlet"}
    devices = [
        GRID | {"price_per_mwh": "power"},
        {
            "kind": "city_gate",
            "id": "gate",
            "pressure_mpa": 0.8,
            "max_kg_s": 10,
            "price_per_mwh": "price",
        }
        | at_inlet,
        {"kind": "power_to_gas", "id": "p2g", "bus": "a", "max_kg_s": 0.5, "efficiency": 0.5}
        | at_inlet,
        {
            "kind": "gas_storage",
            "id": "cave",
            "capacity_kg": 1e5,
            "max_charge_kg_s": 1,
            "max_discharge_kg_s": 1,
        }
        | at_inlet,
    ]
    profiles = {"gas": hourly([4]), "price": hourly([20, 40]), "power": hourly([5, 80])}
    plan = solve(
        Case(
            timing=hours(2),
            gas=gas,
            power={"buses": [{"id": "a"}]},
            devices=devices,
            profiles=profiles,
        )
    )
    assert values(plan, "gate") == pytest.approx([4.5, 3], abs=1e-4)
    assert values(plan, "grid") == pytest.approx([50.4, 0.4], abs=1e-3)
    assert plan.expected["field.pressure"] == pytest.approx(1.0)


@pytest.mark.parametrize("name", ["a+b", "a#", "a/b", "a\tb", "a.b", ""])
def test_an_id_that_cannot_stand_in_a_topic_is_refused(name):
    with pytest.raises(ValueError, match=r"devices\.0\.thermal_unit\.id"):
        one_bus([unit(name, 10)])


def test_all_problems_of_a_case_are_found_in_one_pass():
    case = one_bus(
        [unit("u", 10, bus="aa", min_mw=200), unit("u", 10)],
        load="lod",
        profiles={"load": hourly([1])},
    )
    assert {problem.path for problem in find_problems(case)} == {
        ("devices", 0, "bus"),
        ("devices", 0, "min_mw"),
        ("devices", 1, "id"),
        ("power", "loads", 0, "power_mw"),
    }
