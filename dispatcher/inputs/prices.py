"""Prices beyond the end of their forecast."""

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.profile import DAY_S
from dispatcher.inputs.series import Evidence, known_or

_LEAST_MARKET_S = 8 * 3600
"""A day-ahead auction's prices always reach further ahead than this."""
_LEAST_MARKET_PRICES = 3
"""A forecast with fewer different values is an exception to a tariff, and no market's."""
_FADE_S = 3 * DAY_S
"""The weather that sets a day's prices lasts about so long."""


def continued_prices(evidence: Evidence, stand_in: Floats, base: Floats) -> Floats:
    """The base [tag, interval], with each market's prices continued past the last known one.

        price(t) = stand-in(t) + exp(−(t − end) / 3 days) · d(t's time of day)

    d is the price less its stand-in over the last day that is forecast or measured, and its mean
    where it is neither. Any other forecast is for a window, and stays in it. Where the case gives
    no price at all, nothing fades.
    """
    base, (before, ahead) = base.copy(), (evidence.history.shape[1], base.shape[1])
    day, is_forecast = max(DAY_S // evidence.interval_s, 1), evidence.is_forecast
    for row in np.flatnonzero(is_forecast[:, 0] & ~is_forecast[:, -1]):
        known = evidence.forecast[row, is_forecast[row]]
        is_long = len(known) * evidence.interval_s >= _LEAST_MARKET_S
        if not is_long or len(np.unique(known)) < _LEAST_MARKET_PRICES:
            continue
        end = int(np.flatnonzero(is_forecast[row])[-1]) + 1
        past = stand_in[row, :1] if not evidence.has_profile[row] else evidence.past_profile[row]
        differences = np.concatenate(
            [
                np.full(max(day - before - end, 0), np.nan),
                evidence.history[row] - past,
                (evidence.forecast[row] - stand_in[row])[:end],
            ]
        )[-day:]
        repeated = np.resize(known_or(differences, np.nanmean(differences)), ahead - end)
        fade_s = _FADE_S if stand_in[row].any() else np.inf
        shares = np.exp(-evidence.interval_s * np.arange(1, ahead - end + 1) / fade_s)
        base[row, end:] = stand_in[row, end:] + shares * repeated
    return base
