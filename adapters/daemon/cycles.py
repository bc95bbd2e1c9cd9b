"""One cycle after another: freeze, solve, check, fall back if need be, record and publish."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from adapters import __version__, logs
from adapters.daemon.clocks import Moment
from adapters.daemon.orders import Orders
from adapters.daemon.overtime import MOST_DEADLINES, Overtime
from adapters.daemon.recorder import Recorder
from adapters.daemon.worker import Worker
from adapters.intake.intake import Intake
from adapters.mqtt import encode
from adapters.mqtt.payloads import utc
from adapters.mqtt.publisher import Publisher
from adapters.settings.config import Config
from adapters.store.records import Cycle, Result
from dispatcher.case import Case
from dispatcher.inputs.training import train
from dispatcher.memory import LearntLoads
from dispatcher.safety.supervisor import supervise
from dispatcher.snapshot import Outcome, Snapshot


@dataclass(frozen=True)
class Frozen:
    """All that had arrived at a moment. What earlier cycles left is added when its turn comes."""

    snapshot: Snapshot
    moment: Moment
    trigger: str
    stale: tuple[str, ...]
    seconds: float


class Cycles:
    """Runs cycles, and remembers the last one and the last good one."""

    def __init__(
        self,
        intake: Intake,
        orders: Orders,
        worker: Worker,
        recorder: Recorder,
        publisher: Publisher,
        on_late_result: Callable[[], object],
    ) -> None:
        self.last: Cycle | None = None
        self.last_good: Cycle | None = None
        self.stage_seconds: dict[str, float] = {}
        self.failures: Counter[str] = Counter()
        self.overtime = Overtime(worker, self.failures, on_late_result)
        self._intake, self._orders = intake, orders
        self._recorder, self._publisher = recorder, publisher
        self._trained: LearntLoads | None = None

    def freeze(self, case: Case, config: Config, moment: Moment, trigger: str) -> Frozen:
        began, intake, orders = time.perf_counter(), self._intake, self._orders
        now_s, start_s = moment
        orders.expire(utc(now_s))
        snapshot = Snapshot(
            case=case,
            start=utc(start_s),
            elapsed_s=moment.elapsed_s,
            history=intake.past(start_s, now_s),
            latest=intake.latest(now_s),
            ages_s=intake.ages_s(start_s + moment.elapsed_s, now_s),
            forecasts=intake.future(start_s),
            controls=orders.controls,
            restored=orders.restored,
            in_service=orders.in_service,
            tuning=config.tuning_within_deadline(case.timing),
        )
        orders.restored = ()
        stale = intake.faulty(now_s)
        intake.tidy(now_s)
        return Frozen(snapshot, moment, trigger, stale, time.perf_counter() - began)

    async def run(self, frozen: Frozen, config: Config, deadline_s: float) -> Cycle:
        began = time.perf_counter()
        waited_s = await self.overtime.wait(deadline_s)
        snapshot = await self._with_training(self._completed(frozen))
        most_s = MOST_DEADLINES * config.deadline_s(snapshot.case.timing)
        attempt = await self.overtime.attempt(snapshot, deadline_s, waited_s, most_s)
        verdict = await asyncio.to_thread(
            supervise, snapshot, attempt, self._good_before(snapshot), config.cycle.fallback_s
        )
        if verdict.plan:
            await self.overtime.end()
        self.failures["rejected"] += verdict.rejected
        outcome = verdict.outcome
        solved = time.perf_counter()
        result = Result(
            trigger=frozen.trigger,
            now=utc(frozen.moment.now_s),
            shadow=config.shadow,
            seconds=frozen.seconds + solved - began,
            release=__version__,
            reason=verdict.reason,
            outcome=outcome,
            fallback=verdict.fallback,
            stale=frozen.stale,
        )
        cycle = Cycle(snapshot, result)
        # Recorded first, so that the audit trail holds whatever a plant may have obeyed.
        self._recorder.cycles.append(cycle)
        await self._recorder.saved()
        stored = time.perf_counter()
        self.last = cycle
        if outcome:
            self.last_good, self.overtime.memory = cycle, None
        self.overtime.go_on(snapshot)
        self.stage_seconds = {
            **(outcome.plan.statistics.stage_seconds if outcome else {}),
            "snapshot": frozen.seconds,
            "store": stored - solved,
            "publish": self.stage_seconds.get("publish", 0.0),
        }
        _log(cycle)
        return cycle

    async def publish(self, cycle: Cycle) -> None:
        began = time.perf_counter()
        await self._publisher.publish(cycle)
        self.stage_seconds["publish"] = time.perf_counter() - began

    def _completed(self, frozen: Frozen) -> Snapshot:
        snapshot, good = frozen.snapshot, self._good_before(frozen.snapshot)
        memory = good.memory if good else None
        restored = snapshot.restored
        if self.last:
            before = self.last.snapshot
            # The same moment again is dispatched from the same past, and so to the same end.
            again = (before.start, before.elapsed_s) == (snapshot.start, snapshot.elapsed_s)
            memory = before.memory if again else memory
            if again or not self.last.result.outcome:
                restored = tuple(dict.fromkeys(before.restored + restored))
        if (unpublished := self.overtime.memory) and unpublished.start <= snapshot.start:
            memory = unpublished
        valid_from_s = frozen.moment.start_s + snapshot.elapsed_s
        commanded = self._publisher.commanded(valid_from_s)
        return snapshot.model_copy(
            update={"memory": memory, "restored": restored, "commanded": commanded}
        )

    async def _with_training(self, snapshot: Snapshot) -> Snapshot:
        """With what a historian's export teaches, until a cycle has taken that into its memory."""
        if (samples := self._intake.export) is not None:
            # The cycle itself learns from its own history.
            until = snapshot.start - timedelta(seconds=snapshot.case.timing.history_s)
            self._trained = await asyncio.to_thread(train, snapshot.case, samples, until)
            self._intake.export = None
        taught_h = snapshot.memory.forecasts.learnt.hours if snapshot.memory else 0.0
        if self._trained and self._trained.hours > taught_h:
            return snapshot.model_copy(update={"trained": self._trained})
        return snapshot

    def _good_before(self, snapshot: Snapshot) -> Outcome | None:
        """The last good outcome, unless the clock has gone back past it."""
        good = self.last_good
        return good.result.outcome if good and good.snapshot.start <= snapshot.start else None


def _some(items: Sequence[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def _log(cycle: Cycle) -> None:
    summary = encode.summary(cycle)
    level = {"optimal": logs.info, "none": logs.error}.get(summary.quality, logs.warning)
    level(
        "cycle",
        time=summary.time,
        quality=summary.quality,
        trigger=summary.trigger,
        cost=summary.cost and round(summary.cost, 2),
        rounds=summary.rounds,
        seeded=summary.seeded,
        seconds=summary.seconds,
        shadow=summary.shadow or None,
        violations=_some([violation.limit for violation in summary.violations]),
        notices=",".join(dict.fromkeys(notice.kind for notice in summary.notices)),
        stale=_some(summary.stale),
        reason=summary.reason,
    )
