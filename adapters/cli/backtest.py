"""`ies-dispatch backtest`: what the daemon would be worth on a site."""

import argparse
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryFile

from adapters import progress
from adapters.cli.backtest_output import as_json, as_text
from adapters.errors import InputError
from adapters.settings.config import Config, load_config
from adapters.simulator import options, stored
from adapters.simulator.sites import case_path
from dispatcher.case import Case
from dispatcher.simulation.backtest import (
    CHOOSING,
    DISPATCHERS,
    backtest,
    dispatchers_for,
)
from dispatcher.simulation.recorded import RecordedScenario
from dispatcher.tuning import Tuning

_USUAL_DAYS = 2.0
_MOST_DAYS = 400
_USUAL_GAP_H = 1.0
_UNSUITABLE = {
    "periodic": "the periodic model knows no mains",
    "site": "'site' needs a --state-dir in which every unit's output was measured",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help=options.CASE_HELP)
    add("--config", type=Path, help="the daemon's settings file, for its case, timing and tuning")
    add("--days", type=options.amount, help=f"default: all of the series, or {_USUAL_DAYS:g}")
    add(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="take the series from this daemon's store, and its case unless one is given",
    )
    add(
        "--longest-gap-h",
        type=options.amount,
        metavar="HOURS",
        help=f"the longest gap in the store that is bridged (default: {_USUAL_GAP_H:g})",
    )
    add(
        "--dispatchers",
        type=_dispatchers,
        metavar="NAME,...",
        help=f"of {','.join(DISPATCHERS)} (default: all that suit the site)",
    )
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--out", type=Path, metavar="DIR", help="write CSV tables and an HTML report here")
    options.add_plant_flags(parser)


def _dispatchers(text: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in DISPATCHERS:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(DISPATCHERS)}")
    return names


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config, {"case": arguments.case}, environment={})
    if arguments.state_dir:
        setting, tuning = _from_store(arguments, config)
    else:
        setting, tuning = _from_files(arguments, config), config.tuning
    scenario, case = setting.scenario, setting.scenario.case
    notes = [
        _origin(arguments),
        *(scenario.notes if isinstance(scenario, RecordedScenario) else ()),
    ]
    steps, suitable = _steps(arguments, setting), dispatchers_for(scenario)
    names = arguments.dispatchers or suitable
    for name in (name for name in names if name not in suitable):
        raise InputError(f"--dispatchers: {_UNSUITABLE[name]}; leave it out")
    if arguments.out:
        _prepare(arguments.out)
    plant = options.spin_up(setting)
    with progress.showing("Backtest") as shown:

        def on_cycle(name: str) -> None:
            shown.title = name
            shown.reached(shown.done + 1, (shown.total or steps * len(names)) + (name == CHOOSING))

        result = backtest(plant, steps, names, tuning, on_cycle)
    try:
        if arguments.out:
            from adapters.web.report import write_backtest_report

            write_backtest_report(arguments.out, case, result, notes)
    finally:
        # Neither a full disk nor a closed pipe may cost the other output.
        print((as_json if arguments.json else as_text)(scenario, result, notes))
    return 0


def _read_case(config: Config) -> Case:
    return config.model_copy(update={"case": case_path(config.case)}).read_case()


def _from_files(arguments: argparse.Namespace, config: Config) -> options.Setting:
    if arguments.longest_gap_h is not None:
        raise InputError("--longest-gap-h: is for a daemon's store; add --state-dir")
    plausible = config.measurements.plausible
    return options.read_setting(arguments, _read_case(config), plausible=plausible)


def _from_store(arguments: argparse.Namespace, config: Config) -> tuple[options.Setting, Tuning]:
    """Without a case or settings, those of the daemon serve."""
    for name, value in vars(arguments).items():
        if value is not None and name.startswith(("actuals", "forecasts")):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: the series come from --state-dir; give one or the other")
    case, start = _read_case(config) if config.case else None, None
    if arguments.start:
        zoned = case or stored.stored_case(arguments.state_dir)
        start = datetime.fromtimestamp(options.start_time_s(arguments.start, zoned), UTC)
    days = arguments.days and min(arguments.days, _MOST_DAYS)
    period = stored.find_period(arguments.state_dir, start, days)
    case = case or period.last.case
    gap_h = _USUAL_GAP_H if arguments.longest_gap_h is None else arguments.longest_gap_h
    longest_gap = timedelta(hours=min(gap_h, 24 * _MOST_DAYS))
    scenario = stored.read_scenario(
        period, case, options.read_imperfections(arguments), longest_gap
    )
    setting = options.Setting(
        scenario, period.start, period.start + period.steps * case.timing.interval
    )
    return setting, config.tuning if arguments.config else period.last.tuning


def _origin(arguments: argparse.Namespace) -> str:
    series = "those of --actuals" if arguments.actuals else "the case's profiles"
    series = "those that the daemon stored" if arguments.state_dir else series
    return f"The plant is simulated. Its loads and prices are {series}."


def _steps(arguments: argparse.Namespace, setting: options.Setting) -> int:
    interval, day = setting.scenario.case.timing.interval, timedelta(days=1)
    given = (setting.end - setting.start) // interval if setting.end else None
    if arguments.days is None:
        return given or _USUAL_DAYS * day // interval
    if not interval / day / 2 < arguments.days <= _MOST_DAYS:
        raise InputError(f"--days: give from one interval to {_MOST_DAYS} days")
    steps: int = round(arguments.days * day / interval)
    if given and steps > given:
        raise InputError(
            f"{arguments.actuals}: ends {given * interval / day:g} days after the start; "
            "lower --days or leave it out"
        )
    return steps


def _prepare(folder: Path) -> None:
    """Fail now, and not after hours of work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
