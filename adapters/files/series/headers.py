"""What a column's name says, in English, German, Danish and Chinese and in the usual exports."""

import re
import unicodedata
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

from adapters.files.spelling import fold

__all__ = ["Header", "Role", "owned_role", "role_of", "split_unit", "zone_of"]

Role: TypeAlias = Literal[
    "start", "time", "date", "end", "zone", "name", "value",
    "unit", "currency", "quality", "validity", "questionable",
]  # fmt: skip

_WORDS: dict[Role, str] = {
    "start": "start from begin starttime startdate intervalstart periodstart deliverystart "
    "validfrom hourbeginning mtu von ab datumvon zeitvon anfang beginn startzeit fra starttid "
    "开始时间 起始时间",
    "time": "timestamp datetime time tstamp timestring ts localtime localtimestamp timeofday hour "
    "minutes5 minutes15 zeitstempel zeitpunkt zeit uhrzeit datumzeit datumuhrzeit datumunduhrzeit "
    "stunde tid tidspunkt tidsstempel klokkeslæt klokken kl datotid datoogtid "
    "时间 时间戳 日期时间 时刻 时段 采集时间 记录时间 数据时间",
    "date": "date day deliveryday deliverydate datum liefertag dato 日期",
    "end": "end to until endtime enddate intervalend periodend deliveryend validto hourending "
    "bis datumbis zeitbis ende endzeit til slut sluttid 结束时间 截止时间",
    "zone": "timezone tz utcoffset zeitzone tidszone 时区",
    "name": "tag tagname tagpath varname datasource path point pointname variable name signal "
    "variablenname messstelle messpunkt datenpunkt navn tagnavn målepunkt "
    "测点 测点名称 点名 位号 标签 标签名 变量 变量名 名称",
    "value": "value varvalue valuey floatvalue realvalue wert messwert værdi måleværdi "
    "值 数值 测点值",
    "unit": "unit units uom unitofmeasure unitsofmeasure engunit engunits engineeringunits "
    "einheit maßeinheit enhed måleenhed 单位",
    "currency": "currency währung valuta 货币 币种",
    "quality": "quality qualitycode opcquality dataquality dataintegrity status qualität güte "
    "kvalitet 质量 质量码 品质 状态",
    "validity": "validity valid isvalid good isgood gültig gültigkeit gyldig gyldighed 有效 有效性",
    "questionable": "questionable invalid bad ungültig ugyldig 无效",
}
_ROLES = {fold(word): role for role, words in _WORDS.items() for word in words.split()}
_TIME_ROLES = ("start", "time", "date", "end")

_CENTRAL_EUROPE = "Europe/Brussels"
_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cetcest", "mezmesz", "cet", "mez"), _CENTRAL_EUROPE),
    **dict.fromkeys(("北京时间", "北京"), "Asia/Shanghai"),
    "eeteest": "Europe/Helsinki",
    "wetwest": "Europe/Lisbon",
    "dk": "Europe/Copenhagen",
}
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?\b", re.IGNORECASE)
_BRACKETS = (
    re.compile(r"(.+)\[([^\[\]]{0,40})\]([^\[\]]*)"),
    re.compile(r"(.+)\(((?:[^()]|\([^()]{0,9}\)){0,30})\)([^()]*)"),
    re.compile(r"(.+?)(?: in)?[ _/]*(%)()"),
)
_LONGEST = 300


class Header(NamedTuple):
    """`Deutschland [€/MWh] Originalauflösungen` is a name, a unit and a rest."""

    name: str
    unit: str = ""
    rest: str = ""


def split_unit(header: str) -> Header:
    text = unicodedata.normalize("NFKC", header).translate({0x3010: "[", 0x3011: "]"})
    for pattern in _BRACKETS if len(text) <= _LONGEST else ():
        if parts := pattern.fullmatch(text):
            return Header(parts[1].strip(" _"), parts[2].strip(), parts[3].strip())
    return Header(header)


@lru_cache(maxsize=4096)
def role_of(header: str) -> Role | None:
    """What a column of this name is, unless it is a series of its own."""
    name, _, rest = split_unit(header)
    word = fold(_OFFSET.sub("", name + rest))
    if word in _ROLES:
        return _ROLES[word]
    for zone in (*_ZONES, "local", "lokal"):
        for bare in (word.removesuffix(zone), word.removeprefix(zone)):
            if bare != word and (role := _ROLES.get(bare or "time")) in _TIME_ROLES:
                return role if bare or zone in ("utc", "gmt") else None
    return None


def owned_role(header: str) -> tuple[str, Role] | None:
    """For a name like `boiler.heat Quality`: whose column it would be, and what."""
    parts = re.fullmatch(r"(.*[^\s._:|/(\[-])[\s._:|/(\[-]+([^\W_]+)[)\]]?", header[:_LONGEST])
    role = parts and _ROLES.get(fold(parts[2]))
    return (parts[1], role) if parts and role else None


def zone_of(header: str) -> tzinfo | None:
    """The zone that a time column's name states, as `HourUTC` or `MTU (CET/CEST)` do."""
    if offset := _OFFSET.search(header):
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(east if offset[1] == "+" else -east)
    word = fold(header)
    for name, key in _ZONES.items():
        if word.endswith(name) or word.startswith(name):
            return ZoneInfo(key)
    try:
        return ZoneInfo(stated) if "/" in (stated := split_unit(header).unit) else None
    except (KeyError, ValueError, OSError):
        return None
