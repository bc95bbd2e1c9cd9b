"""What becomes of a late solve when there is no plan to fall back on.

A first cycle takes several times as long as those that start from its result. Were it killed, the
next would start from nothing and be just as late. So it goes on, and leaves its memory to the next.
"""

import asyncio
import time

from adapters import logs
from adapters.daemon.worker import SolveFailedError, Worker, late
from dispatcher.memory import Memory
from dispatcher.safety.guard import check_plan
from dispatcher.snapshot import Outcome, Snapshot

_MOST_DEADLINES = 5
"""A solve that has taken so many deadlines is killed all the same."""


class Overtime:
    def __init__(self, worker: Worker) -> None:
        self.memory: Memory | None = None
        """Of the last solve that ended too late for its plan to be published."""
        self._worker = worker
        self._finishing: asyncio.Task[None] | None = None

    @property
    def is_running(self) -> bool:
        return self._finishing is not None and not self._finishing.done()

    async def wait(self, within_s: float) -> float:
        """Wait for a solve that is still running, and say for how long."""
        if not self._finishing or not self.is_running:
            return 0.0
        began = time.monotonic()
        await asyncio.wait([self._finishing], timeout=within_s)
        return time.monotonic() - began

    async def solve(self, snapshot: Snapshot, deadline_s: float, waited_s: float) -> Outcome:
        """As `Worker.solve`, but a late solve is killed only if it has some plan to show."""
        solving = asyncio.create_task(self._worker.solve(snapshot, _MOST_DEADLINES * deadline_s))
        try:
            await asyncio.wait([solving], timeout=deadline_s - waited_s)
        except asyncio.CancelledError:
            await _cancel(solving)
            raise
        if solving.done():
            return solving.result()
        if self._worker.interim:
            await _cancel(solving)
            await self._worker.restart()
        else:
            self._finishing = asyncio.create_task(self._finish(snapshot, solving))
        raise late(deadline_s)

    async def stop(self) -> None:
        if self._finishing:
            await _cancel(self._finishing)

    async def _finish(self, snapshot: Snapshot, solving: asyncio.Task[Outcome]) -> None:
        try:
            outcomes = [await solving]
        except SolveFailedError as error:
            outcomes = self._worker.interim[-1:]
            logs.warning("overtime_failed", reason=str(error), detail=error.traceback or None)
        for outcome in outcomes:
            if not await asyncio.to_thread(check_plan, snapshot, outcome.plan):
                self.memory = outcome.memory.unpublished()
                logs.info("overtime_ended", time=snapshot.start.isoformat())


async def _cancel(task: asyncio.Task[object]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
