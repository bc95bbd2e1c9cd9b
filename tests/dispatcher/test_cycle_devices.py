"""What a cycle does about its units: ramps, orders, faults, the guard and the fallback."""

from datetime import timedelta

import numpy as np
import pytest

from dispatcher.errors import NoDataError
from dispatcher.mpc.cycle import run_cycle
from dispatcher.optimize.ranges import nearest_path, reconcile
from dispatcher.safety.fallback import fall_back
from dispatcher.safety.guard import check_plan
from dispatcher.snapshot import Control, Snapshot
from tests.support.sites import BATTERY, MIDNIGHT, hourly, one_bus, snapshot, unit

HOUR = timedelta(hours=1)
RAMPS = {"ramp_up_mw_per_h": 5, "ramp_down_mw_per_h": 5}
PAIR = one_bus([unit("cheap", 10, min_mw=10, **RAMPS), unit("dear", 50)])
STEADY = {"cheap.power": 40.0, "dear.power": 10.0, "town.power": 50.0}


def first(plan, key):
    return plan.setpoints[key].values[0]


def noticed(plan, kind):
    return {
        subject for notice in plan.notices if notice.kind == kind for subject in notice.subjects
    }


def checked(shot):
    outcome = run_cycle(shot)
    assert check_plan(shot, outcome.plan) == []
    return outcome


def follow(case, cycles, respond):
    """Cycles against units whose output is `respond(cycle, setpoints)`."""
    latest, memory, commanded = STEADY, None, {}
    for cycle in range(cycles):
        outcome = checked(
            snapshot(case, latest, MIDNIGHT + cycle * HOUR, memory=memory, commanded=commanded)
        )
        commanded = {key: first(outcome.plan, key) for key in outcome.plan.setpoints}
        latest = STEADY | {
            f"{key}.power": value for key, value in respond(cycle, commanded).items()
        }
        memory = outcome.memory
        yield outcome.plan


def test_a_unit_ramps_from_its_measured_output_not_its_command():
    plan = checked(snapshot(PAIR, STEADY | {"cheap.power": 20.0}, commanded={"cheap": 50.0})).plan
    assert first(plan, "cheap") == pytest.approx(25, abs=1e-5)


def test_a_unit_without_a_ramp_is_free():
    case = one_bus([unit("cheap", 10), unit("dear", 50)])
    assert first(
        checked(snapshot(case, {"cheap.power": 0.0, "dear.power": 50.0})).plan, "cheap"
    ) == pytest.approx(50, abs=1e-4)


def test_a_unit_measured_far_outside_its_range_is_brought_back_and_reported():
    plan = checked(snapshot(PAIR, STEADY | {"cheap.power": 120.0, "town.power": 120.0})).plan
    assert first(plan, "cheap") == 100
    assert [(v.limit, v.amount) for v in plan.violations] == [("cheap.ramp", 15)]


def test_too_much_load_gives_full_output_and_a_named_shortfall():
    plan = checked(snapshot(PAIR, STEADY | {"town.power": 160.0})).plan
    assert plan.quality == "relaxed"
    assert plan.prices_penalised
    assert (first(plan, "cheap"), first(plan, "dear")) == pytest.approx((45, 100), abs=1e-3)
    assert (plan.violations[0].limit, plan.violations[0].amount) == (
        "a.balance",
        pytest.approx(15, abs=1e-2),
    )


@pytest.mark.parametrize(
    ("controls", "expected"),
    [
        ([{"action": "out"}], 0),
        ([{"action": "derate", "value": 20}], 20),
        ([{"action": "derate", "value": 5}], 0),
        ([{"action": "fix", "value": 37}], 37),
        ([{"action": "fix", "value": 3}], 35),
        ([{"action": "fix", "value": 42}, {"action": "fix", "value": 36}], 36),
        ([{"action": "fix", "value": 30}, {"action": "derate", "value": 25}], 25),
        ([{"action": "out"}, {"action": "fix", "value": 30}], 0),
    ],
)
def test_operators_orders(controls, expected):
    orders = [Control(device="cheap", **control) for control in controls]
    plan = checked(snapshot(PAIR, STEADY, controls=orders)).plan
    assert (first(plan, "cheap"), first(plan, "dear")) == pytest.approx(
        (expected, 50 - expected), abs=1e-4
    )


def test_a_planned_outage_is_ramped_into_and_out_of():
    window = {"start": MIDNIGHT + 4.5 * HOUR, "end": MIDNIGHT + 6 * HOUR}
    controls = [Control(device="cheap", action="out", **window)]
    plan = checked(snapshot(PAIR, STEADY | {"cheap.power": 20.0}, controls=controls)).plan
    assert plan.setpoints["cheap"].values == pytest.approx([25, 20, 15, 10, 0, 0, 10, 15], abs=1e-4)


def test_a_redispatch_ramps_only_for_the_time_that_is_left():
    assert first(checked(snapshot(PAIR, STEADY, elapsed_s=2880)).plan, "cheap") == pytest.approx(
        41, abs=1e-5
    )


def test_a_tripped_unit_is_planned_without_until_it_runs_again():
    outputs = {1: 0.0, 2: 0.0, 3: 12.0}
    plans = list(
        follow(
            PAIR,
            5,
            lambda cycle, ordered: ordered | {"cheap": outputs.get(cycle, ordered["cheap"])},
        )
    )
    assert [bool(noticed(plan, "tripped")) for plan in plans] == [False, False, True, True, False]
    assert [first(plan, "cheap") for plan in plans[2:]] == pytest.approx([0, 0, 17], abs=1e-4)
    assert first(plans[2], "dear") == pytest.approx(50, abs=1e-4)


def test_a_unit_that_ignores_its_setpoint_is_held_alarmed_and_tried_again():
    plans = list(follow(PAIR, 15, lambda _, ordered: ordered | {"cheap": 40.0}))
    held = [
        cycle for cycle, plan in enumerate(plans) if noticed(plan, "not_following") == {"cheap"}
    ]
    assert held == [*range(2, 15)]
    assert [cycle for cycle in held if first(plans[cycle], "cheap") > 41] == [4, 7, 10]
    assert (first(plans[5], "cheap"), first(plans[5], "dear")) == pytest.approx((40, 10), abs=1e-4)


def test_two_equal_units_do_not_swap_places_on_noise():
    random = np.random.default_rng(0)
    twins = one_bus([unit("cheap", 30), unit("dear", 30)])
    plans = follow(
        twins, 30, lambda _, ordered: {k: v * random.normal(1, 0.001) for k, v in ordered.items()}
    )
    assert [first(plan, "cheap") for plan in plans] == pytest.approx([40] * 30, abs=0.5)


def test_a_charge_just_outside_its_band_is_recovered():
    battery = BATTERY | {"min_level": 0.2}
    case = one_bus([battery, unit("coal", 30)])
    plan = checked(
        snapshot(case, {"battery.charge": 1.5, "battery.power": 0.0, "coal.power": 50.0})
    ).plan
    assert plan.expected["battery.charge"][0] == pytest.approx(1.5 - first(plan, "battery"))
    assert plan.expected["battery.charge"].min() >= 2 - 1e-6
    assert [(v.limit, v.side, v.amount) for v in plan.violations] == [
        ("battery.charge", "min", 0.5)
    ]


def test_nothing_is_commanded_without_any_recent_measurement():
    with pytest.raises(NoDataError, match="last hour"):
        run_cycle(
            Snapshot(case=PAIR, start=MIDNIGHT, history={"town.power": [50.0] * 7 + [np.nan]})
        )


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([46] * 8, "ramp in step 0"),
        ([np.nan] * 8, "range"),
        ([45, 30] * 4, "its ramp in step 1"),
        ([41] * 8, "a.balance"),
    ],
)
def test_the_guard_refuses_a_wrong_plan(values, reason):
    shot = snapshot(PAIR, STEADY)
    plan = run_cycle(shot).plan
    wrong = plan.setpoints["cheap"].model_copy(update={"values": np.array(values, dtype=float)})
    assert (
        reason
        in check_plan(
            shot, plan.model_copy(update={"setpoints": plan.setpoints | {"cheap": wrong}})
        )[0]
    )


@pytest.mark.parametrize("source", [None, "latest", "history", "forecasts"])
def test_the_guard_believes_only_a_load_that_something_supports(source):
    shot = snapshot(PAIR, STEADY)
    plan = run_cycle(shot).plan
    tag = f"{PAIR.power.loads[0].id}.power"
    timing = PAIR.timing
    said = {
        "latest": {tag: 5.0},
        "history": {tag: np.full(timing.history_steps, 5.0)},
        "forecasts": {tag: np.full(timing.horizon_steps, 5.0)},
    }
    if source:
        said[source] = {tag: 10 * said[source][tag]}
    faults = check_plan(shot.model_copy(update=said), plan)
    assert any("nothing in the snapshot supports" in f for f in faults) == (source is None)


def test_the_fallback_moves_the_old_plan_on_within_todays_limits():
    case = one_bus(
        PAIR.devices, "load", profiles={"load": hourly([50, 60, 70, 80, 50, 50, 50, 50])}
    )
    plan = run_cycle(snapshot(case, {"cheap.power": 40.0, "dear.power": 10.0})).plan
    later = snapshot(case, STEADY | {"cheap.power": 20.0}, MIDNIGHT + 2 * HOUR)
    moved = fall_back(later, plan)
    assert (moved.quality, moved.steps, first(moved, "cheap")) == ("fallback", 6, 25)
    assert first(moved, "dear") == plan.setpoints["dear"].values[2]
    assert check_plan(later, moved) == []
    assert fall_back(snapshot(case, STEADY, MIDNIGHT + 8 * HOUR), plan) is None


@pytest.mark.parametrize("seed", range(20))
def test_any_bounds_and_ramps_are_reconciled_into_a_feasible_range(seed):
    random = np.random.default_rng(seed)
    lower, upper = np.sort(random.uniform(0, 100, (2, 5, 12)), axis=0)
    ramps = random.choice([1.0, 10.0, np.inf], (2, 5, 1)) * np.ones(12)
    low, high, rise, fall = reconcile(
        lower, upper, *ramps, random.choice([np.nan, -50, 50, 150], 5)
    )
    path = nearest_path(random.uniform(-100, 200, (5, 12)), low, high, rise, fall)
    assert ((path >= lower - 1e-9) & (path <= upper + 1e-9)).all()
    assert ((np.diff(path) <= rise[:, 1:] + 1e-6) & (-np.diff(path) <= fall[:, 1:] + 1e-6)).all()


def test_a_cap_that_outruns_the_ramp_is_obeyed_and_reported():
    controls = [Control(device="cheap", action="derate", value=20)]
    plan = checked(snapshot(PAIR, STEADY, controls=controls)).plan
    assert [(v.limit, v.amount) for v in plan.violations] == [("cheap.ramp", 15)]


def test_a_unit_stuck_below_its_minimum_is_balanced_where_it_is():
    plans = list(follow(PAIR, 6, lambda _, ordered: ordered | {"cheap": 7.0}))
    assert (first(plans[-1], "cheap"), first(plans[-1], "dear")) == pytest.approx((10, 43))


def test_a_restart_in_a_redispatch_is_no_trip():
    memory = run_cycle(snapshot(PAIR, STEADY)).memory
    stopped = STEADY | {"cheap.power": 0.0}
    memory = run_cycle(
        snapshot(PAIR, stopped, memory=memory, commanded={"cheap": 0.0}, elapsed_s=3000)
    ).memory
    later = snapshot(PAIR, stopped, MIDNIGHT + HOUR, memory=memory, commanded={"cheap": 10.0})
    assert not noticed(run_cycle(later).plan, "tripped")


def test_a_trip_outlasts_a_clock_that_goes_back():
    memory = run_cycle(snapshot(PAIR, STEADY)).memory
    tripped = STEADY | {"cheap.power": 0.0}
    memory = run_cycle(
        snapshot(PAIR, tripped, MIDNIGHT + HOUR, memory=memory, commanded={"cheap": 45.0})
    ).memory
    assert noticed(run_cycle(snapshot(PAIR, tripped, memory=memory)).plan, "tripped") == {"cheap"}


def test_a_live_price_alone_is_not_enough_to_command():
    with pytest.raises(NoDataError):
        run_cycle(snapshot(PAIR, {"site.co2_price": 80.0}))


def test_reserve_that_no_unit_can_hold_is_a_named_shortfall():
    grid = {
        "kind": "grid_connection",
        "id": "grid",
        "bus": "a",
        "max_import_mw": 99,
        "price_per_mwh": 9,
    }
    plan = checked(snapshot(one_bus([grid], reserve_mw=5), {"town.power": 50.0})).plan
    assert [(v.limit, v.amount) for v in plan.violations] == [("site.reserve", 5)]
