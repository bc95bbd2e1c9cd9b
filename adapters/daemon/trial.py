"""Whether a case fits its deadline on this machine, by a trial of the daemon's first cycle."""

import asyncio
import time
from datetime import UTC, datetime

from adapters import progress
from adapters.daemon.worker import SolveFailedError, Worker
from adapters.settings.config import Config
from dispatcher.case import Case
from dispatcher.case.site import TABLES
from dispatcher.case.tags import catalogue, default_series
from dispatcher.snapshot import Snapshot

_SAFE_SIZE_PER_S = 1000
"""Elements × intervals for each second of the deadline. A site this small needs no trial, since
the first cycle of a city gets through over 50 times as many."""
_TIGHT = 0.5
"""Of the deadline. A cycle in trouble takes longer than one on the profiles."""
_MONDAY = datetime(2026, 1, 5, 12, tzinfo=UTC)
_CURE = "raise cycle.lead_s and cycle.deadline_s, shorten timing.horizon_s, or simplify the site"


def needs_trial(case: Case, config: Config) -> bool:
    tables = (getattr(getattr(case, name), table) for name in TABLES for table in TABLES[name])
    elements = len(case.devices) + sum(map(len, tables))
    intervals = case.timing.history_steps + case.timing.horizon_steps
    return elements * intervals > _SAFE_SIZE_PER_S * config.deadline_s(case.timing)


def try_cycle(case: Case, config: Config) -> tuple[bool, str]:
    """Whether the cycle fits with time to spare, and a sentence on it. Ends by the deadline."""
    deadline_s = config.deadline_s(case.timing)
    try:
        with progress.showing(f"Timing a trial cycle, for up to {deadline_s:g} s"):
            seconds = asyncio.run(_seconds(_on_profiles(case, config), deadline_s))
    except SolveFailedError as failure:
        if failure.kind == "late":
            return False, f"a trial cycle missed its deadline of {deadline_s:g} s; {_CURE}"
        return False, f"a trial cycle failed: {failure}"
    took = f"trial cycle took {seconds:.1f} s of its deadline of {deadline_s:g} s"
    if seconds > _TIGHT * deadline_s:
        return False, f"a {took}, and one in trouble takes longer; {_CURE}"
    return True, f"A {took}."


def _on_profiles(case: Case, config: Config) -> Snapshot:
    """A site whose loads have followed their profiles, and of which nothing else is measured."""
    timing, tags = case.timing, catalogue(case)
    start = datetime.fromtimestamp(
        _MONDAY.timestamp() // timing.interval_s * timing.interval_s, UTC
    )
    clock_s = case.profile_clock(
        start - timing.history_steps * timing.interval, timing.history_steps
    )
    past = default_series(case, clock_s)
    history = {name: values for name, values in past.items() if tags[name].role == "load"}
    latest = {name: float(values[-1]) for name, values in history.items()}
    idle = {name: 0.0 for name, tag in tags.items() if tag.role == "output"}
    tuning = config.tuning_within_deadline(timing)
    return Snapshot(case=case, start=start, history=history, latest=latest or idle, tuning=tuning)


async def _seconds(snapshot: Snapshot, deadline_s: float) -> float:
    worker = Worker()
    try:
        await worker.warm()
        began = time.perf_counter()
        await worker.solve(snapshot, deadline_s)
        return time.perf_counter() - began
    finally:
        await worker.stop()
