"""Which units are on and since when, and whether a start that was commanded has come about."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from dispatcher.arrays import Floats
from dispatcher.case.behaviour import STOPPED, Order
from dispatcher.case.devices.base import Scheduled
from dispatcher.inputs.realignment import realign
from dispatcher.memory import Memory, RunState
from dispatcher.optimize.schedules import UnitState, counts_starts, initial_states
from dispatcher.plan import Notice
from dispatcher.snapshot import Snapshot
from dispatcher.timegrid import TimeGrid


@dataclass(frozen=True)
class Starting:
    patience_s: float = 600
    """A start that does not show within this time has failed. Slow units give a start ramp."""
    sequence_s: float = 3600
    """So long, or as long as its notice, may a unit report that it runs and give nothing."""
    first_pause_s: float = 3600
    """So long is a unit planned without after a failed start: time to look for the cause."""
    longest_pause_s: float = 86_400
    """The pause doubles with each failure in a row, up to this."""
    whole_interval: float = 0.98
    """A unit that was in one state for this share of an interval counts as so throughout."""


STARTING = Starting()
_LONG_H = 1e6
"""Longer than any least time, and short enough to be a date."""


@dataclass(frozen=True)
class Runs:
    """By unit, for those whose starts matter."""

    states: dict[str, UnitState] = field(default_factory=dict)
    records: dict[str, RunState] = field(default_factory=dict)
    """For the next cycle's memory."""
    orders: tuple[Order, ...] = ()
    """Keep out the units whose start has failed."""
    notices: tuple[Notice, ...] = ()


def read_runs(snapshot: Snapshot, as_read: Snapshot, memory: Memory, grid: TimeGrid) -> Runs:
    """`snapshot` has its outliers replaced, and `as_read` has not.

    A meter that is doubted does not change a unit's state. Its history still counts for the time
    of the last change, since believing that can only lengthen a run or a rest.
    """
    case = snapshot.case
    if not (units := counts_starts(case)):
        return Runs()
    snapshot = snapshot.model_copy(update={"history": realign(as_read, memory)[0].history})
    stated = initial_states(case, float(case.profile_clock(snapshot.start, 1)[0]))
    states, records, orders = {}, {}, []
    for unit in units:
        reader = _Reader(snapshot, memory, unit, stated[unit.id])
        records[unit.id] = record = reader.record()
        states[unit.id] = reader.state(record, grid)
        if record.retry_at:
            during = grid.starts_s < (record.retry_at - snapshot.start).total_seconds()
            orders.append(Order(unit.id, "", "out", 0.0, during))
    text = (
        "did not start; planned without for an hour, and twice as long after each further "
        "failure, unless an operator restores it or it is set to wait for one"
    )
    notices = Notice.about("failed_start", (order.device for order in orders), text)
    return Runs(states, records, tuple(orders), notices)


class _Reader:
    """What a snapshot, the memory and the case say of one unit, trusted in that order."""

    def __init__(
        self, snapshot: Snapshot, memory: Memory, unit: Scheduled, stated: UnitState
    ) -> None:
        self._snapshot, self._memory, self._unit, self._stated = snapshot, memory, unit, stated
        self._last = memory.runs.get(unit.id)
        self._now = snapshot.start + timedelta(seconds=snapshot.elapsed_s)
        self._last_cycle = self._now - snapshot.case.timing.interval
        if self._last:
            self._last_cycle = min(memory.start + timedelta(seconds=memory.elapsed_s), self._now)

        main, self._least_mw = unit.outputs()[0], unit.entry_mw[0]
        self._flag, self._output = f"{unit.id}.running", f"{unit.id}.{main.quantity}"
        self._idle_mw = STOPPED * (main.highest - main.lowest)
        """A smaller output is the meter's noise."""
        if self._least_mw > 0:
            self._idle_mw = min(self._idle_mw, self._least_mw / 2)
        commanded = snapshot.commanded.get(self._flag)
        self._commanded = None if commanded is None else commanded >= 0.5
        self._past = self._past_shares()

    def record(self) -> RunState:
        last, seen = self._last, self._seen_now()
        was_on = last.is_on if last else bool((self._past[-2:] > 0).any())
        is_silent = seen is None and self._output in self._snapshot.latest and self._least_mw > 0
        is_awaited = bool(self._commanded) and not was_on and (seen is False or is_silent)
        is_on = not is_awaited and (self._assumed() if seen is None else seen)
        record = RunState(is_on=is_on, since=self._since(is_on))
        is_idle = abs(self._snapshot.latest.get(self._output, np.nan)) <= self._idle_mw
        if is_on and not is_idle:
            return record

        patience_s = STARTING.patience_s
        if is_on:
            is_awaited = bool(self._commanded) and self._is_asked
            patience_s = max(STARTING.sequence_s, 3600 * self._unit.start_notice_h)
        if last and self._unit.id not in self._snapshot.restored:
            retry_at = last.retry_at if last.retry_at and last.retry_at > self._now else None
            record = record.model_copy(update={"failures": last.failures, "retry_at": retry_at})
        if not is_awaited or record.retry_at:
            return record
        # Until its start ramp asks for an output that a meter shows, nothing is overdue.
        asked_at = self._now if is_silent else (last and last.asked_at) or self._last_cycle
        if (self._now - asked_at).total_seconds() < patience_s:
            return record.model_copy(update={"asked_at": asked_at})
        pause_s = min(
            STARTING.first_pause_s * 2 ** min(record.failures, 30), STARTING.longest_pause_s
        )
        if self._unit.wait_for_operator:
            pause_s = 3600 * _LONG_H
        retry_at = self._now + timedelta(seconds=pause_s)
        return record.model_copy(update={"failures": record.failures + 1, "retry_at": retry_at})

    def state(self, record: RunState, grid: TimeGrid) -> UnitState:
        """A start that is under way counts as made just now."""
        hours = (self._now - record.since).total_seconds() / 3600 if record.since else math.inf
        is_under_way = record.asked_at and not record.is_on
        state = UnitState(True, 0.0) if is_under_way else UnitState(record.is_on, max(hours, 0))
        planned = self._memory.solution.setpoints.get(self._flag)
        age = self._memory.steps_until(self._snapshot.start)
        if planned is None or age >= len(planned):
            return state
        announced = grid.moved_on(planned, age) >= 0.5
        was_due = (age and planned[0] >= 0.5) or (self._last and self._last.is_on)
        if not state.is_on and (record.retry_at or was_due):
            # The planned run has ended, failed or never begun, and a new one needs its own notice.
            announced &= ~np.logical_and.accumulate(announced)
        fading = np.maximum(1 - grid.edges[:-1] / (len(planned) - age), 0.0)
        return replace(
            state, announced=announced, firmness=self._snapshot.tuning.hysteresis * fading
        )

    def _seen_now(self) -> bool | None:
        """By its `.running` or else by its output; None if neither tells."""
        latest = self._snapshot.latest
        output = abs(latest.get(self._output, np.nan))
        if self._flag in latest:
            return latest[self._flag] >= 0.5 or output > self._clearly_mw
        if output > self._idle_mw:
            return True
        may_idle = self._least_mw <= 0 or self._commanded
        return False if np.isfinite(output) and (self._is_asked or not may_idle) else None

    @property
    def _is_asked(self) -> bool:
        """Whether its setpoint is an output that its meter would show."""
        return abs(self._snapshot.commanded.get(self._unit.id, 0.0)) > 2 * self._idle_mw

    @property
    def _clearly_mw(self) -> float:
        """A unit that gives more is on, whatever its `.running` says."""
        return max(self._least_mw / 2, 2 * self._idle_mw)

    def _assumed(self) -> bool:
        if self._commanded is not None:
            return self._commanded
        if self._last:
            return self._last.is_on
        return self._stated.is_on if np.isnan(self._past[-1]) else bool(self._past[-1] >= 0.5)

    def _past_shares(self) -> Floats:
        """[interval]: the share of each in which it was on; NaN where unknown."""
        history = self._snapshot.history
        nothing = np.full(self._snapshot.case.timing.history_steps, np.nan)
        flag, output = history.get(self._flag, nothing), np.abs(history.get(self._output, nothing))
        shares = np.where(output > self._idle_mw, 1.0, np.nan)
        if self._least_mw > 0:
            shares[output <= self._idle_mw] = 0.0
        is_flag_wrong = (flag <= 1 - STARTING.whole_interval) & (output > self._clearly_mw)
        return np.where(np.isnan(flag) | is_flag_wrong, shares, np.clip(flag, 0.0, 1.0))

    def _since(self, is_on: bool) -> datetime | None:
        """When it last changed, at the latest; None if that is long ago."""
        last, changed = self._last, self._last_change(is_on)
        if last and last.is_on == is_on:
            return max(filter(None, (last.since, changed)), default=None)
        if last:
            if changed is None and self._commanded == is_on:
                changed = self._now - self._snapshot.case.timing.interval
            return max(changed or self._now, self._last_cycle)
        if changed or self._unit.initial_h is None:
            return changed
        known = int(np.logical_or.accumulate(~np.isnan(self._past)).sum())
        hours = known * self._snapshot.case.timing.interval_s / 3600
        if self._stated.is_on == is_on:
            hours = max(hours, min(self._stated.hours, _LONG_H))
        return self._now - timedelta(hours=hours)

    def _last_change(self, is_on: bool) -> datetime | None:
        """When the history last shows it in the other state, if it does at all."""
        shares = self._past if is_on else 1 - self._past
        if not len(others := np.flatnonzero(shares < STARTING.whole_interval)):
            return None
        intervals = float(len(shares) - 1 - others[-1] + shares[others[-1]])
        if not intervals:
            return self._now
        return self._snapshot.start - intervals * self._snapshot.case.timing.interval
