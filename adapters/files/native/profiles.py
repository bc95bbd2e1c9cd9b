"""The `profiles` of a case file: lists in the file itself, and columns of CSV files."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from adapters.errors import InputError
from adapters.files.conform import conform
from adapters.files.draft import Draft
from adapters.files.entry import Entry, Findings
from adapters.files.native.layout import beside
from adapters.files.native.time_axis import profile_of
from adapters.files.series.options import SeriesOptions
from adapters.files.series.reader import read_series
from adapters.files.series.request import Request, Series, Target, listed
from adapters.files.series.targets import profile_targets, tag_targets
from adapters.files.spelling import quoted
from adapters.files.validation import complaints
from adapters.units.conversion import Site
from dispatcher.case import Case, Profile
from dispatcher.case.profile import DAY_S

__all__ = ["ProfileFile", "read_profiles"]


class ProfileFile(SeriesOptions):
    """A CSV file of profiles, and what it cannot say for itself."""

    file: str


def read_profiles(given: Any, path: Path, wanted: Collection[str], draft: Draft) -> Entry:
    """Every profile by name. Columns take the spelling of the `wanted` names."""
    profiles = _Profiles(path, wanted, draft)
    for item in given if isinstance(given, list) else [given]:
        try:
            profiles.add(item)
        except InputError as error:
            draft.give_up_on_table(error)
    return profiles.finish()


class _Profiles:
    def __init__(self, path: Path, wanted: Collection[str], draft: Draft) -> None:
        self._path, self._wanted, self._draft = path, wanted, draft
        self._found = Entry(draft.data.place_of("profiles"))
        self._spare: dict[str, Entry] = {}
        self._files: list[tuple[Path, SeriesOptions]] = []
        self._foreign: list[Request] = []
        """Files that have none of the wanted names."""

    def add(self, item: Any) -> None:
        place = self._found.place
        if isinstance(item, Entry) and not isinstance(item.get("file"), str):
            for name in item:
                self._keep(name, _inline(item, name, self._draft))
        elif item and not isinstance(item, str | Entry):
            raise InputError(f"{place}: give CSV files, or lines of 'name: [values]'")
        elif item:
            source = _source(item)
            file = beside(self._path, source.file)
            if (key := (file.resolve(), source)) in self._files:
                raise InputError(f"{place}: names {quoted(source.file)} twice; keep one")
            self._files.append(key)
            request = replace(self._blank_request, path=file, options=source, notes=[])
            if not self._read(request):
                self._foreign.append(request)

    def finish(self) -> Entry:
        """The profiles, once files with other names have been tried for those still missing."""
        for request in self._foreign:
            missing = [each for name, each in request.targets.items() if name not in self._found]
            by_tag = {each.tag.name.casefold(): each for each in missing if each.tag}
            again = replace(request, aliases=by_tag, unnamed=missing, notes=[])
            try:
                if self._draft.has_gaps or not missing or not self._read(again):
                    self._draft.notes += request.notes
            except InputError as error:
                self._draft.give_up_on_table(error)
        for name, profile in self._spare.items():
            if name not in self._found:
                self._keep(name, profile)
        return self._found

    @cached_property
    def _blank_request(self) -> Request:
        """What the case wants of any file. A case with other faults gives no units or sizes."""
        targets = {name: Target(name) for name in self._wanted}
        try:
            case = Case.model_validate(self._draft.data)
            targets |= profile_targets(tag_targets(case))
        except ValidationError:
            case = Case(timezone=_zone_name(self._draft))
        zone, interval_s = ZoneInfo(case.timezone), case.timing.interval_s
        return Request(self._path, "profile", targets, Site.of(case), zone, interval_s=interval_s)

    def _read(self, request: Request) -> bool:
        """Take a file's profiles, and say whether any of them is wanted."""
        found = read_series(request)
        problems: list[str] = []
        wanted = _entries(found.series, request, problems)
        if problems:
            raise InputError("\n".join(dict.fromkeys(problems)))
        self._spare = _entries(found.spare, request, []) | self._spare
        for name, profile in wanted.items():
            self._keep(name, profile)
        if wanted:
            self._draft.notes += request.notes
        else:
            how = request.how("columns", next(iter(found.unbound), "COLUMN"), "PROFILE")
            request.note(f"no element uses {listed(found.unbound)}; to name a column, give {how}")
        return bool(wanted)

    def _keep(self, name: str, profile: Entry) -> None:
        if name in self._found:
            self._draft.findings.lines.append(
                f"{profile.place}: the profile {quoted(name)} is already given in "
                f"{self._found[name].place}; keep one"
            )
        self._found[name], self._found.places[name] = profile, profile.place


def _source(item: str | Entry) -> ProfileFile:
    if isinstance(item, str):
        return ProfileFile(file=item)
    findings = Findings(item.place)
    data = conform(item, ProfileFile, findings)
    try:
        source = ProfileFile.model_validate(data)
    except ValidationError as error:
        for route, message in complaints(error, data):
            findings.add(route, message)
    if findings:
        raise findings.error(data)
    return source


def _entries(
    series: Mapping[str, Series], request: Request, problems: list[str]
) -> dict[str, Entry]:
    entries = {}
    for name, each in series.items():
        try:
            step_s, values = profile_of(each, request)
            entries[name] = Entry(str(request.path), {"values": values, "step_s": step_s})
        except InputError as error:
            problems += str(error).splitlines()
    return entries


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


def _zone_name(draft: Draft) -> str:
    try:
        return ZoneInfo(str(draft.data.get("timezone", "UTC"))).key
    except (KeyError, ValueError, OSError):
        # The case's own check reports it.
        return "UTC"
