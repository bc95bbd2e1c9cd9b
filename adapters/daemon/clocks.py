"""When to dispatch which interval: by the wall clock, or by ticks over MQTT."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from apscheduler.schedulers.asyncio import AsyncIOScheduler

_JUMP_S = 2.0
_EARLY_S = 0.05
"""A timer may fire this much before its time."""


class Moment(NamedTuple):
    """Now, and the start of the interval to dispatch, in seconds since 1970."""

    now_s: float
    start_s: float

    @property
    def elapsed_s(self) -> float:
        return max(round(self.now_s - self.start_s, 6), 0.0)


class WallClock:
    """Calls `fire` a lead time before each interval. Intervals are aligned in UTC."""

    def __init__(
        self, now: Callable[[], float], fire: Callable[[], None], interval_s: float, lead_s: float
    ) -> None:
        self._now, self._fire = now, fire
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._offset_s = now() - time.monotonic()
        self.interval_s, self.lead_s = interval_s, lead_s

    def schedule(self) -> None:
        """Start, or start again after the interval, the lead time or the clock has changed."""
        if not self._scheduler.running:
            self._scheduler.start()
        self._scheduler.remove_all_jobs()
        self._scheduler.add_job(
            self._job,
            "interval",
            seconds=self.interval_s,
            next_run_time=datetime.now(UTC) + timedelta(seconds=self.until_next_s()),
            misfire_grace_time=None,
            coalesce=True,
        )

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    def moment(self) -> Moment:
        """The coming interval from its lead time on, and else the rest of the current one."""
        now_s = self._now()
        return Moment(now_s, (now_s + self.lead_s + _EARLY_S) // self.interval_s * self.interval_s)

    def until_next_s(self) -> float:
        now_s, start_s = self.moment()
        return start_s + self.interval_s - self.lead_s - now_s

    def jump_s(self) -> float:
        """How far the clock has been set since the last call, if at all. The schedule follows."""
        before_s, self._offset_s = self._offset_s, self._now() - time.monotonic()
        if abs(self._offset_s - before_s) < _JUMP_S:
            return 0.0
        self.schedule()
        return self._offset_s - before_s

    async def _job(self) -> None:
        # It only asks for a cycle, so that a slow one cannot block the scheduler.
        self._fire()


class TickClock:
    """One tick that goes back is a stray; a second says that the simulation has started over."""

    def __init__(self) -> None:
        self.now_s: float | None = None
        self._doubted = False

    def accepts(self, time_s: float) -> bool:
        self._doubted = self.now_s is not None and time_s < self.now_s and not self._doubted
        if not self._doubted:
            self.now_s = time_s
        return not self._doubted

    @staticmethod
    def moment(time_s: float, interval_s: float) -> Moment:
        """A tick inside an interval dispatches the rest of it, unless it is all but on an edge."""
        edge_s = round(time_s / interval_s) * interval_s
        if abs(time_s - edge_s) <= min(1.0, interval_s / 100):
            return Moment(edge_s, edge_s)
        return Moment(time_s, time_s // interval_s * interval_s)
