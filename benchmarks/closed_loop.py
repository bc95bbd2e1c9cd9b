"""Does the daemon hold the limits of the paper's system on a plant that differs from its model?

    python -m benchmarks.closed_loop [--days 2] [PLANT ...]

Each plant runs under the daemon's cycle and under the same cycle with true data. All but `exact`
have sensors on under half the points, noise, and 6 % error in load forecasts.
Exits 1 if a figure is missed.
"""

import argparse
import sys
from functools import partial

from adapters.files import load_case
from dispatcher.simulation.backtest import backtest
from dispatcher.simulation.foresight import spun_up
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from tests.support.needs import DATA, PAPER_CASE
from tests.support.simulation import START

flawed = partial(Imperfections.realistic, load_error=0.06)
PLANTS = {
    "exact": Imperfections(day_to_day=0.04),
    "rough-lossy": flawed(friction=1.2, heat_loss=1.2, scatter=0, seed=1),
    "rough-tight": flawed(friction=1.2, heat_loss=0.8, scatter=0, seed=2),
    "smooth-lossy": flawed(friction=0.8, heat_loss=1.2, scatter=0, seed=3),
    "smooth-tight": flawed(friction=0.8, heat_loss=0.8, scatter=0, seed=4),
    "scattered": flawed(friction=1, heat_loss=1, scatter=0.2, meter_bias=0.01, seed=5),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", metavar="PLANT", help=", ".join(PLANTS))
    parser.add_argument("--days", type=float, default=2)
    arguments = parser.parse_args()
    case, missed = load_case(DATA / PAPER_CASE), False
    print(f"{'plant':<13} {'mean K':>7} {'peak K':>7} {'mean kPa':>9} {'line MW':>8}", end="")
    print(f" {'cost':>9} {'failed':>7}")
    for name in arguments.plants or PLANTS:
        plant = spun_up(Scenario(case, PLANTS[name]), START)
        daemon, bound = backtest(plant, round(96 * arguments.days), ["daemon", "foresight"]).runs
        score, dearer = daemon.score, daemon.score.cost / bound.score.cost - 1
        is_met = (
            score.breached_intervals == 0
            and score.peak_temperature_breach_k <= 2
            and score.power_breach_mw == 0
            and dearer <= 0.01
        )
        missed |= not is_met
        print(
            f"{name:<13} {score.temperature_breach_k:7.2f} {score.peak_temperature_breach_k:7.2f} "
            f"{score.pressure_breach_kpa:9.2f} {score.power_breach_mw:8.2f} "
            f"{100 * dearer:+7.2f} % {daemon.failed_cycles:7}" + ("" if is_met else "  missed"),
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
