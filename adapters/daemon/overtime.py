"""Solving within a deadline, and beyond it where the plant would otherwise get no plan.

A first cycle takes several times as long as those that start from its result. Were it killed, the
next would start from nothing and be just as late. So it goes on, and leaves its memory to the next.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable

from adapters import logs
from adapters.daemon.worker import SolveFailedError, Worker, late
from adapters.tasks import end_tasks
from dispatcher.memory import Memory
from dispatcher.safety.supervisor import Attempt, supervise
from dispatcher.snapshot import Outcome, Snapshot

MOST_DEADLINES = 5
"""A solve that has taken so many of the usual deadlines is killed all the same."""


class Overtime:
    """A cycle calls `wait`, then `attempt`, then `end` if it has a plan, and at last `go_on`."""

    def __init__(
        self, worker: Worker, failures: Counter[str], on_memory: Callable[[], object]
    ) -> None:
        self.memory: Memory | None = None
        """Of the last solve that ended too late for its plan to be published."""
        self._worker, self._failures, self._on_memory = worker, failures, on_memory
        self._late: asyncio.Task[Outcome] | None = None
        self._finishing: asyncio.Task[None] | None = None

    async def wait(self, within_s: float) -> float:
        """Wait for an earlier cycle's solve, if that still runs, and say for how long."""
        if not self._finishing:
            return 0.0
        began = time.monotonic()
        if (await asyncio.wait([self._finishing], timeout=within_s))[0]:
            finished, self._finishing = self._finishing, None
            finished.result()
        return time.monotonic() - began

    async def attempt(
        self, snapshot: Snapshot, deadline_s: float, waited_s: float, most_s: float
    ) -> Attempt:
        """What the solver has found by the deadline. Left alone, it is killed after `most_s`."""
        if self._finishing:
            self._failures["late"] += 1
            return Attempt((), f"{late(deadline_s)}; an earlier cycle's solve is still running")
        self._late = solving = asyncio.create_task(self._worker.solve(snapshot, most_s))
        await asyncio.wait([solving], timeout=deadline_s - waited_s)
        if not solving.done():
            self._failures["late"] += 1
            return Attempt([*self._worker.interim], str(late(deadline_s)))
        self._late = None
        return await self._result(solving)

    async def end(self) -> None:
        """Kill this cycle's solve if it is late."""
        solving, self._late = self._late, None
        if solving:
            was_running = not solving.done()
            await end_tasks([solving])
            if was_running:
                await self._worker.abandon()

    def go_on(self, snapshot: Snapshot) -> None:
        """Let this cycle's solve go on, if it is late and has not been ended."""
        solving, self._late = self._late, None
        if solving:
            self._finishing = asyncio.create_task(self._finish(snapshot, solving))

    async def stop(self) -> None:
        await end_tasks([task for task in (self._late, self._finishing) if task])

    async def _result(self, solving: asyncio.Task[Outcome], counted: str = "") -> Attempt:
        """A failure of the kind that its cycle has `counted` already does not count twice."""
        try:
            outcome = await solving
        except SolveFailedError as error:
            self._failures[error.kind] += error.kind != counted
            if error.traceback:
                logs.error("solver_crashed", detail=error.traceback)
            return Attempt(self._worker.interim, str(error))
        return Attempt([*self._worker.interim, outcome])

    async def _finish(self, snapshot: Snapshot, solving: asyncio.Task[Outcome]) -> None:
        attempt = await self._result(solving, counted="late")
        verdict = await asyncio.to_thread(supervise, snapshot, attempt, None)
        self._failures["rejected"] += verdict.rejected
        if verdict.outcome:
            self.memory = verdict.outcome.memory.unpublished()
            logs.info("overtime_ended", time=snapshot.start.isoformat())
            self._on_memory()
        else:
            logs.error("overtime_failed", reason=verdict.reason)
