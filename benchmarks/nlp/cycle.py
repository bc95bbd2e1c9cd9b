"""A cycle's problem for IPOPT, with the dispatcher's state, forecasts, margins and prices."""

from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from benchmarks.nlp.layout import Layout
from benchmarks.nlp.site import site_data, site_stages
from benchmarks.nlp.stages import Program, Solution
from dispatcher.arrays import Floats
from dispatcher.case import HeatTank
from dispatcher.estimation.mains import MainsEstimate
from dispatcher.mpc import cycle
from dispatcher.mpc.linearisation import Candidate, Simulated
from dispatcher.mpc.problem import ControlProblem
from dispatcher.optimize.limits import Limits
from dispatcher.snapshot import Outcome, Snapshot


@dataclass(frozen=True)
class Posed:
    """What a cycle knew, and what it chose."""

    problem: ControlProblem
    estimate: MainsEstimate
    chosen: Candidate

    def family(self, name: str) -> Limits:
        return next(each for each in self.chosen.checked.families if name in each.names)

    def simulated(self, solution: Solution) -> Simulated:
        """IPOPT's decisions, run through the cycle's own simulation."""
        x = np.zeros(self.problem.variables.shape)
        for name, series in _series(self.problem).items():
            x[series] = solution.values[name][0]
        return self.problem.simulate(x)

    def objective(self, at: Simulated) -> float:
        """The cycle's own, with its moves, margins and limits, up to a constant."""
        model = self.problem.model(self.chosen.linearisations, at)
        return model.merit(at.x, self.chosen.optimum.duals)

    def pipe_heat_worth(self, at: Simulated) -> float:
        """Of the heat that the pipes gain over the horizon. Costs compare only net of this."""
        report, stored = self.estimate.report, at.trajectories[-1].others
        return sum(
            self.family(name).price * (stored[name][-1] - now_mwh)
            for name, now_mwh in zip(report.reservoirs, report.stored[:, -1], strict=True)
        )


def watched_cycle(snapshot: Snapshot) -> tuple[Outcome, Posed]:
    """`run_cycle` as it is, with a look at what it passes on inside."""
    with (
        patch.object(cycle, "MainsPredictor", wraps=cycle.MainsPredictor) as predictor,
        patch.object(cycle, "outcome_of", wraps=cycle.outcome_of) as report,
    ):
        outcome = cycle.run_cycle(snapshot)
    problem, _, chosen, _ = report.call_args.args
    return outcome, Posed(problem, predictor.call_args.args[1], chosen)


class Rolling:
    """One program for all cycles, each started from the last one's variables and multipliers.

    It has no tracking cost, so the cycles must run with `centring` at zero.
    """

    def __init__(self, first: Posed) -> None:
        inputs = first.problem.inputs
        self._program = Program(site_stages(inputs.case, _data(first), inputs.grid.starts_s))
        self._layout = Layout(inputs.case.heat)
        self._last: Solution | None = None

    def solve(self, posed: Posed) -> Solution:
        start = self._last and self._last.moved_on()
        self._last = self._program.solve(_data(posed), _initial(posed, self._layout), start)
        return self._last


def _series(problem: ControlProblem) -> dict[str, int]:
    """The dispatcher's number for each of the program's decisions."""
    return {
        name: series
        for key, members in problem.variables.members.items()
        for name, series in zip((key, f"{key}.in"), members, strict=False)
    }


def _initial(posed: Posed, layout: Layout) -> dict[str, Floats]:
    problem, state = posed.problem, posed.estimate.state
    outputs = np.nan_to_num(problem.variables.initial)
    initial = {name: outputs[series] for name, series in _series(problem).items()}
    initial |= {f"{tank}.charge": mwh for tank, mwh in problem.inputs.charges.items()}
    junctions_c = np.zeros(layout.junctions)
    junctions_c[layout.customer_nodes] = state.arriving_c
    return initial | {
        "cells": state.cells_c[0],
        "rises": state.cells_c[1],
        "junctions": junctions_c,
    }


def _data(posed: Posed) -> dict[str, Floats]:
    problem, estimate = posed.problem, posed.estimate
    case, grid = problem.inputs.case, problem.inputs.grid
    data, each_step = site_data(case, problem.inputs.conditions), np.ones(grid.steps)
    baseline = problem.baseline.trajectories[-1]
    for name in ("load_mw", "return_c", "return_offset_k"):
        data[name] = np.transpose([getattr(span.boundary, name) for span in baseline.spans])
    for name, factors in vars(estimate.parameters).items():
        data[name] = np.outer(factors, each_step)
    data["ramp_hours"] = grid.hours
    for key, members in problem.variables.members.items():
        data[f"{key}.move_price"] = posed.chosen.model.move_weights[members[0]] * each_step

    warmth = posed.family(f"{case.heat.substations[0].id}.temperature")
    data["least_c"] = np.maximum(-warmth.targets[0] - estimate.offset_k[:, None], 0.0)
    data["warmth_price"] = problem.penalties.into_margin(warmth, grid)
    prices = [posed.family(name).price for name in estimate.report.reservoirs]
    data["pipe_heat_price"] = np.outer(prices, data["is_last"])
    for row, plant in enumerate(case.heat.plants):
        beyond_horizon = posed.family(f"{plant.id}.temperature")
        data[f"{plant.id}.min_c"] = np.maximum(beyond_horizon.lower[row], plant.min_c)
        for name in (f"{plant.id}.flow", f"{plant.id}.head"):
            family = posed.family(name)
            data[f"{name}_margin"] = family.margin[1, row]
            data[f"{name}_price"] = problem.penalties.into_margin(family, grid)[row]
    mwh_per_m3_k = case.heat.density_kg_per_m3 * case.heat.specific_heat_j_per_kg_k / 3.6e9
    for tank in case.devices:
        if isinstance(tank, HeatTank) and tank.volume_m3:
            return_c = baseline.others[f"{tank.plant}.return_temperature"][0]
            held_mwh = (
                mwh_per_m3_k * tank.volume_m3 * (problem.inputs.initial[tank.plant] - return_c)
            )
            beyond_mwh = max(problem.inputs.charges[tank.id] - held_mwh, 0.0)
            data[f"{tank.id}.beyond_mwh"] = beyond_mwh * each_step
    return data
