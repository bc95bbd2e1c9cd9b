"""A user's own series for the simulated plant: what happens, and what was forecast."""

import logging
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from adapters.errors import InputError
from adapters.files.series import reader
from adapters.files.series.axis import usual_step_s
from adapters.files.series.options import SeriesOptions
from adapters.files.series.request import Request, Series, counted, listed
from adapters.files.series.targets import power_prices, profile_targets, profile_users, tag_targets
from adapters.files.spelling import quoted
from adapters.units.conversion import Site
from adapters.units.plausible import Range
from dispatcher.case import Case
from dispatcher.case.tags import Tag
from dispatcher.inputs.staircase import Staircase

_LONGEST_GAP_STEPS = 4
_SLIP = 0.9
"""A name as like one of ours as this is a slip of the pen, and no spare column."""

_log = logging.getLogger(__name__)


def read_series(
    path: Path,
    case: Case,
    options: SeriesOptions | None = None,
    flag: str = "actuals",
    plausible: Mapping[str, Range] | None = None,
) -> dict[str, Staircase]:
    """By tag. A series is named after a tag or a profile. Notes are logged as warnings."""
    everything = tag_targets(case, plausible)
    tags = {name: t for name, t in everything.items() if t.tag and t.tag.default is not None}
    targets = profile_targets(tags) | tags
    request = Request(
        path,
        "scenario",
        targets,
        Site.of(case),
        ZoneInfo(case.timezone),
        options or SeriesOptions(),
        flag,
        unnamed=power_prices(targets),
        interval_s=case.timing.interval_s,
    )
    found = reader.read_series(request)
    _check_names(found, [name for name in found.unbound if name not in everything], request)
    users, staircases = profile_users(tags), {}
    # A tag's own column comes last, and so stands before that of its profile.
    for name in sorted(found.series, key=lambda name: name in tags):
        for target in [tags[name]] if name in tags else users[name]:
            assert target.tag
            staircases[target.name] = _staircase(found.series[name], target.tag, request)
    for note in request.notes:
        _log.warning("%s", note)
    return staircases


def _check_names(found: reader.Found, foreign: list[str], request: Request) -> None:
    place = f"{request.path}, row {found.header_row}"
    absent = [name for name in request.targets if name not in found.series]
    for name in foreign:
        if close := get_close_matches(name, absent, 1, _SLIP if found.series else 0.6):
            raise InputError(
                f"{place}: {quoted(name)} is no series of the case; did you mean {close[0]!r}? "
                "Rename the column, or remove it"
            )
    if not found.series:
        how = request.how("columns", next(iter(found.unbound), "COLUMN"), "TAG")
        raise InputError(
            f"{place}: none of {listed(found.unbound) or 'its columns'} is a series of the case; "
            f"name one after a tag or a profile, or give {how}"
        )


def _staircase(series: Series, tag: Tag, request: Request) -> Staircase:
    """Each row holds until the next. Where a value is unknown, the case's profile stands in."""
    times_s, is_unknown = series.times_s, np.isnan(series.values)
    if (~is_unknown).sum() < (1 if series.spans_s.any() else 2):
        row = series.rows[is_unknown.argmax()]
        raise request.error(row, series.label, "give two or more rows with a value")
    gaps_s, step_s = np.diff(times_s), usual_step_s(times_s)
    # A historian that keeps only changes has no step, and so no rows that could be missing.
    is_regular = 2 * np.isclose(gaps_s, step_s, rtol=0.1).sum() >= len(gaps_s)
    is_late = gaps_s > _LONGEST_GAP_STEPS * np.maximum(step_s, series.spans_s[:-1])
    if is_regular and is_late.any():
        row = series.rows[is_late.argmax() + 1]
        raise request.error(row, "time", "rows are missing before it; add them")
    values = np.clip(series.values, tag.lowest, tag.highest)
    if beyond := int((~is_unknown & (values != series.values)).sum()):
        limits = f"{tag.lowest:g} to {tag.highest:g} {tag.unit}"
        request.note(f"brought {counted(beyond, 'value')} of {tag.name} within {limits}")
    last_s = series.spans_s[-1] or (step_s if is_regular else float(np.median(gaps_s)))
    return Staircase(edges_s=np.append(times_s, times_s[-1] + last_s), values=values)
