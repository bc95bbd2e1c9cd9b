"""`ies-dispatch backtest`: what the daemon would be worth on a site."""

import argparse
import json
from collections.abc import Callable
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryFile

from adapters import progress
from adapters.errors import InputError
from adapters.settings.config import load_config
from adapters.simulator import options
from adapters.simulator.sites import case_path
from dispatcher.case import Case
from dispatcher.simulation.backtest import (
    CHOOSING,
    DISPATCHERS,
    Backtest,
    Run,
    backtest,
    dispatchers_for,
)
from dispatcher.simulation.heating_curve import HeatingCurve

_USUAL_DAYS = 2.0
_MOST_DAYS = 400

_ROWS: dict[str, Callable[[Run], str]] = {
    "cost": lambda run: f"{run.score.cost:z,.0f}",
    "  of operation": lambda run: f"{run.score.operating_cost:z,.0f}",
    "  of power imbalance": lambda run: f"{run.score.imbalance_cost:z,.0f}",
    "  of stored energy used": lambda run: f"{run.score.stored_energy_cost:z,.0f}",
    "CO2, t": lambda run: f"{run.score.emissions_t:z,.1f}",
    "curtailed, MWh": lambda run: f"{run.score.curtailed_mwh:z,.1f}",
    "power imbalance, MWh": lambda run: f"{run.score.imbalance_mwh:,.1f}",
    "unserved, MWh": lambda run: f"{run.score.unserved_mwh:,.2f}",
    "worst temperature breach, K": lambda run: f"{run.score.temperature_breach_k:.2f}",
    "  instantaneous, K": lambda run: f"{run.score.peak_temperature_breach_k:.2f}",
    "worst pressure breach, kPa": lambda run: f"{run.score.pressure_breach_kpa:.1f}",
    "  instantaneous, kPa": lambda run: f"{run.score.peak_pressure_breach_kpa:.1f}",
    "intervals over 0.5 K or 2 kPa": lambda run: f"{run.score.breached_intervals}",
    "worst power breach, MW": lambda run: f"{run.score.power_breach_mw:.2f}",
    "worst gas flow breach, kg/s": lambda run: f"{run.score.gas_flow_breach_kg_s:.2f}",
    "setpoint travel, MW": lambda run: f"{run.score.travel_mw:,.0f}",
    "failed cycles": lambda run: f"{run.failed_cycles}",
}
_ROWS_FOR_MAINS: dict[str, Callable[[Run], str]] = {
    "worst ramp breach, K/h": lambda run: f"{run.score.ramp_breach_k_per_h:.2f}",
    "worst pump flow breach, kg/s": lambda run: f"{run.score.water_flow_breach_kg_s:.1f}",
    "worst pump head breach, kPa": lambda run: f"{run.score.head_breach_kpa:.1f}",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help=options.CASE_HELP)
    add("--config", type=Path, help="the daemon's settings file, for its case, timing and tuning")
    add("--days", type=options.amount, help=f"default: all of --actuals, or {_USUAL_DAYS:g}")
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
    case = config.model_copy(update={"case": case_path(config.case)}).read_case()
    setting = options.read_setting(arguments, case, plausible=config.measurements.plausible)
    steps, names = _steps(arguments, setting), arguments.dispatchers or dispatchers_for(case)
    if case.heat.plants and "periodic" in names:
        raise InputError("--dispatchers: the periodic model knows no mains; leave it out")
    if arguments.out:
        _prepare(arguments.out)
    plant = options.spin_up(setting)
    with progress.showing("Backtest") as shown:

        def on_cycle(name: str) -> None:
            shown.title = name
            shown.reached(shown.done + 1, (shown.total or steps * len(names)) + (name == CHOOSING))

        result = backtest(plant, steps, names, config.tuning, on_cycle)
    try:
        if arguments.out:
            from adapters.web.report import write_backtest_report

            write_backtest_report(arguments.out, case, result)
    finally:
        # Neither a full disk nor a closed pipe may cost the other output.
        print(json.dumps(_as_json(result, setting)) if arguments.json else _as_text(case, result))
    return 0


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


def _as_json(result: Backtest, setting: options.Setting) -> dict[str, object]:
    return {
        "version": 1,
        "start": result.start.isoformat(),
        "step": result.step_s,
        "steps": len(result.runs[0].cost),
        "plant": setting.scenario.imperfections.model_dump(),
        "prices": result.prices,
        "curve": result.curve and asdict(result.curve),
        "dispatchers": {
            run.name: asdict(run.score) | {"failed_cycles": run.failed_cycles}
            for run in result.runs
        },
    }


def _as_text(case: Case, result: Backtest) -> str:
    rows = [["", *(run.name for run in result.runs)]]
    figures = _ROWS | _ROWS_FOR_MAINS if case.heat.plants else _ROWS
    rows += [[label, *map(figure, result.runs)] for label, figure in figures.items()]
    rows[1][0] += case.currency and f", {case.currency}"
    bound = next((run.score.cost for run in result.runs if run.name == "foresight"), 0.0)
    if bound:
        above = (f"{100 * (run.score.cost - bound) / abs(bound):+z.2f} %" for run in result.runs)
        rows.insert(2, ["  against foresight", *above])
    steps = len(result.runs[0].cost)
    title = f"{case.name}: {steps} x {result.step_s / 60:g} min from {result.start:%F %H:%M} UTC"
    lines = [f"{label:<30}" + "".join(f" {cell:>12}" for cell in cells) for label, *cells in rows]
    if result.curve:
        lines.append(_curve_text(case, result.curve))
    return "\n".join([title, *lines])


def _curve_text(case: Case, curve: HeatingCurve) -> str:
    ends = [
        f"{supply_c:.1f} C at "
        + (f"{coldness:.1f} MW" if case.outdoor_c is None else f"{-coldness:z.1f} C outdoors")
        for supply_c, coldness in ((curve.floor_c, curve.mild), (curve.cap_c, curve.cold))
    ]
    return f"The heating curve, chosen in hindsight: {' to '.join(ends)}"
