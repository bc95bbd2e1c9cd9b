"""What a page is made of. Each part goes to the browser as JSON, under these field names."""

import json
import math
from dataclasses import dataclass, is_dataclass
from typing import Literal, TypeAlias

import numpy as np

from dispatcher.arrays import Floats

Level: TypeAlias = Literal["good", "info", "warning", "alarm"]
Role: TypeAlias = Literal["supply", "unused", "draw", "line", "dotted", "band", "limit"]
Shape: TypeAlias = Literal["held", "means", "ends"]

_DIGITS = 6


@dataclass(frozen=True)
class Trace:
    """One series [step]. A band runs from `lower` up to `values`; a limit has one value."""

    name: str
    role: Role
    colour: str
    """The name of a colour in the style sheet."""
    values: Floats
    lower: Floats | None = None
    shape: Shape = "held"
    shade: int = 0
    """Tells apart traces of one colour."""
    percent: bool = False
    """Whether it is read on a scale of 0 to 100 % instead of in the chart's unit."""
    readings: Floats | None = None
    """What the legend shows, where that is not what is drawn."""
    remark: str = ""


def envelope(name: str, values: Floats, shape: Shape) -> Trace:
    """The band from the least to the greatest of [point, step]."""
    return Trace(name, "band", "band", np.fmax.reduce(values), np.fmin.reduce(values), shape)


@dataclass(frozen=True)
class Chart:
    """`key` stays the same from cycle to cycle."""

    key: str
    title: str
    unit: str
    traces: list[Trace]
    note: str = ""
    """A caution about what is drawn."""


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    level: Level = "info"


@dataclass(frozen=True)
class Item:
    """An entry in a list."""

    title: str
    detail: str = ""
    level: Level = "info"
    badge: str = ""


@dataclass(frozen=True)
class Grid:
    """A table whose first column names its rows."""

    title: str
    header: list[str]
    rows: list[list[str]]


def to_json(content: object) -> str:
    """Compact JSON that can also stand inside a script element."""
    text = json.dumps(content, default=_plain, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        is_known = np.isfinite(value)
        largest = max(float(np.abs(value[is_known]).max(initial=0)), 1.0)
        rounded = np.round(value, _DIGITS - math.ceil(math.log10(largest))) + 0.0
        return np.where(is_known, rounded.astype(object), np.array(None)).tolist()
    if is_dataclass(value):
        return vars(value)
    raise TypeError(f"{type(value).__name__} is no part of a page")
