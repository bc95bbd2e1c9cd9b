"""What a caller wants of a series file, and what it gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from adapters.errors import InputError
from adapters.files.series.options import SeriesOptions, how_to_say
from adapters.files.spelling import quoted
from adapters.units.conversion import Site
from adapters.units.plausible import Range
from dispatcher.arrays import Floats
from dispatcher.case.tags import Tag

__all__ = ["Indices", "Request", "Series", "Target", "counted", "listed"]

Indices: TypeAlias = NDArray[np.intp]

_MOST_LISTED = 20


@dataclass(frozen=True)
class Target:
    """A series that the file may hold. (number × scale + offset) × sign is its value in `unit`."""

    name: str
    tag: Tag | None = None
    """None where no element says what it is, so that neither unit nor size can be judged."""
    plausible: Range = (-np.inf, np.inf)
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    sign: int = 1
    good: str = ""
    is_power_price: bool = False
    """Whether it is what a power exchange's export would give."""


@dataclass(frozen=True)
class Request:
    """One file to read. `notes` gathers all that was assumed or left out."""

    path: Path
    use: Literal["history", "scenario", "profile"]
    """A history takes what it can. The others are refused for a wrong time or value."""
    targets: Mapping[str, Target]
    """By our own names, which match whatever their case and punctuation."""
    site: Site
    zone: tzinfo | None
    """The site's, for times of which neither the file nor the options give the zone."""
    options: SeriesOptions = field(default_factory=SeriesOptions)
    flag: str = ""
    """The flag that named the file, for saying how to give an option."""
    aliases: Mapping[str, Target] = field(default_factory=dict)
    """By the site's own names, in lower case."""
    unnamed: Sequence[Target] = ()
    """What a file that names no target may hold, if a column's unit shows it."""
    interval_s: float = 900
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if (line := f"{self.path}: {text}") not in self.notes:
            self.notes.append(line)

    def error(self, row: int, column: str, problem: str) -> InputError:
        name = column if column.isidentifier() else quoted(column)
        return InputError(f"{self.path}, row {row}, {name}: {problem}")

    def how(self, option: str, value: str, key: str = "") -> str:
        return how_to_say(self.flag, option, value, key)


@dataclass(frozen=True)
class Series:
    """One target's values in its tag's unit, in the order of time. All arrays are [sample]."""

    label: str
    """Its name in the file."""
    times_s: Floats
    """Seconds since 1970: in UTC, or with `is_local` on the site's clock."""
    values: Floats
    """NaN where unknown."""
    spans_s: Floats
    """How long each value is the mean of, from its time; 0 if it holds until the next."""
    rows: Indices
    """The numbers that a spreadsheet shows beside them."""
    is_local: bool = False
    problem: str = ""
    """Why values were left out as implausible, if any were."""


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + more
