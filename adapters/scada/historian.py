"""A historian's export as samples of the site's tags."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from adapters.errors import InputError
from adapters.files.series.axis import far_gap_s, written
from adapters.files.series.reader import read_series
from adapters.files.series.request import Request, Series, Target, counted, listed
from adapters.files.series.targets import power_prices, profile_targets, profile_users, tag_targets
from adapters.mqtt.payloads import utc
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config
from adapters.units.conversion import Site
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.inputs.history import Rows

_EARLIEST_S, _LATEST_S = 365 * 86_400, 230 * 365 * 86_400
"""1971 to 2199. A clock that was never set counts from 1970."""


@dataclass(frozen=True)
class Export:
    """Every sample of the file, in its tag's own unit. `notes` name all that was left out."""

    rows: Rows
    problems: Mapping[str, str]
    """By tag, why some of its values were left out as implausible."""
    notes: tuple[str, ...]
    until: datetime


def read_export(config: Config, tag_map: TagMap, case: Case, now_s: float | None = None) -> Export:
    """The file that the configuration names, or an InputError that places its problems."""
    request = _request(config, tag_map, case)
    found = read_series(request)
    if not found.series:
        others = f", but {listed(found.unbound)}" if found.unbound else ""
        how = request.how("columns", next(iter(found.unbound), "COLUMN"), "TAG")
        raise InputError(
            f"{request.path}: has no value for any tag of the case{others}; name them as the "
            f"case does, give their names under `historian` in the tag map, or give {how}"
        )
    series = dict(sorted(_by_tag(found.series, request).items()))
    distinct_s = np.unique(np.concatenate([each.times_s for each in series.values()]))
    if not _EARLIEST_S < distinct_s[0] <= distinct_s[-1] < _LATEST_S:
        span = f"{written(distinct_s[0])} to {written(distinct_s[-1])}"
        raise InputError(f"{request.path}: runs from {span}; check the historian's clock")
    latest_s = np.inf
    if config.clock == "wall":
        latest_s = (now_s or time.time()) + config.measurements.max_ahead_s
    _question_future(series, latest_s, request)
    breaks_s = _breaks_s(distinct_s, request)
    tables = [_samples(number, each, breaks_s) for number, each in enumerate(series.values())]
    rows = Rows(tuple(series), np.concatenate(tables))
    _, times_s, _, spans_s, _ = rows.table.T
    is_past = times_s <= latest_s
    until_s = (times_s + spans_s)[is_past if is_past.any() else ~is_past].max()
    problems = {tag: each.problem for tag, each in series.items() if each.problem}
    return Export(rows, problems, tuple(request.notes), utc(until_s))


def _request(config: Config, tag_map: TagMap, case: Case) -> Request:
    assert config.history.file
    tags = tag_targets(case, config.measurements.plausible)
    aliases = {
        row.historian.casefold(): replace(
            tags[row.tag],
            unit=row.unit,
            scale=row.scale,
            offset=row.offset,
            sign=row.sign,
            good=row.good,
        )
        for row in tag_map.measurements
        if row.historian
    }
    # A case that names no zone is in UTC by default, which says nothing of the historian's clock.
    of_case = ZoneInfo(case.timezone) if case.timezone != "UTC" else None
    targets = profile_targets(tags) | tags
    return Request(
        config.history.file,
        "history",
        targets,
        Site.of(case),
        config.measurements.zone or of_case,
        config.history,
        "history",
        aliases,
        power_prices(targets),
        case.timing.interval_s,
    )


def _by_tag(found: Mapping[str, Series], request: Request) -> dict[str, Series]:
    """A series that is named after a profile is of the tags that follow it and have none."""
    tags: dict[str, Target] = {
        name: each for name, each in request.targets.items() if each.tag and each.tag.name == name
    }
    series, users = (
        {name: each for name, each in found.items() if name in tags},
        profile_users(tags),
    )
    for name in [name for name in found if name not in tags]:
        names = [user.name for user in users[name] if user.name not in series]
        request.note(f"took the profile {name} for {', '.join(names) or 'no tag'}")
        series |= dict.fromkeys(names, found[name])
    return series


def _question_future(series: Mapping[str, Series], latest_s: float, request: Request) -> None:
    ahead = [
        each.rows[(each.times_s > latest_s) & ~np.isnan(each.values)] for each in series.values()
    ]
    rows = np.unique(np.concatenate(ahead))
    if len(rows):
        request.note(
            f"has {counted(len(rows), 'row')} in the future, from row {rows[0]}, which the daemon "
            "leaves out; check both clocks, and the zone that --history-timezone gives"
        )


def _breaks_s(distinct_s: Floats, request: Request) -> Floats:
    """The times after which the whole file is silent for too long for any value to hold."""
    breaks_s = distinct_s[:-1][np.diff(distinct_s) > far_gap_s(distinct_s)]
    if len(breaks_s):
        request.note(
            f"took {counted(len(breaks_s), 'long gap')} as unknown, from {written(breaks_s[0])} UTC"
        )
    return np.asarray(breaks_s)


def _samples(number: int, series: Series, breaks_s: Floats) -> Floats:
    """Historians keep only changes, so a sample holds until the next, or until a break."""
    times_s = series.times_s
    next_break_s = np.append(breaks_s, np.inf)[np.searchsorted(breaks_s, times_s)]
    holds_s = np.minimum(np.append(times_s[1:], times_s[-1]), next_break_s) - times_s
    numbers = np.full(len(times_s), number)
    return np.column_stack([numbers, times_s, series.values, series.spans_s, holds_s])
