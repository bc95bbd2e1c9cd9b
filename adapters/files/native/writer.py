"""Writes a case so that it reads back the same, one element a line."""

import json
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from textwrap import wrap
from typing import Any, TypeAlias

import yaml

from adapters.errors import InputError
from adapters.files.draft import TABLES
from adapters.files.formats import CASE_FILE
from adapters.files.native.layout import VERSION, columns_of
from adapters.files.native.time_axis import clock_text, fits_days
from adapters.files.series.headers import owned_role, role_of
from adapters.files.series.request import Target
from adapters.files.series.targets import profile_targets, tag_targets
from adapters.files.spelling import fold
from adapters.files.tables import write_table
from adapters.files.text import writing
from dispatcher.case import Case

__all__ = ["save_case"]

_Files: TypeAlias = dict[str, tuple[list[str], list[list[Any]]]]

_MOST_ROWS_INLINE = 12
_FIRST_KEYS = (
    "id",
    "kind",
    "from",
    "to",
    "bus",
    "node",
    "gas_node",
    "pipe",
    "plant",
    "min_mw",
    "max_mw",
)
_SAFE_IN_CSV = re.compile(r"\w([\w .:-]*\w)?")
_WIDTH = 100


def save_case(
    case: Case, folder: str | Path, *, overwrite: bool = False, comments: Sequence[str] = ()
) -> Path:
    """Write a case file, with long tables and series as CSV beside it, and return its path."""
    files: _Files = {}
    tree = {"version": VERSION, **case.model_dump(mode="json", exclude_defaults=True)}
    for network in TABLES.keys() & tree.keys():
        for table in TABLES[network]:
            if rows := tree[network].get(table):
                name = f"{network}_{table}"
                tree[network][table] = _alone(_table(rows, f"{network}.{table}", name, files))
    if case.devices:
        tree["devices"] = _alone(list(_devices(case, tree["devices"], files)))
    if case.profiles:
        profiles = list(_profiles(case, files))
        tree["profiles"] = profiles[0] if len(profiles) == 1 else profiles

    path = Path(folder) / CASE_FILE
    taken = [name for name in (CASE_FILE, *files) if path.with_name(name).exists()]
    if taken and not overwrite:
        raise InputError(f"{folder}: already holds {', '.join(taken)}; choose an empty folder")
    for name, (header, cells) in files.items():
        write_table(path.with_name(name), header, cells)
    with writing(path) as file:
        for comment in comments:
            printable = "".join(letter if letter.isprintable() else " " for letter in comment)
            lines = wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
            file.writelines(f"{line}\n" for line in lines)
        file.write(_yaml(tree))
    return path


class _Row(dict[str, Any]):
    """An element, to be written on one line."""


def _alone(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 and isinstance(items[0], str) else items


def _table(rows: list[dict[str, Any]], table: str, name: str, files: _Files) -> list[Any]:
    """The rows to put in the case file, or the name of a new file that holds them."""
    rows = [{key: row[key] for key in (*_FIRST_KEYS, *row) if key in row} for row in rows]
    texts = (value for row in rows for value in row.values() if isinstance(value, str))
    if len(rows) <= _MOST_ROWS_INLINE or not all(map(_is_safe, texts)):
        return list(map(_Row, rows))
    flat = [dict(_cells(row)) for row in rows]
    used = {column for row in flat for column in row}
    header = [key for key in dict.fromkeys((*_FIRST_KEYS, *columns_of(table))) if key in used]
    return [_add_file(files, name, header, [list(map(row.get, header)) for row in flat])]


def _cells(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{key}.")
        else:
            yield prefix + key, json.dumps(value) if isinstance(value, list) else value


def _devices(case: Case, rows: list[dict[str, Any]], files: _Files) -> Iterator[Any]:
    kinded = [row | {"kind": device.kind} for row, device in zip(rows, case.devices, strict=True)]
    for kind, run in groupby(kinded, key=lambda row: row["kind"]):
        yield from _table(list(run), "devices", f"devices_{kind}", files)


def _profiles(case: Case, files: _Files) -> Iterator[Any]:
    folds = Counter(map(fold, case.profiles))
    columns: dict[tuple[int, int], list[str]] = defaultdict(list)
    inline = {}
    targets = profile_targets(tag_targets(case.model_copy(update={"profiles": {}})))
    for name, profile in case.profiles.items():
        shape = profile.step_s, len(profile.values)
        # The reader would question a column of implausible values.
        lowest, highest = targets.get(name, Target(name)).plausible
        if (
            profile.history is None
            and lowest <= min(profile.values) <= max(profile.values) <= highest
            and fits_days(*shape)
            and _is_safe(name)
            and folds[fold(name)] < 2
            and not (role_of(name) or owned_role(name))
        ):
            columns[shape].append(name)
        else:
            inline[name] = {"step_s": profile.step_s} | profile.model_dump(
                mode="json", exclude_none=True
            )
    for (step_s, steps), names in columns.items():
        cells = [
            [clock_text(step * step_s), *(case.profiles[name].values[step] for name in names)]
            for step in range(steps)
        ]
        yield _add_file(files, "profiles", ["time", *names], cells)
    if inline:
        yield inline


def _is_safe(text: str) -> bool:
    """Whether text comes back from CSV as it is, for all the trimming and mending on the way."""
    return bool(_SAFE_IN_CSV.fullmatch(text)) and unicodedata.is_normalized("NFC", text)


def _add_file(files: _Files, stem: str, header: list[str], cells: list[list[Any]]) -> str:
    names = (f"{stem}_{count}.csv" if count > 1 else f"{stem}.csv" for count in range(1, 10**6))
    name = next(name for name in names if name not in files)
    files[name] = header, cells
    return name


class _Dumper(yaml.SafeDumper):
    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, _Row):
            return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=True)
        if isinstance(data, list) and all(isinstance(item, float) for item in data):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        if isinstance(data, float) and data.is_integer() and abs(data) < 1e15:
            data = int(data)
        return super().represent_data(data)


def _yaml(tree: dict[str, Any]) -> str:
    def dump(*, unicode: bool) -> str:
        return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=unicode, width=10**9)

    text = dump(unicode=True)
    # The reader composes accents and replaces odd spaces, which only escapes get past.
    if unicodedata.is_normalized("NFC", text) and text.replace("\n", "").isprintable():
        return text
    return dump(unicode=False)
