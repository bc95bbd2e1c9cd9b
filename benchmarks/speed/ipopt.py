"""Mains against a nonlinear program for IPOPT: the cost of a day, and the time of a cycle."""

import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from adapters.files import load_case
from benchmarks.nlp.cycle import Rolling, watched_cycle
from benchmarks.nlp.day import Day
from benchmarks.speed.bench import Bench, Figures, table
from benchmarks.speed.plants import running_plant
from dispatcher.simulation.loop import Command, closed_loop
from dispatcher.snapshot import Snapshot
from dispatcher.solving import solve
from dispatcher.tuning import Tuning

TOWNS = ("town", "town-8-seed101", "town-8-seed102", "town-8-seed103")
_SETTLING_CYCLES = 4
"""The first cycles have no seeds, and learn most. They are not compared."""


def _timed(function: Callable[..., Any], *arguments: object, **more: object) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments, **more), time.process_time() - began


def day(path: str) -> Iterator[Figures]:
    case = load_case(path)
    plan, cpu_s = _timed(solve, case, smoothing=0)
    program = Day(case)
    neutral, ipopt_s = _timed(program.from_neutral)
    from_plan = program.from_plan(plan)
    best = min(neutral, from_plan, key=lambda solution: solution.cost)
    yield {
        "`solve`": f"{plan.cost:,.1f}",
        "IPOPT from mid-range": f"{neutral.cost:,.1f}",
        "IPOPT from the plan": f"{from_plan.cost:,.1f}",
        "Gap, of net cost": f"{(plan.cost - best.cost) / abs(best.cost):.3%}",
        "Gap, of gross cost": f"{(plan.cost - best.cost) / best.gross_cost:.3%}",
        "`solve`, CPU s": f"{cpu_s:.1f}",
        "IPOPT from mid-range, CPU s": f"{ipopt_s:.1f}",
    }


def cycles(path: str, count: int, is_exact: bool, cache: str) -> Iterator[Figures]:
    """The plant follows the dispatcher. IPOPT's first solve is cold, and is not compared."""
    plant = running_plant(path, is_exact, cache)
    outcome, posed, cpu_s, rolling = None, None, 0.0, None

    def dispatcher(snapshot: Snapshot) -> Command:
        nonlocal outcome, posed, cpu_s
        snapshot = snapshot.model_copy(update={"memory": outcome and outcome.memory})
        (outcome, posed), cpu_s = _timed(watched_cycle, snapshot)
        return Command.of(outcome.plan.setpoints, outcome)

    turns = closed_loop(plant, _SETTLING_CYCLES + count, dispatcher, Tuning(centring=0))
    for number, _ in enumerate(turns, start=1 - _SETTLING_CYCLES):
        if number == 0:
            rolling = Rolling(posed)
            rolling.solve(posed)
        elif number > 0:
            solution, ipopt_s = _timed(rolling.solve, posed)
            ours, theirs = posed.chosen.simulated, posed.simulated(solution)
            yield {
                "cpu_s": cpu_s,
                "passes": outcome.plan.statistics.passes,
                "cost": outcome.plan.cost - posed.pipe_heat_worth(ours),
                "ipopt_s": ipopt_s,
                "iterations": solution.iterations,
                "ipopt_cost": solution.cost - posed.pipe_heat_worth(theirs),
                "gap": (posed.objective(ours) - posed.objective(theirs)) / solution.gross_cost,
            }


def report_day(bench: Bench) -> Iterator[str]:
    runs = {case: bench.job(day, case) for case in bench.options.ipopt_days}
    header = next((run.result for run in runs.values() if run.result), ["Failure"])
    rows = [[case, *(run.result.values() or [run.failure])] for case, run in runs.items()]
    yield table("The cost of a periodic day against IPOPT's", ("", *header), rows)


def report_cycles(bench: Bench) -> Iterator[str]:
    options = bench.options
    arguments = options.few_cycles, options.exact_plant, str(options.cache)
    run = bench.job(cycles, "town", *arguments, cap_s=options.loop_cap_s)
    rows = [_row(number, each) for number, each in enumerate(run.lines, start=1)]
    if run.lines:
        medians = {name: median(each[name] for each in run.lines) for name in run.lines[0]}
        rows.append(_row("Median", medians))
    if run.failure:
        rows.append([run.failure])
    header = "Cycle", "CPU s (passes)", "IPOPT, CPU s (iterations)", "Speed-up"
    header += "Cost, net of pipe heat", "IPOPT's", "Gap in the objective, of gross cost"
    yield table("A cycle on `town` against IPOPT, warm-started", header, rows)


def _row(label: object, cycle: Figures) -> list[object]:
    return [
        label,
        f"{cycle['cpu_s']:.2f} ({cycle['passes']:g})",
        f"{cycle['ipopt_s']:.1f} ({cycle['iterations']:g})",
        f"{cycle['ipopt_s'] / cycle['cpu_s']:.1f}×",
        f"{cycle['cost']:,.0f}",
        f"{cycle['ipopt_cost']:,.0f}",
        f"{cycle['gap']:.3%}",
    ]
