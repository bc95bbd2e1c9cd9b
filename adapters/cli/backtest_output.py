"""What `ies-dispatch backtest` prints: its verdict and a table, or one JSON object."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

from adapters.web.comparison import saving_against, verdict
from dispatcher.case import Case
from dispatcher.simulation.backtest import Backtest, Run
from dispatcher.simulation.heating_curve import HeatingCurve
from dispatcher.simulation.scenario import Scenario

_ROWS: dict[str, Callable[[Run], str]] = {
    "cost": lambda run: "not ranked" if run.unranked else f"{run.score.cost:z,.0f}",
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


def as_json(scenario: Scenario, result: Backtest, notes: Sequence[str]) -> str:
    def figures(run: Run) -> dict[str, object]:
        score = {key: x if math.isfinite(x) else None for key, x in asdict(run.score).items()}
        ranking = {"rank": result.rank(run), "unranked": run.unranked or None}
        return {**score, "failed_cycles": run.failed_cycles, **ranking}

    return json.dumps(
        {
            "version": 1,
            "verdict": asdict(verdict(scenario.case, result, notes)),
            "start": result.start.isoformat(),
            "step": result.step_s,
            "steps": len(result.runs[0].cost),
            "plant": scenario.imperfections.model_dump(),
            "prices": result.prices,
            "curve": result.curve and asdict(result.curve),
            "dispatchers": {run.name: figures(run) for run in result.runs},
        }
    )


def as_text(scenario: Scenario, result: Backtest, notes: Sequence[str]) -> str:
    case, steps = scenario.case, len(result.runs[0].cost)
    found = verdict(case, result, notes)
    rows = [["", *(run.name for run in result.runs)]]
    figures = _ROWS | _ROWS_FOR_MAINS if case.heat.plants else _ROWS
    rows += [[label, *map(figure, result.runs)] for label, figure in figures.items()]
    rows[1][0] += case.currency and f", {case.currency}"
    rows[2:2] = [
        [f"  against {other.name}", *(_above(run, other) for run in result.runs)]
        for other in result.runs
        if other.name in (found.against, "foresight") and not other.unranked
    ]
    title = f"{case.name}: {steps} x {result.step_s / 60:g} min from {result.start:%F %H:%M} UTC"
    table = [f"{label:<30}" + "".join(f" {cell:>12}" for cell in cells) for label, *cells in rows]
    curve = [_curve_text(case, result.curve)] if result.curve else []
    opening = [found.headline, *found.breaches, *found.comparisons]
    return "\n".join([*opening, "", title, *table, "", *curve, *found.notes])


def _above(run: Run, other: Run) -> str:
    saving, share = saving_against(run, other)
    if saving is None:
        return "-"
    return f"{-saving:+z,.0f}" if share is None else f"{-100 * share:+z.2f} %"


def _curve_text(case: Case, curve: HeatingCurve) -> str:
    ends = [
        f"{supply_c:.1f} C at "
        + (f"{coldness:.1f} MW" if case.outdoor_c is None else f"{-coldness:z.1f} C outdoors")
        for supply_c, coldness in ((curve.floor_c, curve.mild), (curve.cap_c, curve.cold))
    ]
    return f"The heating curve, chosen in hindsight: {' to '.join(ends)}."
