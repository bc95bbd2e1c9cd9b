"""What the charts draw, held against the plan and against conservation."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from adapters.files import load_case
from adapters.web.balance import balance_chart, device_flows
from adapters.web.content import cycle_content
from adapters.web.limits import limits_chart
from adapters.web.parts import to_json
from adapters.web.timeline import Timeline, cycle_timeline, plan_timeline
from dispatcher.case.tags import catalogue
from dispatcher.snapshot import Estimate, Snapshot
from tests.support.needs import CITY, reference
from tests.support.page import CHP, NODE, PIPE, START, WIND, day_ahead, view_of


def balance(timeline, carrier):
    return balance_chart(timeline, device_flows(timeline), carrier)


def named(chart):
    return {trace.name: trace for trace in chart.traces}


def charts_of(view):
    columns = json.loads(to_json(cycle_content(view)))["board"]["columns"]
    return {chart["key"]: chart for column in columns for chart in column["charts"]}


def test_power_drawn_above_and_below_the_axis_adds_up_to_demand():
    chart = balance(plan_timeline(*day_ahead()), "power")
    stacked = [trace.values for trace in chart.traces if trace.role in ("supply", "draw")]
    np.testing.assert_allclose(np.sum(stacked, axis=0), 40, atol=1e-3)
    np.testing.assert_allclose(named(chart)["Demand"].values, 40)
    assert named(chart)["Curtailed"].values.max() == pytest.approx(22 - 12, abs=1e-3)


def test_a_plant_appears_in_every_carrier_that_it_touches():
    case, plan = day_ahead()
    timeline, power = plan_timeline(case, plan), plan.setpoints[CHP].values
    np.testing.assert_allclose(named(balance(timeline, "heat"))[CHP].values, power / 0.8)
    np.testing.assert_allclose(named(balance(timeline, "gas"))[CHP].values, -power / 0.4 / 50)


def test_the_past_is_measured_where_it_can_be_and_estimated_elsewhere():
    case, tag = day_ahead()[0], f"{NODE}.pressure"
    measured = np.r_[np.full(12, np.nan), np.full(12, 1.2)]
    estimated = np.r_[np.full(6, np.nan), np.full(18, 1.3)]
    estimate = Estimate(coverage=0.75, past={tag: estimated}, margins={}, parameters={})
    snapshot = Snapshot(case=case, start=START, history={tag: measured})
    expected = [np.nan] * 6 + [1.3] * 6 + [1.2] * 12 + [np.nan] * 24
    np.testing.assert_array_equal(cycle_timeline(snapshot, estimate, None).of(tag), expected)


@pytest.mark.parametrize("age", [0, 5, 24, 100])
def test_an_older_plan_keeps_its_own_times(age):
    view = view_of(*day_ahead())
    snapshot = Snapshot(case=view.case, start=START + timedelta(hours=age))
    drawn = cycle_timeline(snapshot, None, view.plan).of(f"{WIND}.power")
    left = view.plan.setpoints[WIND].values[age:]
    np.testing.assert_array_equal(drawn[24 : 24 + len(left)], left)
    assert np.isfinite(drawn).sum() == len(left)


def test_what_was_not_measured_is_a_gap_and_is_owned_up_to():
    view = view_of(*day_ahead())
    history = {tag: np.r_[np.full(20, np.nan), v[20:]] for tag, v in view.snapshot.history.items()}
    del history[f"{WIND}.power"]
    chart = charts_of(
        replace(view, snapshot=Snapshot(case=view.case, start=START, history=history))
    )
    traces = {trace["name"]: trace["values"] for trace in chart["power-balance"]["traces"]}
    assert traces["Demand"] == [None] * 20 + [40] * 28
    assert traces[WIND][:24] == [None] * 24
    assert chart["power-balance"]["note"] == "1 meter with gaps"


def test_points_with_different_limits_are_each_drawn_by_their_own_room():
    case, plan = day_ahead()
    chart = limits_chart(plan_timeline(case, plan), "heat")
    supply, back = named(chart)[PIPE], named(chart)["back"]
    assert (chart.title, chart.unit) == ("Temperature: room to the nearer limit", "K")
    warm, cool = plan.expected[f"{PIPE}.temperature"], plan.expected["back.temperature"]
    np.testing.assert_allclose(supply.values, 10 - np.abs(warm - 90), atol=1e-9)
    np.testing.assert_allclose(back.values, 70 - cool)
    np.testing.assert_array_equal(back.readings, cool)
    assert (supply.remark, back.remark) == ("°C, 80–100", "°C, max 70")


@pytest.mark.parametrize("seed", range(20))
def test_any_gaps_in_the_data_still_give_a_page(seed):
    random, view = np.random.default_rng(seed), view_of(*day_ahead())
    history = {
        tag: np.where(random.random(24) < random.random(), np.nan, values)
        for tag, values in view.snapshot.history.items()
        if random.random() < seed / 20
    }
    snapshot = Snapshot(case=view.case, start=START, history=history)
    charts = charts_of(replace(view, snapshot=snapshot, plan=view.plan if seed % 2 else None))
    assert {"power-balance", "gas-balance", "heat-balance"} <= charts.keys()


def test_a_city_is_drawn_in_few_lines_that_hide_no_breach():
    case, random = load_case(reference(CITY)), np.random.default_rng(0)
    series = {
        name: random.uniform(0.1, 0.9, 96) * (tag.highest - tag.lowest) + tag.lowest
        if np.isfinite(tag.highest - tag.lowest)
        else np.ones(96)
        for name, tag in catalogue(case).items()
    }
    series["gNode77.pressure"][40] = 3.19
    series["line150.power"][3] = -1.02 * case.power.lines[149].max_mw
    timeline = Timeline(case, START, 96, 0, series)

    for carrier in ("power", "gas", "heat"):
        assert len(named(balance(timeline, carrier))) <= 10
        assert len(limits_chart(timeline, carrier).traces) <= 7
    assert "Thermal unit ×21" in named(balance(timeline, "power"))
    assert named(limits_chart(timeline, "power"))["line150"].values.max() == pytest.approx(102)
    pressures = named(limits_chart(timeline, "gas"))
    assert pressures["gNode77"].values.min() == pressures["All 150 nodes"].lower.min() == 3.19
