"""From times as written to instants: zones, clock changes, end stamps and strays."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.series.request import Indices, Request
from adapters.files.series.stamps import FIRST_MONDAY_S, Stamps
from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S

__all__ = [
    "Axis",
    "far_gap_s",
    "offsets_s",
    "out_of_order",
    "place",
    "strays",
    "usual_step_s",
    "written",
]

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001  (the clock as written has no zone)
_HOUR_S = 3600
_CLOCKS_CHANGE_ON_S = 900
"""Every zone's offset is constant within each quarter of an hour."""
_FAR_STEPS = 100
"""A gap of so many usual steps, and of a day at least, parts the rows into separate records."""
_STRAY_TIMES, _STRAY_SHARE = 3, 0.01
"""A record is a stray if it has no more than so many times, or this share of them."""
_ORDERLY_SHARE = 0.75


@dataclass(frozen=True)
class Axis:
    """The instants of some rows. All arrays are [row]."""

    times_s: Floats
    """Of the stamps. NaN where there is none to be read."""
    is_doubtful: Bools
    """In the hour that comes twice, with nothing to show which pass it is."""
    is_skipped: Bools
    """In the hour that the clock leaves out."""
    step_s: float
    """The usual one; 0 if there is one time only."""
    is_end: bool
    is_local: bool
    """Whether `times_s` are left on the site's clock, as a profile's may be."""


def usual_step_s(times_s: Floats) -> float:
    """The commonest gap between distinct times, the shortest of equals; 0 if there is none."""
    gaps_s = np.diff(np.unique(times_s[np.isfinite(times_s)])).round(3)
    sizes, counts = np.unique(gaps_s, return_counts=True)
    return float(sizes[counts.argmax()]) if len(sizes) else 0.0


def far_gap_s(distinct_s: Floats) -> float:
    """How long a gap in these sorted times must be to part two records."""
    gaps_s = np.sort(np.diff(distinct_s))
    return max(DAY_S, _FAR_STEPS * float(gaps_s[(len(gaps_s) - 1) // 2])) if len(gaps_s) else DAY_S


def strays(times_s: Floats) -> Bools:
    """The few times that lie far from all the rest, as after a slip in the year."""
    distinct_s = np.unique(times_s[np.isfinite(times_s)])
    records = np.cumsum(np.diff(distinct_s, prepend=distinct_s[:1]) > far_gap_s(distinct_s))
    sizes = np.bincount(records)[records]
    is_few = sizes <= max(_STRAY_TIMES, _STRAY_SHARE * len(distinct_s))
    return np.isin(times_s, distinct_s[is_few & (sizes < sizes.max(initial=0))])


def out_of_order(axis: Axis) -> Bools:
    """In rows that are otherwise in order, the few that lie outside their two neighbours."""
    before_s, own_s, after_s = axis.times_s[:-2], axis.times_s[1:-1], axis.times_s[2:]
    are_adjacent = np.abs(after_s - before_s) <= 2 * axis.step_s
    is_odd = np.zeros(len(axis.times_s), dtype=bool)
    is_odd[1:-1] = are_adjacent & (np.abs(own_s - before_s) > 2 * axis.step_s)
    return is_odd & bool(is_odd.sum() <= _STRAY_TIMES)


def written(time_s: float) -> str:
    return f"{_EPOCH + timedelta(seconds=time_s):%Y-%m-%d %H:%M}"


def offsets_s(written_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """A zone's offsets at times on its clock: before and after any change at that time."""
    slots, back = np.unique(np.nan_to_num(written_s) // _CLOCKS_CHANGE_ON_S, return_inverse=True)
    times = [_EPOCH + timedelta(seconds=slot * _CLOCKS_CHANGE_ON_S) for slot in slots.tolist()]

    def at(fold: int) -> Floats:
        offsets = (zone.utcoffset(time.replace(fold=fold)) or timedelta() for time in times)
        return np.array([offset.total_seconds() for offset in offsets])[back]

    return at(0), at(1)


def place(stamps: Stamps, rows: Indices, numbers: Indices, request: Request) -> Axis:
    """`numbers` is what a spreadsheet shows beside each row of the sheet."""
    written_s, stated_s = stamps.written_s[rows], stamps.offsets_s[rows]
    is_naive = np.isnan(stated_s) & np.isfinite(written_s)
    first_row = int(numbers[rows[is_naive.argmax()]])
    if not stamps.is_dated and request.use != "profile":
        raise request.error(first_row, stamps.columns.stamp.name, "has no date; add one")
    zone = _zone(stamps, request, first_row) if is_naive.any() else UTC
    is_end = _is_end_stamped(stamps, rows, zone, first_row, request)
    if is_end and not stamps.is_dated:
        written_s = np.where(written_s == FIRST_MONDAY_S, written_s + DAY_S, written_s)
    # A profile of equal steps, such as 365 days of 24 hours, knows of no clock change.
    is_even = len(np.unique(np.diff(np.sort(written_s)))) < 2
    is_own_clock = zone == request.zone and is_naive.all() and is_even
    is_local = request.use == "profile" and bool(is_own_clock or not stamps.is_dated)
    before_s, after_s = offsets_s(written_s, UTC if is_local else zone)
    is_second, is_doubtful = _passes(written_s, is_naive & (before_s > after_s))
    times_s = written_s - np.where(is_naive, np.where(is_second, after_s, before_s), stated_s)
    # The hour that ends as the clock jumps may be stamped with the time that it jumps from.
    is_skipped = is_naive & (before_s < after_s) & ~(is_end & (written_s % _HOUR_S == 0))
    step_s = usual_step_s(times_s) or usual_step_s(stamps.written_s)
    return Axis(times_s, is_doubtful, is_skipped, step_s, is_end, is_local)


def _zone(stamps: Stamps, request: Request, row: int) -> tzinfo:
    stated, option = stamps.columns.zone, request.options.timezone
    # A header's CET may be meant with summer time or without, which the option settles.
    if stated and not (option and str(stated) not in ("UTC", option)):
        if re.search(r"\((CET|MEZ)\)", stamps.columns.stamp.name):
            request.note(
                "took its clock to follow summer time; if it does not, "
                f"give {request.how('timezone', 'Etc/GMT-1')}"
            )
        return stated
    if option:
        return ZoneInfo(option)
    if request.zone is None:
        problem = f"has no offset; give its zone with {request.how('timezone', 'Europe/Berlin')}"
        raise request.error(row, stamps.columns.stamp.name, problem)
    if request.use == "history":
        request.note(f"took its times to be on the clock of {request.zone}")
    return request.zone


def _is_end_stamped(
    stamps: Stamps, rows: Indices, zone: tzinfo, row: int, request: Request
) -> bool:
    """By the option, by the header, or by rows that run from a step past midnight to midnight."""
    if stamps.spans_s.any():
        return False
    if "values" in request.options.model_fields_set:
        return request.options.values == "means_until"
    if stamps.columns.is_end:
        return True
    written_s = stamps.written_s[rows]
    known_s, step_s = written_s[np.isfinite(written_s)], usual_step_s(written_s)
    if not 0 < step_s < DAY_S:
        return False
    first_s, last_s = (known_s.min(), known_s.max())
    if not stamps.is_dated and known_s[-1] == first_s and known_s[1] > known_s[0]:
        first_s, last_s = known_s[0], last_s + step_s  # A spreadsheet shows 24:00 as 00:00.
    has_no_midnight = not ((written_s % DAY_S == 0) & ~stamps.is_24[rows]).any()
    says_24 = bool(stamps.is_24[rows].any()) and has_no_midnight and first_s % DAY_S > 0
    fills_days = first_s % DAY_S == step_s and last_s % DAY_S == 0
    if not says_24 and not (fills_days and request.use != "history"):
        return False
    stated_s = stamps.offsets_s[rows][np.nanargmin(written_s)]
    ahead_s = offsets_s(np.array([first_s]), zone)[0][0] if np.isnan(stated_s) else stated_s
    if not says_24 and stamps.is_dated and ahead_s == step_s:
        doubt = (
            f"the rows run from {written(first_s)} to midnight, so they are either stamped at "
            f"their end or whole days of UTC; give {request.how('values', 'means_until')} if a "
            "time ends its step, or means_from if it begins it"
        )
        if np.isnan(stated_s):
            raise request.error(row, stamps.columns.stamp.name, doubt)
        request.note(f"{doubt}, as was assumed")
        return False
    request.note(
        "its rows begin a step after midnight and end at midnight, so each time was taken as "
        f"the end of its step; if it is the start, give {request.how('values', 'means_from')}"
        if fills_days
        else "it has rows at 24:00, so each time was taken as the end of its step"
    )
    return True


def _passes(written_s: Floats, is_repeated: Bools) -> tuple[Bools, Bools]:
    """Which rows of an hour that comes twice are its second pass, and which cannot be told.

    The order of the rows shows it, whether the newest is last or first: the clock steps back once,
    or each time stands twice.
    """
    is_second, is_doubtful = np.zeros((2, len(written_s)), dtype=bool)
    if not is_repeated.any():
        return is_second, is_doubtful
    steps_s = np.diff(written_s)[~(is_repeated[1:] & is_repeated[:-1])]
    rises, falls = int((steps_s > 0).sum()), int((steps_s < 0).sum())
    is_orderly = max(rises, falls) >= _ORDERLY_SHARE * (rises + falls)
    days = written_s // DAY_S
    for day in np.unique(days[is_repeated]):
        rows = np.flatnonzero(is_repeated & (days == day))[:: -1 if falls > rises else 1]
        steps_s = np.diff(written_s[rows])
        (steps_back,) = np.nonzero(steps_s < 0)
        counts = np.unique(written_s[rows], return_counts=True)[1]
        if is_orderly and len(steps_back) == 1:
            is_second[rows[steps_back[0] + 1 :]] = True
        elif is_orderly and not len(steps_back) and (counts == 2).all():
            is_second[rows[1::2]] = True
        else:
            is_doubtful[rows] = True
    return is_second, is_doubtful
