"""Each setpoint's range, ramps and orders, just inside and just outside."""

import numpy as np
import pytest

from dispatcher.safety.guard import check_plan
from tests.support.quarter_hours import (
    CHP,
    COAL,
    GRID,
    LOOP,
    RAMPED,
    STORE,
    TIMING,
    WIND,
    at,
    measured,
    notice,
    order,
    own_faults,
    planned,
    profile,
    site,
    violation,
)
from tests.support.sites import gas_line

RANGE, RAMP, ORDER = "is outside its range", "is outside its ramp", "disobeys an order"
WELL = {"kind": "gas_well", "id": "well", "gas_node": "field", "min_kg_s": 1, "max_kg_s": 9}
GATE = WELL | {"kind": "city_gate", "id": "gate", "pressure_mpa": 1.0}
SHED = {"kind": "sheddable_load", "id": "mill", "bus": "a", "demand": 6, "price_per_mwh": 900}
GAS = gas_line() | {"loads": []}
FALLBACK = {"quality": "fallback"}


def coal(values, now=None, unit=RAMPED, profiles=None, **more):
    latest = ({} if now is None else {"coal.power": now}) | more.pop("latest", {})
    return own_faults(site(unit, profiles=profiles or {}), {"coal": values}, latest=latest, **more)


@pytest.mark.parametrize(
    ("device", "least", "most"),
    [
        (COAL, 20, 100),
        (GRID, -10, 30),
        (WIND, 0, 25),
        (SHED, 0, 5),
        (WELL, 1, 9),
        (GATE, 1, 9),
        (STORE | {"capacity_mwh": 100}, -8, 12),
    ],
    ids=lambda value: value["id"] if isinstance(value, dict) else "",
)
def test_each_kind_keeps_its_range(device, least, most):
    name, case = device["id"], site(device, gas=GAS)
    expected = {"wind.available": 25, "mill.demand": 5}

    def said(*values):
        return own_faults(case, {name: values}, expected, latest={"store.charge": 50})

    assert said(least, most, least - 5e-7, most + 5e-7) == []
    assert said(least, most + 0.001, most) == at(1, f"{name} {RANGE}")
    assert said(most, least, least - 0.001) == at(2, f"{name} {RANGE}")


def test_a_fallback_keeps_wind_to_what_is_installed_and_not_to_an_old_forecast():
    def said(value):
        return own_faults(site(WIND), {"wind": value}, {"wind.available": 25}, plan=FALLBACK)

    assert (said(50), said(50.01)) == ([], at(0, f"wind {RANGE}"))


@pytest.mark.parametrize(
    ("known", "most"),
    [
        ({}, [20, 20, 20, 20]),
        ({"forecasts": {"grid.max_import": [5, 25, np.nan]}}, [5, 25, 20, 20]),
        ({"forecasts": {"grid.max_import": -3}}, [0, 0, 0, 0]),
        ({"latest": {"grid.max_import": 12}}, [12, 20, 20, 20]),
        ({"history": {"grid.max_import": [28, 28, 28, 12]}}, [12, 20, 20, 20]),
        ({"latest": {"grid.max_import": 26}}, [26, 26, 26, 26]),
        ({"history": {"grid.max_import": [29, 27, 24, np.nan]}}, [24, 24, 24, 24]),
        ({"latest": {"grid.max_import": 22}, "history": {"grid.max_import": 24}}, [22, 24, 24, 24]),
        ({"latest": {"grid.max_import": 26}, "forecasts": {"grid.max_import": 9}}, [9, 9, 9, 9]),
    ],
)
def test_an_import_limit_follows_forecasts_and_measurements(known, most):
    case = site(GRID | {"max_import_mw": "limit"}, profiles={"limit": profile(20)})
    assert own_faults(case, {"grid": most}, **known) == []
    for step in range(4):
        more = np.add(most, 0.01 * np.eye(4)[step])
        assert own_faults(case, {"grid": more}, **known) == at(step, f"grid {RANGE}")


@pytest.mark.parametrize(
    ("limit_now", "more", "is_lifted"),
    [
        (10, {}, True),
        (9.91, {}, True),
        (9.89, {}, False),
        (19.7, {}, True),
        (19.9, {}, False),
        (10, {"elapsed_s": 60}, False),
        (10, {"forecasts": {"grid.max_import": 20}}, False),
    ],
)
def test_a_measured_limit_is_lifted_when_its_profile_is(limit_now, more, is_lifted):
    """The profile was 10 MW in the last interval, and is 20 MW from now."""
    case = site(GRID | {"max_import_mw": "limit"}, profiles={"limit": profile(*[20] * 95, 10)})
    said = own_faults(case, {"grid": 20}, latest={"grid.max_import": limit_now}, **more)
    assert said == at(None if is_lifted else 0, f"grid {RANGE}")


@pytest.mark.parametrize(
    ("values", "now", "step"),
    [
        ([55, 60, 50, 40], 50, None),
        ([55.01], 50, 0),
        ([39.99], 50, 0),
        ([55, 60, 65.01], 50, 2),
        ([55, 45, 35, 24.99], 50, 3),
        ([100, 90], None, None),
        ([20, 25.01], None, 1),
        # The range wins over the ramp, and by no more than it must.
        ([100], 130, None),
        ([99.99], 130, 0),
        ([20, 25], 0, None),
        ([20.01], 0, 0),
    ],
)
def test_a_ramp_is_a_quarter_of_its_hourly_figure(values, now, step):
    assert coal(values, now) == at(step, f"coal {RAMP}")


@pytest.mark.parametrize(
    ("values", "step"), [([51, 56], None), ([48, 38], None), ([51.01], 0), ([47.99], 0)]
)
def test_a_redispatch_has_only_the_minutes_that_are_left(values, step):
    assert coal(values, 50, elapsed_s=720) == at(step, f"coal {RAMP}")


@pytest.mark.parametrize(
    ("known", "now"),
    [
        ({"history": {"coal.power": [90, 80, 70, 60]}}, 60),
        ({"history": {"coal.power": 60}, "commanded": {"coal": 70}}, 70),
        ({"latest": {"coal.power": 50}, "commanded": {"coal": 52}}, 50),
        (
            {
                "latest": {"coal.power": 50},
                "commanded": {"coal": 90},
                "ages_s": {"coal.power": 899},
            },
            50,
        ),
        (
            {
                "latest": {"coal.power": 50},
                "commanded": {"coal": 90},
                "ages_s": {"coal.power": 900},
            },
            55,
        ),
        (
            {
                "latest": {"coal.power": 70},
                "commanded": {"coal": 20},
                "ages_s": {"coal.power": 1800},
            },
            50,
        ),
        (
            {
                "latest": {"coal.power": 50},
                "commanded": {"coal": 53},
                "ages_s": {"coal.power": 1800},
            },
            53,
        ),
        ({"latest": {"coal.power": 50}, "ages_s": {"coal.power": 1800}}, 50),
        (
            {
                "latest": {"coal.power": 3},
                "plan": {"notices": [notice("outlier", "coal.power", estimate=60)]},
            },
            60,
        ),
        (
            {"latest": {"coal.power": 50}, "plan": {"notices": [notice("outlier", "coal.power")]}},
            50,
        ),
        (
            {
                "latest": {"coal.power": 50},
                "plan": {"notices": [notice("estimated", "coal.power", estimate=60)]},
            },
            50,
        ),
    ],
)
def test_a_ramp_begins_at_the_best_knowledge_of_the_output(known, now):
    assert coal(now + 5, **known) == coal(now - 10, **known) == []
    assert coal(now + 5.01, **known) == coal(now - 10.01, **known) == at(0, f"coal {RAMP}")


@pytest.mark.parametrize(("values", "step"), [([6, 4], None), ([6.01], 0), ([6, 3.99], 1)])
def test_a_well_ramps_in_kilograms(values, step):
    case = site(WELL | {"ramp_up_kg_s_per_h": 4, "ramp_down_kg_s_per_h": 8}, gas=GAS)
    assert own_faults(case, {"well": values}, latest={"well.gas": 5}) == at(step, f"well {RAMP}")


@pytest.mark.parametrize(
    ("orders", "values", "said"),
    [
        ([order("coal", "out")], [0], []),
        ([order("coal", "out")], [50], at(0, f"coal {RANGE}")),
        ([order("coal", "out", None, 1, 3)], [40, 0, 0, 20], []),
        (
            [order("coal", "out", None, 1, 3)],
            [0, 0, 0, 20],
            at(0, f"coal {RANGE}") + at(0, f"coal {RAMP}"),
        ),
        ([order("coal", "out", None, 1, 3)], [40, 0, 0, 0], at(3, f"coal {RANGE}")),
        ([order("coal", "out", None, 1, 3)], [40, 0, 0, 20.01], at(3, f"coal {RAMP}")),
        ([order("coal", "out", None, 1.99, 2.01)], [40, 0, 0, 20], []),
        ([order("elsewhere", "out"), order("coal.heat", "out")], [50], []),
        ([order("coal", "derate", 30)], [30, 20, 25, 30], []),
        ([order("coal", "derate", 30)], [30.01], at(0, f"coal {ORDER}")),
        ([order("coal", "derate", 30)], [29.99], at(0, f"coal {RAMP}")),
        (
            [order("coal", "derate", 30), order("coal", "derate", 45)],
            [30, 31],
            at(1, f"coal {ORDER}"),
        ),
        ([order("coal", "derate", 20)], [20], []),
        ([order("coal", "derate", 20)], [0], at(0, f"coal {RANGE}") + at(0, f"coal {RAMP}")),
        ([order("coal", "derate", 19.9)], [0], []),
        ([order("coal", "derate", 19.9)], [20], at(0, f"coal {RANGE}")),
        ([order("coal", "fix", 62)], [55, 60, 62], []),
        ([order("coal", "fix", 62)], [55, 60, 61.99], at(2, f"coal {ORDER}")),
        ([order("coal", "fix", 62)], [62], at(0, f"coal {ORDER}")),
        ([order("coal", "fix", 5)], [40, 30, 20], []),
        ([order("coal", "fix", 5)], [40.01, 30, 20], at(0, f"coal {ORDER}")),
        ([order("coal", "fix", 0)], [0], []),
        ([order("coal", "fix", 52, 1, 2)], [50, 52, 57.01], at(2, f"coal {RAMP}")),
        ([order("coal", "fix", 40), order("coal", "fix", 52)], [52], []),
        ([order("coal", "fix", 52), order("coal", "derate", 30)], [30], []),
        ([order("coal", "fix", 52), order("coal", "out", None, 1, 2)], [52, 0, 52], []),
    ],
)
def test_orders_from_fifty_megawatts(orders, values, said):
    assert coal(values, 50, controls=orders) == said


def test_a_fixed_value_stays_in_the_range_and_needs_no_ramp_from_an_unknown_output():
    assert coal(100, controls=[order("coal", "fix", 150)]) == []
    assert coal(99, controls=[order("coal", "fix", 150)]) == at(0, f"coal {ORDER}")


def test_an_order_that_has_ended_within_the_interval_binds_no_redispatch():
    ended = [order("coal", "out", None, -1, 0.5)]
    assert coal(50, 50, controls=ended, elapsed_s=450) == []
    assert coal(50, 50, controls=ended, elapsed_s=449) == at(0, f"coal {RANGE}")


@pytest.mark.parametrize(
    ("device", "orders", "right", "wrong"),
    [
        (GRID, [("derate", 4)], [4, -4], [4, -4.01]),
        (STORE, [("derate", 1)], [1, -1], [1, -1.01]),
        (STORE, [("derate", -3)], [0], [0, 0.01]),
        (STORE, [("fix", -3), ("derate", 1)], [-1], [-1, -0.99]),
        (GRID, [("fix", 12)], [12], [12, 11.99]),
        (GRID, [("fix", 28)], [25], [25, 28]),
        (GRID, [("fix", -9)], [-7], [-7, 0]),
        (WIND, [("fix", 40)], [25], [25, 0]),
        (WIND, [("fix", 10)], [10], [10, 25]),
        (SHED, [("fix", 2)], [2], [2, 5]),
        (GATE, [("fix", 4)], [4], [4, 5]),
    ],
)
def test_orders_for_two_way_and_self_acting_devices(device, orders, right, wrong):
    name, case = device["id"], site(device, gas=GAS)
    expected = {"wind.available": 25, "mill.demand": 5, "grid.max_import": 25, "grid.max_export": 7}
    known = {"controls": [order(name, *each) for each in orders], "latest": {"store.charge": 5}}
    assert own_faults(case, {name: right}, expected, **known) == []
    assert own_faults(case, {name: wrong}, expected, **known) == at(1, f"{name} {ORDER}")


def test_a_fallback_may_have_less_wind_than_is_fixed_but_keeps_a_cap():
    known = {"controls": [order("wind", "fix", 40), order("wind", "derate", 30)], "plan": FALLBACK}
    assert own_faults(site(WIND), {"wind": 7}, **known) == []
    assert own_faults(site(WIND), {"wind": 31}, **known) == at(0, f"wind {ORDER}")
    assert coal(50, 50, controls=[order("coal", "fix", 52)], plan=FALLBACK) == at(
        0, f"coal {ORDER}"
    )


@pytest.mark.parametrize(
    ("available", "values", "curtailed", "more", "step"),
    [
        (30, [30, 29.95, 10], (False, False, True, True), {}, None),
        (30, [30, 29.93], (False,) * 4, {}, 1),
        (0.1, [0.0985, 0.0975], (False,) * 4, {}, 1),
        (30, [10], (False,) * 4, FALLBACK, None),
        (
            30,
            [30],
            (False, True, False, False),
            {"controls": [order("wind", "derate", 35, 1, 3)]},
            2,
        ),
    ],
)
def test_wind_that_is_to_give_less_must_be_told_to_curtail(
    available, values, curtailed, more, step
):
    case = site(WIND, power={"buses": [{"id": "a"}]})
    plan = planned(case, {"wind": values}, {"wind.available": available})
    told = plan.setpoints["wind"].model_copy(update={"curtailed": curtailed})
    plan = plan.model_copy(
        update={"setpoints": {"wind": told}, "quality": more.get("quality", "optimal")}
    )
    said = check_plan(measured(case, controls=more.get("controls", ())), plan)
    assert [fault for fault in said if "balance" not in fault] == at(
        step, "wind is not told to curtail"
    )


@pytest.mark.parametrize(
    ("values", "known", "step"),
    [
        ([20, 0, 0, 20], {}, None),
        ([20, 20, 0, 20], {}, 1),
        ([20, 0, 0, 0], {}, 3),
        ([0, 0, 0, 0], {"latest": {"coal.running": 0.4}}, None),
        ([20, 20, 20, 20], {"latest": {"coal.running": 0.5}}, None),
        ([0, 0, 0, 20], {"latest": {"coal.running": 0.5}}, 0),
        ([20, 20, 20, 0], {"forecasts": {"coal.running": [1, 1, 1, 0]}}, None),
        ([0, 0, 20, 20], {"forecasts": {"coal.running": 1}, "latest": {"coal.running": 0}}, 1),
    ],
)
def test_a_unit_keeps_to_its_schedule_or_to_what_is_measured(values, known, step):
    said = coal(values, None, COAL | {"running": "on"}, {"on": profile(1, 0, 0, 1)}, **known)
    assert said == at(step, f"coal {RANGE}")


@pytest.mark.parametrize(
    ("values", "now", "said"),
    [
        ([8, 16, 20, 25], 0, []),
        ([8, 16, 21, 26], -1, []),
        ([8.01, 16, 20], 0, at(0, f"coal {RAMP}")),
        ([20], 0, at(0, f"coal {RAMP}")),
        ([8, 16.01, 20], 0, at(1, f"coal {RAMP}")),
        ([8, 16, 21.01], 0, at(2, f"coal {RAMP}")),
        ([8, 8, 16, 20], 0, at(1, f"coal {RANGE}")),
        ([-1, 7, 15, 20], -2, at(0, f"coal {RANGE}")),
        ([18, 20], 10, []),
        ([19, 20], 25, at(0, f"coal {RANGE}")),
    ],
)
def test_a_start_ramp_of_eight_megawatts_a_step(values, now, said):
    assert coal(values, now, RAMPED | {"start_ramp_mw_per_h": 32}) == said


def test_a_start_ramp_slower_than_the_usual_one_holds_below_the_minimum_alone():
    slow = RAMPED | {"start_ramp_mw_per_h": 8}
    assert coal([19, 21, 26], 17, slow) == []
    assert coal([19, 21.01], 17, slow) == at(1, f"coal {RAMP}")
    assert coal([25], 20, slow) == []
    assert coal([18, 20], 17, slow, elapsed_s=450) == []
    assert coal([18.01, 20], 17, slow, elapsed_s=450) == at(0, f"coal {RAMP}")


def test_a_fixed_value_binds_a_unit_that_has_started():
    known = {"unit": RAMPED | {"start_ramp_mw_per_h": 32}, "controls": [order("coal", "fix", 40)]}
    assert coal([18, 20, 25, 30], 10, **known) == []
    assert coal([18, 20, 25, 90], 10, **known) == at(3, f"coal {ORDER}")


@pytest.mark.parametrize(
    ("values", "now", "out", "said"),
    [
        ([24, 16, 8, 0], 30, 3, []),
        ([28, 16, 8, 0], 90, 3, []),
        ([28.01, 16, 8, 0], 90, 3, at(0, f"coal {RAMP}")),
        ([20, 16, 8, 0], 20, 3, []),
        ([16, 8, 8, 0], 20, 3, at(1, f"coal {RANGE}")),
        ([0, 20, 16, 8], 8, 0, at(2, f"coal {RANGE}")),
    ],
)
def test_a_stop_ramp_of_eight_megawatts_a_step(values, now, out, said):
    stop = [order("coal", "out", None, out, out + 1)]
    assert coal(values, now, RAMPED | {"stop_ramp_mw_per_h": 32}, controls=stop) == said


def test_a_plan_that_ends_early_may_end_on_the_way_to_a_stop():
    unit = RAMPED | {"stop_ramp_mw_per_h": 32}
    assert coal([24, 16, 8], 30, unit, plan={"count": 3}) == []
    assert coal([24, 20, 16, 8], 30, unit) == at(2, f"coal {RANGE}")


@pytest.mark.parametrize(
    ("kind", "subject", "may_stop"),
    [
        ("tripped", "coal", True),
        ("cut_off", "coal", True),
        ("not_following", "coal", True),
        ("tripped", "other", False),
        ("estimated", "coal.power", False),
    ],
)
def test_only_a_unit_that_is_named_as_unfit_may_drop_to_zero(kind, subject, may_stop):
    said = coal(0, 50, plan={"notices": [notice(kind, subject)]})
    assert said == ([] if may_stop else at(0, f"coal {RANGE}") + at(0, f"coal {RAMP}"))


@pytest.mark.parametrize("kind", ["dipped", "tripped"])
def test_a_unit_that_has_stopped_by_itself_is_tried_low_whatever_it_was_told(kind):
    known = {"commanded": {"coal": 90}, "plan": {"notices": [notice(kind, "coal")]}}
    assert coal(20, **known) == []
    assert coal([90, 20], **known) == at(1, f"coal {RAMP}")


@pytest.mark.parametrize(
    ("values", "now", "declared", "orders", "step"),
    [
        ([90], 50, [], [], 0),
        ([50, 90], 50, [], [], 1),
        ([62], 50, [("max", 7)], [], None),
        ([62.01], 50, [("max", 7)], [], 0),
        ([62], 50, [("min", 7)], [], 0),
        ([33], 50, [("min", 7)], [], None),
        ([32.99], 50, [("min", 7)], [], 0),
        ([60], 20, [], [], None),
        ([60], 20.1, [], [], 0),
        ([50, 0, 50], 50, [], [], None),
        ([30, 50], 50, [], [order("coal", "derate", 30, 0, 1)], None),
        ([30, 30, 50], 50, [], [order("coal", "derate", 30, 0, 1)], 2),
    ],
)
def test_a_unit_that_does_not_follow_still_has_ramps(values, now, declared, orders, step):
    violations = [violation("coal.ramp", *each, last=0) for each in declared]
    plan = {"notices": [notice("not_following", "coal")], "violations": violations}
    assert coal(values, now, plan=plan, controls=orders) == at(step, f"coal {RAMP}")


def test_a_unit_that_does_not_follow_is_still_told_what_the_operator_fixed():
    known = {
        "plan": {"notices": [notice("not_following", "coal")]},
        "controls": [order("coal", "fix", 52)],
    }
    assert (coal(52, 50, **known), coal(50, 50, **known)) == ([], at(0, f"coal {ORDER}"))


def test_a_declared_ramp_excuses_no_unit_that_follows():
    plan = {"violations": [violation("coal.ramp", "max", 50)]}
    assert coal(60, 50, plan=plan) == at(0, f"coal {RAMP}")


def chp(power, heat, unit=CHP, **more):
    return own_faults(site(unit, heat=LOOP), {"chp": power, "chp.heat": heat}, **more)


@pytest.mark.parametrize(
    ("power", "heat", "step"),
    [
        ([20, 100, 70, 50], [0, 0, 40, 40], None),
        ([85.011, 34.989], 20, None),
        ([85, 85.014], 20, 1),
        ([35, 35, 34.986], 20, 2),
        ([20], [0.016, 0.018], 1),
    ],
)
def test_an_extraction_plant_stays_within_a_hundredth_of_its_polygon(power, heat, step):
    assert chp(power, heat) == at(step, "chp is outside its polygon")


@pytest.mark.parametrize(
    ("declared", "step"),
    [
        (("max", 4, 1, 2), None),
        (("max", 3.98, 1, 2), 1),
        (("max", 4, 1, 1), 2),
        (("max", 4, 2, 3), 1),
        (("max", np.nan), 1),
        (("max", np.inf), 1),
    ],
)
def test_a_polygon_gives_way_only_as_far_and_as_long_as_is_declared(declared, step):
    """(90, 20) lies 0.8 × 5 = 4 MW outside."""
    plan = {"violations": [violation("chp.region", *declared), violation("other.region", "max", 9)]}
    assert chp([85, 90, 90, 85], 20, plan=plan) == at(step, "chp is outside its polygon")


def test_the_polygon_binds_neither_a_stopped_plant_nor_one_on_its_way_up():
    starting = CHP | {"start_ramp_mw_per_h": 32}
    assert chp(0, 0, controls=[order("chp", "out")]) == []
    assert chp([8, 16, 20], 0, starting, latest={"chp.power": 0}) == []
    said = chp([8, 16, 20], [0, 0.02, 0], starting, latest={"chp.power": 0})
    assert said == at(1, "chp is outside its polygon")


def test_a_fallback_vouches_for_the_polygon_in_its_first_step_alone():
    assert chp([85, 90], 20, plan=FALLBACK) == []
    assert chp([90, 85], 20, plan=FALLBACK) == at(0, "chp is outside its polygon")


@pytest.mark.parametrize(
    ("power", "heat", "notices", "said"),
    [
        ([65, 55], [22, 20], [], []),
        ([65.01], [20], [], at(0, f"chp {RAMP}")),
        ([60], [22.01], [], at(0, f"chp.heat {RAMP}")),
        ([60], [20, 17.99], [], at(1, f"chp.heat {RAMP}")),
        ([60], [30], [notice("not_following", "chp.heat")], []),
        ([70], [20], [notice("not_following", "chp.heat")], at(0, f"chp {RAMP}")),
        ([60], [30], [notice("not_following", "chp")], at(0, f"chp.heat {RAMP}")),
    ],
)
def test_power_and_heat_have_their_own_ramps_and_excuses(power, heat, notices, said):
    unit = CHP | {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 40, "heat_ramp_mw_per_h": 8}
    now = {"chp.power": 60, "chp.heat": 20}
    assert chp(power, heat, unit, latest=now, plan={"notices": notices}) == said


def test_an_order_for_heat_leaves_power_free_unless_it_takes_the_plant_out():
    assert chp(60, 0, controls=[order("chp.heat", "fix", 0)]) == []
    assert chp(60, 11, controls=[order("chp.heat", "derate", 10)]) == at(0, f"chp.heat {ORDER}")
    assert chp(60, 0, controls=[order("chp.heat", "out")]) == at(0, f"chp {RANGE}")


def test_steps_beyond_a_day_stand_for_means_and_are_not_checked():
    case = site(COAL, timing=TIMING | {"horizon_s": 900 * 200})
    for step, said in ((95, at(95, f"coal {RANGE}")), (96, [])):
        assert own_faults(case, {"coal": [50] * step + [10]}, plan={"count": 200}) == said


def test_rounding_is_a_millionth_of_a_setpoints_size_and_of_one():
    assert (coal(100.0001, unit=COAL), coal(100.000102, unit=COAL)) == ([], at(0, f"coal {RANGE}"))


def test_a_unit_that_is_off_by_schedule_and_by_order_is_off():
    known = {"unit": COAL | {"running": 0}, "controls": [order("coal", "out")]}
    assert (coal(0, **known), coal(20, **known)) == ([], at(0, f"coal {RANGE}"))


def test_a_negative_fixed_value_is_the_minimum_and_no_stop():
    assert coal(20, 20, controls=[order("coal", "fix", -5)]) == []


def test_start_and_stop_ramps_lift_neither_the_maximum_nor_the_ramp_of_a_running_unit():
    unit = RAMPED | {"start_ramp_mw_per_h": 32, "stop_ramp_mw_per_h": 32}
    later = [order("coal", "out", None, 3)]
    assert coal(0, 90, unit, controls=[order("coal", "out")]) == []
    assert coal([101, 28, 8, 0], 100, unit, controls=later) == at(0, f"coal {RANGE}")
    assert coal([50, 20], 50, unit) == at(1, f"coal {RAMP}")
    assert coal([0, 0, 8, 16], 0, unit, controls=[order("coal", "out", None, 0, 2)]) == []


def test_a_stop_that_has_passed_excuses_no_fall_below_the_minimum():
    known = {"controls": [order("coal", "out", None, 0, 1)]}
    said = coal([0, 20, 20, 16], 8, RAMPED | {"stop_ramp_mw_per_h": 32}, **known)
    assert said == at(3, f"coal {RANGE}")


def test_a_unit_that_does_not_follow_may_jump_from_idling_or_from_its_start_ramp():
    plan = {"notices": [notice("not_following", "coal")]}
    assert coal(60, 1.9, RAMPED | {"min_mw": 0}, plan=plan) == []
    assert coal(60, 2.1, RAMPED | {"min_mw": 0}, plan=plan) == at(0, f"coal {RAMP}")
    starting = RAMPED | {"start_ramp_mw_per_h": 32}
    assert coal([24, 60], 16, starting, plan=plan) == []
    assert coal([24, 60, 70], 16, starting, plan=plan) == at(2, f"coal {RAMP}")


def test_a_connection_that_is_taken_to_be_shut_is_fixed_at_zero():
    known = {"controls": [order("grid", "fix", 12)]}
    assert own_faults(site(GRID), {"grid": 0}, {"grid.max_import": 0}, **known) == []


def test_a_plant_whose_polygon_reaches_zero_power_may_still_be_off():
    boiler_too = CHP | {"corners_mw": [(0, 10), (50, 0), (50, 40)]}
    assert chp(0, 0, boiler_too, controls=[order("chp", "out")]) == []
