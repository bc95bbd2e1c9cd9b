"""Results as files: one HTML report that needs nothing else, and CSV tables."""

import base64
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.files.tables import write_table
from adapters.files.text import writing
from adapters.web.assets import POLICY, STATIC, assets
from adapters.web.charts import board
from adapters.web.comparison import title, verdict
from adapters.web.content import plan_content
from adapters.web.parts import Grid, Tile, to_json
from adapters.web.timeline import Clock, Timeline, plan_timeline
from adapters.web.words import duration, figure, kind_name
from dispatcher.arrays import Floats
from dispatcher.case import Case
from dispatcher.plan import Plan

if TYPE_CHECKING:
    from dispatcher.simulation.backtest import Backtest

_REPORT = "report.html"
_UNRANKED = "\N{EN DASH} not ranked"
_FIGURES = {
    "operating_cost": "… of operation",
    "imbalance_cost": "… of power imbalance",
    "stored_energy_cost": "… of putting back stored energy",
    "emissions_t": "CO₂, t",
    "curtailed_mwh": "Curtailed, MWh",
    "imbalance_mwh": "Power imbalance, MWh",
    "temperature_breach_k": "Worst temperature breach, K",
    "peak_temperature_breach_k": "… within an interval, K",
    "pressure_breach_kpa": "Worst pressure breach, kPa",
    "peak_pressure_breach_kpa": "… within an interval, kPa",
    "power_breach_mw": "Worst power breach, MW",
    "gas_flow_breach_kg_s": "Worst gas flow breach, kg/s",
    "unserved_mwh": "Unserved, MWh",
    "water_flow_breach_kg_s": "Worst pump flow breach, kg/s",
    "head_breach_kpa": "Worst pump head breach, kPa",
    "ramp_breach_k_per_h": "Worst ramp breach, K/h",
    "breached_intervals": "Intervals with a breach",
    "travel_mw": "Setpoint travel, MW",
    "failed_cycles": "Failed cycles",
}


def write_plan_report(folder: Path, case: Case, plan: Plan) -> None:
    """Write `report.html` and the plan's tables. Raises InputError if the folder is unwritable."""
    clock = Clock(plan.start, plan.step_s, case.timezone)
    times = _times(clock, plan.steps)
    setpoints = {f"{s.device}.{s.quantity}": s.values for s in plan.setpoints.values()}
    _write_series(folder / "setpoints.csv", times, setpoints)
    _write_series(folder / "expected.csv", times, plan.expected)
    write_table(
        folder / "prices.csv",
        ("period", "time", "carrier", "place", "price_per_mwh", "penalised"),
        _price_rows(plan, times),
    )
    write_table(
        folder / "binding.csv",
        ("period", "time", "limit", "network", "side", "bound", "unit", "price_per_unit"),
        (
            (b.step + 1, times[b.step], b.limit, b.network, b.side, b.bound, b.unit, b.price)
            for b in sorted(plan.binding, key=lambda binding: binding.step)
        ),
    )
    content = plan_content(case, plan, None) | {
        "site": case.name,
        "subject": "Day-ahead dispatch",
        "runs": [{"name": "Plan", "board": board(plan_timeline(case, plan), plan)}],
        "grid": _ranges(case, plan),
    }
    _write_html(folder / _REPORT, content)


def write_backtest_report(
    folder: Path, case: Case, result: "Backtest", notes: Sequence[str] = ()
) -> None:
    """Write `report.html`, `summary.csv` and each dispatcher's series. May raise InputError."""
    steps, runs = len(result.runs[0].cost), result.runs
    clock = Clock(result.start, result.step_s, case.timezone)
    times = _times(clock, steps)
    scores = [asdict(run.score) | {"failed_cycles": run.failed_cycles} for run in runs]
    write_table(
        folder / "summary.csv",
        ("dispatcher", *scores[0], "rank", "unranked"),
        (
            (run.name, *score.values(), result.rank(run) or "", run.unranked)
            for run, score in zip(runs, scores, strict=True)
        ),
    )
    for run in runs:
        _write_series(folder / f"{run.name}.csv", times, {"cost": run.cost, **run.series})
    names = [title(case, run.name) for run in runs]
    rows = [
        ["Rank by cost", *(str(result.rank(run) or _UNRANKED) for run in runs)],
        [
            f"Cost, {case.currency}".rstrip(", "),
            *(_UNRANKED if run.unranked else figure(run.score.cost, 3) for run in runs),
        ],
        *([label, *(figure(s[key], 3) for s in scores)] for key, label in _FIGURES.items()),
    ]
    timelines = (Timeline(case, result.start, steps, steps, run.series) for run in runs)
    content = {
        "site": case.name,
        "subject": "Backtest",
        "verdict": verdict(case, result, notes),
        "tiles": [
            Tile("From", f"{clock.time(0):%Y-%m-%d %H:%M %Z}"),
            Tile("Span", duration(steps * result.step_s)),
        ],
        "runs": [
            {"name": name, "board": board(timeline, None)}
            for name, timeline in zip(names, timelines, strict=True)
        ],
        "comparison": Grid("Dispatchers on the same plant", ["", *names], rows),
    }
    _write_html(folder / _REPORT, content)


def _times(clock: Clock, steps: int) -> list[datetime | str]:
    """When each step begins: a full time, or else hours and minutes from midnight."""
    return [clock.time(step) if clock.start else clock.label(step) for step in range(steps)]


def _write_series(path: Path, times: list[datetime | str], series: Mapping[str, Floats]) -> None:
    columns = [values.tolist() for values in series.values()]
    rows = zip(range(1, len(times) + 1), times, *columns, strict=True)
    write_table(path, ("period", "time", *series), rows)


def _price_rows(plan: Plan, times: list[datetime | str]) -> Iterator[tuple[object, ...]]:
    for carrier, places in plan.prices.items():
        for place, prices in places.items():
            for step, price in enumerate(prices.tolist()):
                yield step + 1, times[step], carrier, place, price, plan.prices_penalised


def _ranges(case: Case, plan: Plan) -> Grid:
    kinds = {device.id: kind_name(device.kind) for device in case.devices}
    kinds |= {plant.id: "Heat plant" for plant in case.heat.plants}
    kinds |= {
        each.id: type(each).__name__ for each in (*case.gas.compressors, *case.gas.regulators)
    }
    rows = [
        [
            key,
            kinds[setpoint.device],
            f"{setpoint.unit} {setpoint.quantity}".removeprefix("1 "),
            *map(figure, (setpoint.values.min(), setpoint.values.mean(), setpoint.values.max())),
        ]
        for key, setpoint in plan.setpoints.items()
    ]
    return Grid("Setpoints", ["Device", "Kind", "Unit", "Least", "Mean", "Most"], rows)


def _write_html(path: Path, content: Mapping[str, object]) -> None:
    """The template with its scripts and style sheet inside, and a policy that admits only those."""
    files = assets()
    page = (STATIC / "report.html").read_text(encoding="utf-8")
    scripts = {
        name: files[name].read_text(encoding="utf-8")
        for name in re.findall(r'<script src="(.+?)">', page)
    }
    digests = (hashlib.sha256(text.encode()).digest() for text in scripts.values())
    allowed = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    style = files["page.css"].read_text(encoding="utf-8")
    parts = {
        "$policy": f"{POLICY}; script-src {allowed}",
        "$content": to_json(content),
        '<link rel="stylesheet" href="page.css">': f"<style>{style}</style>",
        **{f'<script src="{name}">': f"<script>{text}" for name, text in scripts.items()},
    }
    with writing(path) as file:
        # In one pass, so that nothing put in is taken for a placeholder.
        file.write(re.sub("|".join(map(re.escape, parts)), lambda found: parts[found[0]], page))
