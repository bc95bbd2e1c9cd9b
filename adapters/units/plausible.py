"""The values that a tag can plausibly take, on the broker and in any file."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from statistics import fmean
from typing import TypeAlias, TypeVar

from adapters.errors import InputError
from adapters.units.conversion import ATMOSPHERE_MPA, USUAL_UNITS, Site, conversion
from dispatcher.case import Case
from dispatcher.case.behaviour import SITE
from dispatcher.case.tags import Tag

__all__ = ["Range", "by_pattern", "likely_unit", "outside", "plausible_ranges"]

Range: TypeAlias = tuple[float, float]
_T = TypeVar("_T")

_ANYTHING = (-1e9, 1e9)
_PRICES = (-1e7, 1e7)
"""Wide enough for any currency."""
_AIR_C = (-90.0, 65.0)
_WATER_C = (-50.0, 220.0)
_KG_S_PER_MW = 12.0
"""Water that is cooled by 20 K."""
_SIZED_BY_THEIR_SERIES = ("available", "demand", "flow")
"""Conditions whose series in the case shows how large they are. A limit or a trade may be zero in
the case and large in life."""


def plausible_ranges(
    case: Case, tags: Mapping[str, Tag], stated: Mapping[str, Range] | None = None
) -> dict[str, Range]:
    """By tag, what its element can do at all. A value well outside its limits is still real.

    `stated` holds the user's own ranges, by pattern. The case may still lack its profiles: a load
    is then judged by all that could supply it.
    """
    peaks = {name: _peak(case, tag) for name, tag in tags.items()}
    load_peaks, supply, ratings = defaultdict(list), defaultdict[object, float](float), {}
    for name, tag in tags.items():
        if tag.role == "load" and math.isfinite(peaks[name]):
            load_peaks[tag.carrier].append(peaks[name])
        if tag.role == "output":
            ratings[tag.element, tag.unit] = _rating(tag)
            supply[tag.carrier] += _rating(tag) if tag.unit not in ("°C", "MPa") else 0.0
    usual_load = {carrier: fmean(each) for carrier, each in load_peaks.items()}
    heat_mw = sum(load_peaks["heat"]) or math.inf
    pressures = [tag.highest for tag in tags.values() if tag.unit == "MPa"]
    top_mpa = max(filter(math.isfinite, pressures), default=10.0)

    def plausible(name: str, tag: Tag) -> Range:
        span, peak = tag.highest - tag.lowest, peaks[name]
        if tag.unit == "MPa":
            return ATMOSPHERE_MPA / 2, 3 * min(tag.highest, top_mpa)
        if tag.unit == "°C":
            hottest = max(_WATER_C[1], tag.highest + 50 if math.isfinite(tag.highest) else 0)
            return _AIR_C if tag.element == SITE else (_WATER_C[0], hottest)
        if tag.role == "sensor" and tag.carrier == "heat":
            # A heat or flow meter of the mains, which is as large as the load that it serves.
            mw = max(peaks.get(f"{tag.element}.heat") or heat_mw, usual_load.get("heat", 0.0))
            size = mw * (1.0 if tag.unit == "MW" else _KG_S_PER_MW)
            return _times(tag.highest if math.isfinite(tag.highest) else size, -2, 10)
        if tag.role == "sensor" and tag.unit != "1":
            return _times(_rating(tag), -5, 5)
        if 0 < span < math.inf:
            return tag.lowest - span / 4, tag.highest + span / 2
        if tag.unit.startswith("/"):
            return _PRICES
        if tag.role == "load" and math.isinf(peak):
            return _times(supply[tag.carrier], -10, 10)
        if tag.role == "load":
            return _times(max(peak, usual_load[tag.carrier]), -2, 10)
        if tag.role == "output":
            return _times(peaks.get(f"{tag.element}.available", 0.0), -2, 10)
        if tag.quantity in _SIZED_BY_THEIR_SERIES:
            return _times(peak, -2 if tag.lowest >= 0 else -10, 10)
        rating = ratings.get((tag.element, tag.unit))
        return _times(max(rating, peak), -10, 10) if rating else _ANYTHING

    ranges = {name: plausible(name, tag) for name, tag in tags.items()}
    return ranges | by_pattern(tags, stated or {}, "plausible")


def outside(value: float, tag: Tag, plausible: Range) -> str:
    return f"{value:g} {tag.unit} is outside {plausible[0]:.4g} to {plausible[1]:.4g}"


def likely_unit(value: float, tag: Tag, plausible: Range, site: Site) -> str | None:
    """A unit that would explain an implausible value, if there is one."""
    within_limits = max(tag.lowest, plausible[0]), min(tag.highest, plausible[1])
    for lowest, highest in (within_limits, plausible):
        for unit in USUAL_UNITS.get(tag.unit, ()):
            try:
                scale, offset, _ = conversion(unit, tag, site)
            except ValueError:
                continue
            if lowest <= value * scale + offset <= highest and (value > 0 or lowest < 0):
                return unit
    return None


def by_pattern(tags: Iterable[str], settings: Mapping[str, _T], name: str) -> dict[str, _T]:
    """By tag, the setting under `measurements.<name>` whose pattern it matches."""
    found: dict[str, _T] = {}
    for pattern, setting in settings.items():
        matches = [tag for tag in tags if tag == pattern or fnmatchcase(tag, pattern)]
        if not matches:
            raise InputError(f"measurements.{name}: {pattern!r} matches no tag of the case")
        found |= dict.fromkeys(matches, setting)
    return found


def _times(size: float, lowest: float, highest: float) -> Range:
    return (lowest * size, highest * size) if 0 < size < math.inf else _ANYTHING


def _rating(tag: Tag) -> float:
    return max(abs(tag.lowest), abs(tag.highest))


def _peak(case: Case, tag: Tag) -> float:
    """The largest magnitude in the tag's series; infinite while its profile is not read."""
    if isinstance(tag.default, str):
        profile = case.profiles.get(tag.default)
        return max(map(abs, profile.values)) if profile else math.inf
    return abs(tag.default or 0.0)
