"""Loads, weather and prices: what happens, and what was forecast."""

import math
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import catalogue, default_series
from dispatcher.inputs.forecasts import OUTDOOR
from dispatcher.inputs.staircase import Staircase
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.weather import Weather

_DRAW_S = 900
_DRAWS_A_DAY = DAY_S // _DRAW_S
_ERROR_LASTS_S = 4 * 3600
"""The time in which a forecast error's autocorrelation falls to 1/e."""


class Scenario:
    """Every series of a site as a function of time, without beginning or end.

    `actuals` and `forecasts` are the user's own, by tag. Wherever they do not reach, the case's
    profiles stand in, varied from day to day, and the forecast misses by a drawn error.
    """

    def __init__(
        self,
        case: Case,
        imperfections: Imperfections | None = None,
        actuals: Mapping[str, Staircase] | None = None,
        forecasts: Mapping[str, Staircase] | None = None,
    ) -> None:
        self.case = case
        self.imperfections = flaws = imperfections or Imperfections()
        self._actuals, self._forecasts = actuals or {}, forecasts or {}
        self.tags = catalogue(case)
        self._uncertain = [
            tag for tag in self.tags.values() if tag.kind in ("load", "availability")
        ]
        self._error = np.array(
            [
                flaws.renewable_error if tag.kind == "availability" else flaws.load_error
                for tag in self._uncertain
            ]
        )
        kinds = [tag.quantity for tag in self._uncertain]
        self._kinds = tuple(np.unique(kinds, return_inverse=True)[1].tolist())
        profiled = {name for name, tag in self.tags.items() if isinstance(tag.default, str)}
        self._return_offsets_k = flaws.return_offsets_k(case)
        given = {*self._actuals, *self._forecasts, *self._return_offsets_k}
        self.varying = frozenset({*profiled, *(tag.name for tag in self._uncertain), *given})
        """The series that are measured and forecast; the others are constants of the case."""
        self._weather = Weather(case, flaws) if case.outdoor_c is not None else None
        if self._weather:
            self.varying |= {OUTDOOR}
        loads = [tag.name for tag in self._uncertain if tag.kind == "load"]
        forecast = round(flaws.forecast_share * len(loads))
        unforecast = flaws.random("forecast").permutation(loads)[forecast:].tolist()
        # Nobody forecasts a return temperature.
        self._unforecast = {*unforecast, *self._return_offsets_k} - self._forecasts.keys()

    def actual(self, start: datetime, steps: int) -> dict[str, Floats]:
        """Every series over so many intervals [step]."""
        series = self._varied(start, steps)
        for tag, miss in zip(self._uncertain, self._misses(start, steps), strict=True):
            series[tag.name] = np.clip(series[tag.name] * miss, tag.lowest, tag.highest)
        for name, offset_k in self._return_offsets_k.items():
            series[name] = series[name] + offset_k
        return self._overlaid(series, self._actuals, start, steps)

    def forecast(self, start: datetime, steps: int) -> dict[str, Floats]:
        """The varying series as forecast [step]. A forecaster knows loads only as metered."""
        series = self.actual(start, steps)
        for tag, miss in zip(self._uncertain, self._misses(start, steps), strict=True):
            expected = series[tag.name] / miss * self.imperfections.metered_share(tag)
            series[tag.name] = np.clip(expected, tag.lowest, tag.highest)
        if self._weather:
            series[OUTDOOR] = series[OUTDOOR] + self._weather.error_k(self._days(start, steps)[0])
        series = self._overlaid(series, self._forecasts, start, steps)
        known = self.varying - self._unforecast
        return {name: values for name, values in series.items() if name in known}

    def _overlaid(
        self, series: dict[str, Floats], given: Mapping[str, Staircase], start: datetime, steps: int
    ) -> dict[str, Floats]:
        for name, staircase in given.items():
            values = staircase.means(start.timestamp(), self.case.timing.interval_s, steps)
            series[name] = np.where(np.isnan(values), series[name], values)
        return series

    def _days(self, start: datetime, steps: int) -> tuple[Floats, range]:
        """When each interval begins, in days since 1970, and the days that they fall in."""
        times = (start.timestamp() + self.case.timing.interval_s * np.arange(steps)) / DAY_S
        return times, range(int(times[0]), int(times[-1]) + 1)

    def _varied(self, start: datetime, steps: int) -> dict[str, Floats]:
        """The profiles, each with a factor that glides from one midnight's to the next one's."""
        clock_s = self.case.profile_clock(start, steps)
        series = default_series(self.case, clock_s)
        times, days = self._days(start, steps)
        midnights = [*days, days.stop]
        levels = np.array([_level(self.imperfections, self._kinds, day) for day in midnights])
        for tag, level in zip(self._uncertain, levels.T, strict=True):
            series[tag.name] = series[tag.name] * np.interp(times, midnights, level)
        if self._weather:
            series[OUTDOOR] = series[OUTDOOR] + self._weather.anomaly_k(times)
            loads = [tag for tag in self._uncertain if tag.kind == "load"]
            for tag, factor in zip(
                loads, self._weather.factors(loads, times, clock_s), strict=True
            ):
                series[tag.name] = series[tag.name] * factor
        return series

    def _misses(self, start: datetime, steps: int) -> Floats:
        """[uncertain tag, step]: what happens over what was forecast."""
        times, days = self._days(start, steps)
        errors = np.hstack([_errors(self.imperfections, self._kinds, day) for day in days])
        draws = ((times - days.start) * _DRAWS_A_DAY + 1e-6).astype(int)
        return np.asarray(np.exp(self._error[:, None] * errors[:, draws]))


@lru_cache(maxsize=16)
def _level(flaws: Imperfections, kinds: tuple[int, ...], day: int) -> Floats:
    """[uncertain tag]: its factor at the day's midnight, mostly shared by those of a kind."""
    own, shared = flaws.random("day", day).uniform(-1, 1, (2, len(kinds)))
    return np.asarray(1 + flaws.day_to_day * (own + 3 * shared[list(kinds)]) / 4)


@lru_cache(maxsize=16)
def _errors(flaws: Imperfections, kinds: tuple[int, ...], day: int) -> Floats:
    """[uncertain tag, draw]: unit red noise, half of its variance shared by those of a kind."""
    shape = 2, len(kinds), _DRAWS_A_DAY
    white = [flaws.random("miss", each).normal(size=shape) for each in (day - 1, day)]
    own, shared = np.concatenate(white, axis=2)
    kept = math.exp(-_DRAW_S / _ERROR_LASTS_S)
    lags = np.arange(_DRAWS_A_DAY, 2 * _DRAWS_A_DAY) - np.arange(2 * _DRAWS_A_DAY)[:, None]
    memory = math.sqrt(1 - kept**2) * kept ** np.abs(lags) * (lags >= 0)
    return np.asarray((own + shared[list(kinds)]) / math.sqrt(2) @ memory)
