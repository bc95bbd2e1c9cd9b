"""Whole series for the history and the horizon, from whatever part of them has arrived."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import Tag, catalogue
from dispatcher.plan import Notice, NoticeKind
from dispatcher.rolling.memory import Memory
from dispatcher.rolling.snapshot import Snapshot

_SMOOTH = {"available", "demand", "ambient", "cop", "flow"}
"""Conditions that, like loads, tend to stay off their forecast once they are off it."""
_FADE_S = 6 * 3600
_FIRST_PERSISTENCE, _MOST_PERSISTENCE, _FORGETTING = 0.85, 0.98, 0.97

_TEXTS: dict[NoticeKind, str] = {
    "estimated": "not measured in the last interval, so estimated",
    "forecast_extended": "the forecast leaves part of the horizon open; filled from profile and history",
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
    if tag in snapshot.latest and (values is None or np.isnan(values[-1])):
        values = (
            np.full(snapshot.case.timing.history_steps, np.nan) if values is None else values.copy()
        )
        values[-1] = snapshot.latest[tag]
    return None if values is None or np.isnan(values).all() else values


def bridged(values: Floats, guide: Floats, fade_steps: float = np.inf) -> Floats:
    """`values` with gaps that follow `guide`, shifted to meet them; the shift fades past the ends."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == len(values):
        return values
    steps = np.arange(len(values))
    outside = np.abs(steps - np.clip(steps, known[0], known[-1]))
    shift = np.interp(steps, known, (values - guide)[known]) * np.exp(-outside / fade_steps)
    return np.where(np.isnan(values), guide + shift, values)


def fill_series(snapshot: Snapshot, memory: Memory | None) -> Filled:
    case, timing = snapshot.case, snapshot.case.timing
    before = timing.history_steps
    clock_s = case.profile_clock(
        snapshot.start - before * timing.interval, before + timing.horizon_steps
    )
    past, future, errors = {}, {}, {}
    flagged: dict[NoticeKind, list[str]] = defaultdict(list)
    for name, tag in catalogue(case).items():
        if tag.default is None:
            continue
        profile = case.sample(tag.default, clock_s)
        history, forecast = measured(snapshot, name), snapshot.forecasts.get(name)
        if forecast is not None and np.isnan(forecast).all():
            forecast = None
        is_smooth = tag.role == "load" or tag.quantity in _SMOOTH
        if tag.role == "load" and (history is None or np.isnan(history[-1])):
            flagged["estimated"].append(name)
        if forecast is None and (
            tag.role == "load" or tag.quantity in ("available", "demand", "price")
        ):
            flagged["forecast_made"] += [name] * (
                tag.role == "load" or isinstance(tag.default, str)
            )
        past[name], future[name] = profile[:before], profile[before:]
        if history is None and forecast is None:
            continue

        if history is not None:
            past[name] = _possible(tag, bridged(history, past[name]), history)
            profile = _made(tag, profile, past[name], history, DAY_S / timing.interval_s)
        future[name] = profile[before:]
        if forecast is not None:
            flagged["forecast_extended"] += [name] * bool(np.isnan(forecast).any())
            fade = _FADE_S / timing.interval_s if isinstance(tag.default, str) else np.inf
            future[name] = bridged(forecast, future[name], fade)
        if is_smooth and history is not None:
            expected = profile[before - 1] if forecast is None else np.nan
            future[name], errors[name] = _corrected(
                snapshot, memory, name, future[name], history[-1], expected
            )
        future[name] = _possible(tag, future[name], history, forecast)
    notices = [
        Notice(kind=kind, subjects=tuple(tags), text=_TEXTS[kind])
        for kind, tags in flagged.items()
        if tags
    ]
    return Filled(past, future, errors, tuple(notices))


def _possible(tag: Tag, values: Floats, *evidence: Floats | None) -> Floats:
    """Within the tag's range. A load that was never seen negative is not made so by a shift."""
    is_positive = tag.role == "load" and not any(e is not None and (e < 0).any() for e in evidence)
    return np.clip(values, 0.0 if is_positive else tag.lowest, tag.highest)


def _made(tag: Tag, profile: Floats, past: Floats, history: Floats, day_steps: float) -> Floats:
    """A forecast of our own, over history and horizon.

    A load takes the mean of its profile, scaled to the history, and of the day before. Any other
    series keeps its profile or, if it has none, its last measurement.
    """
    has_profile, before = isinstance(tag.default, str), len(past)
    if tag.role != "load":
        return profile if has_profile else np.full(len(profile), past[-1])
    seen = ~np.isnan(history)
    usual = profile[:before][seen].sum()
    scaled = np.full(len(profile), history[seen].mean())
    if has_profile and usual:
        scaled = profile * np.clip(history[seen].sum() / usual, 0.2, 5.0)
    if day_steps % 1 or before < day_steps:
        return scaled
    yesterday = before - int(day_steps) + np.arange(len(profile) - before) % int(day_steps)
    weight = (0.5 if has_profile else 1.0) * seen[yesterday]
    scaled[before:] += weight * (past[yesterday] - scaled[before:])
    return scaled


def _corrected(
    snapshot: Snapshot,
    memory: Memory | None,
    tag: str,
    forecast: Floats,
    last: float,
    expected: float,
) -> tuple[Floats, Floats]:
    """The forecast with the latest error carried into its first steps, and the new error record.

    How long errors persist is learnt for each tag, as a first-order autoregression, so a forecast
    that corrects itself is left alone. A record is (first value, error, Σ products, Σ squares).
    """
    record = memory.forecast_errors.get(tag) if memory else None
    age = memory.steps_until(snapshot.start) if memory else -1
    error, products, squares = last - expected, 0.0, 0.0
    if record is not None and age == 0:
        _, error, products, squares = record
    elif record is not None and age == 1:
        error = last - record[0]
        products = _FORGETTING * record[2] + np.nan_to_num(error) * record[1]
        squares = _FORGETTING * record[3] + record[1] ** 2
    error = 0.0 if np.isnan(error) else error
    prior = 3 * error**2 + 1e-30
    persistence = min(
        max((products + _FIRST_PERSISTENCE * prior) / (squares + prior), 0.0), _MOST_PERSISTENCE
    )
    carried = persistence * error
    if snapshot.elapsed_s and tag in snapshot.latest:
        carried = snapshot.latest[tag] - forecast[0]
    corrected = forecast + carried * persistence ** np.arange(len(forecast))
    return corrected, np.array([forecast[0], error, products, squares])
