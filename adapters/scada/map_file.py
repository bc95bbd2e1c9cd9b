"""A tag map from YAML or a spreadsheet's CSV, checked against its case."""

import logging
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.errors import InputError
from adapters.files.conform import conform
from adapters.files.entry import Entry, Findings, Route
from adapters.files.spelling import fold, quoted, suggestion
from adapters.files.tables import read_table
from adapters.files.validation import complaints
from adapters.files.yaml_tree import read_yaml
from adapters.scada.fields import steps_of, with_value
from adapters.scada.tag_map import Context, Measurement, Setpoint, TagMap
from adapters.units.conversion import Site
from dispatcher.case import Case
from dispatcher.case.tags import Tag, catalogue

COLUMNS = ("version", "direction", *(Measurement.model_fields | Setpoint.model_fields))
_REMARKS = (
    *("notes", "comment", "comments", "description", "remark", "remarks"),
    *("bemerkung", "kommentar", "beschreibung", "bemærkning", "beskrivelse", "备注", "描述"),
)
_DIRECTIONS = {"in": "measurements", "out": "setpoints"}

_log = logging.getLogger(__name__)


def is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml", ".json")


def load_tag_map(path: Path | None, case: Case, site: str) -> TagMap:
    """The map, which is empty if there is no file. An InputError places every problem."""
    if path is None:
        return TagMap()
    findings, tags = Findings(str(path)), catalogue(case)
    entry = read_yaml(path, findings) if is_yaml(path) else _from_table(path, findings)
    data = conform(entry, TagMap, findings)
    try:
        tag_map = TagMap.model_validate(data, context=Context(tags, Site.of(case)))
        problems = [*_repeats(tag_map.measurements), *_setpoint_problems(tag_map, tags, site)]
    except ValidationError as error:
        problems = list(complaints(error, data))
    for route, message in problems:
        findings.add(route, message)
    if findings:
        raise findings.error(data)
    if not (tag_map.measurements or tag_map.setpoints):
        raise InputError(f"{path}: has no rows; `check --write-map` writes a map to fill in")
    return tag_map


def _from_table(path: Path, findings: Findings) -> Entry:
    table = read_table(path, COLUMNS + _REMARKS)
    for note in table.notes:
        _log.warning("%s", note)
    if wrong := [column for column in table.columns if column not in COLUMNS + _REMARKS]:
        lines = (f"unknown column {quoted(name)}; {suggestion(name, COLUMNS)}" for name in wrong)
        raise InputError("\n".join(f"{table.place()}: {line}" for line in lines))
    entry = Entry(str(path), {name: [] for name in _DIRECTIONS.values()})
    for row in table.rows:
        place = table.place(row)
        cells = {name: text for name, text in row.cells.items() if text and name in COLUMNS}
        if not re.fullmatch(r"1([.,]0*)?", version := cells.pop("version", "1")):
            findings.lines.append(f"{place}, version: is {quoted(version)}; this release reads 1")
        direction = cells.pop("direction", "" if "direction" in table.columns else "in")
        if fold(direction) not in _DIRECTIONS:
            findings.lines.append(f"{place}, direction: is {quoted(direction)}; write in or out")
            continue
        entry[_DIRECTIONS[fold(direction)]].append(Entry(place, cells, table.number))
    return entry


def _repeats(rows: Sequence[Measurement]) -> Iterator[tuple[Route, str]]:
    seen: set[tuple[str, str]] = set()
    for at, row in enumerate(rows):
        for name, key in (("tag", row.topic and row.tag), ("historian", row.historian.casefold())):
            if key and (name, key) in seen:
                yield ("measurements", at, name), "is bound twice; keep one row"
            seen.add((name, key))


def _setpoint_problems(
    tag_map: TagMap, tags: Mapping[str, Tag], site: str
) -> Iterator[tuple[Route, str]]:
    rows = {at: row for at, row in enumerate(tag_map.setpoints) if row.topic}
    parts = {(row.tag, row.carries) for row in rows.values()}
    listened = {row.topic for row in tag_map.measurements}
    messages: dict[str, Any] = {}
    for at, row in rows.items():
        route = "setpoints", at
        if tags[row.tag].role != "output":
            outputs = [name for name, tag in tags.items() if tag.role == "output"]
            yield (*route, "tag"), f"{row.tag} has no setpoint; {suggestion(row.tag, outputs)}"
        elif (row.tag, "value") not in parts:
            yield route, f"no row with a topic carries the value of {row.tag}; add one"
        elif row.carries == "value" and not _can_end(row, parts):
            yield (
                route,
                f"the setpoint for {row.tag} could never be taken back; add a row that carries "
                "valid_until or active, or give this one a watchdog_s or a release_value",
            )
        if row.topic in listened or row.topic.startswith(f"ies/{site}/"):
            yield (*route, "topic"), "the daemon listens there itself; send setpoints elsewhere"
        try:
            steps = (row.field,) if row.address else steps_of(row.field)
            messages[row.topic] = with_value(messages.get(row.topic), steps, 0)
        except ValueError as error:
            yield (*route, "field"), str(error)


def _can_end(row: Setpoint, parts: Container[tuple[str, str]]) -> bool:
    flagged = (row.tag, "valid_until") in parts or (row.tag, "active") in parts
    return flagged or row.watchdog_s is not None or row.release_value is not None
