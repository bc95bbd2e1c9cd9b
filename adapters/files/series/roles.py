"""What a column is, by its name or else by its cells, and where a sheet states its units."""

import re
from collections.abc import Callable

import numpy as np

from adapters.files.quality import is_verdict
from adapters.files.series.headers import Role, owned_role, role_of
from adapters.files.series.request import Request
from adapters.files.series.sheet import Column, Sheet
from adapters.files.series.stamps import shape_of
from adapters.files.spelling import fold, quoted
from adapters.units.conversion import is_unit

__all__ = ["column_role", "without_unit_rows"]

_ALWAYS_TIME = ("time", "date", "timestamp", "datetime")
_QUALITY_HINT = re.compile("flag|qual|kval|valid", re.IGNORECASE)
_TEXTS_JUDGED = 100
_MOST_UNIT_ROWS = 4


def column_role(column: Column, request: Request, is_series: Callable[[str], bool]) -> Role | None:
    """None for a series, or for a column of no use. `is_series` knows the wanted names."""
    if fold(column.name) not in _ALWAYS_TIME and is_series(column.name):
        return None
    role, texts = role_of(column.name), list(filter(None, column.texts[:_TEXTS_JUDGED]))
    if role == "name" and fold(column.name) == "tag" and shape_of(column.first) == "date":
        return "date"  # It is German.
    words = [text for text in texts if not re.match(r"[-+]?\d", text)]
    if role or not texts or len(words) < len(texts) or owned_role(column.name):
        return role
    # OK and Fault may as well be the states of a pump, so only Good or the name makes a quality.
    is_hinted = _QUALITY_HINT.search(column.name) or any(fold(w).startswith("good") for w in words)
    if is_hinted and all(map(is_verdict, words)):
        role = "quality"
    elif all(map(is_unit, words)) and max(map(len, words)) > 1:
        role = "unit"
    if role:
        request.note(f"took the column {quoted(column.name)} for each row's {role}")
    return role


def without_unit_rows(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """The rows of data, and each column's unit if a row below or just above the header has it."""
    rows = []
    for at in range(min(_MOST_UNIT_ROWS, len(sheet.numbers))):
        cells = [_bare(column.text(at)) for column in sheet.columns]
        if _is_data(sheet, cells):
            break
        rows.append(cells)
    if rows:
        sheet = sheet.only(np.arange(len(rows), len(sheet.numbers)))
    above = [_bare(column.above) for column in sheet.columns]
    if all(is_unit(cell) for cell in above[1:] if cell) and any(above[1:]):
        rows.append(["", *above[1:]])
    blanks = [""] * len(sheet.columns)
    return sheet, max(rows, key=lambda cells: sum(map(is_unit, cells)), default=blanks)


def _bare(cell: str) -> str:
    return re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell).strip()


def _is_data(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a row has a time, a number or a series' name. A lone 1 may be a unit."""
    names = [
        c for each, c in zip(sheet.columns, cells, strict=True) if role_of(each.name) == "name"
    ]
    return (
        any(names)
        or any(cell != "1" and re.match(r"[-+]?\d", cell) for cell in cells)
        or any(shape_of(cell) == "date" for cell in cells)
        or ("1" in cells[1:] and set(cells[1:]) <= {"1", ""})
    )
