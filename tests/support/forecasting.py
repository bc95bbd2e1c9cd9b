"""A site whose loads follow the weather, and its series filled cycle after cycle."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from dispatcher.case import Case
from dispatcher.case.tags import default_series
from dispatcher.inputs.forecasts import fill_series
from dispatcher.memory import Memory
from dispatcher.simulation.scenario import Scenario
from dispatcher.snapshot import Snapshot
from tests.support.sites import heat_loop, hourly, hours, unit

AUTUMN = datetime(2025, 10, 6, tzinfo=UTC)
LOADS = ("town.power", "flats.heat")
_ANGLE = np.arange(24) * np.pi / 12
POWER = 40 - 10 * np.cos(_ANGLE) - 4 * np.cos(2 * _ANGLE)
HEAT = 20 + 4 * np.sin(_ANGLE) - 2 * np.cos(2 * _ANGLE)
AIR = 4 - 3 * np.cos(_ANGLE - 0.7)


class Errors(NamedTuple):
    learnt: float
    day_before: float
    profile: float


def weather_site(power=POWER, heat=HEAT, air=AIR, **more):
    return Case(
        timing=hours(24),
        outdoor_c="air",
        power={"buses": [{"id": "a"}], "loads": [{"id": "town", "bus": "a", "power_mw": "power"}]},
        heat={"pipes": heat_loop(), "loads": [{"id": "flats", "pipe": "user", "heat_mw": "heat"}]},
        devices=[unit("coal", 30)],
        profiles={"power": hourly(power), "heat": hourly(heat), "air": hourly(air)},
        **more,
    )


def filled(shot, state=None, made=None):
    """The snapshot's series, after a cycle at `made` has left this state."""
    timing = shot.case.timing
    memory = Memory(start=made or shot.start - timing.interval, step_s=timing.interval_s)
    memory = memory.model_copy(update={"forecasts": state}) if state else memory
    return fill_series(shot, memory, timing.horizon_steps)


def hour_by_hour(case, start, actual, outdoor_forecast, cycles, state=None):
    """Each cycle's hour since `start`, and its series. Only the weather is forecast."""
    for hour in cycles:
        shot = Snapshot(
            case=case,
            start=start + timedelta(hours=hour),
            history={tag: values[hour - 24 : hour] for tag, values in actual.items()},
            forecasts={"site.outdoor": outdoor_forecast[hour : hour + 24]},
        )
        series = filled(shot, state)
        state = series.state
        yield hour, series


def day_ahead_errors(case, start, actual, outdoor_forecast, judged_from_day):
    """By load: the RMS error of the horizon's last hour, over the mean load."""
    count = len(outdoor_forecast)
    learnt = {tag: np.full(count, np.nan) for tag in LOADS}
    for hour, series in hour_by_hour(case, start, actual, outdoor_forecast, range(24, count - 23)):
        for tag in LOADS:
            learnt[tag][hour + 23] = series.future[tag][-1]
    profile = default_series(case, case.profile_clock(start, count))

    def error(tag, forecast):
        misses = (forecast - actual[tag])[24 * judged_from_day :]
        return np.sqrt(np.mean(misses**2)) / actual[tag][24 * judged_from_day :].mean()

    return {
        tag: Errors(*(error(tag, f) for f in (learnt[tag], np.roll(actual[tag], 24), profile[tag])))
        for tag in LOADS
    }


def simulated(flaws, days):
    """The site, what happens on it, and the weather's forecast."""
    scenario = Scenario(weather_site(), flaws)
    series = scenario.actual(AUTUMN, 24 * days)
    actual = {tag: series[tag] for tag in (*LOADS, "site.outdoor")}
    return scenario.case, actual, scenario.forecast(AUTUMN, 24 * days)["site.outdoor"]


def season(flaws, days, judged_from_day=28):
    case, actual, forecast = simulated(flaws, days)
    return day_ahead_errors(case, AUTUMN, actual, forecast, judged_from_day)
