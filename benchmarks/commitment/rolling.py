"""A cycle with ten committable units, against PyPSA with HiGHS on the same rolling problem.

    python -m benchmarks.commitment.rolling [--seeds 0 1 2] [--cycles 8] [--units 10]

Each cycle looks 24 hours ahead in quarter hours. PyPSA gets the same load, the same outputs and
hours on or off, and the same gap, on one thread. Ours is the whole cycle and the guard, without
the move penalty and the hysteresis that PyPSA lacks. PyPSA's is `optimize` on a network that is
already built. Times are CPU seconds. The first cycle, which has no last schedule, is shown apart.
"""

import argparse
import logging
import time
import warnings

import numpy as np

from dispatcher import Tuning
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.loop import Cycles, closed_loop
from dispatcher.simulation.plant import Plant
from dispatcher.simulation.scenario import Scenario
from tests.support.commitment import STEP_H, fleet, fleet_case, pypsa_network, solve_in_pypsa
from tests.support.simulation import START

TUNING = Tuning(move_penalty=0, hysteresis=0, integer_time_limit_s=600)


class Timed(Cycles):
    def __call__(self, snapshot):
        began = time.process_time()
        command = super().__call__(snapshot)
        self.seconds = time.process_time() - began
        return command


def in_pypsa(units, turn):
    """The seconds and the cost of this turn's problem."""
    outcome, standing, outputs = turn.command.outcome, [], []
    for unit in units:
        run = outcome.memory.runs[unit["id"]]
        hours = (turn.snapshot.start - run.since).total_seconds() / 3600 if run.since else 100
        standing.append(unit | {"initial_h": max(hours, STEP_H) * (1 if run.is_on else -1)})
        measured = turn.snapshot.latest[f"{unit['id']}.power"]
        outputs.append(np.clip(measured, unit["min_mw"], unit["max_mw"]) * run.is_on)
    network = pypsa_network(standing, outcome.plan.expected["town.power"], outputs)
    began = time.process_time()
    solve_in_pypsa(network, TUNING.integer_gap)
    return time.process_time() - began, network.objective


def compared(seed, count, cycles):
    """[cycle, (our seconds, their seconds, our cost over theirs)]"""
    units, load = fleet(seed, count, 96)
    scenario = Scenario(fleet_case(units, load), Imperfections(meter_noise=0))
    plant, ours, rows = Plant(scenario, START), Timed(), []
    plant.advance({})
    for turn in closed_loop(plant, cycles + 1, ours, TUNING):
        seconds, cost = in_pypsa(units, turn)
        rows.append((ours.seconds, seconds, turn.command.outcome.plan.cost / cost))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--cycles", type=int, default=8)
    parser.add_argument("--units", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("seed  first: ours  PyPSA   later, mean: ours  PyPSA  ratio   cost: mean    worst")
    for seed in arguments.seeds:
        rows = compared(seed, arguments.units, arguments.cycles)
        ours, theirs, _ = rows[1:].mean(axis=0)
        dearer = rows[:, 2] - 1
        print(
            f"{seed:4} {rows[0, 0]:12.2f} {rows[0, 1]:6.2f} {ours:19.2f} {theirs:6.2f} "
            f"{theirs / ours:6.1f} {dearer.mean():+12.3%} {dearer.max():+8.3%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
