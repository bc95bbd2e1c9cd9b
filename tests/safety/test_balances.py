"""The balance of power on each island, and of heat at each plant."""

import numpy as np
import pytest

from tests.support.heat_sites import village
from tests.support.quarter_hours import (
    CHP,
    COAL,
    LOOP,
    STORE,
    at,
    faults,
    notice,
    order,
    site,
    violation,
)
from tests.support.sites import gas_line

OFF = "a.balance does not hold"
UNSUPPORTED = ["a.balance rests on a load that nothing in the snapshot supports"]
TOWN = {"town.power": 50}
GAS = gas_line() | {"loads": []}


@pytest.mark.parametrize(
    ("values", "step"), [([50.0209, 49.9791], None), ([50, 50.0211], 1), ([50, 50, 49.9789], 2)]
)
def test_the_balance_holds_to_twenty_kilowatts_and_a_trace_of_the_trade(values, step):
    assert faults(site(COAL), {"coal": values}, TOWN) == at(step, OFF)


def test_a_plan_that_hides_its_load_is_refused_and_a_fallback_need_not_balance():
    assert faults(site(COAL), {"coal": 50}) == at(0, OFF) + UNSUPPORTED
    assert faults(site(COAL), {"coal": 90}, TOWN, plan={"quality": "fallback"}) == []


@pytest.mark.parametrize(
    ("values", "declared", "step"),
    [
        ([50, 45, 47, 50], [("min", 5, 1, 2)], None),
        ([50, 44.9, 47, 50], [("min", 5, 1, 2)], 1),
        ([50, 45, 45, 45], [("min", 5, 1, 2)], 3),
        ([50, 50.5], [("min", 5)], 1),
        ([50, 49.5], [("max", 5)], 1),
        ([52, 45], [("max", 2), ("min", 5), ("min", 1)], None),
    ],
)
def test_the_balance_gives_way_only_as_declared(values, declared, step):
    plan = {"violations": [violation("a.balance", *each) for each in declared]}
    assert faults(site(COAL), {"coal": values}, TOWN, plan=plan) == at(step, OFF)


HEATER = {"id": "it", "bus": "a", "pipe": "source", "max_mw": 20}


@pytest.mark.parametrize(
    ("device", "setpoint", "coal"),
    [
        (HEATER | {"kind": "heat_pump", "cop": 4}, 12, 53),
        (HEATER | {"kind": "electric_boiler", "efficiency": 0.8}, 12, 65),
        (HEATER | {"kind": "chp", "power_to_heat": 0.5}, 12, 38),
        (
            {
                "kind": "power_to_gas",
                "id": "it",
                "bus": "a",
                "gas_node": "end",
                "max_kg_s": 1,
                "efficiency": 0.625,
            },
            0.25,
            70,
        ),
        (
            {"kind": "sheddable_load", "id": "it", "bus": "a", "demand": 9, "price_per_mwh": 1},
            7,
            57,
        ),
        (STORE | {"id": "it"}, -3, 53),
        (
            {"kind": "gas_boiler", "id": "it", "pipe": "source", "max_mw": 20, "efficiency": 0.9},
            12,
            50,
        ),
    ],
)
def test_each_kind_enters_the_balance_by_its_own_equation(device, setpoint, coal):
    case, expected = site(COAL, device, heat=LOOP, gas=GAS), TOWN | {"it.cop": 4, "it.demand": 9}
    setpoints = {"coal": [coal, coal + 0.1], "it": setpoint}
    assert faults(case, setpoints, expected, latest={"it.charge": 5}) == at(1, OFF)


def test_each_island_balances_by_itself_as_it_is_switched():
    power = {
        "buses": [{"id": name} for name in "abc"],
        "lines": [
            {"id": one + two, "from": one, "to": two, "reactance_pu": 0.1}
            for one, two in ("ab", "bc")
        ],
        "loads": [
            {"id": "town", "bus": "b", "power_mw": 50},
            {"id": "farm", "bus": "c", "power_mw": 25},
        ],
    }
    case, loads = (
        site(COAL, COAL | {"id": "oil", "bus": "c"}, power=power),
        TOWN | {"farm.power": 25},
    )
    split = {"in_service": {"bc": False}}
    assert faults(case, {"coal": 40, "oil": 35}, loads) == []
    assert faults(case, {"coal": 50, "oil": 25}, loads, **split) == []
    said = faults(case, {"coal": 40, "oil": 35}, loads, **split)
    assert said == at(0, OFF) + at(0, "c.balance does not hold")


def boosted(coal, expected, **more):
    booster = {
        "id": "booster",
        "from": "end",
        "to": "far",
        "ratio": 1.2,
        "bus": "a",
        "mw_per_kg_s": 0.5,
    }
    gas = GAS | {"nodes": [*GAS["nodes"], {"id": "far"}], "compressors": [booster]}
    return faults(site(COAL, gas=gas), {"coal": coal}, TOWN | expected, **more)


def test_an_electric_compressor_is_in_the_balance_and_does_not_turn_it_off():
    running = {"booster.gas": 8, "booster.power": 4}
    assert boosted(54, running) == []
    assert boosted([54, 50], running) == boosted([54, 54.1], running) == at(1, OFF)


def test_only_a_compressor_that_is_out_of_service_may_be_left_out():
    assert (
        boosted(50, {})
        == boosted(50, {}, plan={"notices": [notice("estimated", "booster")]})
        == at(0, OFF)
    )
    assert boosted(50, {}, in_service={"booster": False}) == []
    assert boosted(50, {}, plan={"notices": [notice("cut_off", "booster")]}) == []


@pytest.mark.parametrize(
    ("power", "is_right"), [(4.51, True), (4.53, False), (3.49, True), (3.47, False)]
)
def test_a_compressor_draws_what_its_flow_takes_to_a_tenth_of_its_peak(power, is_right):
    drawn = np.array([power, 5])
    said = boosted(50 + drawn, {"booster.gas": [8, 10], "booster.power": drawn})
    assert said == ([] if is_right else ["booster is not given the power that its flow takes"])


@pytest.mark.parametrize(
    ("known", "least", "most"),
    [
        ({}, 39.98, 60.02),
        ({"forecasts": {"town.power": [100, 50]}}, 79.98, 120.02),
        # Between 40 and 50, and beyond them by their spread and a fifth of the greater.
        ({"latest": {"town.power": 40}}, 19.98, 70.02),
        ({"history": {"town.power": [np.nan, 60, 55]}}, 27.98, 82.02),
        ({"plan": {"violations": [violation("town.power", "min", 15, 0, 0)]}}, 24.98, 75.02),
        ({"plan": {"violations": [violation("town.power", "min", 15, 1, 3)]}}, 39.98, 60.02),
    ],
)
def test_the_first_steps_load_must_be_near_something_that_is_known(known, least, most):
    case = site(COAL | {"min_mw": 0, "max_mw": 200})
    for load, said in (
        (least + 0.005, []),
        (most - 0.005, []),
        (least - 0.005, UNSUPPORTED),
        (most + 0.005, UNSUPPORTED),
    ):
        assert faults(case, {"coal": [load, 50]}, {"town.power": [load, 50]}, **known) == said


@pytest.mark.parametrize(
    ("latest", "named", "step"),
    [
        ({"coal.power": 55.9}, "coal", None),
        ({"coal.power": 56.1}, "coal", 0),
        ({"coal.power": 43.9}, "coal", 0),
        ({}, "coal", None),
        ({"coal.power": 50}, "other", 0),
    ],
)
def test_a_unit_that_does_not_follow_counts_with_about_what_it_is_measured_at(latest, named, step):
    known = {"latest": latest, "plan": {"notices": [notice("not_following", named)]}}
    assert faults(site(COAL), {"coal": 70}, TOWN | {"coal.power": 50}, **known) == at(step, OFF)


def test_a_unit_that_is_only_bounded_counts_with_its_setpoint():
    assert (
        faults(site(COAL), {"coal": 50}, TOWN, plan={"notices": [notice("not_following", "coal")]})
        == []
    )


# 100 kg/s × 4.2 kJ/(kg·K) × (90 − 40) K = 21 MW.
WATER = {"north.flow": 100, "north.return_temperature": 40, "north.heat": 21}
SUM = "the devices at north do not add up to its heat"
CARRIED = ["north is not given the heat that its water carries"]
BOILER = {"kind": "gas_boiler", "id": "boiler", "plant": "north", "max_mw": 40, "efficiency": 0.9}


def north(setpoints, expected=None, devices=(), **more):
    case = site(BOILER, *devices, heat=village().heat, power={})
    return faults(case, {"north": 90, "boiler": 21} | setpoints, WATER | (expected or {}), **more)


@pytest.mark.parametrize(
    ("values", "step"), [([21.009, 20.991], None), ([21.011], 0), ([21, 20.989], 1)]
)
def test_a_plants_devices_add_up_to_its_heat(values, step):
    assert north({"boiler": values}) == at(step, SUM)


def test_a_plant_must_state_its_heat_unless_the_plan_is_a_fallback():
    assert north({}, {"north.heat": [21, np.nan]}) == at(1, SUM) + CARRIED
    assert north({"boiler": 5}, plan={"quality": "fallback"}) == []


@pytest.mark.parametrize(
    ("device", "setpoints", "boiler"),
    [
        (
            {"kind": "chp", "id": "chp", "bus": "a", "max_mw": 9, "power_to_heat": 0.5},
            {"chp": 4},
            13,
        ),
        (CHP | {"pipe": None}, {"chp": 60, "chp.heat": 15}, 6),
        (
            {"kind": "sheddable_load", "id": "pool", "demand": 3, "price_per_mwh": 1},
            {"pool": 2},
            23,
        ),
    ],
)
def test_each_kind_gives_a_plant_its_own_heat(device, setpoints, boiler):
    setpoints = setpoints | {"boiler": [boiler, boiler + 0.1]}
    assert north(setpoints, {"pool.demand": 3}, [device | {"plant": "north"}]) == at(1, SUM)


def test_a_redispatch_gives_a_plant_the_mean_of_what_has_passed_and_what_is_to_come():
    """Ten minutes at 18 MW and five at 27 MW."""
    for known in ({"latest": {"boiler.heat": 18}}, {"commanded": {"boiler": 18}}):
        assert north({"boiler": [27, 21]}, elapsed_s=600, **known) == []
        assert north({"boiler": [27.1, 21]}, elapsed_s=600, **known) == at(0, SUM)
    assert north({"boiler": [27, 22]}, elapsed_s=600) == at(1, SUM)


def test_a_stuck_unit_counts_at_a_plant_with_its_own_heat_and_excuses_no_other():
    stuck = {
        "plan": {"notices": [notice("not_following", "old")]},
        "devices": [BOILER | {"id": "old"}],
    }
    assert north({"old": 10, "boiler": [17, 18]}, {"old.heat": 4}, **stuck) == at(1, SUM)
    assert north({"old": 10, "boiler": [11, 12]}, **stuck) == at(1, SUM)


@pytest.mark.parametrize(
    ("heat", "declared", "said"),
    [
        # 30 % of 21 MW, 3 % of the peak of 30 MW and 0.01 MW are 7.21 MW.
        (13.795, [], []),
        (13.785, [], CARRIED),
        (28.205, [], []),
        (28.215, [], CARRIED),
        (11.8, [("min", 2, 0, 0)], []),
        (11.78, [("min", 2, 0, 0)], CARRIED),
        (11.8, [("max", 2)], CARRIED),
        (29, [("max", 2)], []),
        (29, [("min", 2)], CARRIED),
    ],
)
def test_a_plants_heat_is_about_what_its_water_carries(heat, declared, said):
    plan = {"violations": [violation("north.supply", *each) for each in declared]}
    later = {"north.heat": [heat, 30], "north.flow": [100, 143]}
    assert north({"boiler": [heat, 30], "north": [90, 87]}, later, plan=plan) == said


@pytest.mark.parametrize(
    ("values", "now", "said"),
    [
        ([93, 90], 92.9, []),
        ([93.01], 92.9, at(0, "north is outside its ramp")),
        ([87, 83.99], 87, at(1, "north is outside its ramp")),
        ([96.1], 93.1, []),
        ([89.9], 86.9, []),
        ([90], 86.9, at(0, "north is outside its ramp")),
        ([110, 110.01], 109, at(1, "north is outside its range")),
        ([70, 69.99], 71, at(1, "north is outside its range")),
    ],
)
def test_a_supply_temperature_ramps_from_its_setpoint_while_it_is_within_three_kelvin(
    values, now, said
):
    known = {"latest": {"north.temperature": now}, "commanded": {"north": 90}}
    assert north({"north": values}, plan={"quality": "fallback"}, **known) == said


def test_a_plant_that_is_out_stops_its_devices_and_keeps_a_temperature():
    known = {"controls": [order("north", "out")], "plan": {"quality": "fallback"}}
    assert north({"boiler": 0}, **known) == []
    assert north({}, **known) == at(0, "boiler is outside its range")
    assert north({"boiler": 0, "north": 0}, **known) == at(0, "north is outside its range")


def test_an_order_for_a_plants_temperature_binds_none_of_its_devices():
    known = {"controls": [order("north", "fix", 90), order("north", "derate", 95)]}
    assert north({}, **known) == []
    assert north({"north": 91}, **known) == at(0, "north disobeys an order")


def test_each_island_answers_for_its_own_load():
    loads = [{"id": "town", "bus": "a", "power_mw": 50}, {"id": "farm", "bus": "b", "power_mw": 25}]
    power = {"buses": [{"id": "a"}, {"id": "b"}], "loads": loads}
    case = site(COAL, COAL | {"id": "oil", "bus": "b"}, power=power)
    said = faults(case, {"coal": 50, "oil": 35}, TOWN | {"farm.power": 35})
    assert said == ["b.balance rests on a load that nothing in the snapshot supports"]
