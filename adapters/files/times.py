"""Dates and times as people, spreadsheets and historians write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from adapters.files.spelling import quoted

__all__ = ["day_comes_first", "parse_clock", "parse_time"]

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan jän",
            "feb",
            "mar mär mrz",
            "apr",
            "may mai maj",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct okt",
            "nov",
            "dec dez",
        ),
        1,
    )
    for name in names.split()
}
"""By their first three letters in English, German and Danish."""
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
}
"""Abbreviations with one meaning. CST, for one, has three."""
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_STAMP = re.compile(
    r"(?P<a>\d{1,4}|[a-zä]{3,9})(?P<mark>[-./ ]) ?"
    r"(?P<b>\d{1,2}|[a-zä]{3,9})[-./, ]+(?P<c>\d{1,4})"
    rf"(?:[t_, ]+{_CLOCK})? ?"
    rf"\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?P<offset>[+-]\d\d(?::?\d\d)?|(?<=utc|gmt)[+-]\d)?\)?"
)
_RESPELLINGS = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        # Chinese: 2026年1月31日 下午2时15分
        (r"(\d+) ?年 ?(\d+) ?月 ?(\d+) ?[日号] ?", r"\1-\2-\3 "),
        (r"(?:星期|周). ?", ""),
        (r"(\d+)[时点](\d\d)分(\d\d)秒", r"\1:\2:\3"),
        (r"(\d+)[时点](\d\d)分?", r"\1:\2"),
        (r"(\d+)[时点]", r"\1:00"),
        (r"上午 ?([\d:]+)", r"\1 am"),
        (r"下午 ?([\d:]+)", r"\1 pm"),
        # A weekday in front, and the words around a German or Danish clock
        (r"^(?:mo|di|mi|do|fr|sa|so|su|tu|we|th|man|ti|on|to|lø|sø)[a-zø]*[., ]+", ""),
        (r" uhr\b|(?<= )kl\.? ?", ""),
        # Java: Jan 31 14:15:00 CET 2026
        (r"^([a-z]{3} \d+) ([\d:]+ [a-z]+) (\d{4})$", r"\1 \3 \2"),
        # Danish: 31-01-2026 14.15.00
        (r"(?<=\d[ t])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)", r"\1:\2:\3"),
        (r"(?<=\d[ t])(\d\d?)\.(\d\d)(?![\d.])", r"\1:\2"),
        # Compact: 202601311415, with or without seconds and milliseconds
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)[ _t-]?(\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5"),
        (
            r"^((?:19|20)\d\d)(\d\d)(\d\d)[ _t-]?(\d\d)(\d\d)(\d\d)(\d{3})?$",
            r"\1-\2-\3 \4:\5:\6.\g<7>0",
        ),
    )
)
_COUNT = re.compile(r"\d+([.,]\d*)?|\d[.,]\d{7,}e\+?\d+", re.ASCII)
"""A spreadsheet's 1.76987E+12 has lost the hours, and so is no time."""
_UNIX_TIME = re.compile(r"\d{10}(\d{3})?(\.\d*)?", re.ASCII)
_LONGEST = 100
_SPREADSHEET_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001  (a spreadsheet's dates have no zone)
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_EPOCH_SECONDS = (1e9, 1e10)  # 2001 to 2286


def parse_time(text: str, find_day_first: Callable[[], bool | None] = lambda: None) -> datetime:
    """A date with its time, naive unless the text gives an offset, or a ValueError with the cure.

    `find_day_first` is asked only for a date such as 01/02/2024.
    """
    plain = text if _UNIX_TIME.fullmatch(text) else _plain(text)
    if _COUNT.fullmatch(plain) and (counted := _counted_time(float(plain.replace(",", ".")))):
        return counted
    # Python lets any letter part date and time, a digit too.
    if not re.match(r"\d{9}", plain):
        with suppress(ValueError):
            return datetime.fromisoformat(plain.upper())
    match = _STAMP.fullmatch(plain)
    unreadable = f"{quoted(text)} is not a date and time; write it like 2026-01-31 14:15"
    if match is None:
        raise ValueError(unreadable)
    year, month, day = _date_fields(match, find_day_first)
    try:
        number = int(month) if month.isdigit() else _MONTHS[month[:3]]
        century = (2000 if int(year) < 70 else 1900) if len(year) == 2 else 0
        midnight = datetime(int(year) + century, number, int(day), tzinfo=_zone(match))
        clock = _since_midnight(match)
        if clock <= timedelta(days=1):
            return midnight + clock
    except (KeyError, ValueError, OverflowError):
        pass
    raise ValueError(unreadable)


def parse_clock(text: str) -> timedelta | None:
    """A time of day with no date, whose hours may run past 24; None for any other text."""
    match = re.fullmatch(_CLOCK, re.sub(r"^(\d\d?)\.(\d\d)(?:\.(\d\d))?$", _colons, _plain(text)))
    return _since_midnight(match) if match else None


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether these dates put the day before the month, if any of them proves it."""
    proofs = set()
    for text in texts:
        match = _STAMP.fullmatch(_plain(text))
        if not match or len(match["a"]) > 2 or not (match["a"] + match["b"]).isdigit():
            continue
        if max(int(match["a"]), int(match["b"])) > 12:
            proofs.add(int(match["a"]) > 12)
    return proofs.pop() if len(proofs) == 1 else None


def _plain(text: str) -> str:
    """A time in lower case, with the spellings of other languages and programs made alike."""
    plain = " ".join(unicodedata.normalize("NFKC", text[:_LONGEST]).lower().split())
    for pattern, replacement in _RESPELLINGS:
        if pattern.search(plain):
            plain = pattern.sub(replacement, plain).strip()
    return plain


def _colons(dotted: re.Match[str]) -> str:
    return dotted[0].replace(".", ":")


def _counted_time(count: float) -> datetime | None:
    if _SPREADSHEET_DAYS[0] <= count < _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_ZERO + timedelta(seconds=round(count * 86_400))
    for per_second in (1, 10**3, 10**6, 10**9):
        if _EPOCH_SECONDS[0] <= count / per_second < _EPOCH_SECONDS[1]:
            return datetime.fromtimestamp(count / per_second, UTC)
    return None


def _date_fields(
    match: re.Match[str], find_day_first: Callable[[], bool | None]
) -> tuple[str, str, str]:
    a, b, c = match.group("a", "b", "c")
    if a.isalpha():
        return c, a, b
    if len(a) > 2:
        return a, b, c
    # Nobody who writes a date with dots puts the month first.
    if b.isalpha() or match["mark"] == "." or int(a) == int(b) or int(a) > 12:
        return c, b, a
    day_first = int(b) <= 12 and find_day_first()
    if day_first is None:
        raise ValueError(
            f"{quoted(match[0])} may have the day or the month first; write it like 2026-01-31"
        )
    return (c, b, a) if day_first else (c, a, b)


def _since_midnight(match: re.Match[str]) -> timedelta:
    hours = int(match["hour"] or 0)
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] == "p" else 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    return timedelta(hours=hours, minutes=int(match["minute"] or 0), seconds=seconds)


def _zone(match: re.Match[str]) -> timezone | None:
    if not match["offset"]:
        return timezone(timedelta(hours=_ZONE_HOURS[match["zone"]])) if match["zone"] else None
    digits = match["offset"][1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-offset if match["offset"].startswith("-") else offset)
