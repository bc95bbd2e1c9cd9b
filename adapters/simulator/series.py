"""A user's own series for the simulated plant: a CSV file with a time and a column for each."""

import math
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from adapters.errors import InputError
from adapters.files.native.time_axis import TIME_COLUMNS
from adapters.files.spelling import quoted
from adapters.files.tables import Row, Table, read_table
from dispatcher.case import Case
from dispatcher.case.tags import Tag, catalogue
from dispatcher.inputs.staircase import Staircase

_MOST_PROBLEMS = 20
_LONGEST_GAP_STEPS = 4


def read_series(path: Path, case: Case) -> dict[str, Staircase]:
    """By tag. A column is named after a tag or a profile, and each row holds until the next."""
    meanings = defaultdict(list)
    for tag in catalogue(case).values():
        if tag.default is not None:
            meanings[tag.name].append(tag)
        if isinstance(tag.default, str):
            meanings[tag.default].append(tag)
    table = read_table(path, [*TIME_COLUMNS, *meanings])
    problems: list[str] = []
    rows = _by_time(table, ZoneInfo(case.timezone), problems)
    columns = [column for column in table.columns if column not in TIME_COLUMNS]
    values = {}
    for column in columns:
        if column not in meanings:
            close = get_close_matches(column, meanings, 1)
            cure = f"did you mean {quoted(close[0])}?" if close else "remove or rename the column"
            problems.append(f"{table.place()}: {quoted(column)} is no series of the case; {cure}")
        for tag in meanings.get(column, ()):
            values[tag.name] = list(_numbers(table, list(rows.values()), column, tag, problems))
    if not problems and (len(rows) < 2 or not columns):
        problems.append(f"{path}: give two or more rows, and a column beside the time")
    if problems:
        raise InputError("\n".join(list(dict.fromkeys(problems))[:_MOST_PROBLEMS]))

    times_s = np.array(list(rows))
    step_s = np.median(np.diff(times_s))
    for after in times_s[1:][np.diff(times_s) > _LONGEST_GAP_STEPS * step_s]:
        raise InputError(f"{table.place(rows[after])}, time: rows are missing before it; add them")
    edges_s = np.append(times_s, times_s[-1] + step_s)
    return {tag: Staircase(edges_s=edges_s, values=np.array(v)) for tag, v in values.items()}


def _by_time(table: Table, zone: ZoneInfo, problems: list[str]) -> dict[float, Row]:
    """The rows in order. A time without an offset is on the site's clock."""
    columns = [column for column in TIME_COLUMNS if column in table.columns]
    if not columns:
        raise InputError(f"{table.place()}: no column is named 'time'; name the one with the times")
    rows: dict[float, Row] = {}
    for row in table.rows:
        try:
            time = table.time(" ".join(row.cells[column] for column in columns))
        except ValueError as error:
            problems.append(f"{table.place(row)}, time: {error}")
            continue
        time = time.replace(tzinfo=time.tzinfo or zone)
        # When the clocks go back, an hour comes twice.
        time_s = time.replace(fold=time.timestamp() in rows).timestamp()
        if time_s in rows:
            problems.append(
                f"{table.place(row)}, time: is also in row {rows[time_s].number}; keep one, "
                f"or add offsets if the times are not on the clock of {zone.key}"
            )
        rows[time_s] = row
    return dict(sorted(rows.items()))


def _numbers(
    table: Table, rows: list[Row], column: str, tag: Tag, problems: list[str]
) -> Iterator[float]:
    for row in rows:
        try:
            value = table.number(row.cells[column])
            if not tag.lowest <= value <= tag.highest:
                limits = f"{tag.lowest:g} to {tag.highest:g} {tag.unit}"
                raise ValueError(f"{value:g} is outside {limits}; check its unit")
        except ValueError as error:
            problems.append(f"{table.place(row)}, {column}: {error}")
            value = math.nan
        yield value
