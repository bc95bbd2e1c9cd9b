"""The loop that asks for cycles: one for the wall clock, and one for co-simulation."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Protocol

from adapters import logs
from adapters.daemon.clocks import Moment, TickClock, WallClock
from adapters.daemon.cycles import Cycles, Frozen
from adapters.daemon.triggers import surprise
from adapters.intake.intake import Intake
from adapters.intake.readings import RefusedError
from adapters.mqtt.decode import read_json, read_model
from adapters.mqtt.payloads import CycleMessage, Tick, utc
from adapters.settings.config import Config
from adapters.store.records import Cycle
from dispatcher.case import Case

_MOST_FROZEN = 256
_MOST_TICKS = 10_000
_TIDY_EVERY_S = 30
_SLACK_S = 60


class Host(Protocol):
    """What the loops need of the daemon."""

    intake: Intake
    cycles: Cycles

    @property
    def case(self) -> Case: ...

    @property
    def config(self) -> Config: ...

    async def dispatch(self, frozen: Frozen, deadline_s: float) -> None: ...

    async def decline(self, summary: CycleMessage) -> None: ...


class WallPacer:
    """A cycle before each interval, and rate-limited ones in between when something happens."""

    def __init__(self, host: Host, now: Callable[[], float]) -> None:
        self.now_s = now
        self.jumps = 0
        self._host = host
        self._clock = WallClock(now, self._scheduled, *self._times_s())
        self._wake = asyncio.Event()
        self._due = self._busy = False
        self._event: tuple[str, float] | None = None
        self._redispatched = -math.inf
        self._finished = self._tidied = time.monotonic()

    async def run(self) -> None:
        self._clock.schedule()
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                await self._cycle()
        finally:
            self._clock.stop()

    def reschedule(self) -> None:
        self._clock.interval_s, self._clock.lead_s = self._times_s()
        self._clock.schedule()

    def request(self, trigger: str) -> None:
        """Ask for a redispatch. Requests that come before it runs are served by the same one."""
        if self._event is None and self._host.config.redispatch.enabled:
            self._event = trigger, time.monotonic()

    def is_alive(self) -> bool:
        return time.monotonic() - self._finished < 2 * self._host.case.timing.interval_s + _SLACK_S

    def beat(self) -> None:
        """Look for reasons to dispatch. Called a few times a second."""
        host, last = self._host, self._host.cycles.last
        if jump_s := self._clock.jump_s():
            self.jumps += 1
            logs.warning("clock_jumped", seconds=round(jump_s, 1))
            self.request("clock_jump")
        if time.monotonic() - self._tidied > _TIDY_EVERY_S:
            self._tidied = time.monotonic()
            host.intake.tidy(self.now_s())
        if self._event is None and not self._busy:
            if (
                last
                and last.result.plan
                and last.snapshot.start >= utc(self._clock.moment().start_s)
            ):
                miss = host.config.redispatch.forecast_miss
                newest, tags = host.intake.newest, host.intake.tags
                if trigger := surprise(last, newest, tags, miss, self.now_s()):
                    self.request(trigger)
            elif self._has_news(last):
                self.request("start")
        if self._event and self._is_ripe(self._event[1]):
            self._wake.set()

    def _times_s(self) -> tuple[float, float]:
        timing = self._host.case.timing
        return timing.interval_s, self._host.config.lead_s(timing)

    def _has_news(self, last: Cycle | None) -> bool:
        """Without a plan for this interval: whether there are tags that the last cycle lacked."""
        measured = set(self._host.intake.newest)
        if last is None or last.snapshot.start != utc(self._clock.moment().start_s):
            return bool(measured)
        now_s, ages_s = self.now_s(), self._host.intake.max_age_s
        return any(
            now_s - self._host.intake.newest[tag].time_s < ages_s.get(tag, 0)
            for tag in measured - set(last.snapshot.latest) - set(last.result.stale)
        )

    def _is_ripe(self, asked: float) -> bool:
        settings, last, now = self._host.config.redispatch, self._host.cycles.last, time.monotonic()
        needed_s = 1 + 2 * (last.result.seconds if last else 0)
        return (
            now - asked >= settings.settle_s
            and now - self._redispatched >= settings.min_gap_s
            and self._clock.until_next_s() > needed_s
        )

    def _scheduled(self) -> None:
        self._due = True
        self._wake.set()

    async def _cycle(self) -> None:
        host, deadline_s = self._host, self._host.config.deadline_s(self._host.case.timing)
        if self._due:
            trigger = "schedule"
        elif self._event and self._is_ripe(self._event[1]):
            trigger, self._redispatched = self._event[0], time.monotonic()
            deadline_s = min(deadline_s, self._clock.until_next_s())
        else:
            return
        self._due, self._event, self._busy = False, None, True
        frozen = host.cycles.freeze(host.case, host.config, self._clock.moment(), trigger)
        await host.dispatch(frozen, deadline_s)
        self._finished, self._busy = time.monotonic(), False


class TickPacer:
    """A cycle for each tick, from what had arrived before it, and at no other time."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._clock = TickClock()
        self._waiting: asyncio.Queue[Frozen | CycleMessage] = asyncio.Queue(_MOST_TICKS)

    def now_s(self) -> float | None:
        return self._clock.now_s

    async def run(self) -> None:
        host = self._host
        while True:
            turn = await self._waiting.get()
            if isinstance(turn, Frozen):
                await host.dispatch(turn, host.config.deadline_s(host.case.timing))
            else:
                logs.warning("tick_declined", time=turn.now, reason=turn.reason)
                await host.decline(turn)

    def tick(self, payload: bytes, retained: bool) -> None:
        host = self._host
        try:
            if retained:
                raise RefusedError("retained", "the broker replayed it; send ticks without retain")
            if self._waiting.full():
                raise RefusedError("too_fast", "wait for each tick's cycle before the next")
            data = read_json(payload, host.config.limits)
            time_s = read_model(Tick, data, host.config.measurements.zone).time.timestamp()
        except RefusedError as error:
            host.intake.refuse(error.of("clock"))
            return
        moment = self._clock.moment(time_s, host.case.timing.interval_s)
        if self._waiting.qsize() >= _MOST_FROZEN:
            self._decline(moment, f"{_MOST_FROZEN} ticks are waiting for their cycles")
        elif not self._clock.accepts(moment.now_s):
            self._decline(moment, "the clock went back; tick again if that is meant")
        else:
            host.intake.tick(moment.now_s)
            self._waiting.put_nowait(host.cycles.freeze(host.case, host.config, moment, "tick"))

    def _decline(self, moment: Moment, reason: str) -> None:
        time, now = utc(moment.start_s), utc(moment.now_s)
        self._waiting.put_nowait(
            CycleMessage(time=time, now=now, quality="none", reason=reason, trigger="tick")
        )
