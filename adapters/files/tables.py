"""Tables in as people save them, and CSV out that a spreadsheet will not run."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

from adapters.errors import InputError
from adapters.files.grid import (
    FORMULA,
    HEADER_WITHIN_ROWS,
    MOST_COLUMNS,
    cleaned,
    is_ignored,
    open_grid,
)
from adapters.files.numerals import FileMarks, format_number, parse_number
from adapters.files.spelling import fold, quoted
from adapters.files.text import writing
from adapters.files.times import day_comes_first, parse_time

__all__ = [
    "Row",
    "Table",
    "csv_text",
    "find_header",
    "read_table",
    "repeats_units",
    "write_table",
]

_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Row:
    """One row of data. `number` is the one that a spreadsheet shows beside it."""

    number: int
    cells: dict[str, str]
    """Trimmed text by column, "" where blank."""


@dataclass(frozen=True)
class Table:
    """Named columns and their rows, without titles, comments and blank rows."""

    source: str
    header_row: int
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    separator: str = ","
    notes: tuple[str, ...] = ()
    """What had to be assumed to read it."""

    def place(self, row: Row | None = None) -> str:
        """Where a row is, or else the header, to begin a message with."""
        return f"{self.source}, row {row.number if row else self.header_row}"

    def number(self, text: str) -> float:
        """A cell as a finite number, or a ValueError with the cure."""
        return parse_number(text, self._marks.mark_of)

    def time(self, text: str) -> datetime:
        """A cell as a time, naive unless it gives an offset, or a ValueError with the cure."""
        return parse_time(text, lambda: self._day_first)

    def _texts(self) -> Iterator[str]:
        return (text for row in self.rows for text in row.cells.values())

    @cached_property
    def _marks(self) -> FileMarks:
        return FileMarks(self.separator, self._texts)

    @cached_property
    def _day_first(self) -> bool | None:
        return day_comes_first(self._texts())


def read_table(
    path: str | Path,
    known: Collection[str] = (),
    *,
    most_rows: int = _MOST_CELLS,
    hints: Collection[str] = (),
) -> Table:
    """Read a CSV file with any separator.

    `known` names the columns to expect. They show which row is the header, and a column that
    matches one but for case, spaces and punctuation takes its spelling. Others keep their own.
    `hints` only show the header.
    """
    folds = set(map(fold, (*known, *hints)))
    with open_grid(path, lambda cells: _header_fit(cells, folds)) as grid:
        lines = grid.text.count("\n")
        if lines > most_rows + HEADER_WITHIN_ROWS:
            raise InputError(f"{path}: has more than {most_rows:,} rows; split it up")
        header_row, columns = find_header(str(path), grid.top(), known, hints)
        if (lines - header_row) * len(columns) > _MOST_CELLS:
            raise InputError(f"{path}: has more than {_MOST_CELLS:,} cells; split it up")
        below = islice(enumerate(grid.lines(), 1), header_row, None)
        rows = tuple(_rows(str(path), columns, below))
    if rows and repeats_units(rows[0].cells):
        rows = rows[1:]
    return Table(str(path), header_row, (*columns.values(),), rows, grid.separator, grid.notes)


def find_header(
    source: str, grid: Iterable[Sequence[str]], known: Collection[str], hints: Collection[str] = ()
) -> tuple[int, dict[int, str]]:
    """The header's row number, and the names in it by column index."""
    folds = set(map(fold, (*known, *hints)))
    top = list(islice(grid, HEADER_WITHIN_ROWS))
    fits = [_header_fit(cells, folds) for cells in top]
    if not any(words for _, words in fits):
        raise InputError(f"{source}: has no header; begin it with a row of column names")
    number = fits.index(max(fits)) + 1
    return number, _columns(f"{source}, row {number}", top[number - 1], known)


def repeats_units(cells: Mapping[str, str]) -> bool:
    """Whether a row holds nothing but the units that its columns' names already end in."""
    units = {column: fold(text) for column, text in cells.items() if fold(text)}
    return (
        len(cells) > 1
        and next(iter(cells)) not in units
        and all(
            any(fold(column[mark.end() :]) == unit for mark in re.finditer(r"[_(\[ ]", column))
            for column, unit in units.items()
        )
    )


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write `csv_text` to a file."""
    with writing(Path(path)) as file:
        file.write(csv_text(header, rows))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which numbers are exact, times ISO 8601, and None and NaN blank.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which `read_table`
    takes off again. With IES_CSV_DECIMAL=, in the environment, numbers have decimal commas and
    cells are parted by semicolons, which is the only CSV that a German or Danish Excel opens.
    """
    mark = os.environ.get("IES_CSV_DECIMAL") or "."
    if mark not in (".", ","):
        raise InputError(f"IES_CSV_DECIMAL: is {quoted(mark)}; set it to '.' or ','")
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="," if mark == "." else ";", lineterminator="\n")
    writer.writerow(_cell(name, mark) for name in header)
    writer.writerows([_cell(value, mark) for value in row] for row in rows)
    text = buffer.getvalue()
    # Without a byte-order mark Excel takes the office's code page, which only ASCII survives.
    return text if text.isascii() else "\ufeff" + text


def _rows(
    source: str, columns: Mapping[int, str], lines: Iterable[tuple[int, Sequence[str]]]
) -> Iterator[Row]:
    blank = dict.fromkeys(columns.values(), "")
    for number, line in lines:
        cells = list(map(cleaned, line))
        if is_ignored(cells):
            continue
        if stray := [text for at, text in enumerate(cells) if text and at not in columns]:
            raise InputError(
                f"{source}, row {number}: {quoted(stray[0])} stands in no named column; "
                "name the column, or put quotes around a value that holds the separator"
            )
        yield Row(number, blank | {columns[at]: text for at, text in enumerate(cells) if text})


def _header_fit(cells: Sequence[str], known_folds: set[str]) -> tuple[int, int]:
    """How much a row looks like the header: its known names, then its words."""
    names = [] if is_ignored(cells) else [fold(cell) for cell in cells[:MOST_COLUMNS] if cell]
    return len(known_folds.intersection(names)), sum(not name.isdigit() for name in names)


def _columns(place: str, header: Sequence[str], known: Collection[str]) -> dict[int, str]:
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{place}: has more than {MOST_COLUMNS:,} columns; split the table up")
    spellings = {fold(name): name for name in known}
    columns = {
        at: name if name in known else spellings.get(fold(name), name)
        for at, name in enumerate(header)
        if name
    }
    for name, count in Counter(columns.values()).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are named {quoted(name)}; keep one")
    return columns


def _cell(value: object, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else _numeral(value, mark)
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str) and FORMULA.match(value):
        return "'" + value
    return str(value)


def _numeral(value: float, mark: str) -> str:
    text = format_number(value)
    # With a fourth decimal, nobody can take the mark for a thousands separator.
    if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text):
        text += "0"
    return text.replace(".", mark)
