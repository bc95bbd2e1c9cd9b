"""A historian's CSV export: a column for each tag (wide), or a row for each sample (long)."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from adapters.errors import InputError
from adapters.files.spelling import fold, quoted
from adapters.files.tables import Row, Table, read_table
from adapters.intake.readings import Reading
from adapters.intake.units import conversion, units_for
from adapters.mqtt.payloads import utc
from adapters.scada.decoder import passes
from adapters.scada.stamps import instants
from adapters.scada.tag_map import Measurement, TagMap, own_tag
from adapters.settings.config import Config
from dispatcher.case.tags import Tag
from dispatcher.inputs.history import Sample

_TIMES = ("timestamputc", "timeutc", "timestamp", "datetime", "time", "date")
_NAMES = ("tag", "tagname", "name", "point", "variable")
_QUALITIES = ("quality", "status")
_WITH_UNIT = re.compile(r"(.*)(?:\[([^\[\]]{0,20})\]|\(([^()]{0,20})\))")
_STATUS = re.compile(r"[^\W\d]|[#\[?]|-+$")
"""Historians write words such as `Bad` or `I/O Timeout` where they have no number."""
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Export:
    """A reading for each tag, in the tag's own unit. `notes` name all that was left out."""

    readings: tuple[Reading, ...]
    notes: tuple[str, ...]
    until: datetime


class _Cell(NamedTuple):
    name: str
    text: str
    unit: str = ""
    quality: str = ""


def read_export(config: Config, tag_map: TagMap, tags: Mapping[str, Tag]) -> Export:
    """The file that the configuration names, or an InputError that places its problems."""
    settings = config.history
    assert settings.file
    table = read_table(
        settings.file,
        (*_TIMES, *_NAMES, *_QUALITIES, "value", "unit"),
        encoding=settings.encoding,
        decimal=settings.decimal,
        day_first=settings.day_first,
    )
    zone = ZoneInfo(settings.timezone) if settings.timezone else config.measurements.zone
    reader = _Reader(table, tag_map, tags, zone)
    series = reader.series()
    step_s = _usual_step_s(series) if settings.values != "samples" else 0.0
    if step_s is None:
        raise InputError(f"{table.source}: has one time only, so the step of its means is unknown")
    shift_s = step_s * (settings.values == "means_until")
    readings = tuple(
        Reading(tag, _samples(values, step_s, shift_s), source="history")
        for tag, values in sorted(series.items())
    )
    until_s = max(max(values) for values in series.values()) + step_s - shift_s
    return Export(readings, tuple(reader.notes()), utc(until_s))


def _samples(values: Mapping[float, float], step_s: float, shift_s: float) -> list[Sample]:
    """Historians keep only changes, so a sample holds until the next, however long that is."""
    times_s = sorted(values)
    return [
        Sample(time_s - shift_s, values[time_s], step_s, next_s - time_s)
        for time_s, next_s in pairwise([*times_s, times_s[-1]])
    ]


def _usual_step_s(series: Mapping[str, Mapping[float, float]]) -> float | None:
    gaps = Counter(b - a for values in series.values() for a, b in pairwise(sorted(values)))
    return min(gaps, key=lambda gap: (-gaps[gap], gap), default=None)


def _time_columns(table: Table) -> list[str]:
    found = [name for name in _TIMES if name in table.columns]
    if not found:
        raise InputError(f"{table.place()}: has no column of times; name one 'time'")
    return ["date", "time"] if found == ["time", "date"] else found[:1]


class _Reader:
    def __init__(
        self, table: Table, tag_map: TagMap, tags: Mapping[str, Tag], zone: ZoneInfo | None
    ) -> None:
        self._table, self._tags = table, tags
        self._named = {row.historian.casefold(): row for row in tag_map.measurements}
        self._named.pop("", None)
        self._bindings: dict[tuple[str, str], Measurement | None] = {}
        self._time_columns = _time_columns(table)
        self._zone = ZoneInfo("UTC") if self._time_columns[0].endswith("utc") else zone
        self._name_column = next((name for name in _NAMES if name in table.columns), None)
        if self._name_column and "value" not in table.columns:
            raise InputError(f"{table.place()}: has tags in rows, but no column named 'value'")
        self._units: dict[str, str] = {}
        self._left_out: Counter[str] = Counter()

    def series(self) -> dict[str, dict[float, float]]:
        """By tag, the values by time."""
        series: dict[str, dict[float, float]] = defaultdict(dict)
        problems: dict[str, str] = {}
        for row in self._rows():
            column = self._time_columns[-1]
            try:
                cells = [cell for cell in self._cells(row) if cell.text]
                if not cells or (time_s := self._time_s(row)) is None:
                    continue
                for cell in cells:
                    column = cell.name
                    if binding := self._binding(cell):
                        _add(series[binding.tag], time_s, self._value(cell, binding))
            except ValueError as error:
                problems.setdefault(column, f"{self._table.place(row)}, {quoted(column)}: {error}")
        if problems:
            raise InputError("\n".join(list(problems.values())[:_MOST_PROBLEMS]))
        if not series:
            raise InputError(
                f"{self._table.source}: has no value for any tag of the case; name them as the "
                "case does, or give their names under `historian` in the tag map"
            )
        return series

    def notes(self) -> Iterator[str]:
        unknown = sorted({name for (name, _), binding in self._bindings.items() if not binding})
        if unknown:
            names = ", ".join(map(quoted, unknown[:_MOST_PROBLEMS]))
            yield f"{self._table.source}: {len(unknown)} names are bound to no tag: {names}"
        filled = {name for name, _ in self._bindings}
        for name in () if self._name_column else self._table.columns:
            if name not in filled and name not in _TIMES:
                yield f"{self._table.source}: the column {quoted(name)} is empty"
        for what, count in sorted(self._left_out.items()):
            yield f"{self._table.source}: {count} {what}"

    def _rows(self) -> Iterator[Row]:
        """The rows of data. The one below a wide table's header may hold units."""
        for at, row in enumerate(self._table.rows):
            texts = {name: text.strip("[]() ") for name, text in row.cells.items()}
            has_time = any(c.isdigit() for name in self._time_columns for c in texts[name])
            has_number = any(text[:1].isdigit() and text != "1" for text in texts.values())
            if at == 0 and not (self._name_column or has_time or has_number):
                self._units = texts
            else:
                yield row

    def _cells(self, row: Row) -> Iterator[_Cell]:
        cells = row.cells
        if self._name_column:
            quality = next((cells[name] for name in _QUALITIES if name in cells), "")
            yield _Cell(cells[self._name_column], cells["value"], cells.get("unit", ""), quality)
        else:
            for name, text in cells.items():
                if name not in _TIMES:
                    yield _Cell(name, text, self._units.get(name, ""))

    def _time_s(self, row: Row) -> float | None:
        time = self._table.time(" ".join(row.cells[name] for name in self._time_columns))
        if time.tzinfo is None and self._zone is None:
            raise ValueError(f"{time} has no offset; give its zone with --history-timezone")
        earlier_s, later_s = instants(time, self._zone)
        if earlier_s != later_s:
            self._left_out["rows have no offset in an hour when the clocks change: left out"] += 1
            return None
        return earlier_s

    def _binding(self, cell: _Cell) -> Measurement | None:
        if (cell.name, cell.unit) not in self._bindings:
            self._bindings[cell.name, cell.unit] = self._look_up(cell.name, cell.unit)
        return self._bindings[cell.name, cell.unit]

    def _row_for(self, name: str) -> Measurement | None:
        if name.casefold() in self._named:
            return self._named[name.casefold()]
        tag = own_tag(name, self._tags)
        return Measurement(tag=tag) if tag else None

    def _look_up(self, name: str, unit: str) -> Measurement | None:
        """The row for a name, with the unit that the file states, if it states one."""
        row = self._row_for(name)
        if row is None and (parts := _WITH_UNIT.fullmatch(name)):
            row, unit = self._row_for(parts[1].strip()), parts[2] or parts[3] or unit
        if row is None:
            return None
        ours = self._tags[row.tag].unit
        if not unit.strip("- "):
            return row
        if conversion(unit, ours) is None:
            raise ValueError(f"{quoted(unit)} is none of {units_for(ours)}")
        is_raw = (row.scale, row.offset) != (1, 0)
        if is_raw or (row.unit and conversion(row.unit, ours) != conversion(unit, ours)):
            raise ValueError(
                f"is in {unit}, but the tag map gives {row.tag} another unit or a scale; "
                "give the historian's name a row of its own, without a topic"
            )
        return row.model_copy(update={"unit": unit})

    def _value(self, cell: _Cell, row: Measurement) -> float:
        tag = self._tags[row.tag]
        if tag.quantity == "running" and fold(cell.text) in _SWITCH:
            number = _SWITCH[fold(cell.text)]
        elif _STATUS.match(cell.text) or (cell.quality and not passes(cell.quality, row.good)):
            self._left_out[f"values of {tag.name} are bad, or no number: taken as unknown"] += 1
            return math.nan
        else:
            number = self._table.number(cell.text)
        scale, offset = conversion(row.unit or tag.unit, tag.unit) or (1, 0)
        return row.scaled(number) * scale + offset


def _add(values: dict[float, float], time_s: float, value: float) -> None:
    before = values.setdefault(time_s, value)
    if repr(before) != repr(value):
        raise ValueError(f"has two different values at {utc(time_s)}; keep one")
