"""The times of a sheet as they are written, before any zone is applied."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal, NamedTuple

import numpy as np

from adapters.files.series.request import Request
from adapters.files.series.sheet import Column
from adapters.files.spelling import fold, quoted
from adapters.files.times import day_comes_first, parse_clock, parse_time
from dispatcher.arrays import Bools, Floats
from dispatcher.case.profile import DAY_S

__all__ = ["FIRST_MONDAY_S", "Stamps", "TimeColumns", "is_midnight", "read_stamps", "shape_of"]

FIRST_MONDAY_S = 4 * DAY_S
"""Times without a date fall on Monday, 5 January 1970, from which profiles count."""

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001  (the clock as written has no zone)
_YEARS = range(1901, 9000)
_RANGE = re.compile(r" [-–] |\s?[–~]\s?| bis | til |(?<=^\d\d:\d\d)-|(?<=^\d:\d\d)-")
_PAST_THE_HOUR = re.compile(
    r"((?:^|[ T])\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?![\d:,.])"
    r"|(\d[ T]\d\d?)\.([0-5]\d)(?:\.([0-5]\d))?$"
)
_DOTTED_CLOCK = re.compile(r"(?:^| )\d\d?\.\d\d(?:\.\d\d)?$")
_HOUR_24 = re.compile(r"(?:^|[ T])24[:.]00|^24$")
_DATE_AND_HOUR = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_WHOLE_HOUR = re.compile(r"[0-2]?[0-9]")


@dataclass(frozen=True)
class TimeColumns:
    """`stamp` says when each row begins, or with `is_end` when it ends."""

    stamp: Column
    date: Column | None = None
    """The day, where `stamp` has only the time of day."""
    end: Column | None = None
    zone: tzinfo | None = None
    """The one that the header states."""
    is_end: bool = False
    zones: Column | None = None
    """Each row's offset, as `+01:00` or `CEST`."""


@dataclass(frozen=True)
class Stamps:
    """All arrays are [row]."""

    columns: TimeColumns
    written_s: Floats
    """Seconds since 1970 on the file's own clock; NaN where the text is no time."""
    offsets_s: Floats
    """How far that clock is ahead of UTC; NaN where the text does not say."""
    spans_s: Floats
    """Until the end that the row states, on the same clock; else 0."""
    is_24: Bools
    """Whether the row says 24:00."""
    is_dated: bool
    resolution_s: float
    problems: dict[str, str]
    """By text, why it is no time."""

    def problem(self, row: int) -> str:
        cells = (each.text(row) for each in (self.columns.date, self.columns.stamp) if each)
        texts = (_start_and_end(cell)[0] for cell in cells)
        return next(self.problems[text] for text in texts if text in self.problems)


class _Parsed(NamedTuple):
    """Arrays are [text]."""

    written_s: Floats
    offsets_s: Floats
    is_24: Bools
    has_seconds: bool


def shape_of(text: str) -> Literal["date", "clock"] | None:
    """Whether a cell is a date, with or without its time, or a time of day alone."""
    start = _start_and_end(text)[0]
    if _clock(start) is not None:
        return "clock"
    try:
        parse_time(start, lambda: True)
    except ValueError:
        return None
    return "date"


def is_midnight(column: Column) -> bool:
    """Whether a column has dates alone, so that another may have the time of day."""
    sample = [_start_and_end(text)[0] for text in (*column.texts[:5], column.texts[-1])]
    times = [parse_time(text, lambda: True) for text in sample if shape_of(text) == "date"]
    return bool(times) and not any(time.hour or time.minute or time.second for time in times)


def read_stamps(columns: TimeColumns, request: Request, is_continental: bool) -> Stamps:
    """`is_continental` tells of decimal commas, whose users all put the day before the month."""
    stamp, problems = columns.stamp, dict[str, str]()
    is_dated = bool(columns.date) or shape_of(stamp.first) != "clock"
    # So does ENTSO-E, whose column is the market time unit, and whoever writes 14.15 for 14:15.
    is_european = fold(stamp.name).startswith("mtu") or _DOTTED_CLOCK.search(stamp.first)
    day_first = True if is_continental or is_european else None

    def parsed(texts: Sequence[str], is_clock: bool) -> _Parsed:
        return _parse(texts, is_clock, request, day_first, problems)

    is_clock = bool(columns.date) or not is_dated
    has_ranges = bool(_start_and_end(stamp.first)[1])
    pairs = list(map(_start_and_end, stamp.texts)) if has_ranges else []
    starts = parsed([start for start, _ in pairs] or stamp.texts, is_clock)
    written_s = starts.written_s[stamp.codes]
    if columns.date:
        written_s = written_s + parsed(columns.date.texts, False).written_s[columns.date.codes]
    elif not is_dated:
        written_s = written_s + FIRST_MONDAY_S
    spans_s = np.zeros(len(written_s))
    if end := stamp if has_ranges else columns.end:
        texts = [end for _, end in pairs] or end.texts
        ends_by_clock = shape_of(next(filter(None, texts), "")) == "clock"
        spans_s = parsed(texts, ends_by_clock).written_s[end.codes] - written_s
        spans_s = np.nan_to_num(spans_s % DAY_S if ends_by_clock else spans_s)
    offsets_s, is_24 = starts.offsets_s[stamp.codes], starts.is_24[stamp.codes]
    if columns.zones:
        in_column_s = np.array([_offset_s(text) for text in columns.zones.texts])[
            columns.zones.codes
        ]
        offsets_s = np.where(np.isnan(offsets_s), in_column_s, offsets_s)
        if np.isnan(offsets_s).all() and columns.zones.first and not columns.zone:
            request.note(
                f"does not know the zone {quoted(columns.zones.first)}, and passed it over"
            )
    resolution_s = 1 if starts.has_seconds else 60
    return Stamps(columns, written_s, offsets_s, spans_s, is_24, is_dated, resolution_s, problems)


def _offset_s(zone: str) -> float:
    try:
        offset = parse_time(f"2000-01-01 00:00 {zone}").utcoffset()
    except ValueError:
        return np.nan
    return np.nan if offset is None else offset.total_seconds()


def _start_and_end(text: str) -> tuple[str, str]:
    """The two times of a cell like `00:00 - 00:15`, or else the cell and a blank."""
    parts = _RANGE.split(text)
    if len(parts) != 2 or (":" in parts[1] and ":" not in parts[0]):
        return text, ""
    return parts[0], parts[1]


def _clock(text: str) -> timedelta | None:
    return timedelta(hours=int(text)) if _WHOLE_HOUR.fullmatch(text) else parse_clock(text)


def _parse(
    texts: Sequence[str],
    is_clock: bool,
    request: Request,
    day_first: bool | None,
    problems: dict[str, str],
) -> _Parsed:
    """Each whole hour is parsed once, and the minutes and seconds are added to it."""
    hours: dict[str, int] = {}
    codes, past_s, has_seconds = [], [], False
    # Ten digits are Unix seconds, unless every one of them is a date and an hour.
    padding = "00" if all(_DATE_AND_HOUR.fullmatch(text) for text in texts if text) else ""
    for text in texts:
        hour, seconds = text + padding, 0.0
        if found := _PAST_THE_HOUR.search(text):
            before, minute, second = found.group(1, 2, 3) if found[1] else found.group(4, 5, 6)
            hour = f"{text[: found.start()]}{before}:00{text[found.end() :]}"
            seconds = 60 * int(minute) + float(second or 0)
            has_seconds = has_seconds or bool(second)
        codes.append(hours.setdefault(hour, len(hours)))
        past_s.append(seconds)
    table = _clocks(list(hours)) if is_clock else _dates(list(hours), request, day_first)
    written_s, offsets_s = table[codes].T
    written_s = written_s + past_s
    for at in np.flatnonzero(np.isnan(written_s)).tolist():
        problems[texts[at]] = _why_not(texts[at], is_clock, request)
    is_24 = np.array([bool(_HOUR_24.search(hour)) for hour in hours], dtype=bool)[codes]
    return _Parsed(written_s, offsets_s, is_24, has_seconds or bool((written_s % 60 > 0).any()))


def _clocks(texts: Sequence[str]) -> Floats:
    clocks = (_clock(text) for text in texts)
    return np.array([(np.nan if c is None else c.total_seconds(), np.nan) for c in clocks])


def _dates(texts: Sequence[str], request: Request, day_first: bool | None) -> Floats:
    """[text, (seconds as written, offset)], with the order of day and month settled if possible."""
    asked = []

    def table(order: bool | None) -> Floats:
        def find_order() -> bool | None:
            asked.append(order)
            return order

        rows = np.full((len(texts), 2), np.nan)
        for at, text in enumerate(texts):
            try:
                time = parse_time(text, find_order)
            except ValueError:
                continue
            if time.year in _YEARS:
                offset = time.utcoffset()
                rows[at, 0] = (time.replace(tzinfo=None) - _EPOCH).total_seconds()
                rows[at, 1] = np.nan if offset is None else offset.total_seconds()
        return rows

    stated = table(request.options.day_first)
    if None not in asked:
        return stated
    if (proven := day_comes_first(texts)) is not None:
        return table(proven)
    both = {order: table(order) for order in (True, False)}
    unbroken = [order for order, rows in both.items() if _longest_gap_s(rows[:, 0]) < DAY_S]
    order = unbroken[0] if len(unbroken) == 1 else day_first
    if order is None:
        return stated
    request.note(f"took the {'day' if order else 'month'} to come first in its dates")
    return both[order]


def _longest_gap_s(times_s: Floats) -> float:
    return float(np.diff(np.unique(times_s[np.isfinite(times_s)])).max(initial=0))


def _why_not(text: str, is_clock: bool, request: Request) -> str:
    if not text:
        return "is empty; give the time"
    if is_clock:
        return f"{quoted(text)} is not a time of day; write it like 14:15"
    try:
        year = parse_time(text).year
    except ValueError as error:
        is_order = shape_of(text) == "date"
        return f"{error}, or give {request.how('day_first', 'true')}" if is_order else str(error)
    return f"{quoted(text)} is in the year {year}; write it with four digits"
