"""Keeps the store in step with the daemon, from a thread, so that no disk can stop dispatch."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from adapters import logs
from adapters.intake.intake import Intake
from adapters.settings.config import Retention
from adapters.store.database import Store, StoreDamagedError, StoreUnavailableError
from adapters.store.folder import set_aside
from adapters.store.records import Batch, Cycle, Event, Saved, Standing

_T = TypeVar("_T")

_FLUSH_EVERY_S = 1.0
_PATIENCE_S = 5.0
"""The longest that anyone waits for the disk."""
_LEAST_JOURNAL = 20_000
_ROWS_PER_BATCH = 100
"""What a batch costs to store and to load beyond its samples, counted in samples."""


class Recorder:
    """Memory is the truth: after any failure, the next write that works puts all of it back."""

    def __init__(
        self,
        folder: Path,
        site: str,
        intake: Intake,
        retention: Retention,
        standing: Callable[[], Standing],
        resume: Callable[[Saved], None],
    ) -> None:
        self.retention = retention
        self.healthy = True
        self.used_bytes = 0
        self.errors: Counter[str] = Counter()
        self.cycles: deque[Cycle] = deque(maxlen=16)
        self.events: deque[Event] = deque(maxlen=1000)
        self._folder, self._site, self._intake = folder, site, intake
        self._standing, self._resume = standing, resume
        self._thread = ThreadPoolExecutor(1, "store")
        self._store: Store | None = None
        self._written: Standing | None = None
        self._resumed = self._behind = self._stalled = False
        self._journalled = 0
        self._wanted = asyncio.Event()
        self._waiting: list[asyncio.Future[bool]] = []

    async def start(self) -> None:
        """Resume from the store, waiting a little for one that is locked."""
        for _ in range(8):
            if await self._flush():
                return
            await asyncio.sleep(0.25)

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_FLUSH_EVERY_S):
                    await self._wanted.wait()
            self._wanted.clear()
            waiting, self._waiting = self._waiting, []
            stored, self._stalled = await self._flush(), False
            for waiter in waiting:
                waiter.set_result(stored)

    async def saved(self) -> bool:
        """Write now. False if that failed or is taking too long."""
        if self._stalled:
            return False
        waiter: asyncio.Future[bool] = asyncio.Future()
        self._waiting.append(waiter)
        self._wanted.set()
        await asyncio.wait([waiter], timeout=_PATIENCE_S)
        if not waiter.done():
            self._stalled = True
            self._fail("slow", f"a write has taken over {_PATIENCE_S:g} s")
        return waiter.done() and waiter.result()

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                await self._in_thread(lambda: None)  # A write may still be under way.
                await self._flush()
                await self._in_thread(self._close)
        self._thread.shutdown(wait=False)

    async def _flush(self) -> bool:
        try:
            if self._store is None:
                self._store = await self._in_thread(lambda: Store(self._folder, self._site))
            if not self._resumed:
                saved = await self._in_thread(self._store.load)
                self._resumed = True
                self._journalled = sum(len(r.table) + _ROWS_PER_BATCH for r in saved.samples)
                self._resume(saved)
            batch = self._collect()
            if self._behind or any(vars(batch).values()):
                self._behind = True
                await self._in_thread(lambda: self._write(batch))
                self._behind = False
        except StoreUnavailableError as error:
            self._fail("unavailable", str(error))
        except StoreDamagedError as error:
            self._fail("damaged", str(error))
            if salvaged := await self._in_thread(self._set_aside):
                self._resume(Saved(salvaged))
        else:
            if not self.healthy:
                logs.info("store_recovered")
            self.healthy = True
            return True
        self._behind = True
        self._intake.unsaved.take()
        return False

    def _collect(self) -> Batch:
        intake, standing = self._intake, self._standing()
        batch = Batch(events=list(self.events), cycles=list(self.cycles))
        if len(intake.unsaved):
            batch.samples = [intake.unsaved.take()]
            self._journalled += len(batch.samples[0].table) + _ROWS_PER_BATCH
        overgrown = self._journalled > max(len(intake.history), _LEAST_JOURNAL)
        if intake.revised or self._behind or overgrown:
            batch.samples, batch.replaces_samples = intake.checkpoint(), True
            self._journalled = 0
        changed = intake.forecasts if self._behind else intake.unsaved_forecasts
        batch.forecasts = {tag: intake.forecasts[tag] for tag in changed}
        intake.unsaved_forecasts = set()
        if self._behind or standing != self._written:
            batch.standing = self._written = standing
        return batch

    def _fail(self, kind: str, detail: str) -> None:
        self.errors[kind] += 1
        if self.healthy or kind == "damaged":
            logs.error("store_failed", kind=kind, detail=detail)
        self.healthy = False

    async def _in_thread(self, job: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job)

    def _write(self, batch: Batch) -> None:
        assert self._store
        self._store.write(batch)
        _forget(self.events, batch.events)
        _forget(self.cycles, batch.cycles)
        if batch.cycles:
            self._store.prune(self.retention.days * 86_400, self.retention.megabytes * 1e6)
        self.used_bytes = self._store.used_bytes()

    def _close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _set_aside(self) -> Standing | None:
        """Gives the operators' orders, if they are still to be resumed and can be read."""
        salvaged = None
        if self._store and not self._resumed:
            with suppress(StoreDamagedError, StoreUnavailableError):
                salvaged = self._store.standing()
        self._resumed = True
        self._close()
        try:
            logs.error("store_set_aside", to=str(set_aside(self._folder)))
        except OSError as error:
            logs.error("store_not_set_aside", detail=str(error))
        return salvaged


def _forget(queue: deque[_T], written: list[_T]) -> None:
    while queue and any(queue[0] is item for item in written):
        queue.popleft()
