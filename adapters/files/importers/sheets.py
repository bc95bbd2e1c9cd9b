"""The sheets of the paper's workbook layout, as rows of numbers that report their own faults."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from adapters.errors import InputError
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.importers.xlsx import Cell, read_sheets
from adapters.files.spelling import closest, fold, quoted
from adapters.files.tables import find_header, repeats_units

__all__ = ["PERIODS", "SheetRow", "Sheets"]

PERIODS = 96

_RAMPS = "upRamp(MW/period) downRamp(MW/period)"
_HEADERS = {
    "eNet": "branch from to x(p.u.) maxP(MW)",
    "gNet": "branch from to length(km) diameter(m) friction(dimensionless) vBase(m/s)",
    "gNode": "node pMax(MPa) pMin(MPa)",
    "hNet": "branch from to length(km) mass(kg/s) velocity(m/s) diameter(m) dissipation(W/K/m2) "
    "dissipation(W/K/m) type maxT minT",
    "gen": f"id eBus gNode hPipe maxP(MW) minP(MW) {_RAMPS} p/g(MW/kg/s) p/h quad.(P) linear(P) "
    "const.(P) quad.(H) linear(H) const.(H) type history_schedule",
    "hPump": f"id eBus hPipe maxH(MW) minH(MW) {_RAMPS} p/h history_schedule",
    "gBoiler": f"id gNode hPipe maxH(MW) minH(MW) {_RAMPS} h/g(MW/kg/s) history_schedule",
    "gWell": "id gNode maxG(kg/s) minG(kg/s) upRamp(kg/s/period) downRamp(kg/s/period) quad. "
    "linear const. history_schedule",
}
_SERIES = {
    "wind": ("bus", "MW"),
    "eLoad": ("bus", "MW"),
    "gLoad": ("node", "kg/s"),
    "hLoad": ("pipe", "MW"),
}
_OPTIONAL = ("vBase", "history_schedule", "velocity")


@dataclass(frozen=True)
class SheetRow:
    """A row's cells, by the header's names without their units."""

    place: str
    cells: dict[str, Cell]
    draft: Draft

    def complain(self, column: str, message: str) -> None:
        self.draft.findings.lines.append(f"{self.place}, {column}: {message}")

    def text(self, column: str) -> str:
        return str(self.cells.get(column, ""))

    def optional(self, column: str, scale: float = 1.0) -> float | None:
        """A number, or None where the cell is blank."""
        return None if self.cells.get(column, "") == "" else self.number(column) * scale

    def number(self, column: str) -> float:
        """A number; a stand-in once it has been reported that the cell holds none."""
        cell = self.cells.get(column, "")
        try:
            return cell if isinstance(cell, float) else Entry(self.place).number(cell)
        except ValueError as error:
            self.complain(column, str(error))
            return 1.0

    def name(self, column: str, prefix: str) -> str:
        """The id of the element whose number the cell holds."""
        number = self.number(column)
        if not number.is_integer() or number < 0:
            self.complain(column, f"is {number:g}; give a whole number, counting from 1")
        return f"{prefix}{abs(number):.0f}"


class Sheets:
    """A workbook that has every sheet of the layout."""

    def __init__(self, path: Path, draft: Draft) -> None:
        names = [*_HEADERS, *_SERIES]
        self._grids = read_sheets(path, names)
        self._draft = draft
        if missing := [name for name in names if name not in self._grids]:
            raise InputError(
                f"{path}: has no sheet {', '.join(missing)}; add each, if only with its header"
            )

    def rows(self, sheet: str) -> list[SheetRow]:
        """The rows of a sheet of elements."""
        known = _HEADERS[sheet].split()
        names = {header: re.sub(r"\((?![PH]\)).*", "", header) for header in known}
        names |= {name: name for name in names.values()}
        place, headers, body = self._split(sheet, list(names))
        columns = {at: names[header] for at, header in headers.items() if header in names}
        strange = [header for header in headers.values() if header not in names]
        missing = {
            names[header]: header for header in known if names[header] not in columns.values()
        }
        problems = []
        for name, header in missing.items():
            if near := closest(header, strange):
                problems.append(f"{place}: unknown column {quoted(near)}; did you mean {header!r}?")
            elif body and name not in _OPTIONAL and (sheet, name) != ("hNet", "type"):
                problems.append(f"{place}: has no column {header!r}; add it")
        if problems:
            self._draft.give_up_on_table(InputError("\n".join(problems)))
            return []
        self._draft.note(f"sheet {sheet}: left out the columns", list(map(quoted, strange)))
        return [
            SheetRow(where, {name: cells[at] for at, name in columns.items()}, self._draft)
            for where, cells in body
        ]

    def series(self, sheet: str) -> Iterator[tuple[str, int, list[float], list[float]]]:
        """(place, element's number, history, day) of each column of a sheet of series."""
        word, unit = _SERIES[sheet]
        place, headers, body = self._split(sheet, ["time"])
        if not body:
            self._draft.note(
                f"sheet {sheet} has no rows, so left out",
                [quoted(header) for header in headers.values() if header != "time"],
            )
            return
        rows = [
            SheetRow(where, {name: cells[at] for at, name in headers.items()}, self._draft)
            for where, cells in body
        ]
        if "time" not in headers.values():
            self._draft.give_up_on_table(InputError(f"{place}: has no column 'time'; add it"))
            return
        history, day = self._by_period(place, rows)
        for header in headers.values():
            if match := re.fullmatch(rf"{word}(\d{{1,9}})({fold(unit)})?", fold(header)):
                before, during = _column(history, header), _column(day, header)
                yield f"{place}, column {header}", int(match[1]), before, during
            elif header != "time":
                self._draft.findings.lines.append(
                    f"{place}: unknown column {quoted(header)}; name it like '{word}1({unit})'"
                )

    def _by_period(
        self, place: str, rows: Sequence[SheetRow]
    ) -> tuple[list[SheetRow], list[SheetRow]]:
        periods: dict[float, SheetRow] = {}
        for row in rows:
            time = row.number("time")
            if time in periods or not (time.is_integer() and 0 < abs(time) <= PERIODS):
                row.complain("time", f"is {time:g}; give each of -96 to -1 and 1 to 96 once")
            periods[time] = row
        history = range(-PERIODS, 0) if min(periods, default=0) < 0 else range(0)
        day = range(1, PERIODS + 1)
        if missing := [str(time) for time in (*history, *day) if time not in periods]:
            self._draft.findings.lines.append(
                f"{place}: has no row for time {', '.join(missing[:8])}; add the missing periods"
            )
            return [], []
        return [periods[time] for time in history], [periods[time] for time in day]

    def _split(
        self, sheet: str, known: Sequence[str]
    ) -> tuple[str, dict[int, str], list[tuple[str, list[Cell]]]]:
        """The header's place, its names by column, and the rows below it that are not blank."""
        source, grid = f"{self._draft.source}, sheet {sheet}", self._grids[sheet]
        if not grid:
            return source, dict(enumerate(known)), []
        words = ([cell if isinstance(cell, str) else "" for cell in row] for row in grid)
        start, headers = find_header(source, words, known)
        body = [
            (f"{source}, row {number}", cells)
            for number, cells in enumerate(grid[start:], start + 1)
            if any(cells[at] != "" for at in headers)
        ]
        if body and repeats_units({name: str(body[0][1][at]) for at, name in headers.items()}):
            del body[0]
        unnamed = [at for at in range(len(grid[0])) if at not in headers]
        if stray := [where for where, cells in body for at in unnamed if cells[at] != ""]:
            self._draft.findings.lines.append(f"{stray[0]}: has a value in a column with no name")
        return f"{source}, row {start}", headers, body


def _column(rows: Sequence[SheetRow], name: str) -> list[float]:
    # A city has some 60,000 of these cells, and nearly all are numbers already.
    return [cell if type(cell := row.cells[name]) is float else row.number(name) for row in rows]
