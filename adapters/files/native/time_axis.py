"""Where the rows of a series table fall on the clock that profiles follow."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from adapters.errors import InputError
from adapters.files.spelling import quoted
from adapters.files.tables import Row, Table
from adapters.files.times import parse_clock
from dispatcher.case.profile import DAY_S

__all__ = ["TIME_COLUMNS", "clock_text", "fits_days", "time_axis"]

TIME_COLUMNS = ("date", "time", "timestamp", "datetime")

_FIRST_MONDAY = datetime(1970, 1, 5)  # noqa: DTZ001  (profiles follow the local clock)
_LONGEST_CLOCK_CHANGE_S = 2 * 3600
_MOST_BAD_TIMES = 10


def time_axis(table: Table, zone: ZoneInfo, notes: list[str]) -> tuple[int, list[Row]]:
    """The step, and the row that holds each step of the profile."""
    rows = _by_time(table, zone, notes)
    if len(rows) < 2:
        raise InputError(f"{table.source}: has fewer than two rows; give a day or more")
    times = sorted(rows)
    gaps = Counter(later - earlier for earlier, later in pairwise(times))
    step_s = min(gaps, key=lambda gap: (-gaps[gap], gap))
    problems = []
    for earlier, later in pairwise(times):
        missing = range(earlier + step_s, later, step_s)
        if (later - earlier) % step_s or not _all_skipped(missing, zone):
            problems.append(
                f"{table.place(rows[later])}, time: is {later - earlier} s after the time before "
                f"it, where the step is {step_s} s; add the missing rows or mend the time"
            )
        else:
            rows |= dict.fromkeys(missing, rows[earlier])
    if problems:
        raise InputError("\n".join(problems[:_MOST_BAD_TIMES]))
    period_s = step_s * len(rows)
    if period_s % DAY_S:
        raise InputError(
            f"{table.source}: its {len(rows)} rows of {step_s} s cover {period_s / 3600:g} h; "
            "give whole days, each row with the time at which its step begins"
        )
    if times[0] % step_s:
        raise InputError(
            f"{table.place(rows[times[0]])}, time: is no whole number of {step_s} s steps after "
            "midnight; give each row the time at which its step begins"
        )
    cycle = [rows[time] for time in sorted(rows, key=lambda time: time % period_s)]
    if period_s > DAY_S and times[0] % period_s:
        notes.append(f"{table.place(cycle[0])}: its days repeat from here, where solve begins")
    return step_s, cycle


def fits_days(step_s: int, steps: int) -> bool:
    """Whether a table can hold such a profile, with times as `clock_text` writes them."""
    return steps > 1 and not step_s * steps % DAY_S and step_s * steps <= 400 * DAY_S


def clock_text(seconds: int) -> str:
    """A time on the profile clock, whose hours run on past 24."""
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


def _by_time(table: Table, zone: ZoneInfo, notes: list[str]) -> dict[int, Row]:
    """Each row by its seconds on the profile clock."""
    columns = [column for column in TIME_COLUMNS if column in table.columns]
    if not columns:
        raise InputError(f"{table.place()}: no column is named 'time'; name the one with the times")
    timed, problems = [], []
    for row in table.rows:
        text = " ".join(row.cells[column] for column in columns)
        try:
            timed.append((*_clock_s(text, table, zone), text, row))
        except ValueError as error:
            problems.append(f"{table.place(row)}, time: {error}")
    rows: dict[int, Row] = {}
    repeated = set()
    for time, _, text, row in sorted(timed, key=lambda each: each[:2]):
        if time not in rows:
            rows[time] = row
        elif _clock_change_s(time, zone) < 0 and time not in repeated:
            repeated.add(time)
        else:
            problems.append(
                f"{table.place(row)}, time: {quoted(text)} is also in row {rows[time].number}; "
                "keep one"
            )
    if problems:
        raise InputError("\n".join(problems[:_MOST_BAD_TIMES]))
    if repeated:
        notes.append(f"{table.source}: of the hour that the clock repeats, the first pass is used")
    return rows


def _clock_s(text: str, table: Table, zone: ZoneInfo) -> tuple[int, int]:
    """Seconds on the profile clock, and 1 if the local clock is passing them a second time."""
    if (clock := parse_clock(text)) is not None:
        return round(clock.total_seconds()), 0
    time = table.time(text)
    if not 1900 < time.year < 9000:
        raise ValueError(f"{quoted(text)} is in the year {time.year}; write it with four digits")
    if time.tzinfo:
        time = time.astimezone(zone)
    return round((time.replace(tzinfo=None) - _FIRST_MONDAY).total_seconds()), time.fold


def _all_skipped(times: range, zone: ZoneInfo) -> bool:
    """Whether the local clock jumps over all of these times."""
    return times.stop - times.start <= _LONGEST_CLOCK_CHANGE_S and all(
        _clock_change_s(time, zone) > 0 for time in times
    )


def _clock_change_s(clock_s: int, zone: ZoneInfo) -> float:
    """Positive at a local time that the clock skips, negative at one that it repeats."""
    time = (_FIRST_MONDAY + timedelta(seconds=clock_s)).replace(tzinfo=zone)
    return time.timestamp() - time.replace(fold=1).timestamp()
