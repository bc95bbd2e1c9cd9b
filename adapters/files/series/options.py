"""What a series file cannot say for itself, as settings and as flags."""

import argparse
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from dispatcher.case import Case
from dispatcher.case.fields import Part

__all__ = ["FLAGS", "SeriesOptions", "Zone", "add_series_flags", "how_to_say"]

Zone: TypeAlias = Annotated[str, AfterValidator(lambda name: Case(timezone=name).timezone)]


def _pairs(given: Any) -> Any:
    """A mapping, from the `a=b` of repeated flags or the `a=b;c=d` of a variable."""
    if not isinstance(given, str | list):
        return given
    pairs = [
        str(each).partition("=") for each in (given.split(";") if isinstance(given, str) else given)
    ]
    if not all(name.strip() and equals for name, equals, _ in pairs):
        raise ValueError("write it as NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in pairs}


_Pairs: TypeAlias = Annotated[dict[str, str], BeforeValidator(_pairs)]


class SeriesOptions(Part):
    """How to read a series file, where it leaves a doubt."""

    columns: _Pairs = Field(default_factory=dict)
    """By tag or profile, the name that it has in the file."""
    units: _Pairs = Field(default_factory=dict)
    """By tag or profile, its unit in the file, as `kW` or `MWh counter`."""
    where: _Pairs = Field(default_factory=dict)
    """By column, the text that a row must have there to be read."""
    timezone: Zone | None = None
    """Of times without an offset."""
    values: Literal["samples", "means_from", "means_until"] = "samples"
    """Whether a value holds from its time, or is the mean of the step that starts or ends then."""
    good: str = ""
    """The qualities that are good, as `0` or `valid|manual`."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


FLAGS = {
    "columns": ("column", "NAME=COLUMN", "the column that holds a tag or profile"),
    "units": ("unit", "NAME=UNIT", "its unit, as kW or 'MWh counter'"),
    "where": ("where", "COLUMN=TEXT", "read only such rows, as PriceArea=DK1"),
    "timezone": ("timezone", "ZONE", "of times without an offset"),
    "values": ("values", "KIND", "samples, means_from or means_until (stamped at their end)"),
    "good": ("good", "CODES", "the qualities that are good, as 0 or 'valid|manual'"),
    "day_first": ("day-first", "true|false", "for a date like 01/02/2026"),
    "decimal": ("decimal", ".|,", "for a number like 1,234"),
    "encoding": ("encoding", "NAME", "a code page, as cp1250"),
}
"""By option: how its flag ends, what it takes, and its help."""


def add_series_flags(parser: argparse.ArgumentParser, flag: str) -> None:
    """The options of the file that `--<flag>` names, as `--history-timezone`."""
    group = parser.add_argument_group(f"how to read --{flag}, where the file leaves a doubt")
    for ending, takes, text in FLAGS.values():
        action = "append" if "=" in takes else "store"
        group.add_argument(f"--{flag}-{ending}", action=action, metavar=takes, help=text)


def how_to_say(flag: str, option: str, value: str, key: str = "") -> str:
    """An option as the user would give it: with a `flag`, or else among a case's profiles."""
    if flag:
        word = f"{key}={value}" if key else value
        is_plain = all(letter.isalnum() or letter in "=._/," for letter in word)
        return f"--{flag}-{FLAGS[option][0]} {word if is_plain else repr(word)}"
    setting = f"{{{key}: {value!r}}}" if key else repr(value)
    return f"{{file: ..., {option}: {setting}}} under profiles"
