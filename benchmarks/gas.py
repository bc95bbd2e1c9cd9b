"""Does the daemon hold GasLib's networks, and does deciding their pressures pay?

    python -m benchmarks.gas [--hours 24] [RUN ...]

A run is named as `40-shaped-default`. Each plant is first run in under the daemon itself.
Exits 1 if a pressure passes a limit by more than 2 kPa, if a plan is `optimal` while a load is
starved, or if a plan on an exact plant is not `optimal`.
"""

import argparse
import sys
from collections.abc import Callable

import numpy as np

from adapters.files import load_case
from dispatcher.case import Case
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.gas_sites import timed, with_load_shape, with_ranges
from tests.support.needs import DATA
from tests.support.simulation import START

VARIANTS: dict[str, Callable[[Case], Case]] = {
    "imported": lambda case: case,
    "untimed": timed,
    "shaped": lambda case: timed(with_load_shape(case, _PEAK), interval_s=3600),
    "decided": lambda case: with_ranges(VARIANTS["shaped"](case)),
}
PLANTS = {"exact": Imperfections(), "default": Imperfections.realistic()}
RUNS = [
    f"{size}-{variant}-{plant}"
    for size, variants in ((40, VARIANTS), (135, ("imported", "shaped")))
    for variant in variants
    for plant in PLANTS
]
_PEAK = 1.0
"""Of the nomination."""
_GAS_PER_MWH = 30.0
"""The importer's price, at which a change of line pack is counted."""


def run(name: str, run_in_h: float, hours: float) -> bool:
    """Prints the run's row, and tells whether it met its figures."""
    size, variant, flaws = name.split("-")
    case = VARIANTS[variant](load_case(DATA / f"gaslib/GasLib-{size}.net"))
    plant = Plant(Scenario(case, PLANTS[flaws]), START)
    plant.advance({})
    skipped, steps = (round(h * 3600 / case.timing.interval_s) for h in (run_in_h, hours))
    every = list(closed_loop(plant, skipped + steps))
    turns, before = every[skipped:], every[skipped - 1].interval

    plans = [turn.command.outcome and turn.command.outcome.plan for turn in turns]
    is_optimal = np.array([bool(plan and plan.quality == "optimal") for plan in plans])
    unserved_mwh = np.array([turn.interval.unserved_mwh for turn in turns])
    breaches = (pair for turn in turns for pair in turn.interval.breaches.items())
    breach_kpa = 1e3 * max((v for tag, v in breaches if tag.endswith(".pressure")), default=0.0)
    used_mwh = before.stored_mwh["gas"] - turns[-1].interval.stored_mwh["gas"]
    cost = sum(turn.interval.cost for turn in turns) + _GAS_PER_MWH * (
        used_mwh + unserved_mwh.sum()
    )
    passes = [plan.statistics.passes for plan in plans if plan]
    silent = int((is_optimal & (unserved_mwh > 0)).sum())
    is_met = breach_kpa <= 2 and not silent and (flaws != "exact" or bool(is_optimal.all()))
    print(
        f"{name:<21} {is_optimal.sum():4}/{steps:<3} {plans.count(None):6} {breach_kpa:6.1f} "
        f"{unserved_mwh.sum():9.0f} {silent:6} {np.mean(passes):6.1f} {cost:11.0f}"
        + ("" if is_met else "  missed"),
        flush=True,
    )
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="*", metavar="RUN", help=", ".join(RUNS))
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--run-in", type=float, default=12, help="hours that are not counted")
    arguments = parser.parse_args()
    if unknown := set(arguments.runs) - set(RUNS):
        parser.error(f"there is no run {min(unknown)!r}")
    if min(arguments.hours, arguments.run_in) < 1:
        parser.error("give at least an hour each for --hours and --run-in")
    print("run                    optimal failed    kPa  MWh lost silent passes        cost")
    met = [run(name, arguments.run_in, arguments.hours) for name in arguments.runs or RUNS]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
