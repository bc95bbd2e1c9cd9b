"""Where the rows of a series file fall on the clock that profiles follow."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from adapters.errors import InputError
from adapters.files.series.axis import offsets_s, usual_step_s
from adapters.files.series.request import Indices, Request, Series
from adapters.files.series.stamps import FIRST_MONDAY_S
from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S

__all__ = ["clock_text", "fits_days", "profile_of"]

_LONGEST_CLOCK_CHANGE_S = 2 * 3600
_MOST_BAD_ROWS = 10
_MOST_STEPS = 10_000_000


def profile_of(series: Series, request: Request) -> tuple[int, list[float]]:
    """The step, and the value in each step of the profile's cycle."""
    zone = request.zone or UTC
    clock_s, chosen = _on_the_clock(series, request, zone)
    if len(chosen) < 2:
        raise InputError(f"{request.path}: has fewer than two rows; give a day or more")
    spans_s = series.spans_s[chosen].round()
    step_s = int(spans_s.min() or usual_step_s(clock_s))
    ends_s = clock_s + np.maximum(spans_s, step_s)
    _check_gaps(clock_s, ends_s, step_s, series.rows[chosen], request, zone)
    if (ends_s[-1] - clock_s[0]) / step_s > _MOST_STEPS:
        raise InputError(f"{request.path}: has more than {_MOST_STEPS:,} steps; use longer ones")
    grid_s = np.arange(clock_s[0], ends_s[-1], step_s)
    holders = chosen[np.searchsorted(clock_s, grid_s, side="right") - 1]
    grid_s, holders = _known_days(grid_s, holders, series, step_s, request)
    period_s = step_s * len(grid_s)
    if period_s % DAY_S:
        raise InputError(
            f"{request.path}: its {len(grid_s)} rows of {step_s} s cover {period_s / 3600:g} h; "
            "give whole days, each row with the time at which its step begins"
        )
    if grid_s[0] % step_s:
        raise request.error(
            series.rows[holders[0]],
            "time",
            f"is no whole number of {step_s} s steps after midnight; "
            "give each row the time at which its step begins",
        )
    since_monday_s = (grid_s - FIRST_MONDAY_S) % period_s
    cycle = holders[np.argsort(since_monday_s)]
    if period_s > DAY_S and since_monday_s[0]:
        request.note(f"its days repeat from row {series.rows[cycle[0]]}, where solve begins")
    return step_s, series.values[cycle].tolist()


def fits_days(step_s: int, steps: int) -> bool:
    """Whether a table can hold such a profile, with times as `clock_text` writes them."""
    return steps > 1 and not step_s * steps % DAY_S and step_s * steps <= 400 * DAY_S


def clock_text(seconds: int) -> str:
    """A time on the profile clock, whose hours run on past 24."""
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


def _on_the_clock(series: Series, request: Request, zone: tzinfo) -> tuple[Floats, Indices]:
    """The distinct times on the site's clock in order, and the sample that each is of."""
    clock_s = series.times_s.round()
    if not series.is_local:
        offsets = (datetime.fromtimestamp(time, zone).utcoffset() for time in clock_s.tolist())
        clock_s = clock_s + [(offset or timedelta()).total_seconds() for offset in offsets]
    distinct_s, firsts = np.unique(clock_s, return_index=True)
    if len(distinct_s) < len(clock_s):
        request.note("of the hour that the clock repeats, the first pass is used")
    # An exchange lists the hour that the clock skips, without a price.
    is_void = np.isnan(series.values[firsts])
    is_void[is_void] = _is_skipped(distinct_s[is_void], zone)
    return distinct_s[~is_void], firsts[~is_void]


def _is_skipped(clock_s: Floats, zone: tzinfo) -> Bools:
    before_s, after_s = offsets_s(clock_s, zone)
    return before_s < after_s


def _check_gaps(
    clock_s: Floats, ends_s: Floats, step_s: int, rows: Indices, request: Request, zone: tzinfo
) -> None:
    """Each row must begin where the last one ends, unless the clock jumps over what is between."""
    problems = []
    for at in np.flatnonzero((clock_s[1:] > ends_s[:-1]) | (np.diff(clock_s) % step_s > 0)) + 1:
        gap_s = clock_s[at] - clock_s[at - 1]
        is_brief = not gap_s % step_s and clock_s[at] - ends_s[at - 1] <= _LONGEST_CLOCK_CHANGE_S
        if is_brief and _is_skipped(np.arange(ends_s[at - 1], clock_s[at], step_s), zone).all():
            continue
        problem = (
            f"is {gap_s:.0f} s after the time before it, where the step is {step_s} s; "
            "add the missing rows or mend the time"
        )
        problems.append(str(request.error(rows[at], "time", problem)))
        if len(problems) == _MOST_BAD_ROWS:
            break
    if problems:
        raise InputError("\n".join(problems))


def _known_days(
    grid_s: Floats, holders: Indices, series: Series, step_s: int, request: Request
) -> tuple[Floats, Indices]:
    """Without whole days at the end that have no values yet. Any other unknown is an error."""
    is_unknown = np.isnan(series.values[holders])
    known = len(holders) - int(np.argmin(is_unknown[::-1]))
    if known < len(holders) and not known * step_s % DAY_S:
        request.note(
            f"left out the days from row {series.rows[holders[known]]}: they have no values"
        )
        grid_s, holders, is_unknown = grid_s[:known], holders[:known], is_unknown[:known]
    rows = np.unique(series.rows[holders[is_unknown]])[:_MOST_BAD_ROWS]
    problem = "is empty, no number or marked as bad; a profile needs a value for every step"
    if len(rows):
        raise InputError("\n".join(str(request.error(row, series.label, problem)) for row in rows))
    return grid_s, holders
