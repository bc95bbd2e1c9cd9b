"""From the unit that a value comes in to its tag's own.

A unit is an amount (energy, mass or volume), an amount per time, money per amount, a pressure,
a temperature or a share. The case's gas and water turn one kind of amount into another.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, Self

from adapters.units.money import worth
from dispatcher.case import Case
from dispatcher.case.tags import Tag

__all__ = [
    "ATMOSPHERE_MPA",
    "COUNTER_WORD",
    "USUAL_UNITS",
    "Conversion",
    "Site",
    "conversion",
    "is_unit",
]

ATMOSPHERE_MPA = 0.101325
COUNTER_WORD = re.compile(
    r"counter|totali[sz]er|cumulative|meter ?reading|z(?:ä|ae)hler(?:stand)?|"
    r"(?:tæller|måler)stand|tæller|累计值?|表底",
    re.IGNORECASE,
)
USUAL_UNITS = {
    "MW": ("kW", "W", "GW", "GJ/h"),
    "kg/s": ("kg/h", "t/h", "Nm³/h", "kWh/h", "m³/h", "kg/min", "g/s"),
    "MPa": ("bar", "barg", "kPa", "Pa", "mbar", "mbarg", "psi"),
    "°C": ("K", "°F"),
    "MWh": ("kWh", "Wh", "GWh", "GJ", "%"),
    "kg": ("t", "Nm³", "MWh", "%"),
    "/MWh": ("/kWh", "ct/kWh", "/GJ"),
    "/t": ("/kg",),
    "1": ("%",),
}
"""By our unit, the others to suggest, with the likeliest mix-ups first."""

_HOUR_S = 3600
_NORMAL_AIR_KG_M3 = 1.2929
"""Dry air at 0 °C and 101.325 kPa, which is what a specific gravity is relative to."""

_MWH = {
    "wh": 1e-6,
    "kwh": 1e-3,
    "mwh": 1,
    "gwh": 1e3,
    "10^4kwh": 10,
    "j": 1 / 3.6e9,
    "kj": 1 / 3.6e6,
    "mj": 1 / 3600,
    "gj": 1 / 3.6,
    "tj": 1000 / 3.6,
    "kcal": 1.163e-6,
    "mcal": 1.163e-3,
    "gcal": 1.163,
    "mmbtu": 0.29307107,
}
_KG = {"g": 1e-3, "kg": 1, "t": 1e3, "tonne": 1e3, "tco2": 1e3, "kgco2": 1}
_NORMAL_M3 = {
    **dict.fromkeys(("nm3", "m3n", "m3in"), 1),
    "knm3": 1e3,
    "1000nm3": 1e3,
    "10^4nm3": 1e4,
    "sm3": 273.15 / 288.15,  # Standard cubic metres are at 15 °C.
}
_M3 = {"m3": 1, "cbm": 1, "l": 1e-3}
_SECONDS = {"s": 1, "sec": 1, "min": 60, "h": _HOUR_S, "hr": _HOUR_S, "std": _HOUR_S, "d": 86_400}
_MPA = {
    "pa": 1e-6,
    "hpa": 1e-4,
    "kpa": 1e-3,
    "mpa": 1,
    "mbar": 1e-4,
    "bar": 0.1,
    "psi": 0.006894757293168,
}
_ZERO_MPA = {
    **dict.fromkeys(("", "a", "abs", "绝压"), 0.0),
    **dict.fromkeys(("g", "gauge", "ü", "ue", "u", "o", "rel", "表压"), ATMOSPHERE_MPA),
}
"""By what follows a pressure's unit, the absolute pressure at which it reads zero."""
_CELSIUS = {"c": (1, 0), "celsius": (1, 0), "k": (1, -273.15), "f": (5 / 9, -160 / 9)}
_SHARES = {"1": 1, "pu": 1, "%": 0.01, "percent": 0.01, "pct": 0.01, "prozent": 0.01}
_CHINESE = {
    "摄氏度": "c",
    "小时": "h",
    "时": "h",
    "秒": "s",
    "万": "10^4",
    "兆瓦": "mw",
    "千瓦": "kw",
    "吉焦": "gj",
    "兆帕": "mpa",
    "千帕": "kpa",
    "千克": "kg",
    "吨": "t",
    "标方": "nm3",
    "立方米": "m3",
    "每": "/",
}
_WATTS = re.compile(r"(|k|m|g|10\^4k)w")
_NOISE = re.compile(r"(?<=[wh])[\s(_]*(?:th|el)\b|degrees?|deg|grad|[\s()\[\]°º˚.,·*_-]")


@dataclass(frozen=True)
class Site:
    """What a case says that units depend on."""

    currency: str
    gas_kg_per_normal_m3: float
    gas_mwh_per_kg: float
    water_kg_per_m3: float

    @classmethod
    def of(cls, case: Case) -> Self:
        return cls(
            currency=case.currency,
            gas_kg_per_normal_m3=case.gas.specific_gravity * _NORMAL_AIR_KG_M3,
            gas_mwh_per_kg=case.gas.heating_value_mj_per_kg / _HOUR_S,
            water_kg_per_m3=case.heat.density_kg_per_m3,
        )


class Conversion(NamedTuple):
    """A `value` times `scale` plus `offset` is in the tag's unit.

    So is an `amount`, such as kWh for a tag in MW, times `scale` over the seconds in which it was
    delivered. A `counter` is the running total of such an amount.
    """

    scale: float = 1.0
    offset: float = 0.0
    kind: Literal["value", "amount", "counter"] = "value"


@lru_cache(maxsize=4096)
def conversion(unit: str, tag: Tag, site: Site) -> Conversion:
    """How to read a tag's values in `unit`, or a ValueError with the cure."""
    if not unit or unit == tag.unit:
        return Conversion()
    plain, is_counter = COUNTER_WORD.subn("", unicodedata.normalize("NFKC", unit))
    found = _convert(plain, tag, site)
    if is_counter and (found is None or found.kind != "amount"):
        raise ValueError(
            f"{unit[:40]!r} is no counter of {tag.unit}; a power or a flow has one, "
            "in a unit like 'MWh counter' or 't counter'"
        )
    if found is None:
        others = [each for each in USUAL_UNITS.get(tag.unit, ()) if _fits(each, tag, site)]
        raise ValueError(f"{unit[:40]!r} is none of {', '.join([tag.unit, *others])}")
    return found._replace(kind="counter") if is_counter else found


def is_unit(text: str) -> bool:
    """Whether a text is a unit of any tag at all."""
    any_site = Site("", 1, 1, 1)
    tags = [Tag("", "", unit, "condition") for unit in USUAL_UNITS]
    tags.append(Tag("", "", "kg/s", "condition", "heat"))
    return any(_fits(unicodedata.normalize("NFKC", text), tag, any_site) for tag in tags)


def _fits(unit: str, tag: Tag, site: Site) -> bool:
    try:
        return _convert(unit, tag, site) is not None
    except ValueError:
        return False


def _spelt(unit: str) -> str:
    spelling = unit.casefold().replace("³", "3").replace("^3", "3")
    for word, symbol in _CHINESE.items():
        spelling = spelling.replace(word, symbol)
    return _NOISE.sub("", spelling)


def _convert(unit: str, tag: Tag, site: Site) -> Conversion | None:
    unit = re.sub(r"\s(?:per|pro|pr\.?|je)\s", "/", unit)
    spelling = _spelt(unit)
    if tag.unit.startswith("/"):
        return _price(unit, tag, site)
    if tag.unit in ("MW", "kg/s"):
        return _rate(spelling, tag, site)
    if tag.unit == "MPa":
        return _pressure(spelling)
    if tag.unit == "°C" and spelling in _CELSIUS:
        return Conversion(*_CELSIUS[spelling])
    if tag.unit == "1" and spelling in _SHARES:
        return Conversion(_SHARES[spelling])
    if tag.role == "charge" and _SHARES.get(spelling) == 0.01 and math.isfinite(tag.highest):
        return Conversion(tag.highest / 100)
    if tag.unit in ("MWh", "kg") and (size := _amount(spelling, tag, site)):
        return Conversion(size)
    return Conversion() if spelling == _spelt(tag.unit) else None


def _amount(spelling: str, tag: Tag, site: Site) -> float | None:
    """An amount in MWh for a tag of energy or power, and in kg for one of mass or flow."""
    if tag.unit.startswith("MW"):
        return _MWH.get(spelling)
    if spelling in _KG:
        return _KG[spelling]
    if tag.carrier == "heat":
        return _M3[spelling] * site.water_kg_per_m3 if spelling in _M3 else None
    if spelling in _M3:
        raise ValueError(
            "a volume of gas depends on its pressure; write Nm³ if it is at 0 °C and "
            "101.325 kPa, or Sm³ if at 15 °C"
        )
    if spelling in _NORMAL_M3:
        return _NORMAL_M3[spelling] * site.gas_kg_per_normal_m3
    return _MWH[spelling] / site.gas_mwh_per_kg if spelling in _MWH else None


def _rate(spelling: str, tag: Tag, site: Site) -> Conversion | None:
    if _WATTS.fullmatch(spelling):
        spelling += "h/h"
    # Danish writes t for the hour.
    what, slash, per = re.sub(r"(?<=[3l])/t$", "/h", spelling).partition("/")
    size = _amount(what, tag, site)
    if size is None or (slash and per not in _SECONDS):
        return None
    our_seconds = _HOUR_S if tag.unit == "MW" else 1
    if slash:
        return Conversion(size * (our_seconds / _SECONDS[per]))
    return Conversion(size * our_seconds, kind="amount")


def _pressure(spelling: str) -> Conversion | None:
    for name, size in _MPA.items():
        if spelling.startswith(name) and (reference := spelling[len(name) :]) in _ZERO_MPA:
            return Conversion(size, _ZERO_MPA[reference])
    return None


def _price(unit: str, tag: Tag, site: Site) -> Conversion | None:
    money, slash, per = unit.strip("[]() ").replace("每", "/").partition("/")
    per = "kwh" if per == "度" else _spelt(per)
    if tag.unit == "/t":
        size = _KG.get(per, 0) / 1e3
    elif per in _NORMAL_M3:
        size = _NORMAL_M3[per] * site.gas_kg_per_normal_m3 * site.gas_mwh_per_kg
    else:
        size = _MWH.get(per, 0)
    return Conversion(worth(money, site.currency) / size) if slash and size else None
