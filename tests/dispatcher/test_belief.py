"""One order of belief: limits, prices, schedules, and wind and sun."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from adapters.mqtt import encode
from adapters.mqtt.payloads import SetpointMessage
from adapters.simulator.setpoints import SetpointBook
from dispatcher.case import Case
from dispatcher.mpc.cycle import run_cycle
from dispatcher.safety.guard import check_plan
from dispatcher.simulation.loop import Command
from dispatcher.snapshot import Control, Snapshot
from tests.support.forecasting import filled
from tests.support.simulation import new_plant
from tests.support.sites import MIDNIGHT, hourly, one_bus, snapshot, unit

NAN, HOUR = np.nan, timedelta(hours=1)
LIMIT = "grid.max_import"


def grid(**more):
    fields = {"kind": "grid_connection", "id": "grid", "bus": "a", "max_import_mw": 80}
    return fields | {"price_per_mwh": 60} | more


def checked(shot):
    outcome = run_cycle(shot)
    assert check_plan(shot, outcome.plan) == []
    return outcome


def limited(profile):
    devices = [grid(max_import_mw="limit"), unit("diesel", 200)]
    return one_bus(devices, 50.0, 4, {"limit": hourly(profile)})


@pytest.mark.parametrize(
    ("profile", "forecast", "measured", "imports"),
    [
        ([70, 65], None, 31, [31] * 4),
        ([70, 65], [70] * 4, 31, [31] * 4),
        ([70, 65], [NAN, NAN, 10, NAN], 31, [31, 31, 10, 31]),
        ([40, 40], [20, 20, NAN, NAN], 75, [20, 20, 40, 40]),
        ([40, 40, 5, 40], None, 45, [45, 45, 5, 40]),
        ([70, 70, 70, 20], None, 20, [50, 50, 50, 20]),
    ],
    ids=["profile", "forecast", "window", "looser", "lifted", "timetable"],
)
def test_a_measured_limit_tightens_at_once_and_lifts_no_restriction(
    profile, forecast, measured, imports
):
    forecasts = {LIMIT: forecast} if forecast else {}
    shot = snapshot(limited(profile), {"town.power": 50.0, LIMIT: measured}, forecasts=forecasts)
    plan = checked(shot).plan
    assert plan.setpoints["grid"].values == pytest.approx(imports, abs=1e-3)
    assert ("tighter_limit" in {notice.kind for notice in plan.notices}) == (measured == 31)


def test_a_limit_follows_its_newest_sample_both_ways_and_the_guard_holds_it():
    free = snapshot(limited([70, 65]), {"town.power": 50.0, LIMIT: 65.0})
    tight = free.model_copy(update={"latest": free.latest | {LIMIT: 31.0}})
    outcome = checked(tight)
    assert outcome.plan.setpoints["grid"].values[0] == pytest.approx(31, abs=1e-3)
    assert check_plan(tight, run_cycle(free).plan) == ["grid is outside its range in step 0"]
    later = snapshot(free.case, {"town.power": 50.0, LIMIT: 70.0}, MIDNIGHT + HOUR)
    plan = checked(later.model_copy(update={"memory": outcome.memory})).plan
    assert plan.setpoints["grid"].values == pytest.approx(50, abs=1e-3)


def test_a_restriction_that_outlasts_its_forecast_is_kept():
    case, latest = limited([70, 70]), {"town.power": 50.0, LIMIT: 31.0}
    first = checked(snapshot(case, latest, forecasts={LIMIT: [31, NAN, NAN, NAN]}))
    plan = checked(snapshot(case, latest, MIDNIGHT + HOUR, memory=first.memory)).plan
    assert plan.setpoints["grid"].values[0] == pytest.approx(31, abs=1e-3)


def test_a_measured_price_fades_into_the_profile():
    case = one_bus([grid(price_per_mwh="spot")], steps=4, profiles={"spot": hourly([60, 60])})
    future = filled(snapshot(case, {"grid.price": 260.0})).future
    assert future["grid.price"] == pytest.approx(60 + 200 * 0.85 ** np.arange(1, 5))


def test_a_price_that_is_measured_in_its_window_ends_with_it():
    case = one_bus([grid()], steps=4)
    shot = snapshot(case, {"grid.price": 900.0}, forecasts={"grid.price": [900, NAN, NAN, NAN]})
    during = filled(shot)
    after = filled(snapshot(case, {"grid.price": 900.0}, MIDNIGHT + HOUR), during.state)
    assert during.future["grid.price"].tolist() == [900, 60, 60, 60]
    assert after.future["grid.price"].tolist() == [60] * 4


def test_a_market_is_continued_for_a_week_by_its_last_day_and_flagged():
    day = 90 + 40 * np.sin(np.arange(24) * np.pi / 12)
    known = np.concatenate([day, np.full(144, NAN)])
    series = filled(snapshot(one_bus([grid()], steps=168), {}, forecasts={"grid.price": known}))
    later = 60 + np.tile(day - 60, 6) * np.exp(-np.arange(1, 145) / 72)
    assert series.future["grid.price"] == pytest.approx([*day, *later])
    assert ("forecast_extended", ("grid.price",)) in [(n.kind, n.subjects) for n in series.notices]


def test_a_measured_stop_holds_until_the_schedule_changes():
    case = one_bus([unit("coal", 30, running="on")], steps=4, profiles={"on": hourly([1, 1, 0, 1])})
    assert filled(snapshot(case, {"coal.running": 0.0})).future["coal.running"].tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_a_revised_wind_forecast_is_not_corrected_twice():
    case, tag = windy(), "farm.available"
    first = filled(snapshot(case, {tag: 13.0}, forecasts={tag: [6.0] * 4}))
    shot = snapshot(case, {tag: 13.0}, MIDNIGHT + case.timing.interval, forecasts={tag: [13.0] * 4})
    assert filled(shot, first.state).future[tag] == pytest.approx(13)


def test_a_step_in_a_load_is_followed_before_a_mean_shows_it():
    shot = snapshot(one_bus([grid()]), {"town.power": 50.0})
    stepped = filled(shot.model_copy(update={"latest": {"town.power": 70.0}}))
    noisy = filled(shot.model_copy(update={"latest": {"town.power": 51.0}}))
    assert stepped.future["town.power"][0] == pytest.approx(50 + 0.85 * 20)
    assert noisy.future["town.power"][0] == pytest.approx(50)


def windy(kind="wind", **more):
    farm = {"kind": kind, "id": "farm", "bus": "a", "available_mw": 7, "max_mw": 20}
    site = one_bus([grid(**more), farm], 30.0)
    timing = {"interval_s": 900, "history_s": 3600, "horizon_s": 3600}
    return Case.model_validate(site.model_dump() | {"timing": timing})


@pytest.mark.parametrize("kind", ["wind", "solar"])
def test_metered_availability_outweighs_a_forecast_of_nothing(kind):
    latest = {"town.power": 30.0, "farm.available": 13.0}
    plan = checked(snapshot(windy(kind), latest, forecasts={"farm.available": [0.0] * 4})).plan
    assert plan.setpoints["farm"].values[0] == pytest.approx(13, rel=0.05)
    assert plan.setpoints["farm"].curtailed == (False,) * 4
    assert plan.setpoints["grid"].curtailed is None


def blow(case, forecast, winds, obeys, prices=None):
    """Each cycle's setpoint and the output that follows it, with only the output metered."""
    memory, commanded, output, found = None, {}, min(forecast, winds[0]), []
    for cycle, wind in enumerate(winds):
        forecasts = {"farm.available": [forecast] * 4}
        forecasts |= {"grid.price": [prices[cycle]] * 4} if prices else {}
        latest = {"town.power": 30.0, "farm.power": output}
        start = MIDNIGHT + cycle * case.timing.interval
        outcome = checked(
            snapshot(case, latest, start, forecasts=forecasts, memory=memory, commanded=commanded)
        )
        command = Command.of(outcome.plan.setpoints)
        memory, commanded = outcome.memory, command.setpoints
        output = min(wind, (command.for_plant if obeys else commanded)["farm"])
        found.append((commanded["farm"], output))
    return np.transpose(found)


@pytest.mark.parametrize("forecast", [0.0, 6.0, 19.0])
@pytest.mark.parametrize(("obeys", "cycles"), [(True, 1), (False, 7)])
def test_unmetered_wind_is_found_above_and_below_its_forecast(forecast, obeys, cycles):
    planned, given = blow(windy(), forecast, [13.0] * 12, obeys)
    assert given[cycles:] == pytest.approx(13, rel=0.05)
    assert planned[cycles + 1 :] == pytest.approx(13, rel=0.15)
    assert planned[-3:] == pytest.approx(13, rel=0.05)


def test_curtailment_is_not_mistaken_for_calm():
    planned, _ = blow(windy(), 6.0, [13.0] * 6, True, prices=[60, 60, 60, -20, -20, 60])
    assert planned[3:5] == pytest.approx(0, abs=1e-3)
    assert planned[5] == pytest.approx(13, rel=0.12)


def test_no_sun_is_asked_for_at_night():
    planned, _ = blow(windy("solar"), 0.0, [0.0] * 3, False)
    assert planned == pytest.approx(0, abs=1e-6)


def test_an_order_makes_the_value_a_cap_even_in_a_calm():
    out = Control(device="farm", action="out", start=MIDNIGHT + HOUR / 2)
    shot = snapshot(windy(), {"town.power": 30.0, "farm.available": 0.0}, controls=(out,))
    assert checked(shot).plan.setpoints["farm"].curtailed == (False, False, True, True)


def test_the_simulated_plant_gives_all_there_is_unless_it_is_curtailed():
    plant = new_plant(windy())
    assert plant.advance(Command({"farm": 2.0}).for_plant).true["farm.power"] == 2
    free = Command({"farm": 2.0}, uncurtailed=("farm",))
    assert plant.advance(free.for_plant).true["farm.power"] == 7


@pytest.mark.parametrize(("price", "cap"), [(60, np.inf), (-20, 0)])
def test_the_flag_reaches_the_plant_over_mqtt(price, cap):
    shot = snapshot(windy(price_per_mwh=price), {"town.power": 30.0})
    result = SimpleNamespace(plan=run_cycle(shot).plan, shadow=False)
    messages = encode.setpoints(SimpleNamespace(snapshot=shot, result=result))
    assert b"curtailed" not in messages["grid"].encoded()
    book = SetpointBook(shot.case.timing.interval)
    book.add("farm", SetpointMessage.model_validate_json(messages["farm"].encoded()))
    assert book.at(MIDNIGHT)["farm"] == pytest.approx(cap, abs=1e-3)


def test_a_sunday_as_profiled_leaves_monday_as_profiled():
    week = {"step_s": 86_400, "values": [44, 44, 44, 44, 44, 12, 9]}
    case = one_bus([grid()], "week", 24, {"week": week})
    shot = Snapshot(case=case, start=MIDNIGHT, history={"town.power": [9.0] * 24})
    assert checked(shot).plan.setpoints["grid"].values == pytest.approx(44, abs=1e-3)
