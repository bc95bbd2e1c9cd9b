"""A checkout's daemon without its broker, which times each of its cycles.

    python -P timed_daemon.py CASE SETTINGS_AS_JSON

Each line on stdin holds a time, and the messages that have arrived by then. Each line on stdout
answers with that cycle's figures. It uses only what every release has, so that PYTHONPATH can name
another checkout.

A cycle is timed from judging the samples to the last payload: the snapshot, the solver's process,
the guard, the store and the encoding. Left out are the broker's sockets, and decoding and storing
measurements and forecasts, which the daemon does as they arrive.
"""

import asyncio
import ctypes
import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from adapters.daemon.clocks import Moment
from adapters.daemon.service import Config, Daemon
from adapters.mqtt import encode
from adapters.store.records import Cycle, Delivery


def _cpu_s(pid: int | None) -> float:
    clock = ctypes.c_int()
    if not pid or ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        return 0.0
    return time.clock_gettime(clock.value)


def _peak_gb(pid: int | None) -> float:
    status = Path(f"/proc/{pid}/status").read_text() if pid else ""
    return int(next(iter(status.partition("VmHWM:")[2].split()), "0")) * 1024 / 1e9


def _publisher(daemon: Daemon) -> Any:
    """Release 0.1.0 calls it the outlet."""
    return getattr(daemon, "publisher", None) or vars(daemon)["outlet"]


async def _dispatch(daemon: Daemon, now_s: float) -> Cycle:
    """What a tick sets off, with a broker that takes everything at once."""
    case, config = daemon.case, daemon.config
    daemon.intake.tick(now_s)
    frozen = daemon.cycles.freeze(case, config, Moment(now_s, now_s), "tick")
    cycle = await daemon.cycles.run(frozen, config, config.deadline_s(case.timing))
    daemon.metrics.count(cycle.result)
    setpoints = encode.setpoints(cycle)
    encode.plan(cycle)
    for message in (*setpoints.values(), encode.summary(cycle)):
        message.encoded()
    start, values = cycle.snapshot.start, {key: each.value for key, each in setpoints.items()}
    delivery = Delivery(valid_from=start, valid_until=start + case.timing.interval, values=values)
    _publisher(daemon).deliveries = (delivery,)
    await daemon.recorder.saved()
    return cycle


async def _timed(daemon: Daemon, now_s: float) -> dict[str, Any]:
    await daemon.worker.warm()
    solver = daemon.worker.pid
    before = time.process_time(), _cpu_s(solver), time.perf_counter()
    result = (await _dispatch(daemon, now_s)).result
    after = time.process_time(), _cpu_s(solver), time.perf_counter()
    daemon_s, solver_s, wall_s = (end - began for began, end in zip(before, after, strict=True))
    if daemon.worker.pid != solver:  # It was killed at the deadline, and its clock went with it.
        solver_s = wall_s - daemon_s
    plan = result.plan
    is_cut_short = plan and any(notice.kind == "cut_short" for notice in plan.notices)
    return {
        "cpu_s": daemon_s + solver_s,
        "daemon_s": daemon_s,
        "wall_s": wall_s,
        "peak_gb": _peak_gb(os.getpid()) + _peak_gb(daemon.worker.pid),
        "quality": "cut short" if is_cut_short else result.quality,
        "cost": plan and plan.cost,
        "rounds": plan.statistics.rounds if plan else 0,
        "stages": daemon.cycles.stage_seconds,
        "setpoints": _publisher(daemon).deliveries[-1].values,
    }


async def _serve(daemon: Daemon) -> None:
    await daemon.recorder.start()
    recording = asyncio.create_task(daemon.recorder.run())
    try:
        for line in sys.stdin:
            now_s, messages = json.loads(line)
            for topic, payload in messages:
                daemon._receive(topic, payload.encode(), False)
            await daemon.recorder.saved()
            print(json.dumps(await _timed(daemon, now_s)), flush=True)
    finally:
        recording.cancel()
        await daemon.worker.stop()
        await daemon.recorder.close()


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        settings = {"case": sys.argv[1], "state_dir": folder, **json.loads(sys.argv[2])}
        asyncio.run(_serve(Daemon(Config.model_validate(settings))))
