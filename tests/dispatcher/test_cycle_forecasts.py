"""Forecasts that are missing, short or wrong."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dispatcher.mpc.cycle import run_cycle
from dispatcher.snapshot import Snapshot
from tests.support.sites import MIDNIGHT, hourly, one_bus, snapshot, unit

DAY = 50 + 20 * np.sin(np.arange(24) * np.pi / 12)
SITE = one_bus([unit("coal", 30, 200)], "load", 24, {"load": hourly(DAY)})


def kinds(plan):
    return {notice.kind for notice in plan.notices if "town.power" in notice.subjects}


def test_without_a_forecast_the_profile_is_scaled_to_the_history():
    plan = run_cycle(Snapshot(case=SITE, start=MIDNIGHT, history={"town.power": 1.2 * DAY})).plan
    assert plan.expected["town.power"] == pytest.approx(1.2 * DAY)
    assert kinds(plan) == {"forecast_made"}


def test_without_a_profile_tomorrow_is_like_yesterday():
    case = one_bus([unit("coal", 30)], 10.0, 24)
    plan = run_cycle(Snapshot(case=case, start=MIDNIGHT, history={"town.power": DAY})).plan
    assert plan.expected["town.power"] == pytest.approx(DAY)


def test_a_short_forecast_is_extended_without_a_jump_and_flagged():
    forecast = np.where(np.arange(24) < 22, DAY + 10, np.nan)
    plan = run_cycle(
        Snapshot(
            case=SITE,
            start=MIDNIGHT,
            history={"town.power": DAY},
            forecasts={"town.power": forecast},
        )
    ).plan
    assert plan.expected["town.power"] - DAY == pytest.approx(
        [*[10] * 22, *10 * np.exp([-1 / 6, -2 / 6])]
    )
    assert kinds(plan) == {"forecast_extended"}


def test_a_short_price_forecast_is_held_not_padded_with_the_default_of_zero():
    shot = snapshot(
        SITE, {"coal.power": 50.0}, forecasts={"coal.fuel_price": [40.0] * 20 + [np.nan] * 4}
    )
    assert run_cycle(shot).plan.expected["coal.fuel_price"] == pytest.approx(40)


def test_a_silent_load_is_estimated_and_named():
    history = {"town.power": np.where(np.arange(24) < 20, 1.1 * DAY, np.nan), "coal.power": DAY}
    plan = run_cycle(Snapshot(case=SITE, start=MIDNIGHT, history=history)).plan
    assert "estimated" in kinds(plan)
    assert plan.expected["town.power"] == pytest.approx(1.1 * DAY)


@pytest.mark.parametrize("persistence", [0.95, 0.0])
def test_the_latest_error_corrects_a_forecast_only_as_far_as_errors_persist(persistence):
    random, case = np.random.default_rng(1), one_bus([unit("coal", 30, 200)], 50.0, 2)
    errors = [0.0]
    for _ in range(120):
        errors.append(persistence * errors[-1] + random.normal())
    memory, misses = None, []
    for cycle, error in enumerate(errors[:-1]):
        start = MIDNIGHT + timedelta(hours=cycle)
        outcome = run_cycle(
            snapshot(
                case,
                {"town.power": 50 + error},
                start,
                forecasts={"town.power": [50.0] * 2},
                memory=memory,
            )
        )
        memory = outcome.memory
        misses.append(outcome.plan.expected["town.power"][0] - 50 - errors[cycle + 1])
    unforeseeable = np.array(errors[1:]) - persistence * np.array(errors[:-1])
    assert np.linalg.norm(misses) < 1.1 * np.linalg.norm(unforeseeable)


@pytest.mark.parametrize(
    ("start", "local_hours"),
    [
        (datetime(2026, 3, 28, 23, tzinfo=UTC), [0, 1, 3, 4]),
        (datetime(2026, 10, 24, 22, tzinfo=UTC), [0, 1, 2, 2]),
    ],
)
def test_profiles_follow_the_local_clock_through_both_changes(start, local_hours):
    case = SITE.model_copy(update={"timezone": "Europe/Berlin"})
    plan = run_cycle(snapshot(case, {"coal.power": 50.0}, start)).plan
    assert plan.setpoints["coal"].values[:4] == pytest.approx(DAY[local_hours], abs=1e-5)


@pytest.mark.parametrize(
    ("tag", "usual", "special"), [("coal.running", 1, 0), ("coal.fuel_price", 20, 900)]
)
def test_a_schedule_or_price_for_a_window_stays_in_that_window(tag, usual, special):
    case = one_bus([unit("coal", 30, fuel_price_per_mwh=20), unit("spare", 90)], steps=4)
    shot = snapshot(case, {"town.power": 50.0}, forecasts={tag: [np.nan, np.nan, special, np.nan]})
    assert run_cycle(shot).plan.expected[tag].tolist() == [usual, usual, special, usual]


def test_a_brighter_sun_than_forecast_still_sets():
    solar = {"kind": "solar", "id": "sun", "bus": "a", "available_mw": "sun"}
    case = one_bus([unit("coal", 30), solar], steps=4, profiles={"sun": hourly([9, 0, 0, 9])})
    plan = run_cycle(snapshot(case, {"town.power": 50.0, "sun.available": 19.0})).plan
    assert plan.expected["sun.available"][:3].tolist() == [17.5, 0, 0]
