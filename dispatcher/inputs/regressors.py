"""What loads are regressed on: the time of day and week, and the outdoor temperature."""

import math

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.profile import DAY_S

_HARMONICS, _WEEKEND_HARMONICS, _WEATHER_HARMONICS = 5, 3, 1
"""Of the day: for its shape, for how a weekend's differs, and for how the weather bends it."""
_LAGS_S = (2 * 3600, 24 * 3600)
"""Ventilation answers the weather within hours, and walls within a day."""
_HEATING_BELOW_C, _COOLING_ABOVE_C = 15.0, 20.0
_SPAN_K = 10.0
"""Temperatures count in multiples of this, so that all regressors are of about the same size."""


def filtered(outdoor_c: Floats, before: Floats, interval_s: int) -> Floats:
    """[lag, interval]: T̃ₜ = T̃ₜ₋₁ + (1 − e^(−Δt/τ))·(Tₜ − T̃ₜ₋₁), from `before` [lag], if any."""
    result = np.empty((len(_LAGS_S), len(outdoor_c)))
    for lag, lag_s in enumerate(_LAGS_S):
        gain = -math.expm1(-interval_s / lag_s)
        value = float(before[lag] if len(before) else outdoor_c[0])
        for interval, temperature in enumerate(outdoor_c.tolist()):
            value += gain * (temperature - value)
            result[lag, interval] = value
    return result


def regressors(clock_s: Floats, filtered_c: Floats) -> Floats:
    """[interval, regressor] at these times of the profile clock. The first is the constant 1."""
    angle = 2 * np.pi * (clock_s % DAY_S) / DAY_S
    weekday = clock_s // DAY_S % 7
    weekend, sunday = 1.0 * (weekday >= 5), 1.0 * (weekday == 6)
    heating = np.maximum(_HEATING_BELOW_C - filtered_c, 0.0) / _SPAN_K
    cooling = np.maximum(filtered_c[0] - _COOLING_ABOVE_C, 0.0) / _SPAN_K
    warmth = (filtered_c[0] - _HEATING_BELOW_C) / _SPAN_K

    def waves(count: int) -> Floats:
        orders = np.arange(1, count + 1)[:, None]
        return np.vstack([np.cos(orders * angle), np.sin(orders * angle)])

    calendar = [waves(_HARMONICS), weekend, sunday, weekend * waves(_WEEKEND_HARMONICS)]
    weather = [
        heating,
        cooling,
        warmth,
        heating[1] * waves(_WEATHER_HARMONICS),
        heating[1] * weekend,
    ]
    return np.vstack([np.ones(len(clock_s)), *calendar, *weather]).T
