"""Reads a case file and the tables that it names."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adapters.errors import InputError
from adapters.files.conform import conform, fields_of, respelt
from adapters.files.draft import MOST_ELEMENTS, TABLES, Draft
from adapters.files.entry import Entry
from adapters.files.native.layout import (
    NAMED_BY_ID_ALONE,
    VERSION,
    beside,
    columns_of,
    series_fields,
)
from adapters.files.native.profiles import read_profiles
from adapters.files.spelling import fold, quoted
from adapters.files.tables import read_table
from adapters.files.yaml_tree import read_yaml
from dispatcher.case import Case

__all__ = ["read"]

# Any other unknown column is an error, because it may be a limit under another name.
_REMARKS = ("comment", "description", "name", "note", "remark")


def read(path: Path, draft: Draft) -> None:
    tree = read_yaml(path, draft.findings)
    top = respelt(tree, list(fields_of(Case)), draft.findings)
    _check_version(top, draft)
    owners = {"devices": top}
    for network, names in TABLES.items():
        if isinstance(top.get(network), Entry):
            keys = list(fields_of(fields_of(Case)[network]))
            top[network] = respelt(top[network], keys, draft.findings)
            owners |= {f"{network}.{name}": top[network] for name in names}
    for table, owner in owners.items():
        key = table.rpartition(".")[2]
        if isinstance(owner.get(key), str | list) and owner[key]:
            owner[key] = list(_rows(owner[key], table, path, owner.place_of(key), draft))
    profiles = top.pop("profiles", "")
    draft.data = conform(top, Case, draft.findings)
    draft.data["profiles"] = read_profiles(profiles, path, _profile_names(draft), draft)


def _check_version(top: Entry, draft: Draft) -> None:
    version = str(top.pop("version", "")).strip()
    if version.isdecimal() and version.strip("0") and version != str(VERSION):
        raise InputError(
            f"{top.place_of('version')}: is of format version {version[:9]}, and this program "
            f"reads version {VERSION}; upgrade ies-dispatch"
        )
    if version.removesuffix(".0") != str(VERSION):
        draft.findings.add(("version",), f"is missing; begin the file with 'version: {VERSION}'")


def _rows(given: Any, table: str, path: Path, place: str, draft: Draft) -> Iterator[Any]:
    """A table's rows, from the case file itself and from each file that it names."""
    files = set()
    for item in given if isinstance(given, list) else [given]:
        if not isinstance(item, str):
            yield item
        # An id never holds a dot, and a file name does.
        elif "." not in item and table in NAMED_BY_ID_ALONE and isinstance(given, list):
            yield Entry(place, {"id": item})
        elif (file := beside(path, item).resolve()) in files:
            draft.findings.lines.append(f"{place}: names {quoted(item)} twice; keep one")
        else:
            files.add(file)
            try:
                yield from _file_rows(beside(path, item), table, draft)
            except InputError as error:
                draft.give_up_on_table(error)


def _file_rows(file: Path, name: str, draft: Draft) -> Iterator[Entry]:
    columns = columns_of(name)
    table = read_table(file, columns, most_rows=MOST_ELEMENTS)
    draft.notes += table.notes
    if not columns.keys() & set(table.columns):
        raise InputError(f"{file}: has no header; begin it with one like {','.join(columns)}")
    used = [column for column in table.columns if fold(column).removesuffix("s") not in _REMARKS]
    draft.note(
        f"passed over the remarks in {file.name}", [c for c in table.columns if c not in used]
    )
    header = Entry(table.place(), {column: column for column in used})
    header = respelt(header, list(columns), draft.findings)
    for row in table.rows:
        entry = Entry(table.place(row), number=table.number)
        for field, column in header.items():
            if row.cells[column]:
                group, _, key = field.rpartition(".")
                owner = entry
                if group:
                    owner = entry.setdefault(group, Entry(entry.place, number=table.number))
                owner[key] = _list_in(row.cells[column]) if columns[field] else row.cells[column]
        yield entry


def _list_in(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _profile_names(draft: Draft) -> list[str]:
    """The profiles that the case refers to."""
    owners = [draft.data, *(draft.data.get(network) for network in TABLES)]
    owners += [element for _, element in draft.elements()]
    names = (
        value
        for owner in owners
        if isinstance(owner, dict)
        for key, value in owner.items()
        if key in series_fields() and isinstance(value, str)
    )
    return list(dict.fromkeys(names))
