"""A series file as columns. Each distinct text is kept once, and so is parsed only once."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, count, islice, zip_longest

import numpy as np

from adapters.errors import InputError
from adapters.files.grid import MOST_COLUMNS, cleaned, is_ignored, open_grid
from adapters.files.series.headers import role_of, split_unit
from adapters.files.series.request import Indices, Request
from adapters.files.spelling import fold, quoted
from adapters.files.text import MB
from dispatcher.arrays import Bools

__all__ = ["Column", "Sheet", "read_sheet"]

_LARGEST_FILE = 250 * MB
_MOST_CELLS = 30_000_000
_ROWS_AT_ONCE = 500
_PLAIN_NUMBER = re.compile(r"[-+.,\d]+")
"""Most cells are such, and have no role or unit to look for."""


@dataclass(frozen=True, eq=False)
class Column:
    """The cell in a row is `texts[codes[row]]`."""

    name: str
    texts: list[str]
    codes: Indices
    above: str = ""
    """The cell above its name."""

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    @property
    def first(self) -> str:
        """The first cell that is not blank."""
        return next(filter(None, self.texts), "")

    def matches(self, test: Callable[[str], object]) -> Bools:
        """Whether each cell passes a test [row]."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    def only(self, rows: Bools | Indices) -> "Column":
        codes = self.codes[rows]
        is_used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = list(compress(self.texts, is_used.tolist()))
        return replace(self, texts=texts, codes=(np.cumsum(is_used) - 1)[codes])


@dataclass(frozen=True)
class Sheet:
    """The columns below the header. `numbers` is what a spreadsheet shows beside each row."""

    header_row: int
    separator: str
    columns: tuple[Column, ...]
    numbers: Indices

    def only(self, rows: Bools | Indices) -> "Sheet":
        columns = tuple(column.only(rows) for column in self.columns)
        return replace(self, columns=columns, numbers=self.numbers[rows])


def read_sheet(request: Request) -> Sheet:
    path = request.path
    folds = set(map(fold, (*request.targets, *request.aliases, *request.options.columns.values())))

    def is_known(name: str) -> bool:
        if _PLAIN_NUMBER.fullmatch(name):
            return fold(name) in folds
        return bool(role_of(name) or {fold(name), fold(split_unit(name).name)} & folds)

    def fit(cells: Sequence[str]) -> tuple[bool, int, int]:
        """A header has known names, no numbers or dates, and many words."""
        names = [] if is_ignored(cells) else [cell for cell in cells[:MOST_COLUMNS] if cell]
        unknown = [name for name in names if not is_known(name)]
        figures = sum(map(_is_figure, unknown))
        words = len(names) - figures
        return words > 0, len(names) - len(unknown) - figures, words

    with open_grid(path, fit, request.options.encoding, _LARGEST_FILE) as grid:
        request.notes.extend(note for note in grid.notes if note not in request.notes)
        top = grid.top()
        fits = list(map(fit, top))
        if not any(has_words for has_words, *_ in fits):
            raise InputError(f"{path}: has no header; begin it with a row of column names")
        header_row = fits.index(max(fits)) + 1
        header = top[header_row - 1]
        if len(header) > MOST_COLUMNS or grid.text.count("\n") * len(header) > _MOST_CELLS:
            raise InputError(
                f"{path}: has more than {MOST_COLUMNS:,} columns or {_MOST_CELLS:,} cells; "
                "split it up"
            )
        lines = islice(grid.lines(), header_row, None)
        columns, numbers = _encoded(request, header, lines, header_row + 1)
    above = top[header_row - 2] if header_row > 1 else []
    columns[: len(above)] = [
        replace(each, above=cell) for each, cell in zip(columns, above, strict=False)
    ]
    # A data frame's index has no name.
    named = [replace(columns[0], name=header[0] or "first column")]
    for column in columns[1:]:
        if column.name:
            named.append(column)
        elif column.first:
            raise _stray(request, numbers[column.matches(bool).argmax()], column.first)
    has_first = bool(header[0] or columns[0].first)
    return Sheet(header_row, grid.separator, tuple(named[not has_first :]), numbers)


def _is_figure(text: str) -> bool:
    """Whether a cell is a number, a date or a time, by having more digits than letters."""
    return sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))


def _encoded(
    request: Request, header: Sequence[str], lines: Iterable[list[str]], first_number: int
) -> tuple[list[Column], Indices]:
    width, rest = len(header), iter(lines)
    tables = [defaultdict[str, int](count().__next__) for _ in header]
    codes: list[list[Indices]] = [[np.empty(0, np.intp)] for _ in header]
    numbers = []
    while chunk := list(islice(rest, _ROWS_AT_ONCE)):
        is_data = [not is_ignored(cells) for cells in chunk]
        kept_numbers = list(compress(count(first_number), is_data))
        first_number += len(chunk)
        chunk = list(compress(chunk, is_data))
        if max(map(len, chunk), default=0) > width:
            for number, cells in zip(kept_numbers, chunk, strict=True):
                if beyond := next(filter(str.strip, cells[width:]), ""):
                    raise _stray(request, number, beyond)
                del cells[width:]
        numbers += kept_numbers
        # The header leads, so that short rows are padded to its width.
        for table, parts, texts in zip(
            tables, codes, zip_longest(header, *chunk, fillvalue=""), strict=True
        ):
            parts.append(np.fromiter(map(table.__getitem__, texts[1:]), np.intp, len(chunk)))
    columns = [
        Column(name, list(map(cleaned, table)), np.concatenate(parts))
        for name, table, parts in zip(header, tables, codes, strict=True)
    ]
    return columns, np.array(numbers, dtype=np.intp)


def _stray(request: Request, number: int, text: str) -> InputError:
    return InputError(
        f"{request.path}, row {number}: {quoted(text)} stands in no named column; "
        "name the column, or put quotes around a value that holds the separator"
    )
