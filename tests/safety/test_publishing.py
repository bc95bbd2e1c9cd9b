"""What a plan must be at all, and what stands in for one that is refused."""

import numpy as np
import pytest

from dispatcher.memory import Memory
from dispatcher.safety.fallback import fall_back
from dispatcher.safety.guard import check_plan
from dispatcher.safety.supervisor import Attempt, supervise
from dispatcher.snapshot import Estimate, Outcome
from tests.support.quarter_hours import (
    CHP,
    COAL,
    GRID,
    LOOP,
    QUARTER,
    RAMPED,
    STORE,
    WIND,
    faults,
    measured,
    order,
    planned,
    site,
    violation,
)
from tests.support.sites import MIDNIGHT

TOWN = {"town.power": 50}
ONE = site(COAL)


@pytest.mark.parametrize(
    ("values", "fields", "fault"),
    [
        (50, {"start": MIDNIGHT + QUARTER}, "the plan is for another interval"),
        (50, {"start": MIDNIGHT - QUARTER}, "the plan is for another interval"),
        (50, {"step_s": 3600}, "the plan is for another interval"),
        (50, {"count": 5}, "the plan has 5 steps"),
        ([50, np.inf], {}, "coal is outside its range: it is not a number"),
        (
            50,
            {"quality": "optimal", "violations": [violation("x", "max", 1)]},
            "the plan is called optimal, but declares violations",
        ),
    ],
)
def test_a_malformed_plan_is_refused(values, fields, fault):
    assert faults(ONE, {"coal": values}, TOWN, plan=fields) == [fault]


def test_a_plan_has_a_series_of_one_length_for_each_device():
    two, plan = site(COAL, WIND), planned(ONE, {"coal": 50}, TOWN)
    both = planned(two, {"coal": 50, "wind": 0})
    assert (
        check_plan(measured(two), plan)
        == check_plan(measured(ONE), both)
        == ["the plan is for other devices"]
    )
    assert faults(ONE, {"coal": 50}, TOWN, plan={"count": 1}) == []
    empty = plan.model_copy(update={"setpoints": {"coal": plan.setpoints["coal"].first(0)}})
    assert check_plan(measured(ONE), empty) == ["the plan has 0 steps"]
    for count in (3, 5):
        uneven = plan.model_copy(update={"expected": {"town.power": np.full(count, 50.0)}})
        assert check_plan(measured(ONE), uneven) == [
            f"town.power has {count} values, and the plan 4 steps"
        ]
    flagged = both.setpoints | {
        "wind": both.setpoints["wind"].model_copy(update={"curtailed": (True,)})
    }
    said = check_plan(measured(two), both.model_copy(update={"setpoints": flagged}))
    assert said == ["wind has 1 values, and the plan 4 steps"]


@pytest.mark.parametrize(
    ("tag", "inside", "outside"),
    [
        ("n.pressure", 0.05, 0.049),
        ("n.pressure", 40, 40.1),
        ("n.pressure", 1, np.nan),
        ("h.temperature", -70, -70.1),
        ("h.return_temperature", 300, 300.1),
    ],
)
def test_states_must_be_physical(tag, inside, outside):
    said = faults(ONE, {"coal": 50}, TOWN | {"m.pressure": 1, tag: [inside, outside]})
    assert said == [f"{tag} is {outside} in step 1, which is not physical"]


def moved_on(case, setpoints, age=1, expected=None, **known):
    plan = fall_back(
        measured(case, start=MIDNIGHT + age * QUARTER, **known), planned(case, setpoints, expected)
    )
    return plan and {key: each.values.round(9).tolist() for key, each in plan.setpoints.items()}


@pytest.mark.parametrize(
    ("age", "left"),
    [(0, [30, 40, 50, 60]), (1, [40, 50, 60]), (3, [60]), (4, None), (-1, None), (1.5, None)],
)
def test_a_fallback_is_what_is_left_of_the_plan(age, left):
    assert moved_on(ONE, {"coal": [30, 40, 50, 60]}, age) == (left and {"coal": left})


def test_a_fallback_says_what_it_is_and_what_it_costs():
    case = site(RAMPED | {"cost": {"linear": 10}})
    old = planned(case, {"coal": 100}, {"town.power": [1, 2, 3, 4]})
    plan = fall_back(measured(case, {"coal.power": 104}, start=MIDNIGHT + 2 * QUARTER), old)
    assert (plan.quality, plan.start, plan.cost) == ("fallback", MIDNIGHT + 2 * QUARTER, 500)
    assert plan.expected["town.power"].tolist() == [3, 4]


@pytest.mark.parametrize("fields", [{"start": None}, {"step_s": 3600}, {"step_s": 300}])
def test_a_plan_on_another_clock_is_no_fallback(fields):
    assert fall_back(measured(ONE), planned(ONE, {"coal": 50}, **fields)) is None


def test_a_plan_for_other_devices_is_no_fallback():
    two = site(COAL, GRID)
    assert fall_back(measured(two), planned(ONE, {"coal": 50})) is None
    assert fall_back(measured(ONE), planned(two, {"coal": 50, "grid": 0})) is None


@pytest.mark.parametrize(
    ("known", "left"),
    [
        ({"latest": {"coal.power": 40}}, [45, 50, 55]),
        ({"latest": {"coal.power": 85}}, [75, 65, 60]),
        ({"latest": {"coal.power": 40}, "elapsed_s": 720}, [41, 46, 51]),
        (
            {"latest": {"coal.power": 60}, "controls": [order("coal", "derate", 30, 0, 2)]},
            [30, 35, 40],
        ),
        ({"latest": {"coal.power": 60}, "controls": [order("coal", "out")]}, [0, 0, 0]),
    ],
)
def test_a_fallback_keeps_todays_ramps_and_orders(known, left):
    assert moved_on(site(RAMPED), {"coal": 60}, **known) == {"coal": left}


@pytest.mark.parametrize(
    ("unit", "flow", "charge", "elapsed_s", "left"),
    [
        (STORE, 4, 3.5, 0, [4, 2, 0]),
        (STORE, 4, 2.25, 0, [1, 0, 0]),
        (STORE, -8, 7, 0, [-8, -4, 0]),
        (STORE, 4, 3, 450, [4, 2, 0]),
        (STORE | {"discharge_efficiency": 0.5}, 4, 5, 0, [4, 2, 0]),
    ],
)
def test_a_fallback_stops_a_store_where_its_charge_ends(unit, flow, charge, elapsed_s, left):
    known = {"latest": {"store.charge": charge}, "elapsed_s": elapsed_s}
    assert moved_on(site(unit), {"store": flow}, **known) == {"store": left}


def test_a_fallback_that_fails_the_guard_is_withheld():
    known = {"controls": [order("chp", "derate", 30)]}
    assert moved_on(site(CHP, heat=LOOP), {"chp": 60, "chp.heat": 40}, **known) is None


@pytest.mark.parametrize(
    ("ramp_per_h", "now", "output"),
    [
        (40, 20, [20, 0, 0]),
        (40, 31.9, [21.9, 0, 0]),
        (40, 32.1, [22.1, 20, 0]),
        (40, 60, [50, 40, 30]),
        (120, 61, [31, 0, 0]),
        (120, 63, [33, 20, 0]),
        (None, 90, [20, 0, 0]),
    ],
)
def test_a_fallback_keeps_a_stop_but_ramps_down_to_it(ramp_per_h, now, output):
    case = site(RAMPED | {"committable": True, "ramp_down_mw_per_h": ramp_per_h})
    old = {"coal": [20, 20, 0], "coal.running": [1, 1, 0]}
    left = moved_on(case, old, latest={"coal.power": now})
    assert left == {"coal": output, "coal.running": [float(value > 0) for value in output]}


def outcome(coal):
    estimate = Estimate(coverage=1, past={}, margins={}, parameters={})
    memory = Memory(start=MIDNIGHT, step_s=900)
    return Outcome(plan=planned(ONE, {"coal": coal}, TOWN), estimate=estimate, memory=memory)


def test_the_best_plan_that_passes_is_published():
    rough, best, wrong = outcome(50.01), outcome(50), outcome(60)
    verdict = supervise(measured(ONE), Attempt([rough, best]), None)
    assert (verdict.plan is best.plan, verdict.rejected, verdict.reason) == (True, False, None)
    verdict = supervise(measured(ONE), Attempt([rough, wrong]), None)
    assert (verdict.plan.setpoints["coal"].values[0], verdict.rejected) == (50.01, True)
    assert [each.kind for each in verdict.plan.notices] == ["cut_short"]


def test_a_refused_plan_is_never_published():
    verdict = supervise(measured(ONE), Attempt([outcome(60)]), None)
    reason = "the plan failed its check: a.balance does not hold in step 0"
    assert (verdict.plan, verdict.rejected, verdict.reason) == (None, True, reason)


@pytest.mark.parametrize(
    ("age", "fallback_s", "remark"),
    [
        (2, 1800, ""),
        (2, 1799, "; the last good plan is too old to fall back on"),
        (4, 3600, "; the last good plan no longer fits"),
    ],
)
def test_the_last_good_plan_stands_in_for_a_while(age, fallback_s, remark):
    now = measured(ONE, start=MIDNIGHT + age * QUARTER)
    verdict = supervise(now, Attempt([], "no answer"), outcome(50), fallback_s)
    assert (verdict.reason, verdict.rejected) == ("no answer" + remark, False)
    assert (verdict.plan and verdict.plan.quality) == (None if remark else "fallback")


def test_a_reason_names_five_faults_and_counts_the_rest():
    names = "bcdefgh"
    case = site(*(COAL | {"id": name} for name in names), load=7)
    wrong = outcome(50).model_copy(
        update={"plan": planned(case, dict.fromkeys(names, 1), {"town.power": 7})}
    )
    reason = supervise(measured(case), Attempt([wrong]), None).reason
    assert reason.endswith("f is outside its range in step 0 and 2 more")


def test_a_fallback_postpones_a_stop_that_is_due_now():
    case = site(RAMPED | {"committable": True})
    old = {"coal": 0, "coal.running": 0}
    assert moved_on(case, old, latest={"coal.power": 21.9})["coal"] == [0, 0, 0]
    assert moved_on(case, old, latest={"coal.power": 28})["coal"] == [20, 0, 0]
