"""Loads, weather and prices: what happens, and what was forecast."""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import catalogue, default_series
from dispatcher.rolling.staircase import Staircase
from dispatcher.simulation.imperfections import Imperfections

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
            tag
            for tag in self.tags.values()
            if tag.role == "load" or tag.quantity in ("demand", "available")
        ]
        self._error = np.array(
            [
                flaws.renewable_error if tag.quantity == "available" else flaws.load_error
                for tag in self._uncertain
            ]
        )
        kinds = [tag.quantity for tag in self._uncertain]
        self._kind = np.unique(kinds, return_inverse=True)[1]
        profiled = {name for name, tag in self.tags.items() if isinstance(tag.default, str)}
        self.varying = frozenset(
            {*profiled, *(tag.name for tag in self._uncertain), *self._actuals, *self._forecasts}
        )
        """The series that are measured and forecast; the others are constants of the case."""

    def actual(self, start: datetime, steps: int) -> dict[str, Floats]:
        """Every series over so many intervals [step]."""
        series, misses = self._expected(start, steps)
        for tag, miss in zip(self._uncertain, misses, strict=True):
            series[tag.name] = np.clip(series[tag.name] * miss, tag.lowest, tag.highest)
        return self._overlaid(series, self._actuals, start, steps)

    def forecast(self, start: datetime, steps: int) -> dict[str, Floats]:
        """The varying series as forecast [step]. A forecaster knows loads only as metered."""
        series, (_, misses) = self.actual(start, steps), self._expected(start, steps)
        for tag, miss in zip(self._uncertain, misses, strict=True):
            expected = series[tag.name] / miss * self.imperfections.metered_share(tag)
            series[tag.name] = np.clip(expected, tag.lowest, tag.highest)
        series = self._overlaid(series, self._forecasts, start, steps)
        return {name: values for name, values in series.items() if name in self.varying}

    def _overlaid(
        self, series: dict[str, Floats], given: Mapping[str, Staircase], start: datetime, steps: int
    ) -> dict[str, Floats]:
        for name, staircase in given.items():
            values = staircase.means(start.timestamp(), self.case.timing.interval_s, steps)
            series[name] = np.where(np.isnan(values), series[name], values)
        return series

    def _expected(self, start: datetime, steps: int) -> tuple[dict[str, Floats], Floats]:
        """The varied profiles, and the factors [uncertain tag, step] by which reality misses."""
        series = default_series(self.case, self.case.profile_clock(start, steps))
        times_s = start.timestamp() + self.case.timing.interval_s * np.arange(steps)
        days = range(int(times_s[0] // DAY_S), int(times_s[-1] // DAY_S) + 2)
        levels = np.array([self._level(day) for day in days]).T
        for tag, level in zip(self._uncertain, levels, strict=True):
            series[tag.name] = series[tag.name] * np.interp(times_s / DAY_S, days, level)
        errors = np.hstack([self._errors(day) for day in days[:-1]])
        draws = (times_s // _DRAW_S).astype(int) - days[0] * _DRAWS_A_DAY
        return series, np.exp(self._error[:, None] * errors[:, draws])

    def _level(self, day: int) -> Floats:
        """[uncertain tag]: its factor at the day's midnight, mostly shared by those of a kind."""
        own, shared = self.imperfections.random("day", day).uniform(-1, 1, (2, len(self._kind)))
        return np.asarray(1 + self.imperfections.day_to_day * (own + 3 * shared[self._kind]) / 4)

    def _errors(self, day: int) -> Floats:
        """[uncertain tag, draw]: unit red noise, half of its variance shared by those of a kind."""
        shape = 2, len(self._kind), _DRAWS_A_DAY
        own, shared = np.concatenate(
            [self.imperfections.random("miss", d).normal(size=shape) for d in (day - 1, day)], 2
        )
        kept = math.exp(-_DRAW_S / _ERROR_LASTS_S)
        lags = np.arange(_DRAWS_A_DAY, 2 * _DRAWS_A_DAY) - np.arange(2 * _DRAWS_A_DAY)[:, None]
        memory = math.sqrt(1 - kept**2) * kept ** np.abs(lags) * (lags >= 0)
        return np.asarray((own + shared[self._kind]) / math.sqrt(2) @ memory)
