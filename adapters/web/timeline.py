"""A site's tags on one time axis: what was measured, then what is planned."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.case.tags import Tag, catalogue
from dispatcher.plan import Plan
from dispatcher.snapshot import Estimate, Snapshot


@dataclass(frozen=True)
class Clock:
    """Steps from `start` in the site's zone, or from the midnight of no day in particular."""

    start: datetime | None
    step_s: int
    timezone: str

    def time(self, step: int) -> datetime:
        elapsed = timedelta(seconds=step * self.step_s)
        if self.start is None:
            return datetime.fromtimestamp(0, UTC) + elapsed
        return (self.start.astimezone(UTC) + elapsed).astimezone(ZoneInfo(self.timezone))

    def label(self, step: int, *, weekday: bool = False) -> str:
        """When a step begins."""
        time = self.time(step)
        text = f"{time:%H:%M:%S}" if self.step_s % 60 else f"{time:%H:%M}"
        if self.start is None:
            days = step * self.step_s // DAY_S
            return f"{time.hour + 24 * days:02}{text[2:]}"
        return f"{time:%a} {text}" if weekday else text

    def span(self, first: int, last: int) -> str:
        """From the start of one step to the end of another, with the day unless it is the first."""
        is_later = self.time(first).date() != self.time(0).date()
        is_long = (last + 1 - first) * self.step_s >= DAY_S
        return f"{self.label(first, weekday=is_later)}–{self.label(last + 1, weekday=is_long)}"


@dataclass(frozen=True)
class Timeline:
    """Arrays are [step], NaN where unknown. The first `past_steps` have happened."""

    case: Case
    start: datetime | None
    steps: int
    past_steps: int
    series: Mapping[str, Floats] = field(repr=False)

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.case.timing.interval_s, self.case.timezone)

    @cached_property
    def tags(self) -> dict[str, Tag]:
        return catalogue(self.case)

    def of(self, tag: str) -> Floats:
        return self.series[tag] if tag in self.series else np.full(self.steps, np.nan)

    def assumed(self, tag: str) -> Floats:
        """A load or condition, with the case's own series in its gaps."""
        values, default = self.of(tag), self.tags[tag].default
        if default is None or not np.isnan(values).any():
            return values
        return np.where(np.isnan(values), self.case.sample(default, self._profile_clock), values)

    @cached_property
    def _profile_clock(self) -> Floats:
        if self.start is None:
            return self.case.timing.interval_s * np.arange(self.steps, dtype=np.float64)
        return self.case.profile_clock(self.start, self.steps)


def planned(plan: Plan) -> dict[str, Floats]:
    """All that a plan says, by tag."""
    return plan.expected | {f"{s.device}.{s.quantity}": s.values for s in plan.setpoints.values()}


def plan_timeline(case: Case, plan: Plan) -> Timeline:
    return Timeline(case, plan.start, plan.steps, 0, planned(plan))


def cycle_timeline(snapshot: Snapshot, estimate: Estimate | None, plan: Plan | None) -> Timeline:
    """The history, with estimates where nothing was measured, and what is left of the plan."""
    timing = snapshot.case.timing
    past, estimated = timing.history_steps, estimate.past if estimate else {}
    start = snapshot.start - past * timing.interval
    empty = Timeline(snapshot.case, start, past + timing.horizon_steps, past, {})
    ahead = planned(plan) if plan else {}
    series = {}
    for tag in (*estimated, *snapshot.history, *ahead):
        if tag in series:
            continue
        values = series[tag] = onto(empty, plan, ahead.get(tag))
        for source in (estimated, snapshot.history):
            if tag in source:
                np.copyto(values[:past], source[tag], where=~np.isnan(source[tag]))
    return Timeline(snapshot.case, start, empty.steps, past, series)


def onto(timeline: Timeline, plan: Plan | None, values: Floats | None) -> Floats:
    """One of a plan's series on the timeline, without the steps that have passed."""
    placed = np.full(timeline.steps, np.nan)
    if plan is None or values is None or plan.step_s != timeline.case.timing.interval_s:
        return placed
    first = 0
    if plan.start and timeline.start:
        first = round((plan.start - timeline.start).total_seconds() / plan.step_s)
    steps = np.arange(max(first, timeline.past_steps), min(first + len(values), timeline.steps))
    placed[steps] = values[steps - first]
    return placed
