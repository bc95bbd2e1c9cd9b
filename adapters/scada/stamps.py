"""Times in the formats that a tag map can name."""

import re
from datetime import UTC, datetime, tzinfo
from typing import Any

from adapters.files.spelling import fold, quoted, suggestion
from adapters.files.times import parse_time

_PER_SECOND = {"epoch_s": 1, "epoch_ms": 10**3, "epoch_us": 10**6, "epoch_ns": 10**9}
_NAMED = ("iso", *_PER_SECOND)
_YEARS = range(1971, 2200)
_PROBE = datetime(2031, 11, 23, 17, 45, tzinfo=UTC)
_LONGEST = 100


def checked_format(text: str) -> str:
    """A format in its usual spelling, or a ValueError with the cure."""
    if "%" not in text:
        for name in _NAMED:
            if fold(name) == fold(text):
                return name
        cure = suggestion(text, _NAMED)
        raise ValueError(
            f"{quoted(text)} is neither a name nor a pattern like %d.%m.%Y %H:%M; {cure}"
        )
    try:
        if _by_pattern(_PROBE.strftime(text), text).replace(tzinfo=UTC) == _PROBE:
            return text
    except (ValueError, re.error):
        pass
    raise ValueError(f"{quoted(text)} does not fix date and time; write it like %d.%m.%Y %H:%M:%S")


def lacks_zone(time_format: str) -> bool:
    return "%" in time_format and "%z" not in time_format


def read_stamp(raw: Any, time_format: str) -> datetime:
    """A message's time, naive if it gives no offset, or a ValueError with the cure."""
    text = str(raw).strip()
    try:
        if len(text) > _LONGEST:
            raise OverflowError
        if time_format in _PER_SECOND:
            return datetime.fromtimestamp(float(text) / _PER_SECOND[time_format], UTC)
        if time_format != "iso":
            return _by_pattern(text, time_format)
    except (ValueError, OverflowError, OSError):
        raise ValueError(f"{quoted(text)} does not fit the time_format {time_format}") from None
    return parse_time(text)


def instants(time: datetime, zone: tzinfo | None) -> tuple[float, float]:
    """The earlier and later moment that a time can mean. They differ when the clocks change."""
    if time.year not in _YEARS:
        raise ValueError(f"the year {time.year} cannot be right; check the sender's clock")
    if time.tzinfo is None:
        if zone is None:
            raise ValueError(f"{time} has no offset; give its timezone, as Europe/Berlin")
        time = time.replace(tzinfo=zone)
    one, other = time.timestamp(), time.replace(fold=1).timestamp()
    return min(one, other), max(one, other)


def write_stamp(time: datetime, time_format: str, zone: tzinfo | None) -> str | int:
    if time_format in _PER_SECOND:
        return int(time.timestamp()) * _PER_SECOND[time_format]
    local = time.astimezone(zone or UTC)
    return local.isoformat("T", "seconds") if time_format == "iso" else local.strftime(time_format)


def _by_pattern(text: str, pattern: str) -> datetime:
    return datetime.strptime(text, pattern)  # noqa: DTZ007  (`instants` adds the zone)
