"""A CSV file as lines of cells, whatever its encoding and separator."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from adapters.errors import InputError
from adapters.files.text import LARGEST_FILE, read_text

__all__ = [
    "FORMULA",
    "HEADER_WITHIN_ROWS",
    "MOST_COLUMNS",
    "Grid",
    "cleaned",
    "is_ignored",
    "open_grid",
]

HEADER_WITHIN_ROWS = 50
MOST_COLUMNS = 16_384
FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
"""How text begins that a spreadsheet would run."""

_SEPARATORS = ",;\t|"
_PIECE_LETTERS = 1 << 16


@dataclass(frozen=True)
class Grid:
    text: str
    separator: str
    notes: tuple[str, ...]

    def lines(self) -> Iterator[list[str]]:
        """Every row's cells, not yet `cleaned`."""
        lines = chain.from_iterable(map(io.StringIO, _pieces(self.text)))
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True)

    def top(self) -> list[list[str]]:
        """The rows among which the header must be."""
        return [list(map(cleaned, cells)) for cells in islice(self.lines(), HEADER_WITHIN_ROWS)]


@contextmanager
def open_grid(
    path: str | Path,
    fit: Callable[[Sequence[str]], tuple[int, ...]],
    encoding: str | None = None,
    limit: int = LARGEST_FILE,
) -> Iterator[Grid]:
    """The file, with the separator under which some row has the best `fit` as a header."""
    if Path(path).suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise InputError(f"{path}: is a workbook; save the sheet as CSV")
    notes: list[str] = []
    text = read_text(path, limit, encoding, notes).replace("\0", "").replace("\xa0", " ")
    separators = _SEPARATORS
    if stated := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        separators, text = stated[1], text[stated.end() :]
    try:
        text = _unwrapped(text)
        grids = (Grid(text, separator, tuple(notes)) for separator in separators)
        yield max(grids, key=lambda grid: max(map(fit, grid.top()), default=()))
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV ({error}); look for an unclosed quote") from None


def cleaned(cell: str) -> str:
    """A cell without its padding, or the apostrophe that keeps a spreadsheet from running it."""
    text = cell.strip()
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def is_ignored(cells: Sequence[str]) -> bool:
    """Blank rows and comments. `#` alone is no comment, being a topic filter and `#N/A`."""
    return not any(cells) or cells[0].startswith("# ")


def _unwrapped(text: str) -> str:
    """An Excel that expects semicolons keeps each line of commas in one cell, and quotes it."""
    if not re.match(r'"[^"\n]*,""', text):
        return text
    rows = list(Grid(text, ";", ()).lines())
    return text if any(any(cells[1:]) for cells in rows) else "\n".join(map("".join, rows))


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, some at a time: one StringIO of it all would take four bytes a letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE_LETTERS) + 1 or len(text)
        yield text[start:end]
        start = end
