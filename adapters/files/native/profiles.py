"""The `profiles` of a case file: lists in the file itself, and columns of CSV files."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from adapters.errors import InputError
from adapters.files.conform import conform
from adapters.files.draft import Draft
from adapters.files.entry import Entry
from adapters.files.native.layout import beside
from adapters.files.native.time_axis import TIME_COLUMNS, time_axis
from adapters.files.spelling import quoted
from adapters.files.tables import read_table
from dispatcher.case import Profile
from dispatcher.case.profile import DAY_S

__all__ = ["read_profiles"]


def read_profiles(given: Any, path: Path, wanted: Collection[str], draft: Draft) -> Entry:
    """Every profile by name. Columns take the spelling of the `wanted` names."""
    place = draft.data.place_of("profiles")
    profiles = Entry(place)
    files = set()
    for item in given if isinstance(given, list) else [given]:
        try:
            if isinstance(item, Entry):
                found = [(name, _inline(item, name, draft)) for name in item]
            elif item and not isinstance(item, str):
                raise InputError(f"{place}: give CSV files, or lines of 'name: [values]'")
            elif not item:
                continue
            elif (file := beside(path, item).resolve()) in files:
                raise InputError(f"{place}: names {quoted(item)} twice; keep one")
            else:
                files.add(file)
                found = list(_columns(beside(path, item), wanted, draft))
        except InputError as error:
            draft.give_up_on_table(error)
            continue
        for name, profile in found:
            if name in profiles:
                draft.findings.lines.append(
                    f"{profile.place}: the profile {quoted(name)} is already given in "
                    f"{profiles[name].place}; keep one"
                )
            profiles[name], profiles.places[name] = profile, profile.place
    return profiles


def _inline(owner: Entry, name: str, draft: Draft) -> Entry:
    route, given = ("profiles", name), owner[name]
    if not isinstance(given, Entry):
        given = Entry(owner.place_of(name), {"values": given})
    profile = conform(given, Profile, draft.findings, route)
    values = profile.get("values")
    if "step_s" not in profile and isinstance(values, list) and values:
        profile["step_s"], rest = divmod(DAY_S, len(values))
        # 90, 100 or 192 values also divide a day, but are likelier a slip or two days.
        if rest or len(values) not in (1, 2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440):
            draft.findings.add(
                route,
                f"{len(values)} values are no usual way to divide a day; give 24 or 96, "
                "or state their step as {step_s: 900, values: [...]}",
            )
    return profile


def _columns(file: Path, wanted: Collection[str], draft: Draft) -> Iterator[tuple[str, Entry]]:
    table = read_table(file, [*TIME_COLUMNS, *wanted])
    step_s, rows = time_axis(table, _zone(draft), draft.notes)
    for name in table.columns:
        if name in TIME_COLUMNS:
            continue
        values, problems = [], []
        for row in rows:
            try:
                values.append(table.number(row.cells[name]))
            except ValueError as error:
                problems.append(f"{table.place(row)}, {name}: {error}")
        if name in wanted or not problems:
            draft.findings.lines += problems
            yield name, Entry(str(file), {"values": values or [1], "step_s": step_s})
        else:
            draft.notes.append(
                f"{file}: left out the unused column {quoted(name)}: not all numbers"
            )


def _zone(draft: Draft) -> ZoneInfo:
    try:
        return ZoneInfo(str(draft.data.get("timezone", "UTC")))
    except (KeyError, ValueError, OSError):
        # The case's own check reports it.
        return ZoneInfo("UTC")
