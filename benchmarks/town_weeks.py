"""A week on the bundled town: are its limits kept, and what is saved against a heating curve?

    python -m benchmarks.town_weeks winter [--days 7]

The plant holds 8 % more water and loses 15 % more heat than its case says, no substation has a
live meter, and load forecasts err by 6 %. Power prices are Germany's of that week in 2026.
"""

import argparse
import sys
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from dispatcher import Tuning
from dispatcher.simulation.foresight import Foresight, spun_up
from dispatcher.simulation.hindsight import best_curve
from dispatcher.simulation.loop import Dispatcher, closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.score import Score, energy_prices, score
from tests.support.town import MONDAYS, town_scenario

PLANTS = ("north", "south")


@dataclass(frozen=True)
class Week:
    score: Score
    failed_cycles: int
    heat_errors: dict[str, float]
    """By plant: the RMS error of its heat in each plan's first interval, as a share of its peak."""


def run(plant: Plant, steps: int, dispatcher: Dispatcher | None = None) -> Week:
    before, intervals, foreseen, failed = plant.past[-1], [], [], 0
    for turn in closed_loop(plant, steps, dispatcher):
        intervals.append(turn.interval)
        failed += bool(turn.command.failure)
        expected = turn.command.outcome.plan.expected if turn.command.outcome else {}
        foreseen.append([expected.get(f"{name}.heat", [np.nan])[0] for name in PLANTS])
    given = np.array([[each.true[f"{name}.heat"] for name in PLANTS] for each in intervals])
    errors = np.sqrt(np.mean(np.nan_to_num(foreseen - given) ** 2, axis=0))
    shares = errors / given.max(axis=0).clip(1e-3)
    prices = energy_prices(plant.scenario, intervals[0].start)
    result = score(plant.case, before, intervals, prices)
    return Week(result, failed, dict(zip(PLANTS, shares, strict=True)))


def show(name: str, result: Score) -> None:
    print(
        f"{name:22} {result.cost:10,.0f} {result.temperature_breach_k:7.2f} "
        f"{result.unserved_mwh:13.3f} {result.ramp_breach_k_per_h:9.2f} "
        f"{result.water_flow_breach_kg_s:10.2f} {result.head_breach_kpa:9.1f}",
        flush=True,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("season", choices=MONDAYS)
    parser.add_argument("--days", type=int, default=7)
    arguments = parser.parse_args()
    steps = 96 * arguments.days
    plant = spun_up(town_scenario(arguments.season), MONDAYS[arguments.season])

    print("dispatcher               cost EUR  cold K  unserved MWh  ramp K/h  flow kg/s  head kPa")
    daemon = run(deepcopy(plant), steps)
    show("daemon", daemon.score)
    errors = ", ".join(f"{name} {share:.1%}" for name, share in daemon.heat_errors.items())
    print(f"  {daemon.failed_cycles} failed cycles; heat foreseen within {errors}", flush=True)
    own = deepcopy(plant)
    knowing = run(own, steps, Foresight(own, own.case.timing.horizon_steps, 1, Tuning())).score
    show("the same, on true data", knowing)
    curve = best_curve(plant, steps)
    show("best heating curve", curve.score)

    saved, most = curve.score.cost - daemon.score.cost, curve.score.cost - knowing.cost
    print(f"  {curve.curve}\nsaved {saved:,.0f} EUR, {saved / most:.0%} of what true data saves")
    return int(daemon.score.breached_intervals > 0 or daemon.failed_cycles > 0)


if __name__ == "__main__":
    sys.exit(main())
