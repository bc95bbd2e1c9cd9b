"""A committable unit's starts and stops."""

import numpy as np
import pytest

from tests.support.quarter_hours import (
    CHP,
    COAL,
    LOOP,
    RAMPED,
    at,
    notice,
    order,
    own_faults,
    site,
    steps,
)

UNIT = COAL | {"committable": True, "min_up_h": 0.75, "min_down_h": 0.5}
EARLY_STOP, EARLY_START = "coal stops before min_up_h", "coal starts before min_down_h"


def schedule(on, unit=UNIT, **more):
    return own_faults(site(unit), {"coal": 20 * steps(on), "coal.running": on}, **more)


def test_the_output_agrees_with_a_schedule_of_zeros_and_ones():
    def said(output, on):
        return own_faults(site(COAL | {"committable": True}), {"coal": output, "coal.running": on})

    assert said([20, 0], [1, 0]) == []
    assert said([20, 20], [1, 0]) == said([20, 0], [1, 1]) == at(1, "coal is outside its range")
    for flag in (0.9, 2):
        assert said(20, [1, flag]) == at(1, "coal.running is neither 0 nor 1")
    assert said(0, [0, -1]) == at(1, "coal.running is neither 0 nor 1")


@pytest.mark.parametrize(
    ("on", "was_on", "said"),
    [
        ([1, 1, 1, 0], 0, []),
        ([1, 1, 0, 0], 0, at(2, EARLY_STOP)),
        ([0, 0, 1, 1], 1, []),
        ([1, 0, 1, 1], 1, at(2, EARLY_START)),
        ([1, 0, 0, 1], None, []),
        ([0, 1, 0, 0], None, at(2, EARLY_STOP)),
    ],
)
def test_a_run_lasts_three_steps_and_a_rest_two(on, was_on, said):
    assert schedule(on, latest={} if was_on is None else {"coal.running": was_on}) == said


def test_a_run_that_begins_in_a_redispatch_is_shorter_by_what_has_passed():
    assert schedule([1, 1, 1, 0], latest={"coal.running": 0}, elapsed_s=1) == at(3, EARLY_STOP)


@pytest.mark.parametrize(("tag", "high"), [("coal.running", 1), ("coal.power", 21)])
def test_the_history_tells_how_long_it_has_been_on_or_off(tag, high):
    """A change may show an interval late, so one interval on stands for half an hour."""
    started = {"history": {tag: [0, high, 0, high]}, "latest": {tag: high}}
    assert schedule([1, 0], **started) == []
    assert schedule([0], **started) == at(0, EARLY_STOP)
    slow = UNIT | {"min_up_h": 0.6}
    assert schedule([0], slow, elapsed_s=360, **started) == []
    assert schedule([0], slow, elapsed_s=359, **started) == at(0, EARLY_STOP)
    stopped = {"history": {tag: high}, "latest": {tag: 0}}
    assert schedule([0, 1], **stopped) == []
    assert schedule([1], **stopped) == at(0, EARLY_START)
    assert schedule([1], commanded={"coal.running": 0}, **stopped) == at(0, EARLY_START)
    assert schedule([1], commanded={"coal.running": 1}, **stopped) == []
    assert schedule([1], plan={"notices": [notice("outlier", tag)]}, **stopped) == []


@pytest.mark.parametrize(
    ("unit", "flag", "output", "is_certain"),
    [
        (UNIT, np.nan, 0.19, True),
        (UNIT, np.nan, 0.21, False),
        (UNIT, 0.009, 0.99, True),
        (UNIT, 0.011, 0, False),
        (UNIT, 0, -1.01, False),
        (UNIT | {"min_mw": 0}, np.nan, 0, False),
    ],
)
def test_only_a_certain_stop_holds_a_unit_off(unit, flag, output, is_certain):
    latest = {"coal.power": output} | ({} if np.isnan(flag) else {"coal.running": flag})
    said = schedule(1, unit, history={"coal.running": 1}, latest=latest)
    assert said == at(0 if is_certain else None, EARLY_START)


@pytest.mark.parametrize(
    ("least", "latest", "is_certain"),
    [
        (20, {"coal.running": 0.991}, True),
        (20, {"coal.running": 0.989, "coal.power": 50}, False),
        (20, {"coal.power": 20.1}, True),
        (20, {"coal.power": 19.9}, False),
        (0, {"coal.power": 5.1}, True),
        (2, {"coal.power": 4.9}, False),
        (-20, {"coal.power": 6.1}, True),
        (-20, {"coal.power": 5.9}, False),
    ],
)
def test_only_a_certain_start_holds_a_unit_on(least, latest, is_certain):
    said = schedule(0, UNIT | {"min_mw": least}, history={"coal.running": 0}, latest=latest)
    assert said == at(0 if is_certain else None, EARLY_STOP)


@pytest.mark.parametrize(
    ("given", "is_on"),
    [
        (("coal", "out", None), 0),
        (("coal.running", "fix", 0), 0),
        (("coal.running", "derate", 0.5), 0),
        (("coal", "derate", 19), 0),
        (("coal", "fix", 0), 0),
        (("coal.running", "fix", 1), 1),
        (("coal", "fix", 20), 1),
    ],
)
def test_orders_start_and_stop_a_unit_whatever_its_least_times(given, is_on):
    on = [is_on, 1 - is_on, is_on, is_on]
    known = {"controls": [order(*given, 2, 4)]}
    assert schedule(on, **known) == []
    assert schedule([is_on, 1 - is_on], **known) == at(2, "coal.running disobeys an order")


def test_a_cap_starts_nothing_and_a_stopping_order_wins_over_a_starting_one():
    assert schedule(0, controls=[order("coal", "derate", 50)]) == []
    assert schedule(1, controls=[order("coal.running", "derate", 1)]) == []
    assert schedule(0, controls=[order("coal.running", "fix", 1), order("coal", "out")]) == []


@pytest.mark.parametrize("kind", ["tripped", "not_following", "cut_off", "failed_start"])
def test_an_unfit_unit_may_stop_early_and_against_an_order(kind):
    known = {
        "controls": [order("coal.running", "fix", 1)],
        "plan": {"notices": [notice(kind, "coal")]},
    }
    assert schedule([0, 1, 0], **known) == []


@pytest.mark.parametrize(
    ("ramp_per_h", "now", "more", "step"),
    [
        (40, 24.9, {}, None),
        (40, 25.1, {}, 0),
        (160, 44.9, {}, None),
        (160, 45.1, {}, 0),
        (None, 100, {}, None),
        (40, 90, {"controls": [order("coal", "out")]}, None),
        (40, 90, {"plan": {"notices": [notice("tripped", "coal")]}}, None),
    ],
)
def test_a_unit_stops_by_choice_only_from_its_minimum_or_one_ramp(ramp_per_h, now, more, step):
    unit = RAMPED | {"committable": True, "ramp_down_mw_per_h": ramp_per_h}
    said = schedule(0, unit, latest={"coal.power": now}, **more)
    assert said == at(step, "coal stops from too high")


@pytest.mark.parametrize(
    ("heat", "now", "step"),
    [
        ([10, 12], 0, None),
        ([10.01], 0, 0),
        ([10, 12.01], 0, 1),
        ([10], 0.19, None),
        ([10], 0.21, 0),
    ],
)
def test_an_extraction_plant_may_start_with_the_heat_of_its_lowest_corner(heat, now, step):
    corners = {"corners_mw": [(20, 10), (40, 0), (100, 0), (60, 40)], "heat_ramp_mw_per_h": 8}
    case = site(CHP | corners | {"committable": True}, heat=LOOP)
    setpoints = {"chp": 40, "chp.heat": heat, "chp.running": 1}
    said = own_faults(case, setpoints, latest={"chp.heat": now})
    assert said == at(step, "chp.heat is outside its ramp")


def test_the_hours_since_a_start_count_from_the_last_interval_off():
    started = {"history": {"coal.running": [0, 0, 1, 1]}, "latest": {"coal.running": 1}}
    assert schedule(0, **started) == []
    assert schedule(0, UNIT | {"min_up_h": 0.7502}, **started) == at(0, EARLY_STOP)
    longer = started | {"history": {"coal.running": [0, 1, 1, 1]}}
    assert schedule(0, UNIT | {"min_up_h": 1.1}, **longer) == at(0, EARLY_STOP)
