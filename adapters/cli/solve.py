"""`ies-dispatch solve`: the paper's day-ahead dispatch."""

import argparse
import json
import math
import time
from collections import Counter
from pathlib import Path

from adapters import progress
from adapters.files import load_case
from dispatcher.case import Case
from dispatcher.day_ahead.commitment import DEFAULT_TIME_LIMIT_S
from dispatcher.day_ahead.periodic import DEFAULT_SMOOTHING
from dispatcher.errors import InfeasibleError
from dispatcher.optimize.solvers import SOLVER_CHAINS
from dispatcher.plan import Plan
from dispatcher.solving import FORMULATIONS, solve


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case", type=Path, metavar="CASE", help="a case, or any format that is imported"
    )
    parser.add_argument(
        "--formulation", choices=FORMULATIONS, default="ecm-vsp-cga", help="default: %(default)s"
    )
    parser.add_argument(
        "--solver",
        choices=SOLVER_CHAINS,
        type=str.lower,
        default="auto",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--smoothing",
        type=_not_negative,
        default=DEFAULT_SMOOTHING,
        metavar="EPS",
        help="the penalty on quick changes of gas and heat output (default: %(default)s)",
    )
    parser.add_argument(
        "--time-limit",
        type=_not_negative,
        default=DEFAULT_TIME_LIMIT_S,
        metavar="SECONDS",
        help="how long to search for starts, stops and one-way choices (default: %(default)g)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write CSV tables and an HTML report here"
    )


def _not_negative(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more, such as 0.001")
    return value


def run(arguments: argparse.Namespace) -> int:
    case = load_case(arguments.case)
    began = time.perf_counter()
    try:
        plan = _solve(case, arguments)
    except InfeasibleError as error:
        if arguments.json:
            violations = [violation.model_dump() for violation in error.violations]
            print(json.dumps({"status": "infeasible", "violations": violations}))
        raise
    seconds = time.perf_counter() - began
    if arguments.out:
        from adapters.web.report import write_plan_report

        write_plan_report(arguments.out, case, plan)
    print(json.dumps(_as_json(plan, seconds)) if arguments.json else _as_text(case, plan, seconds))
    return 0


def _solve(case: Case, arguments: argparse.Namespace) -> Plan:
    with progress.showing("Solving") as shown:

        def on_stage(stage: str) -> None:
            if stage == "integers":
                shown.title = "Choosing starts and stops"
            elif stage == "optimize":
                shown.done += 1
                shown.title = f"Solving, round {shown.done}"

        return solve(
            case,
            formulation=arguments.formulation,
            solver=arguments.solver,
            smoothing=arguments.smoothing,
            time_limit_s=arguments.time_limit,
            on_stage=on_stage,
        )


def _as_json(plan: Plan, seconds: float) -> dict[str, object]:
    return {
        "status": plan.quality,
        "cost": plan.cost,
        "emissions_t": plan.emissions_t,
        "seconds": seconds,
        "step": plan.step_s,
        **plan.statistics.model_dump(exclude={"seeded"}),
        "notices": [notice.model_dump() for notice in plan.notices],
        "setpoints": {key: setpoint.values.tolist() for key, setpoint in plan.setpoints.items()},
    }


def _as_text(case: Case, plan: Plan, seconds: float) -> str:
    statistics = plan.statistics
    width = max(len("device"), *map(len, plan.setpoints))
    lines = [
        f"optimal: cost {plan.cost:,.2f} {case.currency}".rstrip()
        + f" and {plan.emissions_t:,.1f} t CO2 over {plan.steps} x {plan.step_s / 60:g} min",
        f"{statistics.variables:,} variables, {statistics.constraints:,} constraints, "
        f"{statistics.rounds} round(s) of the {statistics.solver} solver, {seconds:.2f} s",
        "",
        f"{'device':<{width}} {'least':>9} {'mean':>9} {'most':>9}",
    ]
    for key, setpoint in plan.setpoints.items():
        figures = (setpoint.values.min(), setpoint.values.mean(), setpoint.values.max())
        row = " ".join(f"{figure:z9.2f}" for figure in figures)
        lines.append(f"{key:<{width}} {row}  {setpoint.unit} {setpoint.quantity}")
    binding = Counter(f"{limit.limit} at its {limit.side}" for limit in plan.binding)
    if binding:
        lines += ["", f"{len(binding)} limit(s) bind, most often:"]
        lines += [f"  {name} in {count} period(s)" for name, count in binding.most_common(8)]
    lines += [f"\n{notice.text}: {', '.join(notice.subjects)}" for notice in plan.notices]
    return "\n".join(lines)
