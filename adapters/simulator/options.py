"""The flags that `simulate`, `demo` and `backtest` share, and the scenario that they describe."""

import argparse
import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from adapters import progress
from adapters.errors import InputError
from adapters.files.series.options import FLAGS, SeriesOptions, add_series_flags
from adapters.files.times import parse_time
from adapters.simulator.series import read_series
from adapters.units.plausible import Range
from dispatcher.case import Case
from dispatcher.case.profile import DAY_S
from dispatcher.inputs.staircase import Staircase
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario

CASE_HELP = "any case, or the bundled 'demo' (the default), 'municipal' or 'town'"

_A_WINTER_MONDAY = "2026-01-12"
_YEARS = range(1972, 2199)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setting:
    """A scenario, when to begin it, and when the user's own series end, if there are any."""

    scenario: Scenario
    start: datetime
    end: datetime | None


def count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def amount(text: str) -> float:
    try:
        if 0 <= (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more")


def add_plant_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("series").add_argument
    add("--actuals", type=Path, metavar="CSV", help="what happens (default: the case's profiles)")
    add("--forecasts", type=Path, metavar="CSV", help="what was forecast (default: drawn errors)")
    add("--start", metavar="TIME", help=f"default: the actuals' first row, or {_A_WINTER_MONDAY}")
    add_series_flags(parser, "actuals")
    add_series_flags(parser, "forecasts")

    add = parser.add_argument_group("how the plant differs from its case").add_argument
    add("--exact", action="store_true", help="in nothing but the flags below that are given")
    usual = Imperfections.realistic()
    for name, field in Imperfections.model_fields.items():
        text = f"{field.description} (default: {getattr(usual, name):g})"
        add(_flag(name), type=type(getattr(usual, name)), metavar="N", help=text)


def read_setting(
    arguments: argparse.Namespace,
    case: Case,
    now_s: float | None = None,
    plausible: Mapping[str, Range] | None = None,
) -> Setting:
    """`now_s` puts the start on the wall clock. The start is moved back to a whole interval."""
    actuals = _series(arguments, "actuals", case, plausible)
    forecasts = _series(arguments, "forecasts", case, plausible)
    all_edges_s = [edge for each in actuals.values() for edge in each.edges_s[[0, -1]]]
    edges_s = sorted(all_edges_s) or None
    interval_s = case.timing.interval_s
    if now_s is not None:
        if arguments.start:
            raise InputError("--start: the wall clock starts now; add --clock mqtt to choose")
        start_s = now_s
    elif arguments.start or edges_s is None:
        start_s = start_time_s(arguments.start or _A_WINTER_MONDAY, case)
    else:
        start_s = math.ceil(edges_s[0] / interval_s) * interval_s
    start, end = _utc(start_s // interval_s * interval_s), None
    if edges_s is not None:
        first, end = _utc(edges_s[0]), _utc(edges_s[-1])
        if now_s is None and edges_s[-1] > time.time() + DAY_S:
            _log.warning("%s: runs into the future, until %s", arguments.actuals, end)
        if not first <= start <= end - case.timing.interval:
            raise InputError(
                f"{arguments.actuals}: runs from {first} to {end}, and the plant starts at "
                f"{start}; give series for that time, or another --start"
            )
    return Setting(Scenario(case, read_imperfections(arguments), actuals, forecasts), start, end)


def _series(
    arguments: argparse.Namespace, flag: str, case: Case, plausible: Mapping[str, Range] | None
) -> dict[str, Staircase]:
    flags = {option: f"{flag}-{ending}" for option, (ending, *_) in FLAGS.items()}
    given = {option: getattr(arguments, name.replace("-", "_")) for option, name in flags.items()}
    given = {option: value for option, value in given.items() if value is not None}
    if not (path := getattr(arguments, flag)):
        if given:
            raise InputError(f"--{flags[next(iter(given))]}: is for a file; add --{flag}")
        return {}
    try:
        options = SeriesOptions(**given)
    except ValidationError as error:
        lines = (
            f"--{flags[str(each['loc'][0])]}: {each['msg'].removeprefix('Value error, ')}"
            for each in error.errors()
        )
        raise InputError("\n".join(lines)) from None
    return read_series(path, case, options, flag, plausible)


def read_imperfections(arguments: argparse.Namespace) -> Imperfections:
    given = {name: getattr(arguments, name) for name in Imperfections.model_fields}
    given = {name: value for name, value in given.items() if value is not None}
    try:
        return Imperfections(**given) if arguments.exact else Imperfections.realistic(**given)
    except ValidationError as error:
        lines = (f"{_flag(str(each['loc'][0]))}: {each['msg'].lower()}" for each in error.errors())
        raise InputError("\n".join(lines)) from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def start_time_s(text: str, case: Case) -> float:
    try:
        start = parse_time(text)
    except ValueError as error:
        raise InputError(f"--start: {error}") from None
    if start.year not in _YEARS:
        raise InputError(f"--start: give a year from {_YEARS[0]} to {_YEARS[-1]}")
    return start.replace(tzinfo=start.tzinfo or ZoneInfo(case.timezone)).timestamp()


def _utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def spin_up(setting: Setting) -> Plant:
    with progress.showing("Simulating the day before") as shown:
        return spun_up(setting.scenario, setting.start, shown.reached)
