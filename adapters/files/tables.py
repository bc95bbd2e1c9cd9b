"""Tables in as people save them, and CSV out that a spreadsheet will not run."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TextIO

from adapters.errors import InputError
from adapters.files.numerals import decimal_mark, format_number, parse_number
from adapters.files.spelling import fold, quoted
from adapters.files.text import read_text, writing
from adapters.files.times import day_comes_first, parse_time

__all__ = [
    "Row",
    "Table",
    "find_header",
    "read_table",
    "repeats_units",
    "write_rows",
    "write_table",
]

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_MOST_COLUMNS = 16_384
_MOST_CELLS = 10_000_000
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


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
    decimal: str | None = None
    """The decimal mark, if the user has said; likewise `day_first`."""
    day_first: bool | None = None

    def place(self, row: Row | None = None) -> str:
        """Where a row is, or else the header, to begin a message with."""
        return f"{self.source}, row {row.number if row else self.header_row}"

    def number(self, text: str) -> float:
        """A cell as a finite number, or a ValueError with the cure."""
        return parse_number(text, self._mark_of)

    def time(self, text: str) -> datetime:
        """A cell as a time, naive unless it gives an offset, or a ValueError with the cure."""
        return parse_time(text, lambda: self._day_first)

    def _texts(self) -> Iterator[str]:
        return (text for row in self.rows for text in row.cells.values())

    def _mark_of(self, figures: str) -> str | None:
        if self.decimal:
            return self.decimal
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        if "." in figures and self.separator != ";":
            return None if self._has_decimal_commas else "."
        return self._proven_mark

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return decimal_mark(text for text in self._texts() if "," in text) in (",", "")

    @cached_property
    def _proven_mark(self) -> str | None:
        return decimal_mark(self._texts())

    @cached_property
    def _day_first(self) -> bool | None:
        return day_comes_first(self._texts()) if self.day_first is None else self.day_first


def read_table(
    path: str | Path,
    known: Collection[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    most_rows: int = _MOST_CELLS,
) -> Table:
    """Read a CSV file with any separator.

    `known` names the columns to expect. They show which row is the header, and a column that
    matches one but for case, spaces and punctuation takes its spelling. Others keep their own.
    """
    text = read_text(path, encoding=encoding).replace("\0", "").replace("\xa0", " ")
    lines, separators = text.count("\n"), _SEPARATORS
    if lines > most_rows + _HEADER_WITHIN_ROWS:
        raise InputError(f"{path}: has more than {most_rows:,} rows; split it up")
    if stated := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        separators, text = stated[1], text[stated.end() :]

    def grid(separator: str) -> Iterator[list[str]]:
        for cells in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True):
            yield [_unguarded(cell.strip()) for cell in cells]

    def fit(separator: str) -> tuple[int, int]:
        return max(
            _header_fits(islice(grid(separator), _HEADER_WITHIN_ROWS), known), default=(0, 0)
        )

    try:
        separator = max(separators, key=fit)
        header_row, columns = find_header(str(path), grid(separator), known)
        if (lines - header_row) * len(columns) > _MOST_CELLS:
            raise InputError(f"{path}: has more than {_MOST_CELLS:,} cells; split it up")
        below = islice(enumerate(grid(separator), 1), header_row, None)
        rows = tuple(_rows(str(path), columns, below))
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV ({error}); look for an unclosed quote") from None
    if rows and repeats_units(rows[0].cells):
        rows = rows[1:]
    return Table(str(path), header_row, (*columns.values(),), rows, separator, decimal, day_first)


def find_header(
    source: str, grid: Iterable[Sequence[str]], known: Collection[str]
) -> tuple[int, dict[int, str]]:
    """The header's row number, and the names in it by column index."""
    top = list(islice(grid, _HEADER_WITHIN_ROWS))
    fits = list(_header_fits(top, known))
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
    """Write a CSV file, as `write_rows` does."""
    with writing(Path(path)) as file:
        write_rows(file, header, rows)


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in which numbers are exact, times ISO 8601, and None and NaN blank.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which `read_table`
    takes off again.
    """
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _rows(
    source: str, columns: Mapping[int, str], lines: Iterable[tuple[int, Sequence[str]]]
) -> Iterator[Row]:
    blank = dict.fromkeys(columns.values(), "")
    for number, cells in lines:
        if _is_ignored(cells):
            continue
        if stray := [text for at, text in enumerate(cells) if text and at not in columns]:
            raise InputError(
                f"{source}, row {number}: {quoted(stray[0])} stands in no named column; "
                "name the column, or put quotes around a value that holds the separator"
            )
        yield Row(number, blank | {columns[at]: text for at, text in enumerate(cells) if text})


def _is_ignored(cells: Sequence[str]) -> bool:
    """Blank rows and comments. `#` alone is no comment, being a topic filter and `#N/A`."""
    return not any(cells) or cells[0].startswith("# ")


def _header_fits(top: Iterable[Sequence[str]], known: Collection[str]) -> Iterator[tuple[int, int]]:
    """How much each row looks like the header: its known names, then its words."""
    folds = set(map(fold, known))
    for cells in top:
        names = [] if _is_ignored(cells) else [fold(cell) for cell in cells[:_MOST_COLUMNS] if cell]
        yield len(folds.intersection(names)), sum(not name.isdigit() for name in names)


def _columns(place: str, header: Sequence[str], known: Collection[str]) -> dict[int, str]:
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{place}: has more than {_MOST_COLUMNS:,} columns; split the table up")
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


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else format_number(value)
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str) and _FORMULA.match(value):
        return "'" + value
    return str(value)


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
