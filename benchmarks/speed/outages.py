"""N-1: what it costs in time, and a check that takes out each line in turn."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from adapters.files import load_case
from benchmarks.speed.bench import Bench, Figures, figure, table
from dispatcher.arrays import Floats
from dispatcher.case import Case, Line, PowerNetwork
from dispatcher.day_ahead.day import Day
from dispatcher.day_ahead.solve import linearised_optimum
from dispatcher.optimize.constraints.power import unsecured_outages
from dispatcher.optimize.generation import Strategy
from dispatcher.optimize.report import find_violations
from dispatcher.optimize.solvers import solver_chain
from dispatcher.stopwatch import Stopwatch

_OVERLOAD_MW = 0.02
"""Anything larger must have been reported."""


def report(bench: Bench) -> Iterator[str]:
    options = bench.options
    shares = {"Without N-1": None} | {f"Emergency {s:.0%}": s for s in options.emergency}
    runs = [bench.job(secured, options.city, s, options.smoothing) for s in shares.values()]
    plain = runs[0].result

    def row(label: str, name: str, form: str = ",") -> list[str]:
        return [label, *(figure(run, name, form) if name in run.result else "" for run in runs)]

    times = [run.failure or "{cpu_s:.2f} ({wall_s:.2f})".format(**run.result) for run in runs]
    ratios = [
        f"{run.result['cpu_s'] / plain['cpu_s']:.1f}×" if run.result and plain else ""
        for run in runs[1:]
    ]
    rows = [
        ["Solve, CPU s (wall s)", *times],
        ["Time of that without", "", *ratios],
        row("Rounds", "rounds"),
        row("Cost", "cost", ",.0f"),
        row("Outages tried by brute force", "outages"),
        row("Outages that split the grid", "splitting"),
        row("Those are just the ones listed", "splitting_listed", ""),
        row("Overloads reported", "reported"),
        row("Overloads found by brute force", "found"),
        row("Worst overload, MW", "worst_mw", ".2f"),
        row("Largest difference between the two, MW", "difference_mw", ".3f"),
    ]
    yield table(f"N-1 on {options.city}", ("", *shares), rows)


def secured(path: str, emergency_share: float | None, smoothing: float) -> Iterator[Figures]:
    """Solve as `solve` does, but keep the dispatch that goes with a reported shortfall."""
    case = load_case(path) if emergency_share is None else _n_minus_1(path, emergency_share)
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    day = Day(case)
    _, best = linearised_optimum(day, Strategy(solver_chain("auto")), smoothing, Stopwatch())
    model, optimum = best.model, best.optimum
    violations = find_violations(model.families, optimum.x)
    figures = {
        "cpu_s": time.process_time() - cpu_s,
        "wall_s": time.perf_counter() - wall_s,
        "rounds": optimum.rounds,
        "cost": day.variables.cost(optimum.x).sum(),
    }
    found, splitting = overloads(case.power, day.variables.injection("power", optimum.x))
    figures |= {
        "outages": sum(line.in_service for line in case.power.lines),
        "splitting": len(splitting),
        "found": sum(mw > _OVERLOAD_MW for mw in found.values()),
        "worst_mw": max(found.values(), default=0.0),
    }
    if emergency_share is not None:
        reported: dict[str, float] = {}
        for violation in (v for v in violations if ".power_after_" in v.limit):
            reported[violation.limit] = max(violation.amount, reported.get(violation.limit, 0.0))
        listed = {line for notice in unsecured_outages(day.variables) for line in notice.subjects}
        differences = (abs(found.get(n, 0) - reported.get(n, 0)) for n in found.keys() | reported)
        figures |= {
            "splitting_listed": "yes" if listed == splitting else "NO",
            "reported": sum(mw > _OVERLOAD_MW for mw in reported.values()),
            "difference_mw": max(differences, default=0.0),
        }
    yield figures


def _n_minus_1(path: str, emergency_share: float) -> Case:
    whole = load_case(path).model_dump()
    whole["power"]["n_minus_1"] = True
    for line in whole["power"]["lines"]:
        line["emergency_mw"] = line["max_mw"] and emergency_share * line["max_mw"]
    return Case.model_validate(whole)


def overloads(power: PowerNetwork, injection_mw: Floats) -> tuple[dict[str, float], set[str]]:
    """Each line's worst overload in MW after each outage, and the outages that split the grid."""
    lines = [line for line in power.lines if line.in_service]
    islands, _ = _power_flow(power, lines, injection_mw)
    found, splitting = {}, set()
    for lost in lines:
        left = [line for line in lines if line is not lost]
        parts, flows_mw = _power_flow(power, left, injection_mw)
        if parts > islands:
            splitting.add(lost.id)
            continue
        for line, most_mw in zip(left, np.abs(flows_mw).max(axis=1), strict=True):
            if (excess_mw := most_mw - (line.emergency_mw or line.max_mw or np.inf)) > 0:
                found[f"{line.id}.power_after_{lost.id}"] = float(excess_mw)
    return found, splitting


def _power_flow(power: PowerNetwork, lines: list[Line], injection_mw: Floats) -> tuple[int, Floats]:
    """The count of islands, and flows [line, step] from bus angles, without PTDF or LODF."""
    buses = {bus.id: number for number, bus in enumerate(power.buses)}
    ends = np.zeros((len(lines), len(buses)))
    for row, line in zip(ends, lines, strict=True):
        row[buses[line.from_]], row[buses[line.to]] = 1.0, -1.0
    mw_per_rad = power.base_mva / np.array([[e.reactance_pu * e.tap_ratio] for e in lines])
    shift_rad = np.radians([[line.shift_deg] for line in lines])
    laplacian = ends.T @ (mw_per_rad * ends)
    angles = np.linalg.lstsq(laplacian, injection_mw + ends.T @ (mw_per_rad * shift_rad))[0]
    return connected_components(laplacian != 0)[0], mw_per_rad * (ends @ angles - shift_rad)
