"""A backtest's series from a daemon's store, which is only read. The daemon may keep running."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from adapters.errors import InputError
from adapters.store.database import Store
from dispatcher.case import Case
from dispatcher.case.tags import catalogue
from dispatcher.errors import NoDataError
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.recorded import RecordedScenario, Recording
from dispatcher.snapshot import Snapshot

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class StoredPeriod:
    """A span of time for which a store has cycles, and one more cycle that measured its end."""

    folder: Path
    start: datetime
    steps: int
    last: Snapshot
    """That of its last cycle, for the daemon's case and tuning."""
    numbers: dict[datetime, int]
    """The first cycle of each stored interval, oldest first."""


def stored_case(folder: Path) -> Case:
    """The case of the newest cycle."""
    with closing(Store(folder)) as store:
        return _snapshot(store, max(_first_cycles(store).values())).case


def find_period(folder: Path, start: datetime | None, days: float | None) -> StoredPeriod:
    """By default, from the first stored cycle to the last."""
    with closing(Store(folder)) as store:
        numbers = _first_cycles(store)
        first, last = min(numbers), max(numbers)
        held = f"{store.path}: holds cycles from {_when(first)} to {_when(last)} UTC"
        start = start or first
        if not first <= start < last:
            raise InputError(f"{held}; give a --start from the first and before the last")
        opening = max(time for time in numbers if time <= start)
        interval = _snapshot(store, numbers[opening]).case.timing.interval
        start -= (start - opening) % interval
        most = (last - start) // interval
        steps = most if days is None else max(round(days * (_DAY / interval)), 1)
        if not 0 < steps <= most:
            raise InputError(
                f"{held}, which is {most * interval / _DAY:.3g} days from the start; "
                "lower --days or leave it out"
            )
        closing_time = max(time for time in numbers if time < start + steps * interval)
        return StoredPeriod(folder, start, steps, _snapshot(store, numbers[closing_time]), numbers)


def read_scenario(
    period: StoredPeriod, case: Case, imperfections: Imperfections, longest_gap: timedelta
) -> RecordedScenario:
    """`case` may differ from the daemon's in its figures, but not in its name, tags or interval."""
    recording = Recording(case, period.start, period.steps)
    end = period.start + period.steps * case.timing.interval
    is_changed, ordered = False, 0
    with closing(Store(period.folder)) as store:
        known, difference = None, ""
        for snapshot in _snapshots(store, period, end + timedelta(seconds=case.timing.history_s)):
            if snapshot.case is not known:
                known, difference = snapshot.case, _difference(snapshot.case, case)
                is_changed |= snapshot.start < end and known != case
            if difference and snapshot.start < end:
                raise InputError(
                    f"{store.path}: the cycle of {_when(snapshot.start)} UTC ran another case: "
                    f"{difference}. Give the daemon's own case or none, and a --start and --days "
                    "within which it had only that one"
                )
            if not difference:
                recording.add(snapshot)
                ordered += snapshot.start < end and bool(snapshot.controls or snapshot.in_service)
        try:
            scenario = RecordedScenario(recording, imperfections, longest_gap)
        except NoDataError as gap:
            raise InputError(
                f"{store.path}: {gap}; choose a --start and --days that avoid the gap, "
                "or bridge it with --longest-gap-h"
            ) from None
    if is_changed:
        scenario.notes.append("The daemon's case had other figures than the one simulated here.")
    if ordered:
        scenario.notes.append(
            f"In {ordered} of {period.steps} intervals, operators had given orders or switched "
            "branches. The simulated dispatchers are free of those."
        )
    return scenario


def _first_cycles(store: Store) -> dict[datetime, int]:
    numbers = {each.start: each.number for each in reversed(store.cycles())}
    if len(numbers) < 2:
        raise InputError(
            f"{store.path}: holds no whole interval between two cycles yet; "
            "let the daemon run, for some days if the result is to be trusted"
        )
    return dict(sorted(numbers.items()))


def _snapshot(store: Store, number: int) -> Snapshot:
    for snapshot in store.snapshots([number]):
        return snapshot
    raise InputError(f"{store.path}: the daemon has just pruned cycle {number}; try again")


def _snapshots(store: Store, period: StoredPeriod, until: datetime) -> Iterator[Snapshot]:
    """From the cycle in force at the start. The first after a pause may have been backfilled."""
    opening = max(time for time in period.numbers if time <= period.start)
    return store.snapshots(n for time, n in period.numbers.items() if opening <= time <= until)


def _difference(stored: Case, given: Case) -> str:
    if stored.name != given.name:
        return f"its name is {stored.name!r}, not {given.name!r}"
    if stored.timing.interval_s != given.timing.interval_s:
        return f"its interval is {stored.timing.interval_s} s, not {given.timing.interval_s} s"
    theirs, ours = catalogue(stored).keys(), catalogue(given).keys()
    if theirs - ours:
        return f"only it has the tag {min(theirs - ours)}"
    return f"it lacks the tag {min(ours - theirs)}" if ours - theirs else ""


def _when(time: datetime) -> str:
    return f"{time:%F %H:%M}"
