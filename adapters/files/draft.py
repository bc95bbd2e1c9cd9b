"""A case as it was read, and its way to a checked one."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.errors import InputError
from adapters.files import HeatForm
from adapters.files.entry import Entry, Findings, Route
from adapters.files.validation import MISSING, complaints
from dispatcher.case import Case, find_problems
from dispatcher.case.site import TABLES

__all__ = ["MOST_ELEMENTS", "TABLES", "Draft"]

MOST_ELEMENTS = 200_000

_MOST_NAMED = 12
_MOST_PATCHED = 1000
_PATCH_ROUNDS = 5
_STAND_INS = {"values": [1], "corners_mw": [[0, 0], [1, 0], [0, 1]], "kind": "wind"}
_REFERENCES = ("id", "from", "to", "bus", "node", "gas_node", "pipe", "plant")


class Draft:
    """What a reader has made of a file so far: data shaped like a `Case`, problems and notes."""

    def __init__(self, path: Path, heat_form: HeatForm = "pipes") -> None:
        self.source = str(path)
        self.heat_form = heat_form
        """What to make of a heat network that could be either."""
        self.data = Entry(self.source)
        self.findings = Findings(self.source)
        self.notes: list[str] = []
        self.has_gaps = False
        """Whether a whole table is missing, so that references into it cannot be judged."""

    def part(self, name: str) -> dict[str, Any]:
        """A group of settings, such as a network's."""
        part: dict[str, Any] = self.data.setdefault(name, {})
        return part

    def add(self, table: str, place: str, **fields: Any) -> Entry:
        """Add an element to a table, as `gas.pipes` or `devices`. None leaves a field out."""
        network, _, name = table.rpartition(".")
        given = ((key.rstrip("_"), value) for key, value in fields.items() if value is not None)
        entry = Entry(place, given)
        (self.part(network) if network else self.data).setdefault(name, []).append(entry)
        return entry

    def note(self, text: str, names: Sequence[str] | None = None) -> None:
        """Say what was left out or assumed. With `names`, only if there are any."""
        if names is None:
            self.notes.append(f"{self.source}: {text}")
        elif names:
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            self.note(f"{text}: {', '.join(names[:_MOST_NAMED])}{more}")

    def give_up_on_table(self, error: InputError) -> None:
        self.findings.lines.append(str(error))
        self.has_gaps = True

    def elements(self) -> Iterator[tuple[str, Entry]]:
        """(table, element) of every element that has the shape of one."""
        tables = {"devices": self.data.get("devices")}
        for network, names in TABLES.items():
            if isinstance(part := self.data.get(network), dict):
                tables |= {f"{network}.{name}": part.get(name) for name in names}
        for table, rows in tables.items():
            if isinstance(rows, list):
                yield from ((table, row) for row in rows if isinstance(row, Entry))

    def finish(self) -> Case:
        """The case, or an InputError with every problem of its fields and its references."""
        if sum(1 for _ in self.elements()) > MOST_ELEMENTS:
            raise InputError(f"{self.source}: has more than {MOST_ELEMENTS:,} elements; split it")
        case: Case | None
        try:
            case = Case.model_validate(self.data)
        except ValidationError as error:
            for route, message in complaints(error, self.data):
                self.findings.add(route, message)
            case = _patched(self.data) if len(self.findings.at) <= _MOST_PATCHED else None
        if case is not None and not self.has_gaps:
            faults = list(self.findings.at)
            for problem in find_problems(case):
                if not any(_follows_from(problem.path, fault) for fault in faults):
                    self.findings.add(problem.path, problem.message)
        if case is None or self.findings:
            raise self.findings.error(self.data)
        return case


def _patched(data: Any) -> Case | None:
    """The case with stand-ins for its bad values, good only for finding its other problems."""
    data = _copy(data)
    for _ in range(_PATCH_ROUNDS):
        try:
            return Case.model_validate(data)
        except ValidationError as error:
            for route, message in list(complaints(error, data)):
                _patch(data, route, missing=message == MISSING or route[-1:] == ("kind",))
    return None


def _copy(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _copy(value) for key, value in data.items()}
    return list(map(_copy, data)) if isinstance(data, list) else data


def _patch(data: Any, route: Route, *, missing: bool) -> None:
    """Fill in a missing field, or take out a bad one, which a later round then fills in."""
    if _element(route) != route:
        while isinstance(route[-1], int):
            route = route[:-1]
    *way, last = route
    for step in way:
        if isinstance(step, str) and step not in data:
            return
        data = data[step]
    if isinstance(last, int) or way == ["profiles"]:
        data[last] = {}
    elif missing:
        data[last] = _STAND_INS.get(last, "1")
    else:
        data.pop(last, None)


def _element(route: Route) -> Route:
    """The start of a route, up to the element that it lies in; empty if in none."""
    length = 2 if route[:1] == ("devices",) else 3 if route and route[0] in TABLES else 0
    return route[:length] if 0 < length <= len(route) and type(route[length - 1]) is int else ()


def _follows_from(problem: Route, fault: Route) -> bool:
    """Whether a problem may be no more than the effect of the stand-in for a bad value."""
    if problem[: len(fault)] == fault:
        return True
    if fault[:2] == ("heat", "pipes") and problem[-1] == "flow_kg_s":
        return len(fault) < 4 or fault[3] in ("from", "to", "flow_kg_s", "in_service")
    if fault[0] == "timing":
        return problem[0] == "past_setpoints"
    same_element = _element(fault) and _element(fault) == _element(problem)
    return bool(same_element) and (problem[-1] not in _REFERENCES or fault[-1] == "kind")
