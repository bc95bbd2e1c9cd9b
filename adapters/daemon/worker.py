"""The solver's process, seen from the daemon. It lives on between cycles, to keep its kernels."""

import asyncio
import os
import pickle
import sys
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

from dispatcher.snapshot import Outcome, Snapshot

Failure: TypeAlias = Literal["no_data", "solver", "late", "killed", "error", "rejected"]

CYCLE = "dispatcher.mpc.cycle:run_cycle"
_START_WITHIN_S = 120


class SolveFailedError(Exception):
    """A cycle gave no plan that can be used."""

    def __init__(self, kind: Failure, reason: str, traceback: str = "") -> None:
        super().__init__(reason)
        self.kind, self.traceback = kind, traceback


def late(deadline_s: float) -> SolveFailedError:
    return SolveFailedError("late", f"no plan within {deadline_s:.3g} s")


class Interim(NamedTuple):
    """The best outcome so far, from a search that goes on."""

    outcome: Outcome


class Worker:
    """Runs `target`, written as `module:function`, on one snapshot at a time."""

    def __init__(self, target: str = CYCLE) -> None:
        self.starts = 0
        self.interim: list[Outcome] = []
        """What the last solve had found before it ended or was ended, the best last."""
        self._target = target
        self._process: asyncio.subprocess.Process | None = None
        self._held: dict[str, object] = {}
        """The fields of a snapshot that the process has already, and need not be sent again."""
        self._ready = False

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    async def start(self) -> None:
        """Start the process unless it is running. It imports while the daemon goes on."""
        if self._process and self._process.returncode is None:
            return
        await self.stop()
        threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("IES_", "NOTIFY_"))}
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "adapters.daemon.solver", self._target, str(os.getpid())),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=environment | threads | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
            limit=2**24,
        )
        self.starts += 1

    async def warm(self) -> None:
        """Wait until the process can solve."""
        await self.start()
        if not self._ready:
            await self._exchange(None, _START_WITHIN_S)
            self._ready = True

    async def solve(self, snapshot: Snapshot, deadline_s: float) -> Outcome:
        """Raises `SolveFailedError`. A process that is late is killed, and another started."""
        self.interim = []
        try:
            async with asyncio.timeout(deadline_s):
                await self.warm()
                answer = await self._exchange(self._request(snapshot), None)
                while isinstance(answer, Interim):
                    self.interim.append(answer.outcome)
                    answer = await self._exchange(None, None)
        except TimeoutError:
            await self.abandon()
            raise late(deadline_s) from None
        if not isinstance(answer, Outcome):
            raise SolveFailedError(*answer)
        self._held["memory"] = answer.memory
        return answer

    async def abandon(self) -> None:
        """Kill the process and start another, unless it is still starting itself."""
        if self._ready:
            await self.stop()
            await self.start()

    async def stop(self) -> None:
        process, self._process, self._held, self._ready = self._process, None, {}, False
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    def _request(self, snapshot: Snapshot) -> tuple[Snapshot, list[str]]:
        """The snapshot without what the process holds, and the names of those fields."""
        held = [name for name, value in self._held.items() if getattr(snapshot, name) is value]
        self._held = {"case": snapshot.case}
        return snapshot.model_copy(update=dict.fromkeys(held)), held

    async def _exchange(self, request: object, within_s: float | None) -> Any:
        process = self._process
        assert process and process.stdin and process.stdout
        try:
            async with asyncio.timeout(within_s):
                if request:
                    process.stdin.write(pickle.dumps(request, protocol=5))
                    await process.stdin.drain()
                size = int.from_bytes(await process.stdout.readexactly(8))
                return pickle.loads(await process.stdout.readexactly(size))
        except (asyncio.IncompleteReadError, ConnectionError, TimeoutError):
            await self.stop()
            reason = f"the solver's process ended with status {process.returncode}"
            raise SolveFailedError("killed", reason) from None
