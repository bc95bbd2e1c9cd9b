"""Whole series for the history and the horizon, from whatever part of them has arrived."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.case.fields import SeriesKind
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import Tag, catalogue, default_series
from dispatcher.inputs import belief
from dispatcher.inputs.availability import believed_availability, read_outputs
from dispatcher.inputs.belief import FADING, Carried
from dispatcher.inputs.forecast_errors import track_errors
from dispatcher.inputs.load_model import LoadModel, Span
from dispatcher.inputs.prices import continued_prices
from dispatcher.inputs.series import Evidence, known_or, stacked
from dispatcher.memory import ForecastState, Memory, Table
from dispatcher.plan import Notice, NoticeKind
from dispatcher.snapshot import Snapshot

OUTDOOR = f"{SITE}.outdoor"

_AWAITED = ("load", "availability", "price")
"""Kinds whose profile is only a stand-in for a forecast."""
_BRIDGE_S = 6 * 3600
"""The time constant with which a forecast's last distance from its stand-in fades."""

_ESTIMATED = "not measured in the last interval, so estimated"
_EXTENDED = "the forecast has gaps; filled them from profile and history"
_PRICES_EXTENDED = "not all prices are known yet; continued them from the last day and the profile"
_MADE = "no forecast has arrived; made one from profile and history"
_TIGHTER = "measured tighter than expected; planned with that until it is measured otherwise"


@dataclass(frozen=True)
class Filled:
    """An array without gaps for every series of the site."""

    past: dict[str, Floats]
    future: dict[str, Floats]
    state: ForecastState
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


def profile_means(case: Case, tags: Sequence[Tag]) -> Floats:
    """[tag]: the mean size of its whole profile, or of its constant."""
    sizes = {}
    for series in {tag.default or 0.0 for tag in tags}:
        values = case.profiles[series].values if isinstance(series, str) else (series,)
        sizes[series] = sum(map(abs, values)) / len(values)
    return np.array([sizes[tag.default or 0.0] for tag in tags])


def fill_series(snapshot: Snapshot, memory: Memory, published: int) -> Filled:
    """Forecasts are expected for the first `published` intervals."""
    beliefs = _Beliefs(snapshot, memory, published)
    arrived = snapshot.history.keys() | snapshot.latest.keys() | snapshot.forecasts.keys()
    tags = [
        tag
        for name, tag in catalogue(snapshot.case).items()
        if tag.default is not None
        and (name in arrived or _is_awaited(tag) or tag.kind == "availability")
    ]
    for kind in FADING:
        if own := [tag for tag in tags if tag.kind == kind]:
            beliefs.add(kind, own)
    return beliefs.filled()


def _is_awaited(tag: Tag) -> bool:
    return tag.role == "load" or (tag.kind in _AWAITED and isinstance(tag.default, str))


class _Beliefs:
    """Every series as the case gives it, until `add` puts what is believed of it in its place."""

    def __init__(self, snapshot: Snapshot, memory: Memory, published: int) -> None:
        self._snapshot, self._published = snapshot, published
        case, timing = snapshot.case, snapshot.case.timing
        self._before = before = timing.history_steps
        first = snapshot.start - before * timing.interval
        self._clock_s = case.profile_clock(first, before + timing.horizon_steps)
        defaults = default_series(case, self._clock_s)
        self._past = {name: values[:before] for name, values in defaults.items()}
        self._future = {name: values[before:] for name, values in defaults.items()}

        self._state, age = memory.forecasts, memory.steps_until(snapshot.start)
        if snapshot.trained and snapshot.trained.hours > self._state.learnt.hours:
            self._state = self._state.model_copy(update={"learnt": snapshot.trained})
        self._age, self._last = min(age, 1), self._state.carried if age <= 1 else Table()
        self._carried: dict[str, Floats] = {}
        self._judged: list[tuple[Tag, Floats]] = []
        self._flagged: dict[tuple[NoticeKind, str], list[str]] = {}

    def add(self, kind: SeriesKind, tags: Sequence[Tag]) -> None:
        evidence, age = self._evidence(tags), self._age
        names, judged = evidence.names, evidence.history
        last = Carried(*self._last.rows(names, len(Carried._fields)).T)
        past = _bridged_rows(evidence.history, evidence.past_profile, np.inf)
        if kind == "weather":
            # Loads are learnt from the weather, so its forecast must stand in for a measurement.
            is_unmeasured = np.isnan(evidence.history).all(axis=1) & evidence.is_forecast[:, 0]
            past[is_unmeasured, -1] = known_or(last.base, evidence.forecast[:, 0])[is_unmeasured]
        if kind == "availability":
            offer = read_outputs(self._snapshot, evidence, last, age, self._state.probes)
            self._state = self._state.model_copy(update={"probes": offer.probes})
            evidence, judged = offer.evidence, offer.evidence.history.copy()
            judged[~np.isnan(offer.at_least), -1] = np.nan

        if kind == "load":
            stand_in = self._learnt_loads(evidence)
        else:
            stand_in = _stand_in(kind, evidence, belief.was_forecast(evidence, last, age))
        base = _base(kind, evidence, stand_in[:, 1:])
        now = belief.correction(kind, evidence, stand_in, base, last, age)

        if kind == "availability":
            future = believed_availability(offer, base, now)
        elif kind == "limit":
            future, is_tighter = belief.believed_limits(evidence, base, now)
            self._flag("tighter_limit", _TIGHTER, names, is_tighter)
        else:
            reach = belief.until_it_changes(evidence, base) if kind == "schedule" else 1.0
            future = base + now.error[:, None] * now.shares * reach

        lowest, highest = _ranges(evidence)
        future = np.clip(future, lowest, highest)
        self._past |= zip(names, np.clip(past, lowest, highest), strict=True)
        self._future |= zip(names, future, strict=True)
        carried = np.transpose(now.carried._replace(believed=future[:, 0]))
        self._carried |= zip(names, carried, strict=True)
        if kind in (*_AWAITED, "weather"):
            self._judged += zip(tags, judged, strict=True)
        self._flag_gaps(kind, evidence)

    def filled(self) -> Filled:
        snapshot, timing = self._snapshot, self._snapshot.case.timing
        tags = [tag for tag, _ in self._judged]
        errors = track_errors(
            self._state.errors,
            tags,
            stacked([history for _, history in self._judged], timing.history_steps),
            stacked([self._future[tag.name] for tag in tags], timing.horizon_steps),
            snapshot.start.timestamp(),
            timing.interval_s,
        )
        carried = Table.of([*self._carried], np.array([*self._carried.values()]))
        state = self._state.model_copy(update={"carried": carried, "errors": errors})
        return Filled(self._past, self._future, state, tuple(self._notices()))

    def _evidence(self, tags: Sequence[Tag]) -> Evidence:
        snapshot, timing = self._snapshot, self._snapshot.case.timing
        names = [tag.name for tag in tags]
        return Evidence(
            tags=tags,
            history=stacked([measured(snapshot, name) for name in names], timing.history_steps),
            latest=np.array([snapshot.latest.get(name, np.nan) for name in names]),
            forecast=stacked([*map(snapshot.forecasts.get, names)], timing.horizon_steps),
            past_profile=np.array([self._past[name] for name in names]),
            profile=np.array([self._future[name] for name in names]),
            interval_s=timing.interval_s,
            elapsed_s=snapshot.elapsed_s,
        )

    def _learnt_loads(self, evidence: Evidence) -> Floats:
        """[load, 1 + interval], from the last interval on."""
        before, interval_s = self._before, evidence.interval_s
        past = Span(
            start_s=self._snapshot.start.timestamp() - before * interval_s,
            interval_s=interval_s,
            clock_s=self._clock_s[:before],
            outdoor_c=self._past.get(OUTDOOR, np.zeros(before)),
            profile=evidence.past_profile,
        )
        future = replace(
            past,
            start_s=self._snapshot.start.timestamp(),
            clock_s=self._clock_s[before:],
            outdoor_c=self._future.get(OUTDOOR, np.zeros(len(self._clock_s) - before)),
            profile=evidence.profile,
        )
        means = profile_means(self._snapshot.case, evidence.tags)
        model = LoadModel(self._state.learnt, evidence.names, means)
        model.learn(past, evidence.history)
        self._state = self._state.model_copy(update={"learnt": model.learnt()})
        return model.forecast(past, evidence.history, future, evidence.has_profile)

    def _flag_gaps(self, kind: SeriesKind, evidence: Evidence) -> None:
        names, is_forecast = evidence.names, np.asarray(evidence.is_forecast.any(axis=1))
        is_load = np.array([tag.role == "load" for tag in evidence.tags])
        is_awaited = np.array([_is_awaited(tag) for tag in evidence.tags])
        has_gaps = is_forecast & np.isnan(evidence.forecast[:, : self._published].sum(axis=1))
        text = _PRICES_EXTENDED if kind == "price" else _EXTENDED
        self._flag("estimated", _ESTIMATED, names, is_load & np.isnan(evidence.history[:, -1]))
        self._flag("forecast_extended", text, names, has_gaps)
        self._flag("forecast_made", _MADE, names, is_awaited & ~is_forecast)

    def _flag(self, kind: NoticeKind, text: str, names: Sequence[str], which: Bools) -> None:
        self._flagged.setdefault((kind, text), []).extend(compress(names, which))

    def _notices(self) -> Iterator[Notice]:
        for (kind, text), subjects in self._flagged.items():
            yield from Notice.about(kind, subjects, text)


def _stand_in(kind: SeriesKind, evidence: Evidence, was_forecast: Bools) -> Floats:
    """What serves where no forecast reaches [tag, 1 + interval], from the last interval on.

    That is the profile. A constant has no shape to return to, so it gives way to what was last
    measured, or for the weather to the day before.
    """
    profile, history = evidence.profile_from_last, evidence.history
    if kind == "limit":
        return profile
    seen = _bridged_rows(history, evidence.past_profile, np.inf)
    is_replaced = ~evidence.has_profile
    if FADING[kind].is_noisy:
        held = seen[:, -1:]
    else:
        held = known_or(evidence.latest, seen[:, -1])[:, None]
        # What was measured in a forecast's window says nothing of the time after it.
        is_replaced &= ~was_forecast
    day = DAY_S // evidence.interval_s
    if kind == "weather" and 0 < day <= history.shape[1]:
        held = seen[:, -day:][:, np.maximum(np.arange(-1, profile.shape[1] - 1), 0) % day]
    return np.where(is_replaced[:, None], held, profile)


def _base(kind: SeriesKind, evidence: Evidence, stand_in: Floats) -> Floats:
    """[tag, interval]: the forecast, and its stand-in elsewhere.

    A physical quantity is bridged to its forecast without a jump. A price, limit or schedule holds
    for its own window alone, unless the case gives no price to return to.
    """
    forecast = evidence.forecast
    fade_steps = np.where(evidence.has_profile, _BRIDGE_S / evidence.interval_s, np.inf)
    if FADING[kind].is_noisy:
        return _bridged_rows(forecast, stand_in, fade_steps)
    base = known_or(forecast, stand_in)
    if kind != "price":
        return base
    is_unpriced = ~stand_in.any(axis=1)
    base[is_unpriced] = _bridged_rows(forecast[is_unpriced], stand_in[is_unpriced], np.inf)
    return continued_prices(evidence, stand_in, base)


def _ranges(evidence: Evidence) -> tuple[Floats, Floats]:
    """[tag, 1]. A load that was never seen negative is not made so by a shift."""
    lowest, highest = np.array([(tag.lowest, tag.highest) for tag in evidence.tags]).T
    if evidence.tags[0].kind == "load":
        seen = [evidence.past_profile, evidence.profile, evidence.history, evidence.forecast]
        lowest[~(np.hstack(seen) < 0).any(axis=1)] = 0.0
    return lowest[:, None], highest[:, None]


def _bridged_rows(values: Floats, guide: Floats, fade_steps: float | Floats) -> Floats:
    gaps = np.isnan(values)
    whole = np.where(gaps, guide, values)
    for row in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
        whole[row] = bridged(values[row], guide[row], np.broadcast_to(fade_steps, len(values))[row])
    return whole
