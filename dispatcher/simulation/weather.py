"""Spells of warm and cold weather, and weekends, and what they do to loads."""

from collections.abc import Iterator, Sequence

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import Tag
from dispatcher.simulation.imperfections import Imperfections

_WAVES = 24
_SPELLS_DAYS, _ERRORS_DAYS = (2.0, 30.0), (0.4, 4.0)
"""The shortest and the longest period of the weather's waves, and of its forecast's errors."""
_BUILDINGS_LAG_DAYS = 0.4
_HEATING_PER_K, _POWER_PER_K = 0.05, 0.01
"""The share by which a load rises for each kelvin that the buildings are colder than usual."""
_LEAST_FACTOR = 0.15
"""Hot water is drawn in any weather."""


class Weather:
    """Sums of waves with drawn periods and phases. Times are in days since 1970."""

    def __init__(self, case: Case, flaws: Imperfections) -> None:
        self._case, self._flaws = case, flaws
        self._spells = self._drawn("weather", _SPELLS_DAYS, flaws.weather_k)
        self._errors = self._drawn("weather error", _ERRORS_DAYS, flaws.weather_error_k)

    def anomaly_k(self, days: Floats) -> Floats:
        """How much warmer it is than the case says."""
        return _summed(self._spells, days)

    def error_k(self, days: Floats) -> Floats:
        return _summed(self._errors, days)

    def factors(self, loads: Sequence[Tag], days: Floats, clock_s: Floats) -> Iterator[Floats]:
        """[interval] for each load. A profile of more than a day has its own weekends."""
        felt_k = _summed(self._spells, days, _BUILDINGS_LAG_DAYS)
        weekends = 1 - self._flaws.weekend * (clock_s // DAY_S % 7 >= 5)
        for tag in loads:
            per_k = _HEATING_PER_K if tag.carrier in ("gas", "heat") else _POWER_PER_K
            factor = np.maximum(1 - per_k * felt_k, _LEAST_FACTOR)
            profile = self._case.profiles[tag.default] if isinstance(tag.default, str) else None
            has_weekends = profile and len(profile.values) * profile.step_s > DAY_S
            yield factor if has_weekends else factor * weekends

    def _drawn(self, purpose: str, periods: tuple[float, float], spread_k: float) -> Floats:
        """[(radians a day, phase, amplitude), wave]"""
        random = self._flaws.random(purpose)
        rates = 2 * np.pi / np.exp(random.uniform(np.log(periods[0]), np.log(periods[1]), _WAVES))
        amplitudes = np.full(_WAVES, spread_k * np.sqrt(2 / _WAVES))
        return np.array([rates, random.uniform(0, 2 * np.pi, _WAVES), amplitudes])


def _summed(waves: Floats, days: Floats, lag_days: float = 0.0) -> Floats:
    """The waves' sum, through a first-order lag."""
    rates, phases, amplitudes = waves
    response = amplitudes / (1 + 1j * rates * lag_days)
    return np.asarray((np.exp(1j * (np.outer(days, rates) + phases)) @ response).real)
