"""The units that a sample may come in, and the values that a tag can plausibly take."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from statistics import fmean

from dispatcher.case import Case
from dispatcher.case.tags import Tag

_ATMOSPHERE_MPA = 0.101325
_PSI_MPA = 0.006894757293168
_HUGE = 1e9

_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "MW": {"kW": (1e-3, 0), "W": (1e-6, 0), "GW": (1e3, 0), "MJ/s": (1, 0), "GJ/h": (1 / 3.6, 0)},
    "kg/s": {"kg/h": (1 / 3600, 0), "t/h": (1 / 3.6, 0), "kg/min": (1 / 60, 0), "g/s": (1e-3, 0)},
    "MPa": {
        "bar": (0.1, 0),
        "barg": (0.1, _ATMOSPHERE_MPA),
        "kPa": (1e-3, 0),
        "Pa": (1e-6, 0),
        "bara": (0.1, 0),
        "mbar": (1e-4, 0),
        "mbarg": (1e-4, _ATMOSPHERE_MPA),
        "kPag": (1e-3, _ATMOSPHERE_MPA),
        "MPag": (1, _ATMOSPHERE_MPA),
        "psi": (_PSI_MPA, 0),
        "psia": (_PSI_MPA, 0),
        "psig": (_PSI_MPA, _ATMOSPHERE_MPA),
    },
    "°C": {"K": (1, -273.15), "°F": (5 / 9, -160 / 9)},
    "MWh": {"kWh": (1e-3, 0), "Wh": (1e-6, 0), "GWh": (1e3, 0), "GJ": (1 / 3.6, 0)},
    "kg": {"t": (1e3, 0)},
    "/MWh": {"/kWh": (1e3, 0), "/GJ": (3.6, 0)},
    "1": {"%": (0.01, 0)},
}
"""(scale, offset) from other units to each of ours, the likeliest mix-ups first."""


def _spelt(unit: str) -> str:
    return unit.casefold().replace("deg", "").translate(dict.fromkeys(map(ord, " ()°º")))


@lru_cache(maxsize=256)
def conversion(unit: str, ours: str) -> tuple[float, float] | None:
    """(scale, offset) that turn a value in `unit` into ours; None if it is no such unit."""
    spelling = _spelt(unit)
    currency, slash, per = spelling.partition("/")
    # Cents are a hundredth of the case's currency, and must not pass for it.
    if ours.startswith("/") and currency not in ("c", "ct", "cent", "cents", "p", "¢"):
        spelling = slash + per
    known = {ours: (1.0, 0.0), **_UNITS.get(ours, {})}
    return next((pair for name, pair in known.items() if _spelt(name) == spelling), None)


def units_for(ours: str) -> str:
    return ", ".join([ours, *_UNITS.get(ours, {})])


def unit_hint(value: float, tag: Tag, plausible: tuple[float, float]) -> str:
    """Names a unit that would explain an implausible value, if there is one."""
    stated = max(tag.lowest, plausible[0]), min(tag.highest, plausible[1])
    for lowest, highest in (stated, plausible):
        for unit, (scale, offset) in _UNITS.get(tag.unit, {}).items():
            if lowest <= value * scale + offset <= highest and (value > 0 or lowest < 0):
                return f'; if it is in {unit}, send "unit": "{unit}"'
    return ""


def plausible_ranges(case: Case, tags: Mapping[str, Tag]) -> dict[str, tuple[float, float]]:
    """By tag, what its element can do at all. A value well outside its limits is still real."""
    peaks = {name: _peak(case, tag) for name, tag in tags.items()}
    loads = defaultdict(list)
    for name, tag in tags.items():
        if tag.role == "load":
            loads[tag.carrier].append(peaks[name])
    usual = {carrier: fmean(each) for carrier, each in loads.items()}
    pressures = [tag.highest for tag in tags.values() if tag.quantity == "pressure"]
    top_mpa = max(filter(math.isfinite, pressures), default=10.0)

    def plausible(name: str, tag: Tag) -> tuple[float, float]:
        span = tag.highest - tag.lowest
        if tag.quantity == "pressure":
            return _ATMOSPHERE_MPA / 2, 3 * min(tag.highest, top_mpa)
        if tag.quantity == "temperature":
            return -50, max(220, tag.highest + 50 if math.isfinite(tag.highest) else 0)
        if tag.role == "sensor":
            return max(5 * tag.lowest, -_HUGE), min(5 * tag.highest, _HUGE)
        if 0 < span < math.inf:
            return tag.lowest - span / 4, tag.highest + span / 2
        if tag.unit.startswith("/"):
            return -1e7, 1e7
        size = peaks[name] or peaks.get(f"{tag.element}.available", 0.0)
        if tag.role == "load":
            size = max(size, usual[tag.carrier])
        if not size or tag.quantity in ("reserve", "max_import", "max_export"):
            return -_HUGE, _HUGE
        return (-10 if tag.quantity == "flow" else -2) * size, 10 * size

    return {name: plausible(name, tag) for name, tag in tags.items()}


def _peak(case: Case, tag: Tag) -> float:
    if isinstance(tag.default, str):
        return max(map(abs, case.profiles[tag.default].values))
    return abs(tag.default or 0.0)
