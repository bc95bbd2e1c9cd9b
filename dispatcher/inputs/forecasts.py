"""Whole series for the history and the horizon, from whatever part of them has arrived."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import catalogue, default_series
from dispatcher.memory import Memory
from dispatcher.plan import Notice, NoticeKind
from dispatcher.snapshot import Snapshot

_SMOOTH = {"available", "demand", "ambient", "cop", "flow"}
"""Conditions that, like loads, tend to stay off their forecast once they are off it."""
_AWAITED = {"available", "demand", "price"}
"""Conditions whose profile is only a stand-in for a forecast."""
_FADE_S = 6 * 3600
_FIRST_PERSISTENCE, _MOST_PERSISTENCE, _FORGETTING = 0.85, 0.98, 0.97

_TEXTS: dict[NoticeKind, str] = {
    "estimated": "not measured in the last interval, so estimated",
    "forecast_extended": "the forecast has gaps; filled them from profile and history",
    "forecast_made": "no forecast has arrived; made one from profile and history",
}


@dataclass(frozen=True)
class Filled:
    """An array without gaps for every series of the site."""

    past: dict[str, Floats]
    future: dict[str, Floats]
    errors: dict[str, Floats]
    """For the next cycle's memory."""
    notices: tuple[Notice, ...]


def measured(snapshot: Snapshot, tag: str) -> Floats | None:
    """A tag's history with NaN in its gaps, or None if it has no measurement at all.

    A first sample has covered no time yet, and then stands for the last interval.
    """
    values = snapshot.history.get(tag)
    if values is not None and values[-1] == values[-1]:
        return values
    if tag in snapshot.latest:
        values = (
            np.full(snapshot.case.timing.history_steps, np.nan) if values is None else values.copy()
        )
        values[-1] = snapshot.latest[tag]
    return None if values is None or np.isnan(values).all() else values


def bridged(values: Floats, guide: Floats, fade_steps: float = np.inf) -> Floats:
    """Gaps follow `guide`, shifted to meet the values; past their ends the shift fades."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == len(values):
        return values
    steps = np.arange(len(values))
    outside = np.abs(steps - np.clip(steps, known[0], known[-1]))
    shift = np.interp(steps, known, (values - guide)[known]) * np.exp(-outside / fade_steps)
    return np.where(np.isnan(values), guide + shift, values)


def fill_series(snapshot: Snapshot, memory: Memory, published: int) -> Filled:
    """Forecasts are expected for the first `published` intervals.

    Arrays here are [tag, interval], over the tags for which anything has arrived.
    """
    case, timing = snapshot.case, snapshot.case.timing
    before, ahead = timing.history_steps, timing.horizon_steps
    clock_s = case.profile_clock(snapshot.start - before * timing.interval, before + ahead)
    known, defaults = catalogue(case), default_series(case, clock_s)
    arrived = snapshot.history.keys() | snapshot.latest.keys() | snapshot.forecasts.keys()
    tags = [
        tag
        for name, tag in known.items()
        if name in defaults and (name in arrived or tag.role == "load" or tag.quantity in _AWAITED)
    ]
    names = [tag.name for tag in tags]
    profile = _table([defaults[name] for name in names], before + ahead)
    history = _table([measured(snapshot, name) for name in names], before)
    forecast = _table([snapshot.forecasts.get(name) for name in names], ahead)
    is_load = np.array([tag.role == "load" for tag in tags], dtype=bool)
    has_profile = np.array([isinstance(tag.default, str) for tag in tags], dtype=bool)
    is_smooth = is_load | np.array([tag.quantity in _SMOOTH for tag in tags], dtype=bool)
    is_awaited = is_load | has_profile & np.array(
        [tag.quantity in _AWAITED for tag in tags], dtype=bool
    )
    is_measured, is_forecast = (~np.isnan(table).all(axis=1) for table in (history, forecast))

    # A load that was never seen negative is not made so by a shift.
    lowest, highest = np.array([(tag.lowest, tag.highest) for tag in tags]).reshape(-1, 2).T
    lowest[is_load & ~(np.hstack([profile, history, forecast]) < 0).any(axis=1)] = 0.0
    past = np.clip(
        _bridged_rows(history, profile[:, :before], np.inf), lowest[:, None], highest[:, None]
    )
    made = np.where((is_measured & ~has_profile)[:, None], past[:, -1:], profile)
    rows = is_load & is_measured
    made[rows] = _load_forecasts(
        profile[rows], history[rows], has_profile[rows], DAY_S / timing.interval_s
    )
    # A schedule, limit or price holds for its own window alone; only a price of 0 is no stand-in.
    future = np.where(np.isnan(forecast), made[:, before:], forecast)
    rows = is_smooth | np.array(
        [tag.quantity.endswith("price") for tag in tags], dtype=bool
    ) & ~made.any(axis=1)
    fade_steps = np.where(has_profile, _FADE_S / timing.interval_s, np.inf)
    future[rows] = _bridged_rows(forecast[rows], made[rows, before:], fade_steps[rows])
    # The sun that was brighter than forecast still sets.
    highest = np.where(
        ~is_load[:, None] & is_smooth[:, None] & (lowest == 0)[:, None] & (future == 0),
        0.0,
        highest[:, None],
    )

    rows = is_smooth & is_measured
    corrected = [names[row] for row in np.flatnonzero(rows)]
    expected = np.where(is_forecast, np.nan, made[:, before - 1])
    future[rows], errors = _corrected(
        snapshot, memory, corrected, future[rows], history[rows, -1], expected[rows]
    )
    future = np.clip(future, lowest[:, None], highest)

    flagged: dict[NoticeKind, Any] = {
        "estimated": is_load & np.isnan(history[:, -1]),
        "forecast_extended": is_forecast & np.isnan(forecast[:, :published]).any(axis=1),
        "forecast_made": is_awaited & ~is_forecast,
    }
    return Filled(
        {name: values[:before] for name, values in defaults.items()}
        | dict(zip(names, past, strict=True)),
        {name: values[before:] for name, values in defaults.items()}
        | dict(zip(names, future, strict=True)),
        dict(zip(corrected, errors, strict=True)),
        tuple(
            Notice(kind=kind, subjects=tuple(compress(names, rows)), text=_TEXTS[kind])
            for kind, rows in flagged.items()
            if rows.any()
        ),
    )


def _table(rows: Sequence[Floats | None], steps: int) -> Floats:
    nothing = np.full(steps, np.nan)
    return np.array([nothing if row is None else row for row in rows]).reshape(-1, steps)


def _bridged_rows(values: Floats, guide: Floats, fade_steps: float | Floats) -> Floats:
    gaps = np.isnan(values)
    whole = np.where(gaps, guide, values)
    for row in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
        whole[row] = bridged(values[row], guide[row], np.broadcast_to(fade_steps, len(values))[row])
    return whole


def _load_forecasts(
    profile: Floats, history: Floats, has_profile: Bools, day_steps: float
) -> Floats:
    """Forecasts of our own: the mean of the profile, scaled to the history, and of the day before.

    A load without a profile takes the day before alone. The result also covers the history.
    """
    before, seen = history.shape[1], ~np.isnan(history)
    total, usual = np.nansum(history, axis=1), (profile[:, :before] * seen).sum(axis=1)
    scale = np.clip(total / np.where(usual == 0, 1.0, usual), 0.2, 5.0)
    made: Floats = np.where(
        (has_profile & (usual != 0))[:, None],
        profile * scale[:, None],
        (total / seen.sum(axis=1))[:, None],
    )
    if day_steps % 1 == 0 and before >= day_steps:
        yesterday = before - int(day_steps) + np.arange(made.shape[1] - before) % int(day_steps)
        weight = np.where(has_profile, 0.5, 1.0)[:, None]
        made[:, before:] += weight * np.nan_to_num(history[:, yesterday] - made[:, before:])
        made[:, :before] += weight * np.nan_to_num(history - made[:, :before])
    return made


def _corrected(
    snapshot: Snapshot,
    memory: Memory,
    tags: Sequence[str],
    forecast: Floats,
    last: Floats,
    expected: Floats,
) -> tuple[Floats, Floats]:
    """Forecasts with the latest error carried into their first steps, and the new error records.

    How long errors persist is learnt for each tag, as a first-order autoregression, so a forecast
    that corrects itself is left alone. A record is (first value, error, Σ products, Σ squares).
    """
    age = memory.steps_until(snapshot.start)
    records = memory.forecasts.errors if age in (0, 1) else {}
    first, error, products, squares = _table([records.get(tag) for tag in tags], 4).T
    if age == 1:
        error, earlier = last - first, error
        products = _FORGETTING * products + np.nan_to_num(error) * earlier
        squares = _FORGETTING * squares + earlier**2
    error = np.where(np.isnan(first), last - expected, error)
    error, products, squares = np.nan_to_num([error, products, squares])
    prior = 3 * error**2 + 1e-30
    persistence = np.clip(
        (products + _FIRST_PERSISTENCE * prior) / (squares + prior), 0.0, _MOST_PERSISTENCE
    )
    carried = persistence * error
    if snapshot.elapsed_s:
        now = np.array([snapshot.latest.get(tag, np.nan) for tag in tags])
        carried = np.where(np.isnan(now), carried, now - forecast[:, 0])
    fading = persistence[:, None] ** np.arange(forecast.shape[1])
    return forecast + carried[:, None] * fading, np.array(
        [forecast[:, 0], error, products, squares]
    ).T
