"""Loads that are learnt, the errors of forecasts, and the margins that follow from them."""

from datetime import timedelta

import numpy as np
import pytest

from adapters.daemon.accuracy import forecast_accuracy
from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.inputs.history import Sample, SampleLog
from dispatcher.inputs.training import train
from dispatcher.memory import ForecastState, Memory
from dispatcher.mpc.cycle import run_cycle
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Snapshot
from dispatcher.tuning import Tuning
from tests.support.forecasting import (
    AUTUMN,
    LOADS,
    filled,
    hour_by_hour,
    season,
    simulated,
    weather_site,
)
from tests.support.sites import MIDNIGHT, hours, snapshot, unit

HOUR = timedelta(hours=1)
WEATHER = Imperfections.realistic(load_error=0.02, day_to_day=0)


def test_weather_and_weekends_are_learnt_to_half_the_error_of_the_day_before():
    for errors in season(WEATHER, 56).values():
        assert errors.learnt < errors.day_before / 2
        assert errors.learnt < errors.profile / 2


def test_a_profile_that_cannot_be_bettered_is_not_made_worse():
    for errors in season(Imperfections(load_error=0.06), 28, judged_from_day=7).values():
        assert errors.learnt < 1.02 * errors.profile


@pytest.fixture(scope="module")
def fortnight():
    case, actual, outdoor = simulated(WEATHER, 16)
    *_, (_, series) = hour_by_hour(case, AUTUMN, actual, outdoor, range(24, 342))
    return case, actual, outdoor, series


def at(hour, case, actual, outdoor, **more):
    history = {tag: values[hour - 24 : hour] for tag, values in actual.items()}
    forecasts = {"site.outdoor": outdoor[hour : hour + 24]}
    return Snapshot(
        case=case, start=AUTUMN + hour * HOUR, history=history, forecasts=forecasts, **more
    )


def test_an_export_teaches_what_the_cycles_would_have_and_nothing_of_the_future(fortnight):
    case, actual, outdoor, online = fortnight
    log = SampleLog()
    for tag, values in actual.items():
        log.add(tag, (Sample(AUTUMN.timestamp() + 3600 * n, v, 3600) for n, v in enumerate(values)))
    trained = train(case, log.rows(), AUTUMN + 317 * HOUR)
    series = filled(at(341, case, actual, outdoor, trained=trained))
    expected = filled(at(341, case, actual, outdoor, trained=online.state.learnt))
    assert series.state.learnt.hours == online.state.learnt.hours == 341
    for tag in LOADS:
        assert series.future[tag] == pytest.approx(expected.future[tag], rel=0.005)


def test_an_interval_is_learnt_once_and_a_stored_state_gives_the_same_bits(fortnight):
    case, actual, outdoor, online = fortnight
    again = at(341, case, actual, outdoor, elapsed_s=600)
    redispatched = filled(again, online.state, made=again.start).state
    assert redispatched.model_dump_json(
        include={"learnt", "errors"}
    ) == online.state.model_dump_json(include={"learnt", "errors"})

    stored = ForecastState.model_validate_json(online.state.model_dump_json())
    later = at(347, case, actual, outdoor)
    first, second = (filled(later, state, made=again.start) for state in (online.state, stored))
    assert first.state.learnt.hours == 347
    assert first.state.model_dump_json() == second.state.model_dump_json()
    assert all((first.future[tag] == second.future[tag]).all() for tag in LOADS)


def test_what_is_learnt_outlasts_a_change_of_interval(fortnight):
    case, actual, outdoor, online = fortnight
    shot = at(341, case, actual, outdoor)
    finer = Snapshot(
        case=case.model_copy(update={"timing": case.timing.model_copy(update={"interval_s": 900})}),
        start=shot.start,
        history={tag: np.repeat(values, 4) for tag, values in shot.history.items()},
        forecasts={tag: np.repeat(values, 4) for tag, values in shot.forecasts.items()},
    )
    memory = Memory(start=shot.start, step_s=3600, forecasts=online.state).as_of(shot.start, 900)
    series = filled(finer, memory.forecasts)
    assert series.state.learnt.hours == 341
    means = series.future["flats.heat"].reshape(24, 4).mean(axis=1)
    assert means[12:] == pytest.approx(online.future["flats.heat"][12:], rel=0.02)


def test_a_reading_in_the_wrong_unit_is_not_learnt(fortnight):
    case, actual, outdoor, online = fortnight
    wrong = actual | {"town.power": actual["town.power"].copy()}
    wrong["town.power"][345] *= 1000
    made = AUTUMN + 341 * HOUR
    clean, spoilt = (filled(at(360, case, a, outdoor), online.state, made) for a in (actual, wrong))
    assert spoilt.future["town.power"] == pytest.approx(clean.future["town.power"], rel=0.01)


def test_a_scenario_can_leave_loads_without_forecasts():
    scenario = Scenario(weather_site(), Imperfections(forecast_share=0))
    assert scenario.forecast(AUTUMN, 4).keys() == {"site.outdoor"}


def feeder(connected):
    """Two loads and a dear unit behind a line, and cheap power before it."""
    grid = {"kind": "grid_connection", "id": "grid", "bus": "a", "price_per_mwh": 50}
    line = {"id": "line", "from": "a", "to": "b", "reactance_pu": 0.1}
    loads = [{"id": name, "bus": "b", "power_mw": 40} for name in ("east", "west")]
    return Case(
        timing=hours(2),
        power={
            "buses": [{"id": "a"}, {"id": "b"}],
            "lines": [line | {"max_mw": 60 if connected == "line" else 200}],
            "loads": loads,
        },
        devices=[
            grid | {"max_import_mw": 60 if connected == "grid" else 200},
            unit("diesel", 90, bus="b"),
        ],
    )


def after_errors(case, errors):
    """A snapshot after cycles in which the two loads missed their forecast by these [cycle, 2]."""
    state, forecasts = None, {"east.power": [40.0] * 2, "west.power": [40.0] * 2}
    for cycle, (east, west) in enumerate([*errors, (0, 0)]):
        latest = {"east.power": 40.0 + east, "west.power": 40.0 + west}
        shot = snapshot(case, latest, MIDNIGHT + cycle * HOUR, forecasts=forecasts)
        state = filled(shot, state).state
    return shot.model_copy(
        update={"memory": Memory(start=shot.start, step_s=3600, forecasts=state)}
    )


@pytest.mark.parametrize("limit", ["line", "grid"])
@pytest.mark.parametrize(("mixing", "spread"), [([[1, 0], [0, 1]], 2**0.5), ([[1, 1], [0, 0]], 2)])
def test_a_margin_is_two_deviations_of_the_flow(limit, mixing, spread):
    errors = np.random.default_rng(3).normal(size=(120, 2)) @ mixing
    shot = after_errors(feeder(limit), errors)
    outcome = run_cycle(shot)
    margin = outcome.estimate.margins[f"{limit}.power"]
    assert margin == pytest.approx(2 * spread, rel=0.25)
    assert outcome.plan.setpoints["grid"].values[0] == pytest.approx(60 - margin, abs=1e-2)
    assert outcome.plan.quality == "optimal"
    fearless = run_cycle(shot.model_copy(update={"tuning": Tuning(margin_sigmas=0)}))
    assert fearless.plan.setpoints["grid"].values[0] == pytest.approx(60, abs=1e-3)


def test_without_errors_there_is_no_margin():
    outcome = run_cycle(after_errors(feeder("line"), np.zeros((5, 2))))
    assert outcome.plan.setpoints["grid"].values == pytest.approx(60, abs=1e-4)


def test_errors_are_exported_by_lead_time():
    case = feeder("line")
    shot = after_errors(case, np.random.default_rng(4).normal(size=(120, 2)) * [2, 0])
    by_tag, by_group = forecast_accuracy(catalogue(case), shot.memory.forecasts.errors)
    assert by_tag["east.power", "MW", "0"] == pytest.approx(2, rel=0.2)
    assert by_tag["west.power", "MW", "3600"] == 0
    assert by_group["power_load", "0"] == pytest.approx(2 / 40 / 2**0.5, rel=0.2)
