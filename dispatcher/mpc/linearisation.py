"""Successive linearisation with a step limit: solve a linear model, simulate, and judge the step.

A step is accepted if the simulation bears the model out, or if the simulated cost and penalties
fall. After a first rejection the model is corrected by what the simulation showed. After a second
the search goes back, with a shorter step limit. The best plan that was simulated is kept.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dispatcher.arrays import Bools, Floats
from dispatcher.errors import SolverError
from dispatcher.mpc.parameters import CONVERGENCE
from dispatcher.optimize.generation import Optimum, Start, Strategy, generate
from dispatcher.optimize.limits import Rank, excess
from dispatcher.optimize.model import Model
from dispatcher.optimize.penalties import Penalties
from dispatcher.optimize.variables import Variables
from dispatcher.plan import Network
from dispatcher.prediction.network import Linearisation, Trajectory
from dispatcher.stopwatch import Stopwatch


@dataclass(frozen=True)
class Simulated:
    """Decisions, and each network's trajectory under them."""

    x: Floats
    trajectories: Sequence[Trajectory]


class Problem(Protocol):
    """A nonlinear problem, as the search sees it."""

    variables: Variables
    penalties: Penalties
    baseline: Simulated

    def simulate(self, x: Floats) -> Simulated: ...

    def linearise(self, at: Simulated) -> list[Linearisation]: ...

    def model(self, linearisations: Sequence[Linearisation], at: Simulated) -> Model:
        """The linear model with these Jacobians, which is exact at these decisions."""

    def step_sizes(self) -> Floats:
        """[series]: the first step limit, which is infinite for what enters no network."""

    def first_seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        """The rows and the point that the first pass begins with."""


@dataclass(frozen=True)
class Candidate:
    """The optimum of one linear model, and what the networks really do under it."""

    linearisations: Sequence[Linearisation]
    model: Model
    optimum: Optimum
    simulated: Simulated
    checked: Model
    """The same model with the simulation's values in it."""


@dataclass
class Effort:
    """What all passes have taken so far."""

    passes: int
    rounds: int
    seeded: Counter[Network]
    added: Counter[Network]


class Search:
    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        stopwatch: Stopwatch,
        most_passes: int = CONVERGENCE.most_passes,
    ) -> None:
        self._problem, self._strategy, self._stopwatch = problem, strategy, stopwatch
        self._most_passes = most_passes
        self._sizes = problem.step_sizes()[:, None]
        self._last: Candidate | None = None
        self.effort = Effort(0, 0, Counter(), Counter())

    def run(self, on_best: Callable[[Candidate], object] | None = None) -> Candidate:
        """The best plan. `on_best` is shown each best so far while the search goes on."""
        centre = around = self._problem.baseline
        radius, best = 1.0, None
        for _ in range(self._most_passes):
            try:
                trial = self._pass(around, centre.x, radius)
            except SolverError:
                if best is None:
                    raise
                break
            step = float((np.abs(trial.simulated.x - centre.x) / self._sizes).max())
            is_cut_short = step > 0.99 * radius
            is_borne_out = _agrees(trial)
            must_spread = self._problem.penalties.spread == 1 and _ranks_conflict(trial)
            if is_borne_out and not is_cut_short and not must_spread:
                return trial

            gain = self._merit(trial, centre) - self._merit(trial, trial.simulated)
            if best is None or self._merit(trial, trial.simulated) < self._merit(
                trial, best.simulated
            ):
                best = trial
                if on_best:
                    on_best(best)
            if must_spread:
                self._problem.penalties = replace(
                    self._problem.penalties, spread=CONVERGENCE.spread
                )
            elif is_borne_out and gain < CONVERGENCE.least_gain * _variable_cost(trial):
                break
            if is_borne_out or gain > 0:
                centre = around = trial.simulated
                radius *= CONVERGENCE.grow if is_cut_short else 1.0
            elif around is centre and not _leaves_load(trial.simulated):
                around = trial.simulated
            else:
                around, radius = centre, CONVERGENCE.shrink * step
                if radius < CONVERGENCE.least_step:
                    break
        assert best is not None
        return best

    def _pass(self, around: Simulated, centre: Floats, radius: float) -> Candidate:
        problem, variables = self._problem, self._problem.variables
        with self._stopwatch.stage("model"):
            linearisations = problem.linearise(around)
            room = radius * self._sizes
            lower = np.maximum(variables.lower, centre - room)
            upper = np.minimum(variables.upper, centre + room)
            model = replace(problem.model(linearisations, around), step_limit=(lower, upper))
            seeds, start = self._seeds(model)
            strategy = self._strategy.following_on() if start else self._strategy
            optimum = generate(model, strategy, self._stopwatch, seeds, start)
        self.effort.passes += 1
        self.effort.rounds += optimum.rounds
        self.effort.added += optimum.added
        with self._stopwatch.stage("verify"):
            simulated = problem.simulate(variables.feasible(optimum.x))
            checked = problem.model(linearisations, simulated)
        optimum = replace(optimum, x=simulated.x)
        self._last = Candidate(linearisations, model, optimum, simulated, checked)
        return self._last

    def _seeds(self, model: Model) -> tuple[list[Bools] | None, Start | None]:
        """From the pass before, if there was one."""
        if self._last:
            pairs = zip(self._last.optimum.chosen, model.families, strict=True)
            seeds = [rows & np.isfinite(family.targets) for rows, family in pairs]
            return seeds, self._last.optimum.as_start()
        first, start = self._problem.first_seeds(model)
        for family, rows in zip(model.families, first or (), strict=False):
            self.effort.seeded[family.network] += int(rows.sum())
        return first, start

    def _merit(self, trial: Candidate, at: Simulated) -> float:
        """The simulated cost and penalties. No Jacobian enters it, so the trial's serve."""
        with self._stopwatch.stage("verify"):
            if at is trial.simulated:
                return trial.checked.merit(at.x)
            return self._problem.model(trial.linearisations, at).merit(at.x)


def _agrees(trial: Candidate) -> bool:
    """Whether the simulation passes no limit by clearly more than the linear model did."""
    x = trial.simulated.x
    for solved, checked in zip(trial.model.families, trial.checked.families, strict=True):
        if solved is checked or solved.rank <= Rank.TERMINAL:
            continue
        modelled = np.maximum(excess(solved.values(x), solved.targets), 0.0)
        tolerated = (1 + CONVERGENCE.share_of_excess) * modelled + checked.allowance
        if (excess(checked.values(x), checked.targets) > tolerated + checked.tolerance).any():
            return False
    return True


def _ranks_conflict(trial: Candidate) -> bool:
    """Whether several ranks give way together. Many rows of one can outweigh a firmer one."""
    ranks = {
        family.rank
        for family in trial.model.families
        if Rank.TERMINAL < family.rank < Rank.DEFINITION and family.passed(trial.optimum.x).any()
    }
    return len(ranks) > 1


def _leaves_load(simulated: Simulated) -> bool:
    """Near an empty pipe, no linearisation says much about anywhere else."""
    return any(trajectory.unserved.any() for trajectory in simulated.trajectories)


def _variable_cost(trial: Candidate) -> float:
    return float(np.abs(trial.model.variables.linear * trial.simulated.x).sum())
