"""What each column of a sheet is. Series stand side by side (wide), or one below another (long)."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adapters.errors import InputError
from adapters.files.quality import is_verdict
from adapters.files.series.headers import Role, owned_role, split_unit, zone_of
from adapters.files.series.request import Indices, Request, listed
from adapters.files.series.roles import column_role, without_unit_rows
from adapters.files.series.sheet import Column, Sheet
from adapters.files.series.stamps import TimeColumns, is_midnight, shape_of
from adapters.files.spelling import fold, quoted, suggestion

__all__ = ["Channel", "Layout", "lay_out"]

_MARKS: tuple[Role, ...] = ("unit", "currency", "quality", "validity", "questionable")
_OUTAGES = ("$RT_OFF$", "$RT_DIS$")
"""WinCC logs these in place of a name when it stops, or loses its controller."""


@dataclass(frozen=True)
class Channel:
    """One series as the file has it: the cells of `values` in `rows`."""

    label: str
    unit: str
    """As a row of units gives it, or the header of a long file's values."""
    values: Column
    rows: Indices
    times: TimeColumns
    marks: Mapping[Role, Column]
    """The columns that give each row's unit or quality."""
    outages: Indices | None = None
    """Those of `rows` that say no more than that the value is unknown from then on."""


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    channels: Sequence[Channel]
    names: Column | None
    """In a long file, the column that says whose each row is."""

    def spare(self, read: Sequence[Channel]) -> list[Column]:
        """The columns that these channels do not use."""
        used = {self.names}
        for each in read:
            used |= {each.values, each.times.stamp, each.times.date, each.times.end}
            used.add(each.times.zones)
            used |= set(each.marks.values())
        return [column for column in self.sheet.columns if column not in used]


def lay_out(sheet: Sheet, request: Request, is_series: Callable[[str], bool]) -> Layout:
    """`is_series` knows the names that are wanted as series, whatever else they could mean."""

    sheet, units = without_unit_rows(sheet)
    sheet = _chosen_rows(sheet, request)
    if not len(sheet.numbers):
        raise InputError(f"{request.path}: has no rows below its header, row {sheet.header_row}")
    roles = {column: column_role(column, request, is_series) for column in sheet.columns}
    unit_of = dict(zip(sheet.columns, units, strict=True))
    names = [column for column in roles if roles[column] == "name"]
    values = [column for column in roles if roles[column] == "value"]
    if names and values:
        names.sort(key=lambda column: not any(map(is_series, column.texts[:1000])))
        times = _time_columns(sheet, roles, unit_of, request)
        unit = split_unit(values[0].name).unit or unit_of[values[0]]
        marks = {r: column for column, r in reversed(roles.items()) if r and r in _MARKS}
        return Layout(sheet, list(_long(names[0], values[0], unit, times, marks)), names[0])
    if names and any(map(is_series, names[0].texts)):
        raise InputError(
            f"{request.path}, row {sheet.header_row}: has tags in rows, but no column named 'value'"
        )
    return Layout(sheet, list(_wide(sheet, roles, unit_of, request)), None)


def _chosen_rows(sheet: Sheet, request: Request) -> Sheet:
    for name, wanted in request.options.where.items():
        column = next((each for each in sheet.columns if fold(each.name) == fold(name)), None)
        if column is None:
            cure = suggestion(name, [each.name for each in sheet.columns])
            raise InputError(f"{request.path}: has no column {quoted(name)}; {cure}")
        chosen = column.matches(re.compile(re.escape(wanted), re.IGNORECASE).fullmatch)
        if not chosen.any():
            raise InputError(
                f"{request.path}: no row has {quoted(wanted)} under {quoted(column.name)}; "
                f"use one of {listed(column.texts)}"
            )
        sheet = sheet.only(chosen)
    return sheet


def _time_columns(
    sheet: Sheet, roles: Mapping[Column, Role | None], units: Mapping[Column, str], request: Request
) -> TimeColumns:
    def having(*wanted: Role) -> list[Column]:
        found = [c for role in wanted for c in roles if roles[c] == role and shape_of(c.first)]
        # UTC needs no guess when the clocks change.
        return sorted(found, key=lambda column: str(zone_of(column.name)) != "UTC")

    starts, ends = having("start", "time", "date"), having("end")
    dates = [column for column in starts if shape_of(column.first) == "date"]
    clocks = [column for column in starts if column not in dates]
    clocks.sort(key=lambda column: column.first.isdigit())
    is_end = False
    if dates and not (is_midnight(dates[0]) and (clocks or _has_clocks(ends))):
        date, stamp = None, next((c for c in dates if not is_midnight(c)), dates[0])
    elif clocks:
        date, stamp = next(iter(dates), None), clocks[0]
    elif ends:
        date, stamp, is_end = next(iter(dates), None), ends[0], True
    else:
        date, stamp = None, _unnamed_times(sheet, roles, request)
    zone = zone_of(stamp.name) or zone_of(f"time ({units[stamp]})")
    zone = zone or (zone_of(date.name) if date else None)
    ends = [each for each in ends if each is not stamp and zone_of(each.name) in (zone, None)]
    ends.sort(key=is_midnight)
    zones = next((column for column in roles if roles[column] == "zone"), None)
    if zones and len(zones.texts) == 1 and (only := zone_of(f"time ({zones.first})")):
        zone = zone or only
    if not (zone or request.options.timezone) and re.fullmatch(
        "[A-Z]{2,3}T", split_unit(stamp.name).unit
    ):
        how = request.how("timezone", "America/Chicago")
        raise request.error(
            sheet.header_row, stamp.name, f"its zone is not known; give it, as with {how}"
        )
    return TimeColumns(stamp, date, next(iter(ends), None), zone, is_end, zones)


def _has_clocks(columns: Sequence[Column]) -> bool:
    return any(shape_of(column.first) == "clock" for column in columns)


def _unnamed_times(sheet: Sheet, roles: Mapping[Column, Role | None], request: Request) -> Column:
    """The times of a file in which no column is known by both its name and its cells."""
    for column in roles:
        if roles[column] in ("time", "start", "date"):
            return column
    for column in roles:
        is_hinted = re.search("time|date|zeit|tid|时", column.name, re.IGNORECASE)
        if shape_of(column.first) and (is_hinted or not re.fullmatch(r"[\d.,]{,11}", column.first)):
            request.note(f"took the column {quoted(column.name)} for the times")
            return column
    raise InputError(
        f"{request.path}, row {sheet.header_row}: no column is named 'time'; "
        "name the one with the times"
    )


def _long(
    names: Column, values: Column, unit: str, times: TimeColumns, marks: Mapping[Role, Column]
) -> Iterator[Channel]:
    order = np.argsort(names.codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(names.codes))[:-1])
    outages = np.flatnonzero(names.matches(lambda name: name in _OUTAGES))
    for name, rows in zip(names.texts, groups, strict=True):
        if name not in _OUTAGES:
            own = np.sort(np.concatenate([rows, outages])) if len(outages) else rows
            yield Channel(name, unit, values, own, times, marks, outages)


def _wide(
    sheet: Sheet, roles: Mapping[Column, Role | None], units: Mapping[Column, str], request: Request
) -> Iterator[Channel]:
    owned = _owned(roles)
    taken = {column for parts in owned.values() for column in parts.values()}
    shared = {column: role for column, role in roles.items() if column not in taken}
    labels = {c: c.name for c, role in shared.items() if role in (None, "value")}
    labels |= {parts["value"]: owner for owner, parts in owned.items() if "value" in parts}
    own = {column: owned.get(split_unit(label).name, {}) for column, label in labels.items()}
    common = None
    if not labels or not all("time" in parts for parts in own.values()):
        common = _time_columns(sheet, shared, units, request)
        labels.pop(common.stamp, None)
    usable = {c: role for c, role in shared.items() if role != "quality" or _judges(c, request)}
    marks = _marks_by_position(usable, list(labels))
    all_rows = np.arange(len(sheet.numbers))
    for column in sheet.columns:
        if common and column.name == common.stamp.name:
            # Some exports repeat the time before each series.
            common = replace(common, stamp=column)
        if column in labels:
            times = TimeColumns(own[column]["time"]) if "time" in own[column] else common
            assert times
            its_marks = marks[column] | {r: c for r, c in own[column].items() if r in _MARKS}
            yield Channel(labels[column], units[column], column, all_rows, times, its_marks)


def _owned(roles: Mapping[Column, Role | None]) -> dict[str, dict[Role, Column]]:
    """By series, the columns that are named after it, as `boiler.heat Quality` is."""
    found: dict[str, dict[Role, Column]] = {}
    for column, role in roles.items():
        parts = None if role else owned_role(column.name)
        if parts and parts[1] in (*_MARKS, "time", "value"):
            found.setdefault(split_unit(parts[0]).name, {})[parts[1]] = column
    plain = {split_unit(column.name).name for column in roles}
    return {
        owner: parts
        for owner, parts in found.items()
        if (len(parts) > 1 if "value" in parts else owner in plain)
    }


def _marks_by_position(
    roles: Mapping[Column, Role | None], series: Sequence[Column]
) -> dict[Column, dict[Role, Column]]:
    """A unit or quality is of the series before it. If it comes first or alone, of those after."""
    marks: dict[Column, dict[Role, Column]] = {column: {} for column in series}
    for role in _MARKS:
        columns = [c for c in roles if roles[c] == role]
        waiting: list[Column] = []
        leading = None
        for column in roles if columns else ():
            if column in marks and leading:
                marks[column][role] = leading
            elif column in marks:
                waiting.append(column)
            elif column in columns:
                for each in waiting:
                    marks[each][role] = column
                is_for_all = len(columns) == 1 and role != "unit"
                leading, waiting = (column if is_for_all or not waiting else None), []
    return marks


def _judges(column: Column, request: Request) -> bool:
    """Whether a wide file's quality can be read. A `Status` that says `final` is but a remark."""
    codes = list(filter(None, column.texts[:100]))
    if request.options.good or any(map(is_verdict, codes)):
        return True
    if len(codes) > 1:
        request.note(
            f"the codes under {quoted(column.name)} are unknown; to use them, name the good ones, "
            f"as with {request.how('good', codes[0])}"
        )
    return False
