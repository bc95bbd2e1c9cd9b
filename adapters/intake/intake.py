"""The one way in for measurements and forecasts: checks, units, and the state of every tag."""

import math
import time
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from adapters import logs
from adapters.intake.converter import Converter
from adapters.intake.readings import Decoded, Prediction, Reading, Reason, Refusal, RefusedError
from adapters.settings.config import Config
from adapters.units.plausible import by_pattern, plausible_ranges
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.inputs.history import Ageing, History, Latest, Rows, Sample, SampleLog
from dispatcher.inputs.staircase import Staircase, known_means

Status: TypeAlias = Literal["good", "missing", "stale", "implausible"]

_FOLD_ABOVE = 400_000
"""Samples. A smaller history is kept as it came, so that late samples still count."""
_FOLD_AFTER_S = 120
_SLOTS_PER_INTERVAL = 15
_MOST_FORECAST_STEPS = 20_000
_LOGGED_PER_CYCLE = 20


@dataclass(frozen=True)
class TagState:
    """How a tag stands. `problem` is why its last message was refused, if it was."""

    status: Status
    value: float | None
    age_s: float | None
    problem: str | None


class Intake:
    """Holds what is known of the site. With `wall` None, samples wait for `tick` to be judged."""

    def __init__(self, case: Case, config: Config, wall: Callable[[], float] | None) -> None:
        self.history = History()
        self.forecasts: dict[str, Staircase] = {}
        self.newest: dict[str, Sample] = {}
        """By tag, the last good sample to arrive: a cheap look, without ageing."""
        self.accepted: Counter[str] = Counter()
        self.refusals: Counter[Reason] = Counter()
        self.unsaved = SampleLog()
        self.unsaved_forecasts: set[str] = set()
        self.revised = False
        """Set when a tick refuses or stamps samples, so that what was saved of them is wrong."""
        self.export: Rows | None = None
        """A file's samples in full, until the loads have been learnt from them."""
        self.vouched: Container[str] = ()
        """Report-on-change tags whose source is known to be alive now, however silent it is."""
        self._wall = wall
        self._arrived = SampleLog()
        self._sources: dict[str, str] = {}
        self._heard_s: dict[str, float] = {}
        self._problems: dict[str, Refusal] = {}
        self._logged: set[tuple[str, Reason]] = set()
        self.configure(case, config)
        self._allowance = float(config.limits.burst_samples)
        self._refilled = time.monotonic()

    def configure(self, case: Case, config: Config) -> None:
        """Take on a case and settings, or raise `InputError` and change nothing."""
        tags, settings = catalogue(case), config.measurements
        ages = by_pattern(tags, settings.max_age_s_by_tag, "max_age_s_by_tag")
        changes = by_pattern(tags, dict.fromkeys(settings.report_on_change), "report_on_change")
        ranges = plausible_ranges(case, tags, settings.plausible)
        usual_age_s = settings.max_age_s or max(2 * case.timing.interval_s, 60)
        self.case, self.tags, self._ranges = case, tags, ranges
        self._converter = Converter(case, tags, ranges)
        self.max_age_s = dict.fromkeys(tags, usual_age_s) | ages
        self.on_change = set(changes)
        self._timing, self._limits, self._skew_s = case.timing, config.limits, settings.max_ahead_s

    def expect(self, tag: str, source: str, max_age_s: float | None, on_change: bool) -> None:
        """Add what a tag map says of a tag, until the next `configure`."""
        self._sources[tag] = source
        self.max_age_s[tag] = max_age_s or self.max_age_s[tag]
        if on_change:
            self.on_change.add(tag)

    def admits(self, topic: str) -> bool:
        """Whether the rate limit lets another message be read. If not, it is counted."""
        if self._allowance <= 0 and self._wall:
            self._refill()
        if self._allowance <= 0:
            limit = "samples_per_s" if self._wall else "burst_samples"
            self.refuse(Refusal(topic, "too_fast", f"more is coming than limits.{limit} allows"))
        return self._allowance > 0

    def take(self, decoded: Iterable[Decoded]) -> None:
        for item in decoded:
            try:
                if isinstance(item, Reading):
                    self._measure(item)
                elif isinstance(item, Prediction):
                    self._predict(item)
                else:
                    self.refuse(item)
            except RefusedError as error:
                self.refuse(error.of(item[0]))

    def load(self, rows: Rows, source: str) -> None:
        """Add a file's samples, which are in their tags' units and plausible, all at once."""
        self._sources |= dict.fromkeys(rows.tags, source)
        self.revised, self.export = True, rows
        if self._wall:
            self._admit(self._without_future(rows, self._wall(), "ahead of the daemon's clock"))
            return
        for number, tag in enumerate(rows.tags):
            self._arrived.add(tag, rows.table[rows.table[:, 0] == number, 1:].tolist())

    def heard(self, source: str, time_s: float) -> None:
        """A sign of life, which keeps the source's report-on-change tags fresh."""
        if time_s > self._heard_s.get(source, 0.0):
            self._heard_s[source] = time_s

    def refuse(self, refusal: Refusal) -> None:
        self.refusals[refusal.reason] += refusal.samples
        if refusal.subject in self.tags:
            self._problems[refusal.subject] = refusal
        key = refusal.subject[:200], refusal.reason
        if key not in self._logged and len(self._logged) < _LOGGED_PER_CYCLE:
            self._logged.add(key)
            logs.warning("refused", subject=key[0], reason=key[1], detail=refusal.detail)

    def tick(self, now_s: float) -> None:
        """Judge, against this time, the samples that came since the last tick."""
        tags, table = self._arrived.take()
        unstamped = np.isnan(table[:, 1])
        table[unstamped, 1] = now_s
        kept = self._without_future(Rows(tags, table), now_s, "later than the tick that followed")
        self.revised |= bool(unstamped.any()) or len(kept.table) < len(table)
        self._admit(kept)
        self._allowance = self._limits.burst_samples

    def restore(self, samples: Iterable[Rows], forecasts: Mapping[str, Staircase]) -> None:
        """Add what an earlier run had saved."""
        for tags, table in samples:
            self.history.extend(Rows(tags, table[~np.isnan(table[:, 1])]))
        self.forecasts = {**forecasts, **self.forecasts}

    def settled(self) -> History:
        """The history, with all that has been judged so far."""
        if self._wall and len(self._arrived):
            self._admit(self._arrived.take())
        return self.history

    def checkpoint(self) -> list[Rows]:
        """Every sample held, judged or not."""
        self.revised = False
        return [self.settled().rows(), self._arrived.rows()]

    def past(self, start_s: float, now_s: float) -> dict[str, Floats]:
        return self.settled().means(start_s, self._timing, self._ageing(now_s))

    def future(self, start_s: float) -> dict[str, Floats]:
        step_s, steps = self._timing.interval_s, self._timing.horizon_steps
        ours = {tag: each for tag, each in self.forecasts.items() if tag in self.tags}
        return known_means(ours, start_s, step_s, steps)

    def states(self, now_s: float) -> dict[str, TagState]:
        """How every tag of the site stands."""
        latest = self.settled().latest(self._ageing(now_s))
        return {tag: _state(latest.get(tag), self._problems.get(tag)) for tag in self.tags}

    def faulty(self, now_s: float) -> tuple[str, ...]:
        """The tags that are stale or implausible."""
        latest, problems = self.settled().latest(self._ageing(now_s)), self._problems
        statuses = ((tag, _status(latest.get(tag), problems.get(tag))) for tag in self.tags)
        return tuple(tag for tag, status in statuses if status in ("stale", "implausible"))

    def latest(self, now_s: float) -> dict[str, float]:
        newest = self.settled().latest(self._ageing(now_s))
        return {tag: each.value for tag, each in newest.items() if each.fresh}

    def ages_s(self, at_s: float, now_s: float) -> dict[str, float]:
        """How old each tag's newest sample will be at a time."""
        return self.settled().ages_s(at_s, self._ageing(now_s))

    def tidy(self, now_s: float) -> None:
        """Drop what no cycle will need again, and thin out a large history."""
        self._logged.clear()
        self._heard_s = {source: min(then_s, now_s) for source, then_s in self._heard_s.items()}
        history, ageing, step_s = self.settled(), self._ageing(now_s), self._timing.interval_s
        # A clock that has leapt ahead of all data must not wipe it.
        now_s = max(self._heard_s.values(), default=0.0)
        first_s = (now_s // step_s - 2) * step_s - self._timing.history_s
        history.prune(first_s, self.tags)
        if len(history) > _FOLD_ABOVE and now_s:
            whole = int((now_s - _FOLD_AFTER_S - first_s) // step_s)
            history.fold(first_s, step_s, max(whole, 1), ageing)
            first_s, slot_s = first_s + whole * step_s, step_s / _SLOTS_PER_INTERVAL
            slots = int((now_s - _FOLD_AFTER_S - first_s) // slot_s)
            if slots > 0 and slot_s.is_integer():
                history.fold(first_s, slot_s, slots, ageing)

    def _ageing(self, now_s: float) -> Ageing:
        confirmed = {
            tag: min(self._heard_s.get(self._sources.get(tag, ""), 0.0), now_s)
            for tag in self.on_change
        }
        confirmed |= {tag: now_s for tag in self.on_change if tag in self.vouched}
        return Ageing(now_s, self.max_age_s, confirmed, self._skew_s)

    def _without_future(self, rows: Rows, now_s: float, why: str) -> Rows:
        ahead = rows.table[:, 1] > now_s + self._skew_s
        for number, count in Counter(rows.table[ahead, 0].astype(int).tolist()).items():
            self.refuse(Refusal(rows.tags[number], "future", why, count))
        return Rows(rows.tags, rows.table[~ahead])

    def _admit(self, rows: Rows) -> None:
        self.history.extend(rows)
        self.accepted["samples"] += int(np.isfinite(rows.table[:, 2]).sum())
        newest_s = np.zeros(len(rows.tags))
        np.maximum.at(newest_s, rows.table[:, 0].astype(int), rows.table[:, 1])
        for tag, time_s in zip(rows.tags, newest_s.tolist(), strict=True):
            self.heard(self._sources[tag], time_s)

    def _refill(self) -> None:
        before, self._refilled = self._refilled, time.monotonic()
        gained = (self._refilled - before) * self._limits.samples_per_s
        self._allowance = min(self._allowance + gained, self._limits.burst_samples)

    def _measure(self, reading: Reading) -> None:
        name = reading.tag
        if self._converter.conversion(name, reading.unit).kind == "counter":
            # A counter that stands still sends nothing, and its last rate must not stay fresh.
            self.on_change.discard(name)
        self._allowance -= len(reading.samples)
        lowest, highest = self._ranges[name]
        now_s = self._wall() if self._wall else math.nan
        timely = []
        for sample in reading.samples:
            if sample.time_s > now_s + self._skew_s:
                ahead = f"{sample.time_s - now_s:.0f} s ahead of the daemon; check both clocks"
                self.refuse(Refusal(name, "future", ahead))
            else:
                timely.append(
                    sample._replace(time_s=now_s) if math.isnan(sample.time_s) else sample
                )
        kept = []
        for item in self._converter.samples(name, reading.unit, timely):
            if isinstance(item, Refusal):
                self.refuse(item)
            elif lowest <= item.value <= highest:
                kept.append(item)
                self.newest[name] = item
                self._problems.pop(name, None)
            elif math.isnan(item.value):
                kept.append(Sample(item.time_s, math.nan))
            else:
                detail = self._converter.implausible(name, item.value, reading.unit)
                self.refuse(Refusal(name, "implausible", detail))
                if name in self.on_change:
                    kept.append(Sample(item.time_s, math.nan))  # It has changed, to who knows what.
        self._sources[name] = reading.source
        self._arrived.add(name, kept)
        self.unsaved.add(name, kept)

    def _predict(self, prediction: Prediction) -> None:
        name = prediction.tag
        values = self._converter.forecast(prediction)
        if self.tags[name].default is None:
            raise RefusedError("unknown_tag", "only loads and conditions can be forecast")
        self._allowance -= len(prediction.values)
        lowest, highest = self._ranges[name]
        wrong = values[~((lowest <= values) & (values <= highest))]
        if len(wrong):
            detail = self._converter.implausible(name, float(wrong[0]), prediction.unit)
            raise RefusedError("implausible", f"in the forecast, {detail}")
        new = Staircase.regular(prediction.start_s, prediction.step_s, values)
        if name in self.forecasts:
            new = self.forecasts[name].overlaid(new)
        data_s = max(self._heard_s.values(), default=0.0)
        needed_s = min(data_s - self._timing.interval_s, prediction.start_s)
        self.forecasts[name] = new.since(needed_s, _MOST_FORECAST_STEPS)
        self.unsaved_forecasts.add(name)
        self.accepted["forecasts"] += 1


def _status(latest: Latest | None, refusal: Refusal | None) -> Status:
    if refusal and refusal.reason == "implausible":
        return "implausible"
    return "missing" if latest is None else "good" if latest.fresh else "stale"


def _state(latest: Latest | None, refusal: Refusal | None) -> TagState:
    status = _status(latest, refusal)
    value = None if latest is None or math.isnan(latest.value) else latest.value
    return TagState(status, value, latest and latest.age_s, refusal and refusal.detail)
